"""A pool as a deterministic state machine: history in, events out. It has no I/O and no timer.

Other packages change a pool through `machine`, read it through `view`, and store or replay it
through `history`. docs/architecture.md describes the rest.
"""
