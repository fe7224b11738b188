"""A pool as a deterministic state machine: history in, events out. No I/O and no clock."""
