"""The input to every rule: categories of units, each with its own priority over patients."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Patient: TypeAlias = str | int
PatientList: TypeAlias = Sequence[Patient] | NDArray[np.integer[Any]]
"""Distinct patients, best first."""

MAX_CATEGORIES = 60
"""The most categories in a system: a patient's eligibility has to fit in one machine word."""


class InvalidSystem(ValueError):
    """A system, or a request about one, is malformed. The message names the part at fault."""


@dataclass(frozen=True, eq=False)
class Category:
    """Units that share one eligibility test and one priority.

    `priority` lists the eligible patients, best first. It is copied, into a tuple or a read-only
    array. Those served through a `preferential` category count as beneficiaries. `stage`, if
    given, is the category's precedence, lowest first.

    Raises `InvalidSystem` for a malformed field or a repeated patient.
    """

    name: str
    units: int
    priority: PatientList
    preferential: bool = False
    stage: int | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name:
            raise InvalidSystem(f"a category's name must be a non-empty string, not {self.name!r}")
        where = f"category {self.name!r}"
        if not _is_integer(self.units) or self.units < 0:
            raise InvalidSystem(f"{where}: units must be an integer, 0 or more, not {self.units!r}")
        if not isinstance(self.preferential, bool | np.bool_):
            raise InvalidSystem(
                f"{where}: preferential must be true or false, not {self.preferential!r}"
            )
        if self.stage is not None and not _is_integer(self.stage):
            raise InvalidSystem(f"{where}: stage must be an integer, not {self.stage!r}")
        object.__setattr__(self, "units", int(self.units))
        object.__setattr__(self, "preferential", bool(self.preferential))
        object.__setattr__(self, "priority", _freeze(self.priority, f"{where}: priority"))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Category) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def _key(self) -> tuple[object, ...]:
        return self.name, self.units, as_tuple(self.priority), self.preferential, self.stage


@dataclass(frozen=True, eq=False)
class ReserveSystem:
    """Categories, in order of precedence unless each has a `stage`.

    `patients`, if given, lists everyone in baseline order, those eligible for nothing included.
    `holders` must be served, through any category that ranks them. Their order does not matter.

    Raises `InvalidSystem` for a repeated name, more than `MAX_CATEGORIES` categories, a stage on
    only some of them, or an eligible patient who is missing from `patients`.
    """

    categories: Sequence[Category]
    patients: PatientList | None = None
    holders: PatientList = ()

    def __post_init__(self) -> None:
        _require_ordered(self.categories, "categories")
        object.__setattr__(self, "categories", tuple(self.categories))
        _validate_categories(self.categories)
        if self.patients is not None:
            patients = _freeze(self.patients, "patients")
            object.__setattr__(self, "patients", patients)
            _require_listed(self.categories, patients)
        holders: Any = () if self.holders is None else self.holders
        holders = sorted(holders, key=repr) if isinstance(holders, Set) else holders
        object.__setattr__(self, "holders", _freeze(holders, "holders"))

    @cached_property
    def precedence(self) -> tuple[Category, ...]:
        """The categories by stage, with ties broken by position."""
        return tuple(sorted(self.categories, key=lambda category: category.stage or 0))

    @cached_property
    def baseline(self) -> tuple[Patient, ...]:
        """Everyone: `patients` if given, or else in order of first appearance."""
        if self.patients is not None:
            return as_tuple(self.patients)
        priorities = (as_tuple(category.priority) for category in self.categories)
        return tuple(dict.fromkeys(chain.from_iterable(priorities)))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ReserveSystem) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def _key(self) -> tuple[object, ...]:
        patients = None if self.patients is None else self.baseline
        return self.categories, patients, frozenset(as_tuple(self.holders))


def as_tuple(listed: PatientList) -> tuple[Patient, ...]:
    """Return the patients as plain Python values, whichever way they are stored."""
    return tuple(listed.tolist() if isinstance(listed, np.ndarray) else listed)


