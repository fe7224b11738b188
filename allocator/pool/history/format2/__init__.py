"""The ledger that wrote format 2, faults and all. It judges each event alone.

Stored history replays under these rules, so they never change. Only `replay` and the upgrade from
format 1 import this package.
"""
