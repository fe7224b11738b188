"""A pool's history in Redis, for whoever audits it. Needs no worker, and writes nothing."""

import asyncio
import threading
from collections.abc import Callable
from typing import TypeVar

from allocator.audit.archive import Archive, Progress, Start, unwatched
from allocator.audit.explanation import NotFound
from allocator.pool.history.replay import BrokenHistory, History
from allocator.service.clock import now
from allocator.service.faults import Unavailable
from allocator.service.store.link import Link
from allocator.service.store.pools import PoolStore
from allocator.service.store.service import ServiceStore
from allocator.service.store.state import PoolState, SavedSnapshot, Snapshots

T = TypeVar("T")
_ATTEMPTS = 5


class _Abandoned(Exception):
    """Nobody waits for the thread's result any more."""


async def consult(
    link: Link, pool: str, read: Callable[[Archive, Progress], T], progress: Progress = unwatched
) -> T:
    """Runs `read` in a thread, and again if retention erased part of what it was reading.

    If cancelled, it ends once the thread has, which is when `read` next reports progress.
    Raises NotFound, Unavailable, and whatever `read` does.
    """
    store, abandoned, fault = PoolStore(link, pool), threading.Event(), ""

    def watch(doing: str, done: int, total: int) -> None:
        if abandoned.is_set():
            raise _Abandoned
        progress(doing, done, total)

    for _ in range(_ATTEMPTS):
        state, archive = await _open(link, store)
        reading = asyncio.ensure_future(asyncio.to_thread(read, archive, watch))
        try:
            return await asyncio.shield(reading)
        except asyncio.CancelledError:
            abandoned.set()
            await asyncio.gather(reading, return_exceptions=True)
            raise
        except (BrokenHistory, NotFound) as error:
            # A fault that an erasure caused does not come again in the same place.
            if str(error) == fault or not _lost(state.shelf, (await store.state()).shelf):
                raise
            fault = str(error)
    raise Unavailable(f"the history of pool {pool} is erased faster than it can be read")


def _lost(before: Snapshots, after: Snapshots) -> bool:
    return before.trimmed != after.trimmed or not set(before.saved) <= set(after.saved)


async def _open(link: Link, store: PoolStore) -> tuple[PoolState, Archive]:
    active = await ServiceStore(link).active()
    # Read before the state, so that each is of a round that the state has.
    rounds = [event["data"] for event in await store.recent("rounds")]
    state, loop = await store.state(), asyncio.get_running_loop()
    if not state.steps:
        known = f"the pools are {', '.join(active.policy.pools)}" if active else "no worker has run"
        raise NotFound(f"this Redis and namespace have no history of {store.pool!r}; {known}")
    starts: dict[Start, SavedSnapshot | None] = {} if state.shelf.trimmed else {Start(): None}
    starts |= {Start(one.position, one.steps, one.round): one for one in state.shelf.saved}

    def history(start: Start) -> History:
        return asyncio.run_coroutine_threadsafe(store.history(state, starts[start]), loop).result()

    digests = {data["round"]: data["digest"] for data in rounds}
    ends = state.position, state.steps
    return state, Archive(store.pool, now(), list(starts), *ends, digests, history)
