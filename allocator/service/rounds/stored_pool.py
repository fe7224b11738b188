"""A pool in memory, kept level with its copy in Redis."""

import asyncio
import logging
from collections.abc import Callable, Sequence
from typing import TypeVar

from allocator.events.outgoing import ImprovementFlagged, Output
from allocator.events.times import NEVER
from allocator.policy.model import Policy
from allocator.pool.history import snapshot
from allocator.pool.history.records import Entry, Forget, Snapshot
from allocator.pool.machine import Pool
from allocator.pool.view import View
from allocator.service.active_policy import ActivePolicy
from allocator.service.clock import now
from allocator.service.faults import persist
from allocator.service.lists.blocks import ListWriter
from allocator.service.metrics import Metrics
from allocator.service.store.compression import compress
from allocator.service.store.doings import Applied
from allocator.service.store.link import Call, Link
from allocator.service.store.pools import Commit, Lease, PoolStore, Refused
from allocator.service.store.state import PoolState, SavedSnapshot, Snapshots, Summary

log = logging.getLogger(__name__)
T = TypeVar("T")

_READ = 16
"""Entries applied between commits."""
_LEAST_WORK = 20_000
"""Events in and out that are worth a snapshot."""
_LULL = 32
"""Replaying an event costs about as much as saving so many patients."""
_ANCHORS = 8
"""Snapshots kept over a retention period. History is erased in steps of that size."""


