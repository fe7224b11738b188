"""Takes over assignments that were published, but that the store no longer has."""

from datetime import datetime
from typing import Any

from allocator.events.times import to_micros
from allocator.pool.history.format1.assignments import Assignments
from allocator.pool.history.format1.patient import Assignment, Patient
from allocator.pool.history.format1.register import Register
from allocator.pool.history.format1.stays import ARRIVAL


def adopt_published(
    events: list[dict[str, Any]], register: Register, assignments: Assignments
) -> set[str]:
    """Applies events of the assignments topic, silently. Returns the patients that they name.

    The topic is written at least once, so an assignment may come twice.
    """
    touched = set()
    for event in events:
        patient, data, time = register.open(event["subject"]), event["data"], _time(event["time"])
        kind = event["type"].rpartition(".")[2]
        held = {assignment.id: assignment for assignment in patient.held}
        if kind == "made":
            if any(known.id == event["id"] for known in patient.assignments):
                continue
            expires = _time(data["expires_at"]) if data["expires_at"] else None
            facts = data["category"], "", data["spillover"], data["round"], time, time, expires
            assignments.hold(patient, Assignment(event["id"], event["subject"], *facts))
        elif kind == "timed_out":
            patient.out, patient.out_reason = time, "timed out"
        elif (assignment := held.get(data["assignment"])) and kind == "confirmed":
            assignment.expires, assignment.accepted = None, time
        elif assignment:
            # Ended for good: reading the patient's arrival again must not restore it.
            assignments.end(assignment, "settled")
            if data["reason"] in ("declined", "expired"):
                patient.out, patient.out_reason = time, data["reason"]
        register.place(patient)
        touched.add(patient.id)
    return touched


def tie_to_stays(patient: Patient, register: Register, assignments: Assignments) -> None:
    """Ties adopted units to the patient's stays, once their events have been read again."""
    for assignment in patient.held:
        earlier = [
            m.time for m in patient.marks if m.kind == ARRIVAL and m.time <= assignment.anchor
        ]
        assignment.anchor = max(earlier, default=assignment.anchor)
    assignments.settle(patient)
    register.place(patient)


def _time(text: str) -> int:
    return to_micros(datetime.fromisoformat(text))
