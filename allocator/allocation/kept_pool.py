"""A pool that goes on from one day's list to the next, and the history that it is kept as."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, Self

from allocator.allocation.list_match import ListMatch
from allocator.allocation.one_round import SOURCE, Allocation, batches, stock_events
from allocator.audit.archive import Archive, Start
from allocator.events.incoming import Event
from allocator.events.outgoing import ImprovementFlagged, Made
from allocator.events.times import ON_RECEIPT
from allocator.files import BadInput
from allocator.policy.model import PoolPolicy, Supply
from allocator.policy.values import read_values
from allocator.pool.history import records
from allocator.pool.history.replay import BrokenHistory, History, Replay
from allocator.pool.machine import Pool
from allocator.pool.view import PatientView, View

_UPDATE = "patient.priority_updated"


class KeptPool:
    """Nothing is stored until `archive` is written."""

    def __init__(self, pool: Pool, past: Archive | None = None) -> None:
        self.pool, self._past = pool, past
        self._entries: list[bytes] = []
        self._steps: list[bytes] = []
        self._numbers = itertools.count(1)

    @classmethod
    def new(
        cls, name: str, policy: PoolPolicy, version: int, seed: str, units: Supply | None, now: int
    ) -> Self:
        """Starts a pool. For doses, the first delivery takes the place of the opening stock."""
        if units is not None and policy.resource == "consumable":
            policy, units = policy.with_stock(units), None
        kept = cls(Pool.create(name, seed, policy, version, now))
        kept.supply(units, now)
        return kept

    @classmethod
    def resumed(cls, past: Archive, seed: str) -> Self:
        """Replays a history to go on from it. Raises WrongSeed and BrokenHistory."""
        history = past.open(past.starts[0])
        entries = iter(history.entries)
        pool = Replay(replace(history, entries=entries), seed).finish()
        if next(entries, None) or (pool.position, pool.steps) != (past.position, past.steps):
            raise BrokenHistory("the history does not end where its index says")
        return cls(pool, past)

    def follow(self, policy: PoolPolicy, version: int, now: int) -> None:
        """Goes on under this policy. Raises BadInput for a change that the service would refuse."""
        pool = self.pool
        pool.upgrade(now)
        old, was = pool.policy, pool.version
        if pool.paused is not None:
            raise BadInput("the pool is paused, so it holds no round")
        if policy.resource != old.resource:
            raise BadInput(
                f"the pool is {old.resource}; give a {policy.resource} one a new history"
            )
        if version < was:
            raise BadInput(
                f"version {was} of the policy is in force, and this is version {version}"
            )
        opening: Any = {"units": True, "sites": {"__all__": {"units"}}}
        opening = opening if policy.resource == "consumable" else None
        if version > was:
            pool.adopt(policy, version, now)
        elif policy.model_dump(exclude=opening) != old.model_dump(exclude=opening):
            raise BadInput(
                f"version {was} of the policy is in force with other content; "
                "raise `version` to change it"
            )

    def supply(self, units: Supply | None, now: int) -> None:
        if units is not None:
            self._receive(stock_events(self.pool.name, self.pool.policy, now, units), now)

    def depart_unlisted(self, listed: Sequence[str], now: int) -> list[str]:
        """Discharges the patients whom the list leaves out, and returns their ids."""
        gone = [patient.id for patient in ListMatch(View(self.pool), listed).left()]
        self._receive((self._event("patient.departed", name, now, {}) for name in gone), now)
        return gone

    def plan(
        self, arrivals: Iterable[Event], now: int, advance: Callable[[int], None]
    ) -> Allocation:
        """Brings the pool in line with a list, which is the whole truth, and solves a round."""
        pool = self.pool
        for batch in batches(arrivals):
            self._receive([event for one in batch for event in self._said_by(one, now)], now)
            advance(len(batch))
        if pool.overdue(now):
            pool.take(records.Expire(at=now, due=now))
        return Allocation(pool, pool.plan(now))

    def _said_by(self, arrival: Event, now: int) -> Iterator[Event]:
        """Yields the events that make the pool agree with one row of the list."""
        name, values = arrival.patient, arrival.data["attributes"]
        known = View(self.pool).patient(name)
        if known is None and arrival.time == ON_RECEIPT:
            yield self._event(arrival.kind, name, now, arrival.data)
            return
        patient = known or PatientView.stranger(name)
        if patient.here_since is None and arrival.time == patient.last_came:
            # The list has the same arrival as before, so they never left.
            yield self._event("patient.departure_cancelled", name, now, {})
        elif patient.here_since is None or arrival.time not in (patient.here_since, ON_RECEIPT):
            time = min(max(arrival.time, patient.last_left + 1), now)
            yield self._event(arrival.kind, name, time, {"attributes": {}})._replace(recorded=now)
        attributes = self.pool.policy.attributes
        # A refused value is cleared first, or the pool would keep yesterday's in its place.
        if known and (refused := read_values(values, attributes)[1]):
            yield self._event(_UPDATE, name, now, {"attributes": dict.fromkeys(refused)})
        yield self._event(_UPDATE, name, now, {"attributes": dict.fromkeys(attributes) | values})

    def hold(self, step: records.HoldRound) -> list[str]:
        """Takes the round. Returns whom the improvement checks flag."""
        pool, now = self.pool, step.at
        pool.take(step)
        pool.run_checks(now)
        steps, outputs = pool.drain()
        self._steps += steps
        # No answer can come, and a lapsed offer would give its dose out twice.
        offers = [o for o in outputs if isinstance(o.data, Made) and o.data.expires_at]
        self._receive(
            (
                self._event("assignment.accepted", o.patient, now, {"assignment": o.id})
                for o in offers
            ),
            now,
        )
        return [output.patient for output in outputs if isinstance(output.data, ImprovementFlagged)]

    def archive(self, at: int) -> Archive:
        pool, past = self.pool, self._past
        self._steps += pool.drain()[0]

        def history(start: Start) -> History:
            old = past.open(start) if past else History(pool.name, None, (), (), 0, "")
            entries = itertools.chain(old.entries, self._entries)
            steps = itertools.chain(old.steps, self._steps)
            return History(pool.name, old.snapshot, entries, steps, pool.position, pool.trail)

        digests = {**(past.digests if past else {}), pool.round: pool.digest}
        starts = past.starts if past else [Start()]
        return Archive(pool.name, at, starts, pool.position, pool.steps, digests, history)

    def _event(self, kind: str, patient: str, time: int, data: dict[str, Any]) -> Event:
        number = f"{self.pool.round + 1}-{next(self._numbers)}"
        return Event(kind, self.pool.name, patient, time, SOURCE, number, data)

    def _receive(self, events: Iterable[Event], now: int) -> None:
        for batch in batches(events):
            entry = records.Entry(now, self.pool.version, batch)
            self._entries.append(raw := entry.encode())
            self.pool.apply(entry, raw)
