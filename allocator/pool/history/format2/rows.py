"""A patient as bytes of JSON, which is how most are kept, in memory as in a snapshot."""

from typing import Any

from pydantic_core import from_json, to_json

from allocator.pool.history.encoding import Encoding
from allocator.pool.history.format2.assignment import Assignment
from allocator.pool.history.format2.observations import Observation, Observations
from allocator.pool.history.format2.patient import Patient
from allocator.pool.history.format2.stay_events import Names, StayEvent
from allocator.pool.history.format2.stays import Stays

KEPT_OPEN = b"[1"
"""How the row of a patient begins who is kept as an object."""
_FEW_EVENTS = 16
_UNIT = Encoding(
    Assignment,
    "id patient category spillover round made at expires charged accepted recorded formerly "
    "unseen reviews ended released openers excused basis moved",
)
_EVENT = Encoding(StayEvent, "recorded number kind time patient names reason other former since")
_OBSERVATION = Encoding(Observation, "time recorded number values refused stay name stage first")
# Most events and observations use only their first fields, and are stored without the rest.
_PLAIN_EVENT = StayEvent(0, 0, "arrived", 0, "")[5:]
_PLAIN_OBSERVATION = Observation(0, 0, 0, {})[4:]


def is_kept_open(patient: Patient) -> bool:
    """Others point at their units or their stays, or they would be slow to unpack."""
    stays = patient.stays
    return len(stays.events) > _FEW_EVENTS or bool(
        patient.assignments or patient.merged or stays.shared_by
    )


def pack(patient: Patient, kept_open: bool) -> bytes:
    stays = patient.stays
    events = [e[:5] if e[5:] == _PLAIN_EVENT else _EVENT.to_array(e) for e in stays.events]
    row: list[Any] = [int(kept_open), patient.last, events, _brief(patient.observations)]
    if kept_open:
        row += list(map(_UNIT.to_array, patient.assignments)), patient.merged, stays.shared_by
        if stays.shared_by[:1] not in ((), (patient.id,)):
            row[2] = []
    return to_json(row)


def unpack(name: str, row: bytes) -> Patient:
    """Their stays are yet to be followed."""
    kept_open, last, events, known, *rest = from_json(row, cache_strings="keys")
    stays = Stays(list(map(_event, events)))
    patient = Patient(name, last, stays, _observations(known))
    if kept_open:
        patient.assignments = tuple(map(_UNIT.from_array, rest[0]))
        patient.merged, stays.shared_by = tuple(rest[1]), tuple(rest[2])
    return patient


def pack_baseline(known: Observations, place: int | None) -> bytes:
    return to_json((_brief(known), place))


def unpack_baseline(baseline: bytes) -> tuple[Observations, int | None]:
    known, place = from_json(baseline, cache_strings="keys")
    return _observations(known), place


def _brief(known: Observations) -> list[tuple[Any, ...]]:
    return [
        one[:4] if one[4:] == _PLAIN_OBSERVATION else _OBSERVATION.to_array(one) for one in known
    ]


def _observations(rows: list[list[Any]]) -> Observations:
    return tuple([Observation(*r) if len(r) == 4 else _OBSERVATION.from_array(r) for r in rows])


def _event(row: list[Any]) -> StayEvent:
    if len(row) == 5:
        return StayEvent(*row)
    event = _EVENT.from_array(row)
    return event._replace(names=Names(*event.names), former=Names(*event.former))
