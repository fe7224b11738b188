"""Runs one pool for as long as this worker has its lease."""

import asyncio
import logging
import time
from dataclasses import dataclass

from allocator.events.outgoing import ImprovementFlagged
from allocator.policy.fields import SECOND
from allocator.pool.history.records import Checked, Expire, Recover, Unseen
from allocator.pool.history.replay import BrokenHistory
from allocator.pool.machine import Pool, Uncertified, UnknownEvent, WrongSeed
from allocator.service.active_policy import ActivePolicy
from allocator.service.backlog import Backlog
from allocator.service.broker.clients import Sender
from allocator.service.clock import next_tick, now
from allocator.service.faults import pause, persist
from allocator.service.metrics import Metrics, Reading
from allocator.service.rounds.outbox import Outbox
from allocator.service.rounds.positions import Positions
from allocator.service.rounds.schedule import DueRound
from allocator.service.rounds.stored_pool import StoredPool
from allocator.service.settings import Settings
from allocator.service.store.link import Link
from allocator.service.store.overview import BEHIND_BACKLOG, BEHIND_OUTBOX, LOADING
from allocator.service.store.pools import Lease, PoolStore, Refused
from allocator.service.store.replaying import rebuild
from allocator.service.store.service import ServiceStore
from allocator.service.store.state import PoolState

log = logging.getLogger(__name__)

_POLL = 1.0
"""Seconds between looks at a log that another worker writes to."""
_RETRY = 5.0
_LULL = 10 * SECOND
"""So long before the next round, or half the time between two, a snapshot delays nobody."""


@dataclass(frozen=True)
class Wiring:
    """What the owners in a worker share."""

    settings: Settings
    link: Link
    sender: Sender
    active: ActivePolicy
    backlog: Backlog
    positions: Positions
    metrics: Metrics


