"""The question that one round answers: who gets these units? Solving it changes nothing."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, count
from typing import NamedTuple

import numpy as np

from allocator.policy.ranking import Ranking, Standing
from allocator.pool.queue.keys import Front, SortKeys
from allocator.pool.queue.sorting import count_ahead
from allocator.pool.rounds.holders import Holding, Key, Numbers
from allocator.reserve import RULES, Category, Matching, ReserveSystem, check, solve
from allocator.reserve.checker.certificate import is_scu


class Award(NamedTuple):
    patient: str
    category: str
    spillover: bool
    site: str = ""


class CategoryMove(NamedTuple):
    """A holder's unit counts against another category from now on."""

    patient: str
    assignment: str
    category: str


class Uncertified(Exception):
    """A round broke what its rule promises. The message names axioms, and no patient."""


class Solution(NamedTuple):
    matching: Matching
    """The first pass, which the axioms are about."""
    awards: list[Award]
    moves: list[CategoryMove]
    cutoffs: list[int | None]
    """The place on its list of the last patient whom each full category served, or 0 if nobody."""
    spare: dict[str, int]
    """How many of each soft reserve's units were left to spill over."""
    second: Matching | None = None
    """With sites, spillover is a matching too."""


def open_lanes(free: dict[str, int], ripe: dict[str, int], holding: Holding) -> list[int]:
    """Lists the lanes that could serve somebody new."""
    return [*holding.with_room(free.values()), *[len(free)] * any(ripe.values())]


