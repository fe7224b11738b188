"""Offers: their answers, judged by the time at which each was given, and their expiry."""

from typing import NamedTuple

from allocator.events.outgoing import Confirmed
from allocator.policy.fields import SECOND
from allocator.pool.history.format2.assignment import Assignment
from allocator.pool.history.format2.assignments import Assignments
from allocator.pool.history.format2.patient import Patient
from allocator.pool.history.format2.register import Register


class Answer(NamedTuple):
    accepted: bool
    time: int
    recorded: int
    assignment: str | None


class Offers:
    def __init__(self, register: Register, assignments: Assignments) -> None:
        self._register, self._assignments = register, assignments

    def answer(self, patient: Patient, answer: Answer) -> None:
        offer = _meant(patient, answer)
        if offer is None:
            verb = "accepted" if answer.accepted else "declined"
            self._assignments.conflict(patient, f"{verb} an offer that the ledger does not have")
            return
        paused = self._register.core.clock.paused
        cutoff = answer.time if paused is None else min(answer.time, paused)
        if offer.ended is None and offer.expires is not None and cutoff > offer.expires:
            self.expire(patient, offer, stale=False)
        if answer.accepted:
            self._accept(patient, offer, answer.time)
        else:
            self._decline(patient, offer, answer)

    def expire(self, patient: Patient, offer: Assignment, stale: bool) -> None:
        self._assignments.release(patient, offer, "expired", stale)
        if not offer.unseen:
            self._register.put_out(patient, "expired", offer.lapsed_at, offered=offer.at)

    def excuse(self, patient: Patient, unseen: str) -> None:
        """An offer that the patient could not have seen does not cost them their place."""
        for offer in patient.assignments:
            if offer.id == unseen and not offer.final:
                offer.unseen = True
                self._register.forget_expiry(patient, offer.lapsed_at)

    def lengthen(self, paused: int, resumed: int) -> None:
        """Gives each open offer back the time that the pool was paused for."""
        for name in sorted(self._register.core.queue.groups.holders):
            patient = self._register.patients[name]
            for offer in patient.held:
                if offer.expires is not None and offer.expires >= paused:
                    offer.expires += max(0, resumed - max(paused, offer.made))
            self._register.place(patient)

    def _accept(self, patient: Patient, offer: Assignment, time: int) -> None:
        assignments, period = self._assignments, patient.presence.period
        if offer.final:
            return
        if offer.ended is None:
            self._confirm(offer, time)
            return
        if offer.ended == "expired":
            self._register.forget_expiry(patient, offer.lapsed_at)
        offer.expires, offer.accepted = None, time
        if offer.ended == "replaced":
            return
        assignments.conflict(patient, f"accepted {offer.id} after its unit was released")
        had = [one for one in patient.assignments if one.ended in (None, "spent")]
        same_stay = [one for one in had if period(one.at) == period(offer.at)]
        if assignments.core.policy.resource == "reusable" and not patient.presence.covers(offer.at):
            # The bed is theirs again only if their departure proves not to have happened.
            offer.ended = "departed"
            return
        offer.ended = "settled"
        if not same_stay:
            assignments.again(patient, offer, None, f"accepted {offer.id} late")
            assignments.core.stock.note_given(offer.charged, assignments.core.sequence)
        elif not same_stay[0].final:
            self._confirm(same_stay[0], time)

    def _confirm(self, offer: Assignment, time: int) -> None:
        offer.expires, offer.accepted = None, time
        self._assignments.core.emit(offer.patient, Confirmed(assignment=offer.id))

    def _decline(self, patient: Patient, offer: Assignment, answer: Answer) -> None:
        register, period = self._register, patient.presence.period
        if offer.expires is None:
            if offer.ended in (None, "spent") and answer.time >= (offer.accepted or answer.time):
                self._assignments.conflict(patient, f"declined {offer.id}, which is final")
            return
        # A refusal that names an earlier stay's offer says nothing of the present stay.
        time = max(answer.time, offer.at) if period(answer.time) == period(offer.at) else offer.at
        if offer.ended is None:
            self._assignments.release(patient, offer, "declined")
            register.put_out(patient, "declined", time, offered=offer.at)
        elif offer.ended in ("departed", "expired"):
            # Even a refusal that came too late rules out a second try.
            time = min(time, offer.lapsed_at) if offer.ended == "expired" else time
            recorded, under = max(answer.recorded, time), offer.patient
            if expiry := register.forget_expiry(patient, offer.lapsed_at):
                # In the expiry's place it reaches the same stay, whatever was merged or moved.
                recorded, under = expiry.recorded, expiry.patient
            offer.ended = "declined"
            register.put_out(patient, "declined", time, recorded, under, offer.at)


def _meant(patient: Patient, answer: Answer) -> Assignment | None:
    """The offer that it names, or else that of the stay that was open at its time."""
    period = patient.presence.period
    if answer.assignment:
        meant = [one for one in patient.assignments if answer.assignment in (one.id, *one.formerly)]
    else:
        # Senders often keep whole seconds only, so an answer may seem to precede its offer.
        meant = [
            one
            for one in patient.assignments
            if one.at // SECOND <= answer.time // SECOND
            and period(one.at) == period(max(answer.time, one.at))
        ]
    return max(reversed(meant), key=lambda one: (one.ended is None, one.made), default=None)
