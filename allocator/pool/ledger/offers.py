"""Offers: their answers, judged by the time at which each was given, and their expiry."""

from typing import NamedTuple

from allocator.policy.fields import SECOND
from allocator.pool.ledger.assignments import Assignments
from allocator.pool.ledger.register import Register
from allocator.pool.patients.patient import Patient
from allocator.pool.units.assignment import Assignment, State


class Answer(NamedTuple):
    accepted: bool
    time: int
    assignment: str | None
    by_site: bool = False


class Offers:
    def __init__(self, register: Register, assignments: Assignments) -> None:
        self._register, self._assignments = register, assignments

    def answer(self, patient: Patient, answer: Answer) -> None:
        offer = _meant(patient, answer)
        if offer is None:
            verb = "accepted" if answer.accepted else "declined"
            self._assignments.conflict(patient, "unknown_offer", answer=verb)
            return
        paused = self._register.core.clock.paused
        cutoff = answer.time if paused is None else min(answer.time, paused)
        if offer.state is State.OFFERED and cutoff > (offer.expires or 0):
            self.expire(patient, offer, stale=False)
        if offer.withdrawn is not None:
            if answer.accepted and not offer.final:
                self._assignments.conflict(patient, "accepted_when_withdrawn")
        elif answer.accepted:
            offer.entered = ""
            self.accept(patient, offer, answer.time)
        else:
            self._decline(patient, offer, answer.time, answer.by_site and bool(offer.site))

    def expire(self, patient: Patient, offer: Assignment, stale: bool) -> None:
        self._assignments.change(patient, offer, State.ENDED, "expired", stale)
        if not offer.unseen:
            self._register.put_out(patient, "expired", offer.lapsed_at, offer.at)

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

    def accept(self, patient: Patient, offer: Assignment, time: int) -> None:
        assignments = self._assignments
        if offer.final:
            return
        offer.accepted = time
        if offer.state is State.OFFERED:
            assignments.change(patient, offer, State.HELD)
            return
        if offer.ended == "expired":
            self._register.forget_expiry(patient, offer.lapsed_at)
        offer.expires = None
        if offer.ended == "replaced":
            return
        assignments.conflict(patient, "late_acceptance")
        had = [one for one in patient.assignments if one.state is not State.ENDED]
        same = [one for one in had if assignments.together(patient, one.at, offer.at)]
        if assignments.core.policy.resource == "reusable" and not patient.presence.covers(offer.at):
            # The bed is theirs again only if their departure proves not to have happened.
            offer.ended = "departed"
            return
        offer.ended = "settled"
        if not same:
            assignments.again(patient, offer, None, f"accepted {offer.id} late")
            assignments.core.stock.note_given(offer.charged, assignments.core.sequence)
        elif not same[0].final:
            self.accept(patient, same[0], time)

    def _decline(self, patient: Patient, offer: Assignment, answered: int, by_site: bool) -> None:
        register, period = self._register, patient.presence.period
        if offer.final:
            if offer.state is not State.ENDED and answered >= (offer.accepted or answered):
                self._assignments.conflict(patient, "declined_when_final")
            return
        # A refusal that names an earlier stay's offer says nothing of the present stay.
        time = max(answered, offer.at) if period(answered) == period(offer.at) else offer.at
        if offer.state is State.OFFERED:
            offer.refused = time if by_site else None
            self._assignments.change(patient, offer, State.ENDED, "declined")
            if by_site and offer.transfer and patient.presence.transit:
                self._assignments.conflict(patient, "refused_in_transit", site=offer.site)
        elif offer.ended == "expired":
            # Even a refusal that came too late rules out a second try.
            time = min(time, offer.lapsed_at)
            register.forget_expiry(patient, offer.lapsed_at)
        elif offer.ended != "departed":
            return
        offer.ended, offer.refused = "declined", time if by_site else None
        if not by_site:
            register.put_out(patient, "declined", time, offer.at)


def _meant(patient: Patient, answer: Answer) -> Assignment | None:
    """Returns the offer that an answer names, or else that of the need that was open then."""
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
    held = patient.held
    return max(reversed(meant), key=lambda one: (one in held, one.made), default=None)
