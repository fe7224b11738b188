"""The ledger that replays a history of format 1."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

from allocator.events.incoming import Event
from allocator.events.outgoing import TimedOut
from allocator.policy.model import PoolPolicy
from allocator.pool.core import Core
from allocator.pool.history.format1.assignments import Assignments
from allocator.pool.history.format1.effects import KINDS, apply_event
from allocator.pool.history.format1.ranking import Format1Ranking
from allocator.pool.history.format1.recovery import adopt_published, tie_to_stays
from allocator.pool.history.format1.register import Register, absence
from allocator.pool.history.format1.upgrade import upgrade
from allocator.pool.ledger.interface import Ledger, PatientView, UnitView
from allocator.pool.queue.status import Unranked
from allocator.pool.rounds.holders import UnitInUse
from allocator.pool.rounds.improvements import Change
from allocator.pool.rounds.problem import Award, CategoryMove, RoundProblem
from allocator.pool.units.stock import Stock


class _Stock(Stock):
    """A category used its oldest free unit first, and waste was counted in no category."""

    _used_first = 0

    def deliver(self, units: int, policy: PoolPolicy) -> None:
        self.total += units

    def dump(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("total", "set_at", "taken", "used", "idle")}


class _Problem(RoundProblem):
    def spare(self, category: str, used: int) -> int:
        return self.ripe[category] - used


class Format1Ledger(Ledger):
    format, kinds = 1, KINDS
    stock_type, ranking_type, problem_type = _Stock, Format1Ranking, _Problem

    def __init__(self, core: Core) -> None:
        self._core, self._register, self._assignments = core, Register(core), Assignments(core)
        self.patients = self._register.patients

    def apply(self, event: Event) -> int:
        clock, recovering = self._core.clock, event.patient in self._core.recovering
        time = min(event.time, clock.now)
        clock.latest = max(clock.latest, time)
        return apply_event(event, time, self._register, self._assignments, recovering)

    def award(
        self, awards: Sequence[Award], moves: Sequence[CategoryMove], number: int, stale: bool
    ) -> None:
        for name, category, spillover, _ in awards:
            self._assignments.award(self.patients[name], category, spillover, number, stale)
            self._register.place(self.patients[name])

    def expire(self, due: int, stale: bool) -> None:
        for name in sorted(self._core.recovering):
            tie_to_stays(self._register.open(name), self._register, self._assignments)
        for deadline, name in self._core.queue.deadlines.until(due):
            patient = self.patients[name]
            offers = [assignment for assignment in patient.held if assignment.expires == deadline]
            if offers:
                self._assignments.expire(patient, offers[0], deadline, stale)
            else:
                patient.out, patient.out_reason = deadline, "timed out"
                self._core.emit(name, TimedOut(stale=stale))
            self._register.place(patient)

    def excuse(self, patient: str, offer: str) -> None:
        if offered := self._register.find(patient):
            self._assignments.excuse(offered, offer)
            self._register.place(offered)

    def lengthen_offers(self, paused: int, resumed: int) -> None:
        """Does nothing, since format 1 had no pause."""

    def adopt(self, old: PoolPolicy, heirs: Mapping[str, str]) -> None:
        self._register.adopt(old, heirs)

    def forget(self, horizon: int) -> None:
        self._register.forget(horizon)

    def recover(self, published: list[dict[str, Any]]) -> set[str]:
        return adopt_published(published, self._register, self._assignments)

    def place(self, patient: str | None = None) -> None:
        for one in self.patients.values() if patient is None else [self.patients[patient]]:
            self._register.place(one)

    def deadline(self, patient: str) -> int | None:
        found = self.patients.get(patient)
        return self._register.deadline(found) if found else None

    def next_change(self, patient: str) -> None:
        """Returns None, since time alone changed nobody's standing in format 1."""

    def take_changes(self) -> Mapping[str, Change]:
        changes, self._register.changes = self._register.changes, {}
        return changes

    def take_units_in_use(self, everyone: bool) -> Iterator[tuple[str, list[UnitInUse]]]:
        """Yields nothing, since format 1 had no cumulative rounds."""
        return iter(())

    @property
    def ids(self) -> Collection[str]:
        return self.patients

    @property
    def aliases(self) -> Mapping[str, str]:
        return self._register.aliases

    def read(self, patient: str) -> PatientView:
        found = self.patients[patient]
        arrivals, closed = found.presence
        return PatientView(
            id=found.id,
            drawn_under=found.id,
            merged=tuple(found.merged or ()),
            values=found.current(),
            refusals=found.refusals(),
            waiting_since=found.since,
            absence=absence(found) if found.since is None else None,
            units=tuple(
                UnitView(
                    u.id, u.charged or u.category, u.round, u.spillover, u.made, u.made, u.expires
                )
                for u in found.held
            ),
            here_since=min(arrivals, default=None),
            last_left=closed,
        )

    def why_unranked(self, patient: str) -> Unranked:
        found = self.patients[patient]
        since = found.since
        return (
            absence(found) if since is None else self._core.queue.incomplete(found.current(), since)
        )

    def dump(self) -> tuple[dict[str, Any], Iterator[bytes]]:
        return {"latest": self._core.clock.latest}, self._register.blocks()

    def restore(self, header: Mapping[str, Any], lines: Iterator[bytes]) -> None:
        self._core.clock.latest = header["latest"]
        self._register.restore(lines)

    def upgraded(self) -> Ledger:
        return upgrade(self._register, self._core)