@dataclass(frozen=True)
class RoundProblem:
    """With F units free, nobody beyond the first F of a lane can be served through it.

    Each front holds one patient more than that, who moves up if another is taken out of it. The
    rule is given numbers in place of ids: the holders come first, and then those in the fronts.
    """

    ranking: Ranking
    free: dict[str, int]
    ripe: dict[str, int]
    """How many of each soft reserve's free units may spill."""
    holding: Holding
    open_lanes: list[int]
    fronts: list[Front]
    beyond: str | None = None
    """A patient who stays on a list even just past its end."""

    @classmethod
    def among(
        cls,
        ranked: SortKeys,
        ranking: Ranking,
        free: dict[str, int],
        ripe: dict[str, int],
        holding: Holding,
    ) -> "RoundProblem":
        depth, lanes = sum(free.values()) + 1, open_lanes(free, ripe, holding)
        return cls(ranking, free, ripe, holding, lanes, ranked.fronts(lanes, depth))

    @cached_property
    def units(self) -> int:
        return sum(self.free.values())

    @cached_property
    def lists(self) -> list[list[str]]:
        """The patients of each lane who could be served through it."""
        end = self.units
        return [f.patients[: end + (f.patients[end:] == [self.beyond])] for f in self.fronts]

    @cached_property
    def listed(self) -> frozenset[str]:
        return frozenset(chain.from_iterable(self.lists))

    @cached_property
    def numbers(self) -> dict[str, int]:
        """The number that stands for each patient in the fronts."""
        patients = dict.fromkeys(chain.from_iterable(front.patients for front in self.fronts))
        return dict(zip(patients, count(len(self.holding.categories)), strict=False))

    def key(self, lane: int, index: int) -> Key:
        """Returns the sort key of the patient at this index of a lane's front."""
        return tuple(self.fronts[lane].keys[index].tolist())

    def reaches(self, standing: Standing | None) -> bool:
        """Says whether a further patient with this standing would be on one of the lists."""
        for lane in self.open_lanes:
            key, short = self.ranking.key(standing, lane), len(self.lists[lane]) < self.units
            if key is not None and (short or key < self.key(lane, self.units - 1)):
                return True
        return False

    def supposing(
        self, patient: str, standing: Standing | None, beyond: bool = False
    ) -> "RoundProblem":
        """Returns the same round, but with another standing for one patient.

        With `beyond`, the patient stays on a list even if they come just past its end.
        """
        fronts = list(self.fronts)
        for lane in self.open_lanes:
            patients, keys = self._front_without(patient, lane)
            if (key := self.ranking.key(standing, lane)) is not None:
                index = count_ahead(keys[: self.units], key)
                patients.insert(index, patient)
                keys = np.insert(keys, index, key, axis=0)
            fronts[lane] = Front(patients[: self.units + 1], keys[: self.units + 1])
        return replace(self, fronts=fronts, beyond=patient if beyond else None)

    def _front_without(self, patient: str, lane: int) -> Front:
        patients, keys = list(self.fronts[lane].patients), self.fronts[lane].keys
        if patient in patients:
            keys = np.delete(keys, patients.index(patient), axis=0)
            patients.remove(patient)
        return Front(patients, keys)

    def asks_the_same(self, other: "RoundProblem") -> bool:
        # Among holders, a patient can change places and still be as far down the same list.
        return self.lists == other.lists and not len(self.holding.numbers)

    def priority(self, lane: int, length: int) -> Numbers:
        """Merges a category's holders with the first `length` patients of its front, best first."""
        patients, keys = self.fronts[lane]
        numbers = list(map(self.numbers.__getitem__, patients[:length]))
        return self.holding.merged(lane, numbers, (tuple(key.tolist()) for key in keys[:length]))

    def system(self, categories: Sequence[Category], holders: Numbers) -> ReserveSystem:
        """Returns the reserve system of some categories, which rank this round's numbers."""
        return ReserveSystem(categories, holders=holders)

    def match(
        self, units: Sequence[int], priorities: Sequence[Numbers], holders: Numbers
    ) -> tuple[Matching, list[Numbers]]:
        """Runs the pool's rule. Also returns, for each lane, whom it serves, best first."""
        policy = self.ranking.policy
        categories = [
            Category(c.name, units[lane], priorities[lane], c.preferential, c.stage)
            for lane, c in enumerate(policy.categories)
        ]
        matching = solve(self.system(categories, holders), rule=policy.rule)
        chosen = zip(matching.system.precedence, matching.positions, strict=True)
        positions = {category.name: at for category, at in chosen}
        return matching, [priorities[n].take(positions[c.name]) for n, c in enumerate(categories)]

    @cached_property
    def stock(self) -> list[int]:
        """Each category's units, counting those of its holders and the free ones."""
        return [sum(pair) for pair in zip(self.holding.loads, self.free.values(), strict=True)]

    def solve(self) -> Solution:
        holding, names, waiting = self.holding, list(self.free), list(self.numbers)
        priorities = [self.priority(lane, len(self.lists[lane])) for lane in range(len(names))]
        matching, served = self.match(self.stock, priorities, holding.numbers)
        loads, first = self.loads(list(map(len, served))), len(holding.categories)
        awards: list[Award] = []
        moves: list[CategoryMove] = []
        cutoffs: list[int | None] = []
        # The numbers of those who wait come after the holders', and count against no category.
        before = np.concatenate([holding.categories, np.full(len(waiting), len(names))])
        for lane, name in enumerate(names):
            entering = served[lane][before.take(served[lane]) != lane].tolist()
            new = [waiting[number - first] for number in entering if number >= first]
            awards += [Award(patient, name, False) for patient in new]
            moves += [
                CategoryMove(*holding[number][:2], name) for number in entering if number < first
            ]
            rank = self.lists[lane].index(new[-1]) + 1 if new else 0
            cutoffs.append(rank if loads[lane] >= self.stock[lane] else None)
        moves = moves if awards else []
        return self.spill(Solution(matching, awards, moves, cutoffs, self.spares(loads)))

    def spill(self, first: Solution) -> Solution:
        """Adds to the first pass those who get its spare units, by the pool's own priority."""
        taken = {award.patient for award in first.awards}
        others = (patient for patient in self.lists[-1] if patient not in taken)
        units = (name for name, units in first.spare.items() for _ in range(units))
        spilled = [Award(patient, name, True) for patient, name in zip(others, units, strict=False)]
        return first._replace(awards=first.awards + spilled)

    def loads(self, matched: list[int]) -> list[int]:
        """Returns how many each category serves. A pass that serves nobody new moves nobody."""
        return matched if sum(matched) > sum(self.holding.loads) else self.holding.loads

    def spare(self, category: str, used: int) -> int:
        """Counts a soft reserve's units that spill. Its own patients take the newest ones first."""
        return min(self.ripe[category], self.free[category] - used)

    def spares(self, loads: Sequence[int]) -> dict[str, int]:
        """Counts what can spill over once the first pass has left the categories these loads."""
        changes = zip(self.free, loads, self.holding.loads, strict=True)
        used = {name: after - before for name, after, before in changes}
        return {name: max(0, self.spare(name, used[name])) for name in self.ripe}

    def certify(self, outcome: Solution) -> None:
        """Checks all that the rule promises. Raises Uncertified."""
        matching = outcome.matching
        if is_scu(matching.system, matching.positions):
            return
        promises = RULES[self.ranking.policy.rule].promises
        broken = [found.axiom for found in check(matching.system, matching.assignments, promises)]
        if len(matching.assignments) < sum(map(len, matching.positions)):
            broken.append("the limit of one unit for each patient")
        if broken:
            raise Uncertified(f"the result breaks {', '.join(dict.fromkeys(broken))}")
