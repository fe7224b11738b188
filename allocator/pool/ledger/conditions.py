"""Holds an event to what its sender believed of the patient: `if_status` and `if_ended_by`."""

from allocator.events.incoming import CONDITIONS, Event
from allocator.events.statuses import HOLDING, QUEUED, Status
from allocator.pool.ledger.register import Register
from allocator.pool.outcomes import Unmet
from allocator.pool.patients.patient import Patient
from allocator.pool.queue.status import Unranked


def require(event: Event, register: Register) -> Event:
    """Returns the event without its conditions, if they are met. Raises Unmet."""
    core, data = register.core, event.data
    patient, time = register.patients.find(event.patient), min(event.time, core.clock.now)
    found, held = register.situation(patient), patient.held if patient else []
    possible = {found.status}
    if patient and patient.id in core.recovering and event.kind.startswith("patient."):
        possible = _before_the_loss(patient, time, register)
    elif found.status == "offered" and core.clock.paused is None and held[0].lapsed_at < time:
        # The offer had run out, though the step that ends it is still to be taken.
        found, possible = Unranked("expired", held[0].lapsed_at), {"expired"}
    ended_by = found.ended_by or "discharge"
    if ended_by not in data.get("if_ended_by", [ended_by]):
        possible.discard("departed")
    if possible.isdisjoint(data.get("if_status", possible)):
        raise Unmet("other_status", found)
    ids = [name for unit in held for name in (unit.id, *unit.formerly)]
    if found.status in HOLDING and data.get("assignment", ids[0]) not in ids:
        raise Unmet("other_unit")
    return event._replace(data={key: data[key] for key in data if key not in CONDITIONS})


def _before_the_loss(patient: Patient, time: int, register: Register) -> set[Status]:
    """Returns the statuses that a patient may have had when a lost event was first applied.

    Their units are already as they were at the end, and only their own events are read again.
    """
    had = [unit for unit in patient.assignments if unit.made <= time]
    if any(unit in patient.held for unit in had):
        return set(HOLDING)
    possible = {register.absence(patient, with_units=False).status}
    since, out = patient.presence.since, patient.presence.out
    if since is not None or (out and out[0] >= time):
        possible.update(QUEUED)
    if had:
        possible.update(HOLDING)
    return possible
