"""The ledger of format 2, put together from the other modules here."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

from allocator.events.incoming import Event
from allocator.events.times import NEVER
from allocator.policy.model import PoolPolicy
from allocator.policy.ranking import Ranking
from allocator.pool.core import Core
from allocator.pool.history.format2 import timers
from allocator.pool.history.format2.assignment import Assignment
from allocator.pool.history.format2.assignments import Assignments, inferred_basis
from allocator.pool.history.format2.changes import Changes
from allocator.pool.history.format2.effects import KINDS, apply_event
from allocator.pool.history.format2.expiry import expire
from allocator.pool.history.format2.observations import reread
from allocator.pool.history.format2.offers import Offers
from allocator.pool.history.format2.patient import Patient
from allocator.pool.history.format2.recovery import adopt_published, tie_to_stays
from allocator.pool.history.format2.register import Register, absence
from allocator.pool.history.format2.rows import pack_baseline, unpack_baseline
from allocator.pool.history.format2.upgrade import upgrade
from allocator.pool.ledger.interface import Ledger, PatientView, UnitView
from allocator.pool.queue.status import Unranked
from allocator.pool.rounds.holders import UnitInUse
from allocator.pool.rounds.improvements import Change
from allocator.pool.rounds.problem import Award, CategoryMove, RoundProblem
from allocator.pool.units.stock import Stock


class Format2Ledger(Ledger):
    format, kinds = 2, KINDS
    stock_type, ranking_type, problem_type = Stock, Ranking, RoundProblem

    def __init__(self, core: Core) -> None:
        self._core, self.register, self._assignments = core, Register(core), Assignments(core)
        self.patients = self.register.patients

    def apply(self, event: Event) -> int:
        return apply_event(event, self.register, self._assignments)

    def award(
        self, awards: Sequence[Award], moves: Sequence[CategoryMove], number: int, stale: bool
    ) -> None:
        for name, assignment, category in moves:
            self._assignments.move(self.patients[name], assignment, category, number)
            self.register.place(self.patients[name])
        for name, category, spillover, _ in awards:
            patient = self.patients[name]
            self._assignments.award(patient, category, spillover, number, stale)
            self.register.place(patient)

    def expire(self, due: int, stale: bool) -> None:
        for name in sorted(self._core.recovering):
            tie_to_stays(self.patients.open(name), self.register, self._assignments)
        expire(self.register, self._assignments, due, stale)

    def excuse(self, patient: str, offer: str) -> None:
        if offered := self.patients.find(patient):
            Offers(self.register, self._assignments).excuse(offered, offer)
            self.register.place(offered)

    def lengthen_offers(self, paused: int, resumed: int) -> None:
        Offers(self.register, self._assignments).lengthen(paused, resumed)

    def adopt(self, old: PoolPolicy, heirs: Mapping[str, str]) -> None:
        policy = self._core.policy
        self.register.read_policy()
        for patient in self.patients.values():
            if policy.attributes != old.attributes:
                patient.observations = reread(patient.observations, policy.attributes)
                if patient.baseline:
                    known, place = unpack_baseline(patient.baseline)
                    patient.baseline = pack_baseline(reread(known, policy.attributes), place)
            for unit in patient.assignments:
                unit.charged = heirs.get(unit.charged, "")
                done = max(sorted(old.review_after)[: unit.reviews], default=0)
                unit.reviews = sum(after <= done for after in policy.review_after)
            self.patients.put(patient)

    def forget(self, horizon: int) -> None:
        core = self._core
        gone = {
            name: patient
            for name, patient in self.patients.items()
            if patient.last <= horizon
            and patient.since is None
            and not (
                patient.held
                or name in core.recovering
                or timers.deadline(patient, core)
                or timers.barred_until(patient, core)
            )
        }
        for patient in gone.values():
            if all(name in gone for name in patient.stays.shared_by):
                self.register.remove(patient)

    def recover(self, published: list[dict[str, Any]]) -> set[str]:
        return adopt_published(published, self.register, self._assignments)

    def place(self, patient: str | None = None) -> None:
        for one in self.patients.values() if patient is None else [self.patients[patient]]:
            self.register.place(one, changed=False)

    def deadline(self, patient: str) -> int | None:
        found = self.patients.get(patient)
        return timers.deadline(found, self._core) if found else None

    def next_change(self, patient: str) -> int | None:
        found = self.patients.get(patient)
        return timers.next_change(found, self._core, self.register.fresh_for) if found else None

    def take_changes(self) -> Mapping[str, Change]:
        changes, edited = Changes(self.register.stale()), self._core.queue.groups.edited
        for name in edited:
            stored, baseline = self.patients.take_baseline(name)
            if isinstance(stored, bytes) or not timers.barred_until(stored, self._core):
                changes.add(name, stored, baseline)
        edited.clear()
        return changes

    def take_units_in_use(self, everyone: bool) -> Iterator[tuple[str, list[UnitInUse]]]:
        names = self.patients.with_units() if everyone else self._assignments.touched
        self._assignments.touched = set()
        for name in names:
            yield name, _in_use(self.patients[name]) if name in self.patients else []

    @property
    def ids(self) -> Collection[str]:
        return self.patients

    @property
    def aliases(self) -> Mapping[str, str]:
        return self.patients.aliases

    def read(self, patient: str) -> PatientView:
        found = self.patients[patient]
        since, presence, events = found.since, found.presence, found.stays.events
        deaths = [event.kind for event in events if event.kind in ("died", "revived")]
        return PatientView(
            id=found.id,
            drawn_under=found.drawn_under,
            merged=found.merged,
            values=dict(found.values),
            refusals=found.refusals(),
            waiting_since=since,
            absence=absence(found) if since is None else None,
            units=tuple(map(_read_unit, found.held)),
            had_dose=any(unit.ended == "spent" for unit in found.assignments),
            barred_until=timers.barred_until(found, self._core),
            here_since=presence.start,
            last_left=presence.closed,
            last_came=max([stay.start for stay in presence.stays], default=None),
            died=deaths[-1:] == ["died"],
            latest=found.last,
            latest_of_stays=max([max(one.time, one.recorded) for one in events], default=NEVER),
        )

    def why_unranked(self, patient: str) -> Unranked:
        found = self.patients[patient]
        since = found.since
        return absence(found) if since is None else self._core.queue.incomplete(found.values, since)

    def dump(self) -> tuple[dict[str, Any], Iterator[bytes]]:
        header = {"format": self.format, "received": self.register.numbered}
        return header | self._core.clock.dump(), self.patients.blocks()

    def restore(self, header: Mapping[str, Any], lines: Iterator[bytes]) -> None:
        self.register.numbered = header["received"]
        self._core.clock.restore(header)
        self.patients.restore(lines)

    def upgraded(self) -> Ledger:
        return upgrade(self.register, self._core)


def _in_use(patient: Patient) -> list[UnitInUse]:
    return [
        UnitInUse(one.id, one.charged, one.at, one.final, one.basis or inferred_basis(patient, one))
        for one in patient.assignments
        if one.ended in (None, "spent")
    ]


def _read_unit(unit: Assignment) -> UnitView:
    return UnitView(
        id=unit.id,
        category=unit.charged or unit.category,
        round=unit.round,
        spillover=unit.spillover,
        made=unit.made,
        given=unit.at,
        expires=unit.expires,
        moved=unit.moved,
        reviews=unit.reviews,
    )
