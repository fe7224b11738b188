"""Who holds which unit. Every change to that is an outgoing event."""

from typing import Any, Literal

from allocator.events.outgoing import Confirmed, ConflictFlagged, Made, Released
from allocator.events.times import to_text
from allocator.policy.fields import SECOND
from allocator.pool.core import Core
from allocator.pool.history.format1.patient import Assignment, Patient

Reason = Literal["departed", "declined", "expired", "merged", "replaced"]


class Assignments:
    def __init__(self, core: Core) -> None:
        self.core = core

    def conflict(self, patient: Patient, reason: str) -> None:
        self.core.emit(patient.id, ConflictFlagged(reason=reason))

    def award(
        self, patient: Patient, category: str, spillover: bool, number: int, stale: bool
    ) -> None:
        facts: dict[str, Any] = {"spillover": spillover, "round_number": number, "stale": stale}
        anchor = patient.presence.arrivals[-1]
        self.assign(patient, category, anchor=anchor, expires=self.core.offer_deadline(), **facts)

    def assign(
        self,
        patient: Patient,
        category: str,
        *,
        anchor: int,
        expires: int | None = None,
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
            "",
            spillover,
            round_number,
            self.core.clock.now,
            anchor,
            expires,
        )
        self.hold(patient, assignment)
        return assignment

    def hold(self, patient: Patient, assignment: Assignment) -> None:
        assignment.charged = (
            assignment.category if assignment.category in self.core.policy.weights else ""
        )
        self.core.stock.charge(assignment.charged, 1)
        patient.assignments += (assignment,)

    def end(self, assignment: Assignment, reason: str) -> None:
        assignment.ended = reason
        self.core.stock.charge(assignment.charged, -1)

    def release(self, assignment: Assignment, reason: Reason, stale: bool = False) -> None:
        self.end(assignment, reason)
        released = Released(
            assignment=assignment.id, category=assignment.category, reason=reason, stale=stale
        )
        self.core.emit(assignment.patient, released)

    def spent(self, assignment: Assignment) -> bool:
        return self.core.policy.resource == "consumable" and assignment.expires is None

    def settle(self, patient: Patient) -> None:
        """Ends what a departure ended, and restores what a departure that never was had ended."""
        arrivals, closed = patient.presence
        for assignment in patient.held:
            if closed < assignment.anchor:
                continue
            if self.spent(assignment):
                assignment.ended = "spent"
            else:
                self.release(assignment, "departed")
        for assignment in reversed(patient.assignments):
            if (
                assignment.ended in ("departed", "spent")
                and arrivals
                and closed < assignment.anchor
            ):
                self._restore(patient, assignment)

    def _restore(self, patient: Patient, lapsed: Assignment) -> None:
        if lapsed.ended == "spent":
            if patient.held:
                self.conflict(patient, "was given a unit after a departure that did not happen")
            lapsed.ended = None
            return
        lapsed.ended = "settled"
        if patient.held:
            return
        free = self.core.stock.free(self.core.policy)
        if not free.get(lapsed.charged, sum(free.values())):
            self.conflict(patient, f"did not depart, but the unit of {lapsed.id} has gone")
            return
        expires = None if lapsed.expires is None else self.core.offer_deadline()
        self._again(patient, lapsed, expires, f"restores {lapsed.id}: the patient did not depart")

    def _again(self, patient: Patient, old: Assignment, expires: int | None, reason: str) -> None:
        new = self.assign(
            patient,
            old.charged or old.category,
            anchor=old.anchor,
            expires=expires,
            spillover=old.spillover,
            reason=reason,
        )
        new.formerly = [*old.formerly, old.id]

    def expire(self, patient: Patient, offer: Assignment, deadline: int, stale: bool) -> None:
        self.release(offer, "expired", stale)
        if not offer.unseen:
            offer.out_before = patient.out, patient.out_reason
            patient.out, patient.out_reason = max(patient.out, deadline, offer.anchor), "expired"

    def excuse(self, patient: Patient, unseen: str) -> None:
        """An offer that the patient could not have seen does not cost them their place."""
        for offer in patient.assignments:
            if offer.id != unseen or offer.expires is None:
                continue
            offer.unseen = True
            if offer.out_before and patient.out == max(offer.expires, offer.anchor):
                patient.out, patient.out_reason = offer.out_before

    def answer(self, patient: Patient, time: int, named: str | None, accepted: bool) -> None:
        """Judges an acceptance or a refusal by the time at which it was given."""
        # Senders often keep whole seconds only, so an answer may seem to precede its offer.
        meant = [
            assignment
            for assignment in patient.assignments
            if named in (assignment.id, *assignment.formerly)
            or (not named and assignment.made // SECOND <= time // SECOND)
        ]
        if not meant:
            verb = "accepted" if accepted else "declined"
            self.conflict(patient, f"{verb} an offer that the ledger does not have")
            return
        # After a merge, the assignments are not in the order that they were made in.
        offer = max(reversed(meant), key=lambda one: (one.ended is None, one.made))
        if offer.ended is None and offer.expires is not None and time > offer.expires:
            self.expire(patient, offer, offer.expires, stale=False)
        if accepted:
            self._accept(patient, offer, time)
        else:
            self._decline(patient, offer, time)

    def _accept(self, patient: Patient, offer: Assignment, time: int) -> None:
        if offer.expires is None:
            return
        if offer.ended is None:
            self._confirm(offer, time)
            return
        offer.expires, offer.ended = None, "settled"
        self.conflict(patient, f"accepted {offer.id} after its unit was released")
        # An answer from an earlier stay says nothing about the offer of this one.
        over = offer.anchor <= patient.presence.closed
        if not patient.held or (over and self.core.policy.resource == "consumable"):
            self._again(patient, offer, None, f"accepted {offer.id} late")
        elif not over and patient.held[0].expires is not None:
            self._confirm(patient.held[0], time)

    def _confirm(self, offer: Assignment, time: int) -> None:
        offer.expires, offer.accepted = None, time
        self.core.emit(offer.patient, Confirmed(assignment=offer.id))

    def _decline(self, patient: Patient, offer: Assignment, time: int) -> None:
        if offer.expires is not None:
            if offer.ended == "declined":
                return
            if offer.ended is None:
                self.release(offer, "declined")
            # Also when a departure overtook the refusal: cancelling that must not offer it again.
            if offer.ended in ("declined", "departed"):
                offer.ended = "declined"
                patient.out, patient.out_reason = max(patient.out, time, offer.anchor), "declined"
        elif offer.ended in (None, "spent") and (offer.accepted is None or time >= offer.accepted):
            self.conflict(patient, f"declined {offer.id}, which is final")

    def record(self, patient: Patient, time: int, category: str, reason: str) -> None:
        """A unit given outside a round is a fact, whatever the ledger had."""
        over = time <= patient.presence.closed
        if over and patient.held and self.core.policy.resource == "reusable":
            held = patient.held[0].id
            self.conflict(patient, f"a unit was recorded for an earlier stay; they keep {held}")
            return
        for earlier in [] if over else patient.held:
            if earlier.expires is None:
                self.conflict(patient, f"a unit was recorded, but they already had {earlier.id}")
            if not self.spent(earlier):
                self.release(earlier, "replaced")
        free = self.core.stock.free(self.core.policy).get(category)
        # An earlier stay's record, delivered late, must end with that stay.
        self.assign(patient, category, anchor=time, reason=reason)
        if free is None:
            self.conflict(patient, f"the recorded category {category!r} is not in the policy")
        elif not free:
            self.conflict(patient, f"the recorded unit overdraws {category}")

    def merge(self, survivor: Patient, other: Patient) -> None:
        """Moves the other id's unit to the survivor. With a unit each, neither is taken back."""
        held = other.held
        survivor.assignments += tuple(old for old in other.assignments if old.ended is not None)
        if held and survivor.held:
            survivor.assignments += tuple(held)
            ids = " and ".join(assignment.id for assignment in survivor.held)
            self.conflict(survivor, f"the merged ids hold a unit each: {ids}")
            return
        for assignment in held:
            self.release(assignment, "merged")
            self._again(survivor, assignment, assignment.expires, f"takes over {assignment.id}")
            survivor.assignments[-1].made = assignment.made