class StoredPool:
    """One task at a time. A method that raises leaves the pool in memory unfit for use."""

    def __init__(
        self,
        pool: Pool,
        state: PoolState,
        lease: Lease,
        link: Link,
        metrics: Metrics,
        committed: Callable[[int], None],
    ) -> None:
        self.pool, self.summary = pool, Summary.of(pool)
        self._link, self._store, self._lease = link, PoolStore(link, pool.name), lease
        self._metrics, self._committed = metrics, committed
        self._trail, self._shelf = state.trail, state.shelf
        self._lists = ListWriter(pool, state.listed)
        self._stored_summary = state.summary
        """An earlier release may have counted otherwise, so even an idle pool may owe a commit."""
        self._work = pool.events
        """Roughly what a new owner would have to replay."""
        # Restarts must not put off the first snapshot, which retention counts from.
        self._began = NEVER if state.position else now()
        pool.bad_values = pool.events = 0

    async def change(self, act: Callable[[Pool], T]) -> T:
        """Acts on the pool off the event loop, and commits whatever that did. Raises Refused."""
        result = await asyncio.to_thread(act, self.pool)
        await self._commit()
        return result

    async def follow(self, active: ActivePolicy) -> bool:
        """Applies the next few entries of the log, under the newest policy. False if none."""
        pool = self.pool
        place = pool.position, self._trail
        raws = await persist("read the log", lambda: self._store.entries(*place, _READ))
        openings = [Entry.opening(raw) for raw in raws]
        if any(version > active.policy.version for _, version in openings):
            await persist("read the policy", active.refresh)
        if self._lags(active.policy):
            await self.change(lambda pool: self._adopt(active))
        if raws:
            applied = await asyncio.to_thread(_apply, pool, raws)
            # One commit for each read: its last entry then vouches for the others.
            await self._commit(received=openings[-1][0], applied=applied)
        return bool(raws)

    async def retain(self, retention: int, active: ActivePolicy, lull: bool) -> None:
        """Takes a snapshot if one is due, and erases history that is older than the period.

        In a `lull` it delays no round, so less work is worth one.
        """
        pool, saved, at = self.pool, self._shelf.saved, now()
        last = saved[-1] if saved else None
        changed = last is None or (pool.position, pool.steps) != (last.position, last.steps + 1)
        aged = at - (last.at if last else self._began) >= retention // _ANCHORS
        laborious = self._work >= max(_LEAST_WORK, len(View(pool)) // (_LULL if lull else 1))
        if changed and (aged or laborious) and not pool.checks:
            await self._save(retention)
        old = [one for one in saved if one.at <= at - retention and one in self._shelf.saved]
        if len(old) > self._shelf.trimmed:
            await self._erase(old[-1], active)

    def _lags(self, policy: Policy) -> bool:
        return policy.version > self.pool.version and self.pool.name in policy.pools

    def _adopt(self, active: ActivePolicy) -> None:
        pool, policy = self.pool, active.policy
        pool.adopt(active.section(pool.name), policy.version, now())
        self._metrics.open(pool.name, pool.policy)
        log.info("adopted a policy", extra={"pool": pool.name, "version": policy.version})

    async def _save(self, retention: int) -> None:
        pool = self.pool
        digest, blocks = await asyncio.to_thread(_compress, pool)
        index = await asyncio.to_thread(lambda: list(map(compress, snapshot.index(pool))))
        added = SavedSnapshot(
            name=await persist("save a snapshot", lambda: self._store.save(blocks + index)),
            blocks=len(blocks),
            at=now(),
            position=pool.position,
            steps=pool.steps,
            round=pool.round,
            sequence=pool.sequence,
            latest=pool.latest,
            index=len(index),
        )
        kept = list(self._shelf.saved)
        # The one before was only there for a quick takeover, unless it is an anchor.
        crowded = len(kept) > 1 and kept[-1].at - kept[-2].at < retention // _ANCHORS
        dropped = [kept.pop()] if crowded else []
        # With no event in or out since the oldest, the others only keep erased patients on record.
        if self._shelf.trimmed and _level(kept[0], added):
            kept, dropped = [], [*kept, *dropped]
        pool.take(Snapshot(at=added.at, sha256=digest))
        shelf = Snapshots(saved=(*kept, added), trimmed=self._shelf.trimmed)
        await self._commit(shelf=shelf, added=added, dropped=dropped)
        self._work = 0

    async def _erase(self, base: SavedSnapshot, active: ActivePolicy) -> None:
        # The horizon goes up first, and the log is applied to its end. After that no event can
        # come that the erased patients' records would have been needed to judge.
        await persist("forget old events", lambda: self._store.forget(base.latest))
        end = (await persist("read the pool", self._store.state)).appended
        while self.pool.position < end and await self.follow(active):
            pass
        await asyncio.to_thread(self.pool.take, Forget(at=now(), horizon=base.latest))
        # Earlier blocks of the lists still name the erased.
        self._lists.outdated = True
        saved = self._shelf.saved
        first = saved.index(base)
        await self._commit(
            shelf=Snapshots(saved=saved[first:], trimmed=True), dropped=saved[:first]
        )

    async def _commit(
        self,
        received: int | None = None,
        applied: Sequence[Applied] = (),
        shelf: Snapshots | None = None,
        added: SavedSnapshot | None = None,
        dropped: Sequence[SavedSnapshot] = (),
    ) -> None:
        pool = self.pool
        level = (pool.trail, self.summary) == (self._trail, self._stored_summary)
        if level and not self._lists.outdated:
            return

        def prepare() -> tuple[Commit, Call]:
            made = *pool.drain(), Summary.of(pool), self._lists.change()
            commit = Commit(self._trail, *made, applied, received, shelf, added, dropped)
            return commit, self._store.commit(self._lease, pool, commit)

        commit, call = await asyncio.to_thread(prepare)
        durable = bool(commit.outputs)
        if refusal := await persist("commit", lambda: self._link.one(call, durable)):
            raise Refused(refusal.decode())
        self._trail, self._shelf = pool.trail, shelf or self._shelf
        self.summary = self._stored_summary = commit.summary
        self._committed(pool.sequence)
        self._report(commit.outputs)

    def _report(self, outputs: list[Output]) -> None:
        pool = self.pool
        self._work += pool.events + len(outputs)
        self._metrics.bad_values.labels(pool.name).inc(pool.bad_values)
        pool.bad_values = pool.events = 0
        self._metrics.count(pool.name, pool.policy, outputs)
        for output in outputs:
            if isinstance(output.data, ImprovementFlagged) and output.data.violation:
                where = {"pool": pool.name, "event": output.id}
                log.error("a round did not respect an improvement", extra=where)


def _apply(pool: Pool, raws: list[bytes]) -> list[Applied]:
    """Returns the events whose outcome the pool noted."""
    applied = []
    for raw in raws:
        pool.apply(entry := Entry.decode(pool.name, raw), raw)
        applied += [
            Applied(entry.events[place], outcome, pool.position, entry.received)
            for place, outcome in pool.outcomes.items()
        ]
    return applied


def _level(one: SavedSnapshot, other: SavedSnapshot) -> bool:
    return (one.position, one.sequence) == (other.position, other.sequence)


def _compress(pool: Pool) -> tuple[str, list[bytes]]:
    blocks: list[bytes] = []

    def keep(line: bytes) -> bytes:
        blocks.append(compress(line))
        return line

    return snapshot.checksum(map(keep, snapshot.dump(pool))), blocks
