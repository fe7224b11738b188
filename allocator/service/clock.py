"""The wall clock, in the unit that pools use, and when a round falls due by it."""

import time
import zlib

from allocator.policy.fields import SECOND

_SLOTS, _SPREAD = 10, 5 * SECOND


def now() -> int:
    """Whole microseconds since 1970."""
    return time.time_ns() // 1_000


def next_tick(pool: str, every: int, after: int) -> int:
    """Pools take turns over a few seconds, in groups that can share their calls to the servers."""
    offset = zlib.crc32(pool.encode()) % _SLOTS * min(every, _SPREAD) // _SLOTS
    return ((after - offset) // every + 1) * every + offset
