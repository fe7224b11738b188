"""The holders who take part in cumulative rounds, kept in each category's lane."""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from allocator.events.times import NEVER
from allocator.policy.model import PoolPolicy
from allocator.policy.ranking import Ranking
from allocator.policy.values import rankable
from allocator.pool.units.basis import Basis

Numbers: TypeAlias = NDArray[np.intp]
Key: TypeAlias = tuple[Any, ...]

_VACANT = -1
_FOR_GOOD = np.iinfo(np.int64).max


class UnitInUse(NamedTuple):
    """A unit that is held, on offer or spent, as a ledger reports it."""

    id: str
    category: str
    """The category that it counts against, which is empty if there is none any more."""
    given: int
    final: bool
    basis: Basis


class Holder(NamedTuple):
    """One unit in use. A patient with two is two holders."""

    patient: str
    assignment: str
    category: int
    spent: int
    """The time at which a spent dose was given, or `_FOR_GOOD` for any other unit."""
    keys: tuple[Key | None, ...]
    """The holder's sort key in each category, or None where they may not be counted."""


@dataclass(frozen=True, eq=False)
class Holding:
    """The holders at one moment, by number. Nothing changes it, so any thread may read it."""

    holders: Sequence[Holder | None]
    categories: Numbers
    """The category that each number counts against, or `_VACANT`."""
    lanes: Sequence[Numbers]
    """The numbers that each category may count, best first."""

    @classmethod
    def of_nobody(cls, categories: int) -> "Holding":
        nobody = np.zeros(0, dtype=np.intp)
        return cls((), nobody, [nobody] * categories)

    @cached_property
    def numbers(self) -> Numbers:
        return np.flatnonzero(self.categories != _VACANT)

    @cached_property
    def loads(self) -> list[int]:
        """The number of holders in each category."""
        counts: list[int] = np.bincount(self.categories + 1, minlength=len(self.lanes) + 1).tolist()
        return counts[1:]

    def __getitem__(self, number: int) -> Holder:
        holder = self.holders[number]
        if holder is None:
            raise IndexError(number)
        return holder

    def with_room(self, free: Iterable[int]) -> list[int]:
        """Lists the categories that have a free unit, or could get one by moving holders."""
        found = [lane for lane, units in enumerate(free) if units]
        for lane in found:
            if len(found) < len(self.lanes) and len(self.lanes[lane]):
                sources = np.bincount(self.categories.take(self.lanes[lane])).tolist()
                found += [other for other, n in enumerate(sources) if n and other not in found]
        return sorted(found)

    def key_in(self, lane: int) -> Callable[[int], Key]:
        return lambda number: self[number].keys[lane] or ()

    def merged(self, lane: int, numbers: Sequence[int], keys: Iterable[Key]) -> Numbers:
        """Returns a lane with more numbers put into it. Give those best first, with their keys."""
        present, key = self.lanes[lane], self.key_in(lane)
        if not len(present) or not len(numbers):
            return present if len(present) else np.array(numbers, dtype=np.intp)
        merged = np.empty(len(present) + len(numbers), dtype=np.intp)
        start, view = 0, present.data
        for added, (number, own) in enumerate(zip(numbers, keys, strict=True)):
            end = bisect_left(view, own, start, key=key)
            merged[start + added : end + added], merged[end + added] = present[start:end], number
            start = end
        merged[start + len(numbers) :] = present[start:]
        return merged


