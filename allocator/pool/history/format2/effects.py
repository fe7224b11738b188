"""What each incoming event does to a pool's patients and units."""

from datetime import date
from typing import Any

from allocator.events.incoming import Event
from allocator.policy.fields import whole_years
from allocator.policy.values import read_values
from allocator.pool.history.format2 import observations
from allocator.pool.history.format2.assignments import Assignments
from allocator.pool.history.format2.changes import baseline_after
from allocator.pool.history.format2.links import answering, follow_links, linked_with
from allocator.pool.history.format2.observations import STAGES, Observation, Observations
from allocator.pool.history.format2.offers import Answer, Offers
from allocator.pool.history.format2.patient import Patient
from allocator.pool.history.format2.presence import Presence
from allocator.pool.history.format2.register import Register
from allocator.pool.history.format2.stay_events import UNNAMED, Kind, Names, StayEvent

_DEPARTURES: dict[str, Kind] = {
    "died": "died",
    "order": "order_ended",
    "deleted": "deleted",
    "if_in_unit": "departed_unit",
}
_ANSWERS = ("assignment.accepted", "assignment.declined")
_STAY_KINDS: dict[str, Kind] = {
    "patient.arrived": "arrived",
    "patient.merged": "merged",
    "patient.stay_moved": "moved",
    # Whoever was given a unit needs it, even if their arrival was never sent.
    "assignment.recorded": "recorded",
}
KINDS = frozenset(
    [
        *_ANSWERS,
        *_STAY_KINDS,
        "patient.priority_updated",
        "patient.departed",
        "patient.departure_cancelled",
    ]
)
_Before = tuple[Observations, Presence, bytes | None]


def apply_event(event: Event, register: Register, assignments: Assignments) -> int:
    """Returns how many of its values were bad.

    The units of a recovering patient stay as they are, while their lost events are read again.
    """
    kind, data = event.kind, event.data
    patient = register.patients.open(event.patient)
    if kind in _ANSWERS and patient.stays.shared_by:
        sent = min(event.time, register.core.clock.now)
        patient = answering(register, patient, sent, data.get("assignment"))
    other = (
        register.patients.open(name)
        if (name := data.get("replaces") or data.get("from_patient"))
        else patient
    )
    linked = linked_with(register, patient, other)
    last = max(one.last for one in (patient, *linked)) if linked else patient.last
    time, recorded = register.core.clock.times_of(event, last)
    patient.last = other.last = max(last, time, recorded)
    number = register.number()

    before = patient.observations, patient.presence, patient.baseline
    bad = _observe(patient, event, (time, recorded, number), assignments)
    if said := _stay_event(event, time, recorded, number):
        patient.stays.add(said)
        patient.follow_stays()
    if kind.startswith("assignment.") or "cancelled" in data:
        _apply_to_units(patient, event, time, recorded, register, assignments)
    if linked:
        if other is not patient and patient.since is not None and before[1].since is None:
            # They take over the other's place, and with it the check that was owed.
            before = other.observations, other.presence, other.baseline
        befores = [(one, (one.observations, one.presence, one.baseline)) for one in linked]
        follow_links(
            register, assignments, patient, linked, other if kind == "patient.merged" else patient
        )
        for one, was in befores:
            if one.id in register.patients:
                _finish(one, was, None, register, assignments)
    _finish(patient, before, time if kind == "patient.arrived" else None, register, assignments)
    return bad


def _finish(
    patient: Patient,
    before: _Before,
    arrived: int | None,
    register: Register,
    assignments: Assignments,
) -> None:
    if patient.assignments and patient.id not in register.core.recovering:
        assignments.settle(patient)
    patient.baseline = baseline_after(patient, *before, arrived)
    register.place(patient)


def _observe(
    patient: Patient, event: Event, stamp: tuple[int, int, int], assignments: Assignments
) -> int:
    data, policy = event.data, assignments.core.policy
    sent: dict[str, Any] = data.get("attributes", {})
    if dates := data.get("years_since"):
        today = policy.day_at(max(0, stamp[0]))
        sent = sent | {
            name: whole_years(date.fromisoformat(day), today) for name, day in dates.items()
        }
    if data.get("withdrawn"):
        patient.observations = observations.without_unnamed(patient.observations, stamp[0], sent)
        sent = {}
    elif not sent and "observation" not in data:
        return 0
    values, refused = read_values(sent, policy.attributes)
    stay, stage = data.get("stay") or data.get("account", ""), STAGES[data.get("result_status")]
    new = Observation(*stamp, values, refused, stay, data.get("observation", ""), stage)
    patient.observations = observations.added(patient.observations, new, data.get("series", False))
    return len(sent) - len(values)


def _stay_event(event: Event, time: int, recorded: int, number: int) -> StayEvent | None:
    data, kind, reason = event.data, _STAY_KINDS.get(event.kind), ""
    if event.kind == "patient.departed":
        kind = next((kind for key, kind in _DEPARTURES.items() if data.get(key)), "departed")
        reason = data.get("reason", "")
    elif event.kind == "patient.departure_cancelled":
        kind = "revived" if data.get("died") else "cancelled"
    elif "in_unit" in data:
        kind = "entered_unit" if data["in_unit"] else "left_unit"
    if kind is None:
        return None
    names = Names(data.get("order", ""), data.get("stay", ""), data.get("account", ""))
    other, former = data.get("replaces", ""), UNNAMED
    if kind == "moved":
        other = data.get("from_patient", event.patient)
        former = Names("", data.get("from_stay", ""), data.get("from_account", "")).filled_from(
            names
        )
    return StayEvent(recorded, number, kind, time, event.patient, names, reason, other, former)


def _apply_to_units(
    patient: Patient,
    event: Event,
    time: int,
    recorded: int,
    register: Register,
    assignments: Assignments,
) -> None:
    kind, data, recovering = event.kind, event.data, patient.id in register.core.recovering
    if kind == "assignment.recorded":
        recovered = (one.round is None and one.made >= time for one in patient.assignments)
        if not (recovering and any(recovered)):
            assignments.record(patient, time, data["category"], data.get("reason", "recorded"))
    elif kind in _ANSWERS:
        answer = Answer(kind == "assignment.accepted", time, recorded, data.get("assignment"))
        Offers(register, assignments).answer(patient, answer)
    elif data.get("cancelled") and not recovering and not patient.presence.wanted:
        ordered = any(stay.names.order == data.get("order") for stay in patient.presence.stays)
        for unit in patient.held:
            if ordered and unit.final:
                assignments.conflict(patient, f"the order was cancelled, but they keep {unit.id}")
