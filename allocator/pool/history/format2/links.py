"""What passes between patients when two ids are merged, or a stay is moved."""

from allocator.pool.history.format2.assignments import Assignments
from allocator.pool.history.format2.observations import added
from allocator.pool.history.format2.patient import Patient
from allocator.pool.history.format2.presence import OPEN, Stay
from allocator.pool.history.format2.register import Register


def linked_with(register: Register, patient: Patient, other: Patient) -> list[Patient]:
    """The others whom an event about `patient` may bear on. From now on, `other` is one."""
    if patient.stays is not other.stays:
        _share_stays(register, patient, other)
    if not patient.stays.shared_by:
        return []
    return [register.patients.open(name) for name in patient.stays.shared_by if name != patient.id]


def follow_links(
    register: Register,
    assignments: Assignments,
    patient: Patient,
    linked: list[Patient],
    replaced: Patient,
) -> None:
    """After an event about `patient`. `replaced` is the patient, unless it merged another id."""
    for one in linked:
        one.follow_stays()
    if replaced is not patient:
        _merge(register, assignments, patient, replaced)
    _follow_moves(register, assignments, patient)


def answering(register: Register, patient: Patient, time: int, named: str | None) -> Patient:
    """Whose offer an answer means. One given before a stay was moved follows it."""
    for event, stay in patient.stays.timeline().moves:
        own = any(
            named in (one.id, *one.formerly) if named else one.at <= time
            for one in patient.assignments
        )
        moved = (
            register.patients.open(event.other) is patient and stay.start <= time <= event.recorded
        )
        if moved and not own:
            patient = register.patients.open(event.patient)
    return patient


def _share_stays(register: Register, one: Patient, other: Patient) -> None:
    names = (one.stays.shared_by or (one.id,)) + (other.stays.shared_by or (other.id,))
    shorter, stays = sorted((one.stays, other.stays), key=lambda stays: len(stays.events))
    stays.absorb(shorter)
    stays.shared_by = tuple(sorted(names))
    for name in names:
        register.patients.open(name).stays = stays


def _merge(register: Register, assignments: Assignments, survivor: Patient, other: Patient) -> None:
    register.remove(other)
    left = tuple(name for name in survivor.stays.shared_by if name != other.id)
    survivor.stays.shared_by = left if len(left) > 1 else ()
    survivor.merged += (*other.merged, other.id)
    register.patients.aliases.update(dict.fromkeys(survivor.merged, survivor.id))
    for observation in other.observations:
        survivor.observations = added(survivor.observations, observation)
    assignments.hand_over(other, survivor, list(other.assignments))
    died = survivor.stays.timeline().deaths
    if any(
        survivor.presence.covers(died[name])
        for name in (survivor.id, *survivor.merged)
        if name in died
    ):
        assignments.conflict(
            survivor, "one of the merged ids has died, and the other has an open stay"
        )


def _follow_moves(register: Register, assignments: Assignments, patient: Patient) -> None:
    """A moved stay takes its arrival's values, and the values and units that no other stay has."""
    for event, stay in patient.stays.timeline().moves:
        old, new = register.patients.open(event.other), register.patients.open(event.patient)
        if old is new:
            continue
        own = old.presence.stays
        units = [
            one
            for one in old.assignments
            if _during(stay, one.at)
            and not any(s.start <= one.at and min(one.at, event.recorded) <= s.until for s in own)
        ]
        if units:
            assignments.hand_over(old, new, units)
        moved = [
            one
            for one in old.observations
            if (one.recorded, one.number) < (event.recorded, event.number)
            and _during(stay, one.time)
            and (
                (one.stay and one.stay in stay.names)
                or (one.time in stay.arrivals and not any(one.time in s.arrivals for s in own))
                or not any(_during(s, one.time) for s in own)
            )
        ]
        if moved:
            old.observations = tuple(one for one in old.observations if one not in moved)
        for one in moved:
            new.observations = added(new.observations, one)
        if event.number == register.numbered and stay.until == OPEN:
            for unit in old.held:
                if _during(stay, unit.at):
                    assignments.conflict(
                        old, f"a stay was moved away, and they keep {unit.id} for another"
                    )


def _during(stay: Stay, time: int) -> bool:
    return stay.start <= time <= stay.until
