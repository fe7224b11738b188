"""A pool as Redis has it, rebuilt in memory. Needs no worker."""

import asyncio

from allocator.pool.history.replay import Replay
from allocator.pool.machine import Pool
from allocator.service.store.pools import PoolStore
from allocator.service.store.state import PoolState


async def rebuild(store: PoolStore, state: PoolState, seed: str) -> Pool | None:
    """From its latest snapshot. None if it has no history. Raises WrongSeed and BrokenHistory."""
    if not state.steps:
        return None
    latest = state.shelf.saved[-1] if state.shelf.saved else None
    history = await store.history(state, latest, indexed=True)
    return await asyncio.to_thread(lambda: Replay(history, seed).finish())
