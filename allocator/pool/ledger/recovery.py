"""Takes over assignments that were published, but that the store no longer has."""

from typing import Any

from allocator.events.times import from_text
from allocator.pool.ledger import beds
from allocator.pool.ledger.assignments import Assignments
from allocator.pool.ledger.register import Register
from allocator.pool.patients.facts import Fact
from allocator.pool.patients.patient import Patient
from allocator.pool.units.assignment import Assignment, State


def adopt_published(
    events: list[dict[str, Any]], register: Register, assignments: Assignments
) -> set[str]:
    """Applies events of the assignments topic, silently. Returns the patients that they name.

    The topic is written at least once, so an assignment may come twice.
    """
    touched = set()
    for event in events:
        patient = register.patients.open(event["subject"])
        data, time = event["data"], from_text(event["time"])
        kind = event["type"].rpartition(".")[2]
        held = {assignment.id: assignment for assignment in patient.held}
        if kind == "made":
            if any(known.id == event["id"] for known in patient.assignments):
                continue
            expires = from_text(data["expires_at"]) if data["expires_at"] else None
            facts = data["category"], data["spillover"], data["round"], time, time, expires
            made = Assignment(event["id"], event["subject"], *facts, number=register.numbered)
            made.site, made.from_site = data.get("site", ""), data.get("from_site", "")
            assignments.expect(made, time)
            state = State.HELD if made.final else State.OFFERED
            assignments.change(patient, made, state, published=True)
            assignments.core.stock.note_given(data["category"], data["sequence"])
        elif kind == "moved":
            for unit in patient.assignments:
                if unit.id == data["assignment"] and unit.state is not State.ENDED:
                    assignments.recount(patient, unit, data["category"], data["sequence"])
        elif kind == "timed_out":
            register.put_out(patient, "timed_out", time, time)
        elif (assignment := held.get(data["assignment"])) and kind == "confirmed":
            assignment.accepted = time
            assignments.change(patient, assignment, State.HELD, published=True)
        elif assignment and kind == "released":
            # Ended for good: reading the patient's arrival again must not restore it.
            assignments.change(patient, assignment, State.ENDED, data["reason"], published=True)
            if data["reason"] == "withdrawn":
                assignment.withdrawn, assignment.requeued = time, bool(data.get("requeue"))
            keeps_place = assignment.requeued or (assignment.withdrawn and patient.held)
            if data.get("by_site"):
                assignment.refused = time
            elif data["reason"] in ("declined", "expired", "withdrawn") and not keeps_place:
                register.put_out(patient, data["reason"], time, time)
        register.place(patient)
        touched.add(patient.id)
    return touched


def tie_to_stays(patient: Patient, register: Register, assignments: Assignments) -> None:
    """Ties adopted units to the patient's stays, once their events have been read again."""
    for unit in patient.held:
        # Their arrival may be gone from the input, or be undated and so now seem later.
        if not any(start <= unit.at for start, _ in patient.presence.periods):
            patient.last = max(patient.last, unit.at)
            patient.add(Fact(unit.at, register.number(), "recorded", unit.at, patient.id))
            patient.conclude()
    beds.settle(patient, register, assignments)
    register.place(patient)
