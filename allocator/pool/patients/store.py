"""A pool's patients by id, most of them packed into the bytes that a snapshot has for them.

Objects would take three times the memory, would all be walked by the garbage collector, and would
have to be built for every patient by a worker that takes the pool over.
"""

import itertools
from collections import OrderedDict
from collections.abc import Callable, Iterator, Mapping

from pydantic_core import from_json, to_json

from allocator.policy.fields import Sent
from allocator.pool.patients.patient import Patient
from allocator.pool.patients.rows import KEPT_OPEN, is_kept_open, pack, unpack

# Small enough that handling one never holds up the worker's other threads for long.
_BLOCK = 2_000
_RECENT = 5_000
"""So many of the patients that a feed last told of stay unpacked: about a hospital's inpatients."""


class Patients(Mapping[str, Patient]):
    """A patient who is looked up may be a copy, so a change counts only once it is `put`.

    Whoever has had a unit is always the same object.
    """

    def __init__(self, values: Callable[[Patient], Sent]) -> None:
        """`values` works out a patient's present values, which are not stored."""
        self._values = values
        self._stored: dict[str, Patient | bytes] = {}
        self._baselines: dict[str, bytes] = {}
        self._recent: OrderedDict[str, None] = OrderedDict()
        self.aliases: dict[str, str] = {}
        """The surviving id for each one that was merged away."""

    def __getitem__(self, name: str) -> Patient:
        stored = self._stored[name]
        if isinstance(stored, bytes):
            stored = self._unpacked(name, stored)
            stored.values = self._values(stored)
        return stored

    def __contains__(self, name: object) -> bool:
        return name in self._stored

    def __iter__(self) -> Iterator[str]:
        return iter(self._stored)

    def __len__(self) -> int:
        return len(self._stored)

    def remove(self, patient: Patient) -> None:
        del self._stored[patient.id]
        self._recent.pop(patient.id, None)
        self._baselines.pop(patient.id, None)
        for alias in patient.merged:
            del self.aliases[alias]

    def find(self, name: str) -> Patient | None:
        """Looks a patient up by any of their ids."""
        return self.get(self.aliases.get(name, name))

    def with_units(self) -> set[str]:
        """Whoever has had one, found without unpacking the others."""
        return {n for n, p in self._stored.items() if isinstance(p, Patient) and p.assignments}

    def open(self, name: str) -> Patient:
        """Finds or makes a patient by any of their ids, as one object until the next `put`.

        Their `values` may be missing until the register has placed them.
        """
        name = self.aliases.get(name, name)
        patient = self._stored.get(name)
        if patient is None:
            patient = self._stored[name] = Patient(name)
        elif isinstance(patient, bytes):
            patient = self._stored[name] = self._unpacked(name, patient)
        return patient

    def put(self, patient: Patient) -> None:
        if patient.facts and patient.facts[-1].need:
            self._stored[patient.id], self._recent[patient.id] = patient, None
            self._recent.move_to_end(patient.id)
        else:
            self._stored[patient.id] = patient if is_kept_open(patient) else pack(patient, False)
        if patient.baseline:
            self._baselines[patient.id] = patient.baseline
        else:
            self._baselines.pop(patient.id, None)

    def pack_some(self) -> None:
        """Packs whoever is no longer recent. No patient may be open with a change."""
        while len(self._recent) > _RECENT:
            patient = self._stored[self._recent.popitem(last=False)[0]]
            if isinstance(patient, Patient) and not is_kept_open(patient):
                self._stored[patient.id] = pack(patient, False)

    def take_baseline(self, name: str) -> tuple[Patient | bytes, bytes]:
        """The patient as they are kept, and the baseline that they no longer have."""
        stored = self._stored[name]
        if isinstance(stored, Patient):
            stored.baseline = None
        return stored, self._baselines.pop(name)

    def blocks(self) -> Iterator[bytes]:
        """Yields rows and then baselines, each up to an empty line. JSON never holds a bare tab."""
        rows = [
            p if isinstance(p, bytes) else pack(p, is_kept_open(p)) for p in self._stored.values()
        ]
        yield from blocks_of(list(self._stored), rows)
        yield b""
        yield from blocks_of(list(self._baselines), list(self._baselines.values()))
        yield b""

    def restore(self, blocks: Iterator[bytes]) -> None:
        opened: dict[str, Patient] = {}
        for names, rows in read_blocks(blocks):
            self._stored.update(zip(names, rows, strict=True))
            pairs = zip(names, rows, strict=True)
            opened |= {name: unpack(name, row) for name, row in pairs if row.startswith(KEPT_OPEN)}
        for names, rows in read_blocks(blocks):
            self._baselines.update(zip(names, rows, strict=True))
        self._stored.update(opened)
        for name, patient in opened.items():
            patient.baseline = self._baselines.get(name)
            patient.conclude()
            patient.values = self._values(patient)
            self.aliases.update(dict.fromkeys(patient.merged, name))

    def _unpacked(self, name: str, row: bytes) -> Patient:
        patient = unpack(name, row)
        patient.baseline = self._baselines.get(name)
        patient.conclude()
        return patient


def blocks_of(names: list[str], rows: list[bytes]) -> Iterator[bytes]:
    for start in range(0, len(names), _BLOCK):
        yield b"\t".join([to_json(names[start : start + _BLOCK]), *rows[start : start + _BLOCK]])


def read_blocks(blocks: Iterator[bytes]) -> Iterator[tuple[list[str], list[bytes]]]:
    """Reads up to the next empty line."""
    for block in itertools.takewhile(bool, blocks):
        names, *rows = block.split(b"\t")
        yield from_json(names, cache_strings=False), rows
