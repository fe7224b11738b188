"""What falls due with time alone: offers and waits that run out, second tries, and reviews."""

from allocator.events.outgoing import ReviewDue, TimedOut
from allocator.policy.fields import format_duration
from allocator.pool.history.format2.assignments import Assignments
from allocator.pool.history.format2.offers import Offers
from allocator.pool.history.format2.register import Register


def expire(register: Register, assignments: Assignments, due: int, stale: bool) -> None:
    reviews = sorted(assignments.core.policy.review_after)
    for deadline, name in register.core.queue.deadlines.until(due):
        patient = register.patients[name]
        for unit in patient.held:
            passed = sum(unit.at + after <= due for after in reviews)
            if unit.final and passed > unit.reviews:
                unit.reviews, held_for = passed, format_duration(reviews[passed - 1])
                assignments.core.emit(name, ReviewDue(assignment=unit.id, held_for=held_for))
        offers = [unit for unit in patient.held if unit.expires == deadline]
        if offers and register.core.clock.paused is None:
            Offers(register, assignments).expire(patient, offers[0], stale)
        elif patient.since is not None:
            register.put_out(patient, "timed_out", deadline)
            assignments.core.emit(name, TimedOut(stale=stale))
        elif not patient.held and patient.presence.out:
            register.forget_expiry(patient, patient.presence.out[0])
        register.place(patient)
