"""One pool, run from its first event until nothing more can happen."""

import heapq
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, cast

from allocator.allocation.one_round import always_fresh, stock_events
from allocator.events.incoming import Event
from allocator.events.outgoing import Made, TimedOut
from allocator.policy.model import PoolPolicy, Supply
from allocator.pool.history.records import Expire
from allocator.pool.machine import Pool
from allocator.pool.view import View


@dataclass(frozen=True)
class Crowd:
    """The patients, and all that they do whichever policy they meet."""

    pool: str
    arrivals: Sequence[Event]
    """Timed from 0."""
    stays: Mapping[str, int] = field(default_factory=dict)
    """How long each holds a reusable unit. Those who are left out keep it."""
    decliners: frozenset[str] = frozenset()
    """Those who turn an offer down. Everyone answers at once."""
    start: int = 0
    """The instant that 0 stands for, which gives the date."""


class Use(NamedTuple):
    """One patient's use of a unit at a site. Its times count from 0."""

    site: str
    origin: str
    start: int
    end: int | None


@dataclass
class Record:
    """What one trial came to."""

    waits: dict[str, int] = field(default_factory=dict)
    """From arrival to assignment, for each patient who was served."""
    timed_out: int = 0
    most_idle: int = 0
    """The most units that a round left free while as many qualifying patients waited in reach."""
    idle_time: int = 0
    """Such units, multiplied by how long they stayed so."""
    uses: list[Use] = field(default_factory=list)


class PoolRun:
    def __init__(
        self, policy: PoolPolicy, seed: str, crowd: Crowd, batches: Sequence[Supply], every: int
    ) -> None:
        """The batches replace the opening stock. They come `every` apart, from 0."""
        self._crowd, self._policy, self._record = crowd, policy, Record()
        # A transfer takes no time here, so a departure is always the end of a unit's use.
        empty = always_fresh(policy).model_copy(update={"transfer_within": None})
        empty = empty.with_stock(dict.fromkeys(policy.sites, 0) or 0)
        self._pool = Pool.create(crowd.pool, seed, empty, 0, crowd.start)
        self._view = View(self._pool)
        sizes = itertools.accumulate(batches, _added) if policy.resource == "reusable" else batches
        supply = [
            event
            for number, size in enumerate(sizes)
            for event in stock_events(crowd.pool, policy, number * every, size)
        ]
        self._numbers = itertools.count()
        events = (e._replace(time=crowd.start + e.time) for e in (*supply, *crowd.arrivals))
        self._agenda = [(event.time, next(self._numbers), event) for event in events]
        heapq.heapify(self._agenda)

    def run(self) -> Record:
        pool, record, period = self._pool, self._record, self._policy.round_every
        now = self._crowd.start
        while True:
            self._deliver(now)
            if pool.overdue(now):
                pool.take(Expire(at=now, due=now))
            if self._idle() and pool.has_work(now):
                pool.take(pool.plan(now))
            idle = self._idle()
            record.most_idle = max(record.most_idle, idle)
            self._respond(now)
            wake = self._next_change(now, idle)
            if wake is None:
                return record
            # Rounds in between would find nothing to do.
            tick = now + max(1, -((now - wake) // period)) * period
            record.idle_time += idle * (tick - now)
            now = tick

    def _idle(self) -> int:
        view = self._view
        if not self._policy.sites:
            stock = view.stock()
            return min(max(0, stock.total - stock.taken), view.lane_sizes()[-1])
        free = view.free_at_sites()
        waiting = view.lane_sizes(free)[-1]
        return waiting and min(waiting, sum(free[s] for s in free if view.lane_sizes([s])[-1]))

    def _deliver(self, now: int) -> None:
        """Each event is received at its own time, which is when a freed unit starts to be idle."""
        while self._agenda and (time := self._agenda[0][0]) <= now:
            events = []
            while self._agenda and self._agenda[0][0] == time:
                events.append(heapq.heappop(self._agenda)[2])
            self._pool.receive(events, time)

    def _respond(self, now: int) -> None:
        crowd, reusable = self._crowd, self._policy.resource == "reusable"
        for output in self._pool.drain()[1]:
            self._record.timed_out += isinstance(output.data, TimedOut)
            if not isinstance(output.data, Made):
                continue
            patient, offered = output.patient, output.data.expires_at is not None
            if offered and patient in crowd.decliners:
                self._plan("assignment.declined", patient, now)
                continue
            self._record.waits[patient] = output.waited or 0
            if offered:
                self._plan("assignment.accepted", patient, now)
            stay = crowd.stays.get(patient) if reusable else None
            if stay is not None:
                self._plan("patient.departed", patient, now + stay)
            if site := output.data.site:
                start, origin = now - crowd.start, output.data.from_site or site
                self._record.uses.append(Use(site, origin, start, stay and start + stay))

    def _plan(self, kind: str, patient: str, time: int) -> None:
        number = next(self._numbers)
        event = Event(kind, self._crowd.pool, patient, time, "trial", str(number), {})
        heapq.heappush(self._agenda, (time, number, event))

    def _next_change(self, now: int, idle: int) -> int | None:
        """When the next event comes, a wait runs out, or an idle unit may spill.

        A new date may make somebody eligible, but the run is not drawn out for that alone.
        """
        times = [self._agenda[0][0]] if self._agenda else []
        if times and self._policy.dated:
            times.append(self._policy.end_of(self._policy.day_at(now)))
        if (deadline := self._pool.next_deadline()) is not None:
            times.append(deadline)
        if idle and (spill := self._view.next_spill(now)) is not None:
            times.append(spill)
        return min(times, default=None)


def _added(one: Supply, other: Supply) -> Supply:
    if isinstance(one, int) or isinstance(other, int):
        return cast("int", one) + cast("int", other)
    return {site: units + other[site] for site, units in one.items()}