class Owner:
    def __init__(self, name: str, lease: Lease, wiring: Wiring) -> None:
        self.name, self.lease, self._wiring = name, lease, wiring
        self._store = PoolStore(wiring.link, name)
        self.wake = asyncio.Event()
        self.outbox = Outbox(wiring.settings, self._store, wiring.sender, self.wake)
        self.ticked, self._since = 0, now()
        self._halted = ""
        self._stored: StoredPool | None = None
        self._due_round: DueRound | None = None
        self._checking: asyncio.Future[list[tuple[str, ImprovementFlagged]]] | None = None

    @property
    def notice(self) -> str:
        """Why it is not holding rounds, for an operator."""
        if self._halted or self._stored is None:
            return self._halted or LOADING
        if self._held_up() < _RETRY:
            return ""
        return BEHIND_OUTBOX if self.outbox.pending else BEHIND_BACKLOG

    def reading(self) -> Reading:
        summary, pending = self._stored.summary if self._stored else None, self.outbox.pending
        held_up = 0 if pending else self._held_up()
        ticked = self.ticked or self._since
        return Reading(self.name, summary, ticked, pending, held_up, bool(self._halted))

    def _held_up(self) -> float:
        return max(0, now() - self._due_round.due) / SECOND if self._due_round else 0

    async def run(self) -> None:
        """Until cancelled, or until Redis refuses a commit. A new lease then starts afresh."""
        try:
            stored = await self._load()
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self.outbox.run())
                while True:
                    await self._turn(stored)
        except* Refused as group:
            log.warning("dropped a pool", extra={"pool": self.name, "cause": group.exceptions[0]})
        except* (WrongSeed, BrokenHistory, UnknownEvent) as group:
            self._halt(str(group.exceptions[0]))
        except* Exception as group:
            self._halt("an unforeseen error; the log has it", group.exceptions[0])
        if self._halted:
            await asyncio.sleep(_RETRY)

    def _halt(self, why: str, error: BaseException | None = None) -> None:
        if why != self._halted:
            log.error("a pool is halted", extra={"pool": self.name, "cause": why}, exc_info=error)
        self._halted = why

    async def _load(self) -> StoredPool:
        wiring, began = self._wiring, time.monotonic()
        state, pool = await persist("load a pool", self._rebuild)
        self.ticked = state.ticked
        wiring.metrics.open(self.name, pool.policy)
        self.outbox.open(state.sequence, state.outbox)
        stored = StoredPool(
            pool, state, self.lease, wiring.link, wiring.metrics, self.outbox.extend
        )
        published = await persist("read positions", lambda: wiring.positions.sequence(self.name))
        if published > state.sequence:
            await self._await_recovery(stored, state.sequence, published)
        await stored.change(lambda pool: None)
        self._stored = stored
        took = {"pool": self.name, "seconds": round(time.monotonic() - began, 3)}
        log.info("took over a pool", extra=took | {"fence": self.lease.fence})
        return stored

    async def _rebuild(self) -> tuple[PoolState, Pool]:
        state, seed = await self._store.state(), self._wiring.settings.seed()
        pool, active = await rebuild(self._store, state, seed), self._wiring.active
        if pool:
            await asyncio.to_thread(pool.upgrade, now())
            return state, pool
        return state, Pool.create(
            self.name, seed, active.section(self.name), active.policy.version, now()
        )

    async def _await_recovery(self, stored: StoredPool, kept: int, published: int) -> None:
        self._halt(
            f"Redis has its events up to {kept}, but it has published up to {published}; "
            "restore Redis, or run `allocator recover`"
        )
        await self.outbox.flush()
        while True:
            state = await persist("read the pool", self._store.state)
            if state.sequence != kept:
                self._halted = ""
                raise Refused("Redis has been restored")
            step = state.recovery and Recover.model_validate_json(state.recovery)
            if step and step.sequence >= published and step.trail == state.trail:
                break
            await asyncio.sleep(_POLL / 2)
        await stored.change(lambda pool: pool.take(step))
        await persist("end a recovery", self._store.end_recovery)
        self._halted = ""
        log.warning("recovered a pool", extra={"pool": self.name, "events": len(step.events)})

    async def _turn(self, stored: StoredPool) -> None:
        wiring, pool = self._wiring, stored.pool
        more = await stored.follow(wiring.active)
        await self._check(stored)
        if self.outbox.unseen:
            step, self.outbox.unseen = Unseen(at=now(), offers=self.outbox.unseen), []
            await stored.change(lambda pool: pool.take(step))
        if self._due_round is None and self._next(pool) <= (at := now()):
            self._due_round = DueRound(due=at, cutoff=at)
        if self._due_round and not self.outbox.pending and not self.outbox.unseen:
            more |= await self._attend(stored, self._due_round)
        ahead = self._next_tick(pool) - now()
        lull = not (more or self._due_round) and ahead > min(pool.policy.round_every / 2, _LULL)
        await stored.retain(wiring.settings.retention, wiring.active, lull)
        if not more:
            until = _POLL if self._due_round else (self._next(pool) - now()) / SECOND
            await pause(self.wake, min(_POLL, until))

    def _next_tick(self, pool: Pool) -> int:
        return next_tick(self.name, pool.policy.round_every, min(self.ticked or self._since, now()))

    def _next(self, pool: Pool) -> int:
        deadline, tick = pool.next_deadline(), self._next_tick(pool)
        return tick if deadline is None else min(deadline, tick)

    async def _attend(self, stored: StoredPool, due_round: DueRound) -> bool:
        """Holds what fell due, if the backlog allows. False if there is nothing to do but wait."""
        pool, patience = stored.pool, stored.pool.policy.max_backlog_wait
        end = await persist("check the backlog", lambda: self._backlog_end(due_round.cutoff))
        stale = end is None
        impatient = (
            patience is not None and not pool.recovering and now() - due_round.due >= patience
        )
        if stale and not impatient:
            return False
        if end is None:
            end = (await persist("read the pool", self._store.state)).appended
        while await stored.follow(self._wiring.active) and pool.position < end:
            pass
        if pool.position < end:
            raise Refused("Redis has lost events that it had")
        if not impatient and due_round.renew(now()):
            return True
        due = due_round.cutoff
        if pool.overdue(due):
            await stored.change(lambda pool: pool.take(Expire(at=now(), due=due, stale=stale)))
        if self._next_tick(pool) <= due:
            await self._hold_round(stored, stale)
            self.ticked = due
        self._due_round = None
        return True

    async def _backlog_end(self, due: int) -> int | None:
        """The entry by which the log has all that Kafka had at `due`. None if it has not yet."""
        probe = self._wiring.backlog.cleared(due, self.wake)
        if probe is None:
            return None
        # Asked again, in case Redis has lost writes since the probe was cleared.
        service = ServiceStore(self._wiring.link)
        progress, (written,) = await asyncio.gather(
            service.progress(), service.written([self.name])
        )
        whole, state = probe.reached_by(progress), await self._store.state()
        for partition, mark in written.items():
            if (has := state.marks.get(partition, 0)) < mark:
                await service.rewind(partition, mark, has, self.name)
                whole = False
        if not whole:
            self._wiring.backlog.doubt()
        return state.appended if whole else None

    async def _hold_round(self, stored: StoredPool, stale: bool) -> None:
        metrics, began, at = self._wiring.metrics, time.monotonic(), now()

        def hold(pool: Pool) -> bool:
            if worth := pool.has_work(at):
                pool.take(pool.plan(at, stale))
            return worth

        try:
            held = await stored.change(hold)
        except Uncertified as error:
            metrics.uncertified.labels(self.name).inc()
            self._halt(f"a round was refused: {error}")
            return
        self._halted = ""
        if held and (last := stored.pool.last_round):
            metrics.round_duration.labels(self.name).observe(time.monotonic() - began)
            facts = last.model_dump(include={"round", "waiting", "assigned", "stale"})
            log.info("held a round", extra={"pool": self.name, **facts})

    async def _check(self, stored: StoredPool) -> None:
        """Improvement checks run beside the pool, and their flags are a step like any other."""
        if self._checking and self._checking.done():
            step, self._checking = Checked(at=now(), flags=self._checking.result()), None
            await stored.change(lambda pool: pool.take(step))
        if self._checking is None and stored.pool.checks:
            self._checking = asyncio.ensure_future(asyncio.to_thread(stored.pool.checks[0].run))
            self._checking.add_done_callback(lambda _: self.wake.set())
