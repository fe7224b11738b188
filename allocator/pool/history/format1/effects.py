"""What each incoming event does to a pool's patients and units."""

from allocator.events.incoming import Event
from allocator.policy.fields import Sent
from allocator.pool.history.format1.assignments import Assignments
from allocator.pool.history.format1.patient import Patient
from allocator.pool.history.format1.register import Register
from allocator.pool.history.format1.stays import ARRIVAL, CANCELLATION, DEPARTURE, StayEvent

_MARKS = {
    "patient.arrived": ARRIVAL,
    "patient.departed": DEPARTURE,
    "patient.departure_cancelled": CANCELLATION,
    # Whoever was given a unit needs it, even if their arrival was never sent.
    "assignment.recorded": ARRIVAL,
}
KINDS = frozenset(
    [
        *_MARKS,
        "patient.priority_updated",
        "patient.merged",
        "assignment.accepted",
        "assignment.declined",
    ]
)
_REOPENING = ("patient.arrived", "patient.priority_updated", "assignment.recorded")


def apply_event(
    event: Event, time: int, register: Register, assignments: Assignments, recovering: bool
) -> int:
    """Applies an event as of `time`, and returns how many of its values were bad.

    `recovering` leaves the patient's units as they are, while their lost events are read again.
    """
    kind, data = event.kind, event.data
    patient = register.open(event.patient)
    if event.time > time:
        time = patient.dated_on_receipt(time, reopens=kind in _REOPENING)
    patient.last = max(patient.last, time)
    was_since, was_closed = patient.since, patient.presence.closed
    before: Sent | None = None if was_since is None else patient.current()
    sent = data.get("attributes", {})
    good = patient.update(time, sent, assignments.core.policy.attributes)
    if kind in _MARKS:
        origin = "" if event.patient == patient.id else event.patient
        patient.mark(StayEvent(time, _MARKS[kind], data.get("stay", ""), origin))
    if kind == "patient.merged":
        other = register.open(data["replaces"])
        if before is None and other.since is not None:
            # The survivor takes over the other's place, and with it the check that was owed.
            change = register.changes.get(other.id)
            before = change.before if change else other.current()
        _merge(patient, other, time, register, assignments)
    elif kind == "assignment.recorded" and not (recovering and _was_published(patient, time)):
        assignments.record(patient, time, data["category"], data.get("reason", "recorded"))
    elif kind in ("assignment.accepted", "assignment.declined"):
        assignments.answer(patient, time, data.get("assignment"), kind == "assignment.accepted")
    if patient.assignments and not recovering:
        assignments.settle(patient)

    if kind == "patient.arrived" and was_since is None:
        # An update that overtook this arrival is still a change since the arrival.
        before = {**patient.current(until=time), **{n: v for n, v in good.items() if v is not None}}
    elif patient.presence.closed != was_closed and kind != "patient.merged":
        before = None
        register.changes.pop(patient.id, None)
    register.place(patient, before, moved=kind != "patient.priority_updated")
    return len(sent) - len(good)


def _was_published(patient: Patient, time: int) -> bool:
    """Whether a unit recorded at this time is among those recovered from the output."""
    return any(one.round is None and one.made >= time for one in patient.assignments)


def _merge(
    survivor: Patient, other: Patient, time: int, register: Register, assignments: Assignments
) -> None:
    if other is survivor:
        return
    register.remove(other)
    survivor.absorb(other, time)
    register.aliases.update(dict.fromkeys(survivor.merged or (), survivor.id))
    assignments.merge(survivor, other)
