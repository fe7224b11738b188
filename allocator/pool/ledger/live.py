"""The ledger of format 3, which is the one that a running pool has."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import chain
from typing import Any

from allocator.events.incoming import Event
from allocator.events.times import NEVER
from allocator.policy.model import PoolPolicy
from allocator.policy.ranking import Ranking
from allocator.pool.core import Core
from allocator.pool.ledger import beds, timers, transfers
from allocator.pool.ledger.assignments import Assignments
from allocator.pool.ledger.changes import Changes
from allocator.pool.ledger.effects import KINDS, Effects
from allocator.pool.ledger.expiry import expire
from allocator.pool.ledger.interface import Ledger, PatientView, UnitView
from allocator.pool.ledger.offers import Offers
from allocator.pool.ledger.recovery import adopt_published, tie_to_stays
from allocator.pool.ledger.register import Register
from allocator.pool.patients.facts import OPEN
from allocator.pool.patients.folding import fold
from allocator.pool.patients.observations import reread
from allocator.pool.patients.patient import Patient
from allocator.pool.patients.rows import pack_baseline, unpack_baseline
from allocator.pool.queue.status import Unranked
from allocator.pool.rounds.holders import UnitInUse
from allocator.pool.rounds.improvements import Change
from allocator.pool.rounds.problem import Award, CategoryMove, RoundProblem
from allocator.pool.units.assignment import Assignment, State
from allocator.pool.units.stock import Stock


class LiveLedger(Ledger):
    format, kinds = 3, KINDS
    stock_type, ranking_type, problem_type = Stock, Ranking, RoundProblem

    def __init__(self, core: Core) -> None:
        self._core, self.register = core, Register(core)
        self.patients, self._assignments = self.register.patients, Assignments(self.register)
        self._effects = Effects(self.register, self._assignments)
        self.claims = self._effects.claims

    def apply(self, event: Event) -> int:
        return self._effects.apply(event)

    def award(
        self, awards: Sequence[Award], moves: Sequence[CategoryMove], number: int, stale: bool
    ) -> None:
        for name, assignment, category in moves:
            self._assignments.move(self.patients[name], assignment, category, number)
            self.register.place(self.patients[name])
        for award in awards:
            patient = self.patients[award.patient]
            self._assignments.award(patient, award, number, stale)
            if patient.presence.beds:
                beds.settle(patient, self.register, self._assignments)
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
                for number, values in patient.received.items():
                    patient.received[number] = reread(values, policy.attributes)
                if patient.baseline:
                    known, place = unpack_baseline(patient.baseline)
                    patient.baseline = pack_baseline(reread(known, policy.attributes), place)
            for unit in patient.assignments:
                unit.charged = heirs.get(unit.charged, "")
                done = max(sorted(old.review_after)[: unit.reviews], default=0)
                unit.reviews = sum(after <= done for after in policy.review_after)
            transfers.adopt(patient, self.register)
            patient.conclude()
            self.patients.put(patient)

    def forget(self, horizon: int) -> None:
        core = self._core
        for patient in map(self.patients.__getitem__, list(self.patients)):
            busy = patient.held or patient.id in core.recovering or patient.presence.in_unit
            # Their dose must be remembered for as long as its episode lasts.
            busy = busy or (core.policy.resource == "consumable" and _is_served_inpatient(patient))
            timed = timers.deadline(patient, core) or timers.barred_until(patient, core)
            if patient.last <= horizon and patient.since is None and not (busy or timed):
                self.register.remove(patient)
            elif patient.has_given and (old := sum(f.recorded <= horizon for f in patient.facts)):
                # They would otherwise keep what they gave to somebody who has been erased.
                fold(patient, old)
                patient.conclude()
                self.register.place(patient)
        self.claims.forget(horizon)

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
        changes, edited = (
            Changes(self.register.stale(), self._core.policy),
            self._core.queue.groups.edited,
        )
        for name in edited:
            stored, baseline = self.patients.take_baseline(name)
            if isinstance(stored, bytes):
                changes.add(name, stored, baseline)
            elif not timers.barred_until(stored, self._core):
                changes.add(name, stored, baseline, timers.refusals(stored, self._core))
        edited.clear()
        return changes

    def take_units_in_use(self, everyone: bool) -> Iterator[tuple[str, list[UnitInUse]]]:
        names = self.patients.with_units() if everyone else self._assignments.touched
        self._assignments.touched = set()
        for name in names:
            yield name, self._in_use(self.patients[name]) if name in self.patients else []

    @property
    def ids(self) -> Collection[str]:
        return self.patients

    @property
    def aliases(self) -> Mapping[str, str]:
        return self.patients.aliases

    def read(self, patient: str) -> PatientView:
        found = self.patients[patient]
        since, presence = found.since, found.presence
        stated = [max(fact.time, fact.recorded) for fact in found.facts if not fact.need]
        here, left = presence.needed or bool(found.held), max(presence.closed, presence.left)
        transit, (refusals, outdated) = None, self.register.shortcomings(found)
        if presence.transit and any(unit.transfer for unit in found.held):
            here, left = presence.came != NEVER, max(left, presence.transit[0])
            transit = presence.transit[1]
        return PatientView(
            id=found.id,
            drawn_under=found.drawn_under,
            merged=found.merged,
            values=self.register.values(found),
            refusals=refusals,
            outdated=outdated,
            waiting_since=since,
            absence=self.register.absence(found) if since is None else None,
            units=tuple(map(self._read_unit, found.held)),
            had_dose=any(unit.state is State.SPENT for unit in found.assignments),
            barred_until=timers.barred_until(found, self._core),
            here_since=presence.start if here else None,
            last_left=left,
            last_came=presence.periods[-1][0] if presence.periods else None,
            died=bool(presence.closed != NEVER and found.record.deaths),
            latest=found.last,
            latest_of_stays=max([left, *stated]),
            between_visits=None if transit else presence.gap,
            site=self.register.last_site(found),
            refused_by=timers.refusals(found, self._core),
            in_transit_until=transit,
        )

    def why_unranked(self, patient: str) -> Unranked:
        found = self.patients[patient]
        since = found.since
        return (
            self.register.absence(found)
            if since is None
            else self._core.queue.incomplete(found.values, since)
        )

    def situation(self, patient: str) -> Unranked:
        return self.register.situation(self.patients.find(patient))

    def successor(self, patient: str) -> str | None:
        found = self.patients.find(patient)
        lost = [unit for unit in (found.assignments if found else ()) if unit.ended == "settled"]
        if not (found and lost):
            return None
        unit = max(lost, key=lambda one: one.released)
        later = [
            (one.charged != unit.charged, one.sequence, name)
            for name in self._core.queue.groups.holders - {found.id}
            for one in self.patients[name].held
            if one.site == unit.site and one.sequence > unit.released
        ]
        return min(later)[-1] if later else None

    def dump(self) -> tuple[dict[str, Any], Iterator[bytes]]:
        header = {"format": self.format, "received": self.register.numbered}
        return header | self._core.clock.dump(), chain(self.patients.blocks(), self.claims.blocks())

    def restore(self, header: Mapping[str, Any], lines: Iterator[bytes]) -> None:
        self.register.numbered = header["received"]
        self._core.clock.restore(header)
        self.patients.restore(lines)
        self.claims.restore(lines)

    def upgraded(self) -> Ledger:
        raise ValueError(f"this release has no format after {self.format}")

    def _in_use(self, patient: Patient) -> list[UnitInUse]:
        """A holder whose site the policy lacks takes no part in rounds."""
        basis, sites = self._assignments.basis, self._core.policy.sites
        return [
            UnitInUse(one.id, one.charged, one.at, one.final, one.basis or basis(patient, one))
            for one in patient.assignments
            if one.state is State.SPENT
            or (one in patient.held and (one.site in sites or not sites))
        ]

    def _read_unit(self, unit: Assignment) -> UnitView:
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
            reviewed=unit.reviewed,
            site=unit.site if unit.site in self._core.policy.sites else "",
        )


def _is_served_inpatient(patient: Patient) -> bool:
    episodes = patient.presence.episodes
    if not episodes or episodes[-1][1] != OPEN:
        return False
    return any(
        one.state is State.SPENT and one.at >= episodes[-1][0] for one in patient.assignments
    )
