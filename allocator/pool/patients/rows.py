"""A patient as bytes of JSON, which is how most are kept, in memory as in a snapshot."""

from collections.abc import Callable
from typing import Any

from pydantic_core import from_json, to_json

from allocator.pool.history.encoding import Encoding
from allocator.pool.patients.facts import Fact, Mark, Names, Stay
from allocator.pool.patients.observations import Observation, Observations
from allocator.pool.patients.patient import Patient
from allocator.pool.patients.record import Departure, Record
from allocator.pool.units.assignment import Assignment, State, Transfer

KEPT_OPEN = b"[1"
"""How the row of a patient begins who is kept as an object."""
_FEW_FACTS = 16
_UNIT = Encoding(Assignment, "id patient category spillover round made at expires state")


def is_kept_open(patient: Patient) -> bool:
    """Says whether others point at the patient's units, or they would be slow to unpack."""
    return len(patient.facts) > _FEW_FACTS or bool(
        patient.assignments or patient.merged or patient.base or patient.received
    )


def pack(patient: Patient, kept_open: bool) -> bytes:
    facts, known = list(map(_FACT.write, patient.facts)), _written(patient.observations)
    row: list[Any] = [int(kept_open), patient.last, facts, known, patient.began_with]
    if kept_open:
        base, received = patient.base, patient.received.items()
        row += [
            list(map(_UNIT.to_array, patient.assignments)),
            patient.merged,
            [(number, _written(values)) for number, values in sorted(received)],
            base and _written_record(base),
        ]
    return to_json(row)


def unpack(name: str, row: bytes) -> Patient:
    """Returns a patient whose presence has yet to be concluded."""
    kept_open, last, facts, known, began_with, *rest = from_json(row, cache_strings="keys")
    patient = Patient(name, last, list(map(_FACT.read, facts)), _read(known), began_with)
    if kept_open:
        units, merged, received, base = rest
        patient.assignments, patient.merged = tuple(map(_UNIT.from_array, units)), tuple(merged)
        for unit in patient.assignments:
            unit.state = State(unit.state)
            unit.transfer = unit.transfer and Transfer(*unit.transfer)
        patient.received = {number: _read(values) for number, values in received}
        if base:
            stays, departures, persons, draws, deaths = base
            stays, departures = list(map(_STAY.read, stays)), list(map(_LEFT.read, departures))
            patient.base = Record(stays, departures, list(map(tuple, persons)), draws, deaths)
    return patient


def pack_baseline(known: Observations, place: int | None) -> bytes:
    return to_json((_written(known), place))


def unpack_baseline(baseline: bytes) -> tuple[Observations, int | None]:
    known, place = from_json(baseline, cache_strings="keys")
    return _read(known), place


class _Array:
    """Stores a named tuple by position, without the fields at its end that have their defaults."""

    def __init__(self, kind: Any, **parts: "_Array | list[_Array] | type[tuple[Any, ...]]") -> None:
        """`parts` says how to store each field that JSON would not give back as it was."""
        self._kind, self._defaults = kind, tuple(kind._field_defaults.values())
        self._needed = len(kind._fields) - len(self._defaults)
        self._readers: list[tuple[int, Callable[[Any], Any]]] = []
        self._writers: list[tuple[int, Callable[[Any], Any]]] = []
        for name, part in parts.items():
            index = kind._fields.index(name)
            if isinstance(part, list):
                (each,) = part
                self._readers.append((index, lambda v, read=each.read: tuple(map(read, v))))  # type: ignore[misc]
                self._writers.append((index, lambda v, write=each.write: list(map(write, v))))  # type: ignore[misc]
            elif isinstance(part, _Array):
                self._readers.append((index, part.read))
                self._writers.append((index, part.write))
            else:
                self._readers.append((index, _tuples))
        self._is_plain = all(index >= self._needed for index, _ in self._writers)

    def write(self, value: tuple[Any, ...]) -> Any:
        needed, defaults = self._needed, self._defaults
        if value[needed:] == defaults and self._is_plain:
            return value[:needed]
        end = len(value)
        while end > needed and value[end - 1] == defaults[end - 1 - needed]:
            end -= 1
        row = list(value[:end])
        for index, write in self._writers:
            if index < end:
                row[index] = write(row[index])
        return row

    def read(self, row: list[Any]) -> Any:
        end = len(row)
        for index, read in self._readers:
            if index >= end:
                break
            row[index] = read(row[index])
        return tuple.__new__(self._kind, (*row, *self._defaults[end - self._needed :]))


def _tuples(value: Any) -> Any:
    return tuple(map(_tuples, value)) if type(value) is list else value


_NAMES, _MARK = _Array(Names), _Array(Mark)
_STAY = _Array(
    Stay, names=_NAMES, marks=[_MARK], order=tuple, outs=tuple, formerly=[_NAMES], acquired=tuple
)
_FACT = _Array(Fact, names=_NAMES, marks=[_MARK], order=tuple, new_names=_NAMES, stays=[_STAY])
_LEFT = _Array(Departure, fact=_FACT, ids=tuple)
_OBSERVATION = _Array(Observation, names=_NAMES, called=tuple, personal=tuple, moved=tuple)


def _written_record(record: Record) -> tuple[Any, ...]:
    stays, departures = map(_STAY.write, record.stays), map(_LEFT.write, record.departures)
    return list(stays), list(departures), record.persons, record.draws, record.deaths


def _written(known: Observations) -> list[Any]:
    return list(map(_OBSERVATION.write, known))


def _read(rows: list[list[Any]]) -> Observations:
    return tuple(map(_OBSERVATION.read, rows))
