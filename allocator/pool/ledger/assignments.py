"""Who holds which unit. Every change to that is an outgoing event."""

from typing import Any, Literal

from allocator.events.outgoing import ConflictFlagged, Made, Moved, Released
from allocator.events.times import NEVER, to_text
from allocator.pool.core import Core
from allocator.pool.patients.observations import standing_values
from allocator.pool.patients.patient import Patient
from allocator.pool.patients.presence import Presence
from allocator.pool.units.assignment import Assignment
from allocator.pool.units.basis import Basis

Reason = Literal["departed", "declined", "expired", "merged", "replaced"]
_PAST = 16
"""Ended assignments of a patient that a late event can still be about."""


def inferred_basis(patient: Patient, unit: Assignment) -> Basis:
    """Works out a basis for a unit that no round gave, from what was known at its time."""
    start = patient.presence.period(unit.at)
    closed = max((s.until for s in patient.presence.stays if s.until < start), default=NEVER)
    known = patient.observations
    by_then = tuple(one for one in known if one.time <= unit.at)
    values = {**standing_values(known, closed, {}), **standing_values(by_then, closed, {})}
    since = unit.at if start == NEVER else start
    return Basis(drawn_under=patient.drawn_under, values=values, since=since, round=unit.round or 0)


class Assignments:
    def __init__(self, core: Core) -> None:
        self.core = core
        self.touched: set[str] = set()
        """Under cumulative rounds, the ids whose units may have changed since the last round."""

    def _touch(self, patient: Patient) -> None:
        if self.core.policy.rounds == "cumulative":
            self.touched.add(patient.id)

    def conflict(self, patient: Patient, reason: str) -> None:
        self.core.emit(patient.id, ConflictFlagged(reason=reason))

    def spent(self, assignment: Assignment) -> bool:
        return self.core.policy.resource == "consumable" and assignment.expires is None

    def award(
        self, patient: Patient, category: str, spillover: bool, number: int, stale: bool
    ) -> None:
        """Gives a round's winner a unit, and keeps the values that they were ranked by."""
        since = patient.since or 0
        facts: dict[str, Any] = {"spillover": spillover, "round_number": number, "stale": stale}
        unit = self.assign(
            patient, category, max(self.core.clock.now, since), self.core.offer_deadline(), **facts
        )
        unit.basis = Basis(
            drawn_under=patient.drawn_under, values=patient.values, since=since, round=number
        )
        self.core.stock.note_given(category, self.core.sequence, spillover)

    def move(self, patient: Patient, assignment: str, category: str, number: int) -> None:
        """Counts a holder's unit against the category that a cumulative round chose for it."""
        unit = {one.id: one for one in patient.assignments}[assignment]
        moved = Moved(
            assignment=unit.id, round=number, category=category, previous_category=unit.category
        )
        self.core.emit(unit.patient, moved)
        self.recount(patient, unit, category, self.core.sequence)

    def recount(self, patient: Patient, unit: Assignment, category: str, sequence: int) -> None:
        """Counts a unit against another category, for which its holder qualifies."""
        self.core.stock.charge(unit.charged, -1)
        unit.category, unit.spillover, unit.moved = category, False, True
        unit.charged = category if category in self.core.policy.weights else ""
        self.core.stock.charge(unit.charged, 1)
        self.core.stock.note_given(category, sequence)
        self._touch(patient)

    def assign(
        self,
        patient: Patient,
        category: str,
        at: int,
        expires: int | None,
        *,
        spillover: bool = False,
        round_number: int | None = None,
        stale: bool = False,
        reason: str | None = None,
    ) -> Assignment:
        made = Made(
            round=round_number,
            category=category,
            policy_version=self.core.version,
            spillover=spillover,
            stale=stale,
            expires_at=None if expires is None else to_text(expires),
            reason=reason,
        )
        since = None if round_number is None else patient.since
        output = self.core.emit(
            patient.id, made, None if since is None else max(0, self.core.clock.now - since)
        )
        assignment = Assignment(
            output.id,
            patient.id,
            category,
            spillover,
            round_number,
            self.core.clock.now,
            at,
            expires,
        )
        self.hold(patient, assignment)
        return assignment

    def again(self, patient: Patient, old: Assignment, expires: int | None, reason: str) -> None:
        """The same unit, under a new id."""
        category = old.charged or old.category
        new = self.assign(
            patient, category, old.at, expires, spillover=old.spillover, reason=reason
        )
        new.formerly = [*old.formerly[-_PAST:], old.id]
        new.accepted, new.recorded, new.reviews = old.accepted, old.recorded, old.reviews
        new.basis = old.basis

    def hold(self, patient: Patient, assignment: Assignment) -> None:
        if assignment.category in self.core.policy.weights:
            assignment.charged = assignment.category
        self.core.stock.charge(assignment.charged, 1)
        kept = patient.assignments
        if len(kept) > _PAST:
            dose = max(kept, key=lambda one: (one.ended == "spent", one.at))
            old = tuple(one for one in kept[:-_PAST] if one.ended is None or one is dose)
            kept = old + kept[-_PAST:]
        patient.assignments = (*kept, assignment)
        self._touch(patient)

    def end(self, assignment: Assignment, reason: str) -> None:
        assignment.ended, assignment.released = reason, self.core.sequence
        self.core.stock.charge(assignment.charged, -1)

    def release(
        self, patient: Patient, assignment: Assignment, reason: Reason, stale: bool = False
    ) -> None:
        self.end(assignment, reason)
        self._touch(patient)
        openers = (stay.opener for stay in patient.presence.stays)
        assignment.openers = sorted({patient.id, *patient.merged, *openers})
        released = Released(
            assignment=assignment.id, category=assignment.category, reason=reason, stale=stale
        )
        self.core.emit(assignment.patient, released)

    def record(self, patient: Patient, time: int, category: str, reason: str) -> None:
        """A unit given outside a round is a fact, whatever the ledger had."""
        period = patient.presence.period
        had = [one for one in patient.assignments if one.ended in (None, "spent")]
        same_stay = [one for one in had if period(one.at) == period(time)]
        later = [one for one in had if one not in same_stay or (one.final and one.at > time)]
        if later and self.core.policy.resource == "reusable":
            self.conflict(
                patient, f"a unit was recorded for an earlier time; they keep {later[0].id}"
            )
            return
        for earlier in same_stay:
            if earlier.final:
                self.conflict(patient, f"a unit was recorded, but they already had {earlier.id}")
            if not self.spent(earlier):
                self.release(patient, earlier, "replaced")
            elif earlier.recorded is None and earlier.at <= time:
                earlier.recorded = time
                return
        free = self.core.stock.free(self.core.policy).get(category)
        self._count_record(patient, time, category, reason)
        if free is None:
            self.conflict(patient, f"the recorded category {category!r} is not in the policy")
        elif not free:
            self.conflict(patient, f"the recorded unit overdraws {category}")

    def _count_record(self, patient: Patient, time: int, category: str, reason: str) -> None:
        self.assign(patient, category, time, None, reason=reason).recorded = time
        self.core.stock.note_given(category, self.core.sequence)

    def hand_over(self, old: Patient, new: Patient, units: list[Assignment]) -> None:
        """Changes whose name is on some units. With a unit each, neither is taken back."""
        held = [one for one in units if one.ended is None]
        both = bool(held and new.held)
        self._touch(old)
        self._touch(new)
        old.assignments = tuple(one for one in old.assignments if one not in units)
        new.assignments = (*(one for one in units if one not in held), *new.assignments)
        if both:
            new.assignments += tuple(held)
            ids = " and ".join(assignment.id for assignment in new.held)
            self.conflict(new, f"the merged ids hold a unit each: {ids}")
            return
        for assignment in held:
            self.release(old, assignment, "merged")
            self.again(new, assignment, assignment.expires, f"takes over {assignment.id}")

    def settle(self, patient: Patient) -> None:
        """Ends each unit whose stay is over, and restores each whose stay turns out not to be."""
        presence = patient.presence
        self._touch(patient)
        for one in patient.assignments:
            if one.basis is None and patient.observations:
                one.basis = inferred_basis(patient, one)
            # A record that was taken to tell of this dose may prove to be from another stay.
            apart = one.recorded is not None and presence.period(one.recorded) != presence.period(
                one.at
            )
            if apart and one.recorded is not None and one.ended in (None, "spent"):
                time, one.recorded = one.recorded, None
                self._count_record(patient, time, one.charged or one.category, "recorded")
        for one in patient.held:
            if presence.covers(one.at) and (one.final or presence.wanted):
                continue
            if self.spent(one):
                one.ended = "spent"
            else:
                self.release(patient, one, "departed")
        lapsed = [one for one in reversed(patient.assignments) if presence.covers(one.at)]
        for one in lapsed:
            if one.ended == "spent":
                if patient.held:
                    self.conflict(patient, "was given a unit after a departure that did not happen")
                one.ended = None
        lapsed = [
            one for one in lapsed if one.ended in ("departed", "replaced") and _owed(presence, one)
        ]
        if lapsed:
            self._restore(
                patient, sorted(lapsed, key=lambda one: (one.ended == "replaced", not one.final))
            )

    def _restore(self, patient: Patient, lapsed: list[Assignment]) -> None:
        held = patient.held
        unit = None if held else lapsed[0]
        if unit is None or self._untouched(unit):
            lapsed = [one for one in lapsed if one is unit or one.ended == "departed"]
        for one in lapsed:
            one.ended = "settled"
        if unit is None:
            return
        if self._untouched(unit):
            expires = None if unit.final else self.core.offer_deadline()
            self.again(patient, unit, expires, f"restores {unit.id}: the patient did not depart")
        else:
            unit.excused = max(0, self.core.clock.now - unit.at)
            self.conflict(patient, f"did not depart, but the unit of {unit.id} has gone")

    def _untouched(self, unit: Assignment) -> bool:
        """Whether its category has a free unit, or nobody can have been given this one."""
        free = self.core.stock.free(self.core.policy)
        given = {name for name, last in self.core.stock.given.items() if last > unit.released}
        if not given and unit.final and self.core.policy.resource == "reusable":
            return True
        return bool(free.get(unit.charged) or (any(free.values()) and unit.charged not in given))


def _owed(presence: Presence, unit: Assignment) -> bool:
    """Only the holder's own stays count, so that a merge gives no unit."""
    own = Presence.of([stay for stay in presence.stays if stay.opener in unit.openers])
    return own.covers(unit.at) and (unit.final or (own.since is not None and own.since <= unit.at))
