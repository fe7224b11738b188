"""Keeps a patient's record within bounds, so that an event costs no more after thousands."""

from itertools import pairwise

from allocator.pool.patients.facts import OPEN, UNNAMED, Mark, Stay
from allocator.pool.patients.first_pass import apply
from allocator.pool.patients.observations import added
from allocator.pool.patients.parcels import divide
from allocator.pool.patients.patient import Patient
from allocator.pool.patients.presence import conclude
from allocator.pool.patients.record import Record

LATEST_FACTS = 32
"""At least so many of a patient's facts are kept, for a late one to take its place among."""
KEPT = 32
"""Closed stays, and departures, that a later event can still correct."""
MOST_OPEN = 64
_MOST_MARKS = 128


def fold(patient: Patient, count: int) -> bool:
    """Replaces the oldest facts by what remains of them. Says if an open need had to be dropped."""
    # A stay that went from one of their ids to another must not be caught between the two.
    while count < len(patient.facts) and patient.facts[count].kind == "took":
        count += 1
    base, old = patient.base or Record(), patient.facts[:count]
    for fact in old:
        apply(base, fact)
        patient.observations = added(patient.observations, *patient.received.pop(fact.number, ()))
    if base.handovers:
        patient.observations = divide(patient.observations, base, patient.id)[0]
    base.handovers, base.departures = [], base.departures[-KEPT:]
    lost = _trim(base, patient.id, max(fact.recorded for fact in old))
    patient.base = base
    patient.restate(patient.facts[count:])
    return lost


def _trim(record: Record, patient: str, now: int) -> bool:
    if len(record.stays) <= KEPT and all(len(stay.marks) <= _MOST_MARKS for stay in record.stays):
        return False
    was, visits = record.presence(patient, now), [s for s in record.stays if s.is_visit]

    def is_over(stay: Stay) -> bool:
        if stay.is_visit:
            aside = stay.setting == "clinic" and stay.need != "visit"
            return stay.until != OPEN or (aside and all(m.place != "unit" for m in stay.marks))
        alone = conclude([*visits, stay], now)
        return stay.until != OPEN or not (alone.needed or alone.in_unit or alone.due)

    stays = sorted(record.stays, key=lambda stay: min(stay.until, stay.marks[-1].time))
    over = [stay for stay in stays if is_over(stay)]
    lost = [stay for stay in stays if stay not in over][:-MOST_OPEN]
    gone = over[:-KEPT] + lost
    record.stays = [_shortened(stay, gone) for stay in record.stays if stay not in gone]
    # What was dropped may have begun the present period, or have given the place in the queue.
    found = record.presence(patient, now)
    if was.start is not None and found.start is not None and was[2:4] != found[2:4]:
        end = max(found.start, found.place or found.start)
        marks = tuple(Mark(time, "arrived") for time in {was.start: 0, was.place or was.start: 0})
        outs = () if was.place == was.start else ((was.start, "timed_out", was.start),)
        record.stays.append(Stay(patient, patient, UNNAMED, marks, end=end, outs=outs))
    return bool(lost)


def _shortened(stay: Stay, gone: list[Stay]) -> Stay:
    if stay.order and any(one.is_visit and one.is_called(stay.names) for one in gone):
        stay = stay._replace(names=UNNAMED)
    marks = stay.marks[1:]
    if len(marks) >= _MOST_MARKS:
        # The first to go are old moves that left the patient in the same kind of place.
        old = pairwise(stay.marks[:-KEPT])
        marks = (*(one for last, one in old if one[1:] != last[1:]), *marks[-KEPT:])
    return stay._replace(marks=stay.marks[:1] + marks[1 - _MOST_MARKS :])
