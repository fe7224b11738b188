"""The wall clock, in the unit that pools use."""

import time


def now() -> int:
    """Whole microseconds since 1970."""
    return time.time_ns() // 1_000
