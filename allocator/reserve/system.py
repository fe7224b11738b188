"""The input to every rule: categories of units, each with its own priority over patients."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, count, repeat
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Patient: TypeAlias = str | int
PatientList: TypeAlias = Sequence[Patient] | NDArray[np.integer[Any]]
"""Distinct patients, best first."""
Reach: TypeAlias = tuple[str, ...]
"""The sites that a patient can go to, their own first."""

MAX_CATEGORIES = 60
"""The most categories in a system: a patient's eligibility has to fit in one machine word."""
MAX_SITES = 1_000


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


class Reaches(Mapping[Patient, Reach]):
    """A checked copy of the reaches that were given. Patients who have the same one share it."""

    def __init__(self, given: Mapping[Any, Sequence[str]], sites: Mapping[str, int]) -> None:
        if not isinstance(given, Mapping):
            raise InvalidSystem("reach must map patients to the lists of sites that they can go to")
        if not set(map(type, given.values())) <= {list, tuple}:
            for patient, listed in given.items():
                _require_ordered(listed, f"the reach of {patient!r}")
        plain = set(map(type, given)) <= {str, int}
        patients = given if plain else [_plain(patient, "reach") for patient in given]
        numbers: dict[Reach, int] = defaultdict(count(1).__next__, {tuple(sites): 0})
        try:
            numbered = map(numbers.__getitem__, map(tuple, given.values()))
            self._numbers = dict(zip(patients, numbered, strict=True))
        except TypeError:
            raise InvalidSystem("a reach must be a list of the names of sites") from None
        self.distinct = list(numbers)
        """Each reach once. The first has every site, and is that of a patient with none given."""
        for reach in self.distinct[1:]:
            if len(sites.keys() & reach) < len(reach):
                where = f"the reach of {next(p for p in self if self[p] == reach)!r}"
                if unknown := [name for name in reach if name not in sites]:
                    raise InvalidSystem(f"{where} has {unknown[0]!r}, which is not a site")
                raise _repeated(reach, where)

    def __getitem__(self, patient: Patient) -> Reach:
        return self.distinct[self._numbers[patient]]

    def __iter__(self) -> Iterator[Patient]:
        return iter(self._numbers)

    def __len__(self) -> int:
        return len(self._numbers)

    def __repr__(self) -> str:
        return repr(dict(self))

    def numbers(self, patients: Iterable[Patient]) -> Iterator[int]:
        """Yield the index in `distinct` of each patient's reach."""
        return map(self._numbers.get, patients, repeat(0))

    def of(self, patients: Iterable[Patient]) -> Iterator[Reach]:
        return map(self.distinct.__getitem__, self.numbers(patients))


@dataclass(frozen=True, eq=False)
class ReserveSystem:
    """Categories, in order of precedence unless each has a `stage`.

    `patients`, if given, lists everyone in baseline order, those eligible for nothing included.
    `holders` must be served, through any category that ranks them. Their order does not matter.

    `sites`, if given, has the units at each site. Whoever is served then needs both a category's
    unit and a site's. `reach` lists the sites that a patient can go to, their own first. A patient
    who has none can go to any, in the order of `sites`.

    Raises `InvalidSystem` for a repeated name, more than `MAX_CATEGORIES` categories or 1,000
    sites, a stage on only some categories, a reach that names no site of the system, or an eligible
    patient who is missing from `patients`.
    """

    categories: Sequence[Category]
    patients: PatientList | None = None
    holders: PatientList = ()
    sites: Mapping[str, int] | None = None
    reach: Mapping[Any, Sequence[str]] | None = None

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
        if self.sites is not None:
            object.__setattr__(self, "sites", _freeze_sites(self.sites))
            object.__setattr__(
                self, "reach", Reaches({} if self.reach is None else self.reach, self.sites)
            )
        elif self.reach:
            raise InvalidSystem("reach needs sites, with the units at each")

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
        places = tuple((self.sites or {}).items()), frozenset((self.reach or {}).items())
        return self.categories, patients, frozenset(as_tuple(self.holders)), places


def reaches_in(system: ReserveSystem) -> Reaches:
    """Return the reaches of a system that has sites."""
    assert isinstance(system.reach, Reaches)
    return system.reach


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


def _freeze_sites(sites: Mapping[str, int]) -> dict[str, int]:
    if not isinstance(sites, Mapping) or not sites:
        raise InvalidSystem("sites must map the name of each site, one or more, to its units")
    if len(sites) > MAX_SITES:
        raise InvalidSystem(f"a system may have at most {MAX_SITES:,} sites, not {len(sites):,}")
    for name, units in sites.items():
        if not isinstance(name, str) or not name:
            raise InvalidSystem(f"a site's name must be a non-empty string, not {name!r}")
        if not _is_integer(units) or units < 0:
            raise InvalidSystem(
                f"site {name!r}: units must be an integer, 0 or more, not {units!r}"
            )
    return {name: int(units) for name, units in sites.items()}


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
