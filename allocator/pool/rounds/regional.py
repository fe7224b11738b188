"""The question that one round answers in a pool with sites."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from allocator.policy.ranking import Ranking, Standing
from allocator.pool.queue.keys import Front, SortKeys
from allocator.pool.queue.sorting import count_ahead
from allocator.pool.rounds.holders import Holding, Key, Numbers
from allocator.pool.rounds.problem import Award, RoundProblem, Solution, Uncertified, open_lanes
from allocator.reserve import Category, Matching, ReserveSystem, check, solve
from allocator.reserve.checker.placements import is_best_placement

_HELD = " held"
"""A holder never changes site, so it makes no difference if all their units are at this one."""


@dataclass(frozen=True)
class RegionalProblem(RoundProblem):
    """Take the patients who can reach just the same sites with free units, which have F in all.

    Only their first F in a lane can be served through it. A front has those and one more, for every
    such set of sites. So a front is in order, but it is not the start of its lane.
    """

    sites: dict[str, int] = field(default_factory=dict)
    """The free units of each site that has any."""
    reach: dict[str, tuple[str, ...]] = field(default_factory=dict)
    """The sites that each patient in the fronts could go to, whether or not they are full."""

    @classmethod
    def across(
        cls,
        sites: dict[str, int],
        ranked: SortKeys,
        ranking: Ranking,
        free: dict[str, int],
        ripe: dict[str, int],
        holding: Holding,
    ) -> "RegionalProblem":
        lanes = open_lanes(free, ripe, holding)
        fronts = ranked.fronts_at(lanes, sites)
        patients = list(dict.fromkeys(patient for front in fronts for patient in front.patients))
        reach = {p: one.sites for p, one in zip(patients, ranked.reaches(patients), strict=True)}
        return cls(ranking, free, ripe, holding, lanes, fronts, None, sites, reach)

    @cached_property
    def lists(self) -> list[list[str]]:
        return [front.patients for front in self.fronts]

    def reaches(self, standing: Standing | None) -> bool:
        options = self._options(_sites_in_reach(standing))
        for lane in self.open_lanes if options else ():
            key, last = self.ranking.key(standing, lane), self._last_keys.get((lane, options))
            if key is not None and (last is None or key < last):
                return True
        return False

    def supposing(
        self, patient: str, standing: Standing | None, beyond: bool = False
    ) -> "RegionalProblem":
        fronts, reach = list(self.fronts), _sites_in_reach(standing)
        for lane in self.open_lanes:
            patients, keys = self._front_without(patient, lane)
            if self._options(reach) and (key := self.ranking.key(standing, lane)) is not None:
                patients.insert(index := count_ahead(keys, key), patient)
                keys = np.insert(keys, index, key, axis=0)
            fronts[lane] = Front(patients, keys)
        return replace(self, fronts=fronts, reach=self.reach | {patient: reach})

    def asks_the_same(self, other: RoundProblem) -> bool:
        assert isinstance(other, RegionalProblem)
        return super().asks_the_same(other) and self.reach.items() <= other.reach.items()

    def system(self, categories: Sequence[Category], holders: Numbers) -> ReserveSystem:
        reach = {number: self.reach[patient] for patient, number in self.numbers.items()}
        sites = {site: self.sites.get(site, 0) for one in set(reach.values()) for site in one}
        held = self.holding.numbers.tolist()
        reach |= dict.fromkeys(held, (_HELD,))
        return ReserveSystem(categories, None, holders, sites | {_HELD: len(held)}, reach)

    def spill(self, first: Solution) -> Solution:
        """Goes down the pool's priority, to each who can be placed beside those already served.

        That is SCU again, with one category, in which the first pass's patients are holders.
        """
        winners = [number for number in first.matching.assignments if isinstance(number, int)]
        winners = [number for number in winners if number >= len(self.holding.categories)]
        taken, second = {award.patient for award in first.awards}, None
        others = [patient for patient in self.lists[-1] if patient not in taken]
        units = [
            name for name, units in first.spare.items() for _ in range(min(units, len(others)))
        ]
        if units:
            everyone = np.array([*winners, *map(self.numbers.__getitem__, others)], dtype=np.intp)
            category = Category("spillover", len(winners) + len(units), everyone)
            second = solve(self.system([category], everyone[: len(winners)]))
            others = [patient for patient in others if self.numbers[patient] in second.assignments]
        spilled = [Award(patient, name, True) for patient, name in zip(others, units, strict=False)]
        sites = (second or first.matching).sites
        awards = [
            a._replace(site=sites[self.numbers[a.patient]]) for a in (*first.awards, *spilled)
        ]
        return first._replace(awards=awards, second=second)

    def certify(self, outcome: Solution) -> None:
        """Checks each pass, and that the awards are at the best sites. Raises Uncertified."""
        given = {self.numbers[award.patient]: award.site for award in outcome.awards}
        placed = given | dict.fromkeys(self.holding.numbers.tolist(), _HELD)
        passes: list[Matching] = [outcome.matching, *filter(None, [outcome.second])]
        broken = [
            v.axiom for one in passes for v in check(one.system, one.assignments, sites=placed)
        ]
        served = Counter(award.patient for award in outcome.awards)
        if served.total() > len(served):
            broken.append("the limit of one unit for each patient")
        if not broken and not is_best_placement(passes[-1].system, given):
            broken.append("the choice of the nearest sites")
        if broken:
            raise Uncertified(f"the result breaks {', '.join(dict.fromkeys(broken))}")

    def _options(self, reach: Sequence[str]) -> frozenset[str]:
        return frozenset(filter(self.sites.__contains__, reach))

    @cached_property
    def _last_keys(self) -> dict[tuple[int, frozenset[str]], Key]:
        """The key of the last who could be served, for each lane and each set of sites."""
        found, seen = {}, Counter[object]()
        for lane, patients in enumerate(self.lists):
            for index, patient in enumerate(patients):
                options = self._options(self.reach[patient])
                seen[lane, options] += 1
                if seen[lane, options] == sum(map(self.sites.__getitem__, options)):
                    found[lane, options] = self.key(lane, index)
        return found


def _sites_in_reach(standing: Standing | None) -> tuple[str, ...]:
    return standing.reach.sites if standing and standing.reach else ()
