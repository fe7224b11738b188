"""What people decide about a holder: to take their unit back, or that a review has been held."""

from collections.abc import Mapping
from typing import Any, NoReturn

from allocator.policy.fields import SECOND
from allocator.pool.ledger.assignments import Assignments
from allocator.pool.ledger.links import Links
from allocator.pool.outcomes import Unmet
from allocator.pool.patients.patient import Patient
from allocator.pool.units.assignment import Assignment, State


class Decisions:
    def __init__(self, links: Links, assignments: Assignments) -> None:
        self._links, self._assignments = links, assignments
        self._register, self._core = links.register, links.register.core

    def withdraw(self, patient: Patient, time: int, data: Mapping[str, Any]) -> None:
        """Takes back a unit, and hands it on if somebody is named. Raises Unmet."""
        unit, requeue = self._meant(patient, time, data.get("assignment")), data.get("requeue")
        if requeue and (patient.presence.since is None or patient.presence.transit):
            self._refuse(patient, "no_place_to_return_to")
        heir = self._register.patients.find(data["to"]) if "to" in data else None
        if "to" in data and (heir is None or heir.since is None):
            self._refuse(patient, "nobody_to_hand_to")

        time = max(time, unit.at)
        unit.withdrawn, unit.requeued = time, bool(requeue)
        self._assignments.change(patient, unit, State.ENDED, "withdrawn")
        for earlier in patient.assignments:
            # A unit that this one took the place of must not come back in its stead.
            if earlier.ended in ("departed", "replaced") and patient.presence.covers(earlier.at):
                earlier.ended = "settled"
        if requeue:
            unit.excused = time - unit.at
        elif not patient.held:
            self._register.put_out(patient, "withdrawn", time, unit.at)
        if heir:
            heir = self._links.open(heir.id)
            heir.last = max(heir.last, given := max(time, heir.since or time))
            self._assignments.hand_on(heir, unit, given)

    def review(self, patient: Patient, time: int) -> None:
        """Closes the reviews that had fallen due by a time. Raises Unmet."""
        periods, by = self._core.policy.review_after, _at_the_latest(time)
        due = [
            (unit, unit.at + after)
            for unit in patient.held
            for after in sorted(periods)
            if unit.final and unit.reviewed < unit.at + after <= by
        ]
        if not due:
            raise Unmet("no_review_due")
        for unit, fell_due in due:
            unit.reviewed = fell_due

    def _meant(self, patient: Patient, time: int, named: str | None) -> Assignment:
        meant = [
            unit
            for unit in patient.held
            if (named in (unit.id, *unit.formerly) if named else unit.at <= _at_the_latest(time))
        ]
        if not meant:
            if patient.id in self._core.recovering:
                raise Unmet("other_unit")  # What came of it was recovered with the units.
            self._refuse(patient, "nothing_to_withdraw")
        if self._assignments.is_dose(meant[-1]):
            self._refuse(patient, "dose_already_given")
        return meant[-1]

    def _refuse(self, patient: Patient, kind: str) -> NoReturn:
        self._assignments.conflict(patient, kind)
        raise Unmet("conflict")


def _at_the_latest(time: int) -> int:
    """Senders often keep whole seconds only, so a decision may seem to precede what it is about."""
    return time if time % SECOND else time + SECOND - 1
