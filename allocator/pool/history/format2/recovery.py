"""Takes over assignments that were published, but that the store no longer has."""

from datetime import datetime
from typing import Any

from allocator.events.times import to_micros
from allocator.pool.history.format2.assignment import Assignment
from allocator.pool.history.format2.assignments import Assignments
from allocator.pool.history.format2.patient import Patient
from allocator.pool.history.format2.register import Register
from allocator.pool.history.format2.stay_events import StayEvent


def adopt_published(
    events: list[dict[str, Any]], register: Register, assignments: Assignments
) -> set[str]:
    """Applies events of the assignments topic, silently. Returns the patients that they name.

    The topic is written at least once, so an assignment may come twice.
    """
    touched = set()
    for event in events:
        patient = register.patients.open(event["subject"])
        data, time = event["data"], _time(event["time"])
        kind = event["type"].rpartition(".")[2]
        held = {assignment.id: assignment for assignment in patient.held}
        if kind == "made":
            if any(known.id == event["id"] for known in patient.assignments):
                continue
            expires = _time(data["expires_at"]) if data["expires_at"] else None
            facts = data["category"], data["spillover"], data["round"], time, time, expires
            assignments.hold(patient, Assignment(event["id"], event["subject"], *facts))
            assignments.core.stock.note_given(data["category"], data["sequence"])
        elif kind == "moved":
            for unit in patient.assignments:
                if unit.id == data["assignment"] and unit.ended in (None, "spent"):
                    assignments.recount(patient, unit, data["category"], data["sequence"])
        elif kind == "timed_out":
            register.put_out(patient, "timed_out", time)
        elif (assignment := held.get(data["assignment"])) and kind == "confirmed":
            assignment.expires, assignment.accepted = None, time
        elif assignment and kind == "released":
            # Ended for good: reading the patient's arrival again must not restore it.
            assignments.end(assignment, "settled")
            if data["reason"] in ("declined", "expired"):
                register.put_out(patient, data["reason"], time)
        register.place(patient)
        touched.add(patient.id)
    return touched


def tie_to_stays(patient: Patient, register: Register, assignments: Assignments) -> None:
    """Ties adopted units to the patient's stays, once their events have been read again."""
    for unit in patient.held:
        # Their arrival may be gone from the input, or be undated and so now seem later.
        if not any(stay.start <= unit.at for stay in patient.presence.stays):
            patient.stays.add(
                StayEvent(unit.at, register.number(), "recorded", unit.at, patient.id)
            )
            patient.follow_stays()
    assignments.settle(patient)
    register.place(patient)


def _time(text: str) -> int:
    return to_micros(datetime.fromisoformat(text))