def _is_integer(value: object) -> bool:
    return isinstance(value, int | np.integer) and not isinstance(value, bool)


def _require_ordered(values: object, where: str) -> None:
    # A set iterates in an order that depends on PYTHONHASHSEED, and a string would pass for a
    # list of its letters.
    if isinstance(values, str | bytes | Set | Mapping) or not isinstance(values, Iterable):
        raise InvalidSystem(f"{where} must be a list, not {type(values).__name__}")


def _validate_categories(categories: Sequence[Category]) -> None:
    if len(categories) > MAX_CATEGORIES:
        raise InvalidSystem(
            f"a system may have at most {MAX_CATEGORIES} categories, not {len(categories)}"
        )
    names = set()
    for category in categories:
        if not isinstance(category, Category):
            raise InvalidSystem(f"categories must hold Category values, not {category!r}")
        if category.name in names:
            raise InvalidSystem(f"category {category.name!r} is listed more than once")
        names.add(category.name)
    unstaged = [category.name for category in categories if category.stage is None]
    if 0 < len(unstaged) < len(categories):
        raise InvalidSystem(
            f"category {unstaged[0]!r} has no stage: give one to every category or to none"
        )


def _require_listed(categories: Sequence[Category], patients: PatientList) -> None:
    listed: set[Patient] = set()
    for category in categories:
        if isinstance(patients, np.ndarray) and isinstance(category.priority, np.ndarray):
            missing = category.priority[~np.isin(category.priority, patients)].tolist()
        else:
            listed = listed or set(as_tuple(patients))
            missing = [patient for patient in as_tuple(category.priority) if patient not in listed]
        if missing:
            raise InvalidSystem(
                f"category {category.name!r} ranks {missing[0]!r}, who is not among the patients"
            )


def _freeze(listed: PatientList, where: str) -> PatientList:
    """Return an immutable copy of `listed`, having checked that it holds distinct patients."""
    _require_ordered(listed, where)
    if isinstance(listed, np.ndarray):
        if listed.ndim != 1:
            raise InvalidSystem(f"{where} must have one dimension, not {listed.ndim}")
        if _fits_int64(listed):
            array = np.array(listed, dtype=np.int64)
            array.flags.writeable = False
            if _has_repeats(array):
                raise _repeated(array.tolist(), where)
            return array
    patients = as_tuple(listed)
    if not set(map(type, patients)) <= {str, int}:
        patients = tuple(_plain(patient, where) for patient in patients)
    if len(set(patients)) < len(patients):
        raise _repeated(patients, where)
    return patients


def _fits_int64(array: NDArray[Any]) -> bool:
    if array.dtype == np.uint64:
        return int(array.max(initial=0)) < 2**63
    return array.dtype.kind in "iu"


def _has_repeats(array: NDArray[np.int64]) -> bool:
    if len(array) < 256:
        return len(set(array.tolist())) < len(array)
    # Marking a table is several times faster than sorting, as long as the table stays small.
    if array.min() >= 0 and (highest := int(array.max())) < 64 * len(array):
        seen = np.zeros(highest + 1, dtype=np.bool_)
        seen[array] = True
        return int(np.count_nonzero(seen)) < len(array)
    ascending = np.sort(array)
    return bool((ascending[1:] == ascending[:-1]).any())


def _plain(patient: Patient, where: str) -> Patient:
    if isinstance(patient, str):
        return str(patient) if isinstance(patient, np.str_) else patient
    if _is_integer(patient):
        return int(patient)
    raise InvalidSystem(f"{where}: a patient must be a string or an integer, not {patient!r}")


def _repeated(patients: Sequence[Patient], where: str) -> InvalidSystem:
    patient = next(patient for patient, count in Counter(patients).items() if count > 1)
    return InvalidSystem(f"{where} lists {patient!r} more than once")
