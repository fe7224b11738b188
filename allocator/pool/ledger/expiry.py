"""What falls due with time alone: orders that start, gaps, offers, waits, second tries, reviews."""

from allocator.events.outgoing import ReviewDue, TimedOut
from allocator.policy.fields import format_duration
from allocator.pool.ledger import beds, timers
from allocator.pool.ledger.assignments import Assignments
from allocator.pool.ledger.offers import Offers
from allocator.pool.ledger.register import Register
from allocator.pool.patients.patient import Patient


def expire(register: Register, assignments: Assignments, due: int, stale: bool) -> None:
    for deadline, name in register.core.queue.deadlines.until(due):
        patient = register.patients.open(name)
        if patient.presence.due == deadline:
            patient.last = deadline
            patient.conclude()
        # Nothing expires under a patient who lies in the bed.
        beds.settle(patient, register, assignments)
        if timers.of_waits_and_units(patient, register.core) == deadline:
            _review(patient, due, assignments)
            _run_out(patient, deadline, stale, register, assignments)
        register.place(patient)


def _review(patient: Patient, due: int, assignments: Assignments) -> None:
    reviews = sorted(assignments.core.policy.review_after)
    for unit in patient.held:
        passed = sum(unit.at + after <= due for after in reviews)
        if unit.final and passed > unit.reviews:
            unit.reviews, held_for = passed, format_duration(reviews[passed - 1])
            assignments.core.emit(patient.id, ReviewDue(assignment=unit.id, held_for=held_for))


def _run_out(
    patient: Patient, deadline: int, stale: bool, register: Register, assignments: Assignments
) -> None:
    offers = [unit for unit in patient.held if unit.expires == deadline]
    if offers and register.core.clock.paused is None:
        Offers(register, assignments).expire(patient, offers[0], stale)
    elif patient.since is not None:
        register.put_out(patient, "timed_out", deadline, patient.since)
        assignments.core.emit(patient.id, TimedOut(stale=stale))
    elif not patient.held and patient.presence.out:
        register.forget_expiry(patient, patient.presence.out[0])