class Holders:
    """Follows the patients' units, under one policy."""

    def __init__(self, pool: str, policy: PoolPolicy, seed: str) -> None:
        self._policy = policy
        self._ranking_on = cache(partial(Ranking, pool, policy, seed))
        self._lanes = {category.name: lane for lane, category in enumerate(policy.categories)}
        self._horizon = NEVER
        self._holders: list[Holder | None] = []
        self._numbers: dict[str, list[int]] = {}
        """The numbers of each patient's units."""
        self._vacant: list[int] = []
        self._changed: set[int] = set()
        """The numbers for which `_holding` and `_spent` are out of date."""
        self._holding = Holding.of_nobody(len(self._lanes))
        self._spent = np.zeros(0, dtype=np.int64)

    def follow(self, name: str, units: Iterable[UnitInUse]) -> None:
        """Takes note of all the units that a patient now has in use."""
        holders = [self._holder(name, unit) for unit in units if self._counts(unit)]
        if holders == [self._holders[number] for number in self._numbers.get(name, ())]:
            return
        for number in self._numbers.pop(name, ()):
            self._vacate(number)
        for holder in holders:
            if not self._vacant:
                self._vacant.append(len(self._holders))
                self._holders.append(None)
            number = self._vacant.pop()
            self._holders[number] = holder
            self._numbers.setdefault(name, []).append(number)
            self._changed.add(number)

    def forget(self, horizon: int) -> None:
        """Drops the doses that were given by this time. They never take part again."""
        self._horizon = horizon
        self._catch_up()
        for number in (self._spent <= horizon).nonzero()[0].tolist():
            name = self._holding[number].patient
            self._numbers[name].remove(number)
            if not self._numbers[name]:
                del self._numbers[name]
            self._vacate(number)

    def after(self, horizon: int) -> Holding:
        """Returns the holders, leaving out the doses that were given by this time.

        It does not drop those doses, since the time of a later round may be earlier.
        """
        self._catch_up()
        holding, recent = self._holding, self._spent > horizon
        if recent.all():
            return holding
        categories = np.where(recent, holding.categories, _VACANT)
        return Holding(holding.holders, categories, [o[recent.take(o)] for o in holding.lanes])

    def _counts(self, unit: UnitInUse) -> bool:
        return unit.category in self._lanes and self._spent_at(unit) > self._horizon

    def _spent_at(self, unit: UnitInUse) -> int:
        return unit.given if unit.final and self._policy.resource == "consumable" else _FOR_GOOD

    def _holder(self, patient: str, unit: UnitInUse) -> Holder:
        policy, charged, basis = self._policy, self._lanes[unit.category], unit.basis
        ranking = self._ranking_on(policy.day_at(max(0, unit.given)) if policy.dated else None)
        # The policy may have changed what a value can be.
        values = rankable(basis["values"], policy.attributes)
        standing = ranking.standing(basis["drawn_under"], values, basis["since"], basis["round"])
        keys: list[Key | None] = [ranking.key(standing, lane) for lane in self._lanes.values()]
        # Whoever does not qualify may stay all the same, behind everyone who does.
        keys[charged] = keys[charged] or (math.inf,) * len(ranking.lanes[charged])
        distinct = tuple([key and (*key, unit.given, unit.id) for key in keys])
        return Holder(patient, unit.id, charged, self._spent_at(unit), distinct)

    def _vacate(self, number: int) -> None:
        self._holders[number] = None
        self._vacant.append(number)
        self._changed.add(number)

    def _catch_up(self) -> None:
        """Brings the lanes up to date, in new arrays, without sorting those who are in place."""
        if not self._changed:
            return
        old, changed, count = self._holding, list(self._changed), len(self._holders)
        self._changed.clear()
        added = {number: holder for number in changed if (holder := self._holders[number])}
        room = np.zeros(count - len(self._spent), dtype=np.intp)
        categories, spent = (np.concatenate([one, room]) for one in (old.categories, self._spent))
        categories[changed], spent[changed] = _VACANT, _FOR_GOOD
        kept = categories != _VACANT
        categories[list(added)] = [holder.category for holder in added.values()]
        spent[list(added)] = [holder.spent for holder in added.values()]
        rest = Holding(self._holders.copy(), categories, [o[kept.take(o)] for o in old.lanes])
        lanes = []
        for lane in self._lanes.values():
            key = rest.key_in(lane)
            numbers = sorted(filter(key, added), key=key)
            lanes.append(rest.merged(lane, numbers, map(key, numbers)))
        self._holding, self._spent = Holding(rest.holders, categories, lanes), spent
