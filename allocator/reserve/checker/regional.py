"""The axioms that mean something else where the units are at sites.

A matching then counts only if its patients can all be placed, and the maxima are those of the
matchings that serve every holder.
"""

import math
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Mapping
from functools import cached_property
from itertools import filterfalse, islice
from typing import Any, NamedTuple

from allocator.reserve.checker.evidence import Evidence, Violation, members
from allocator.reserve.checker.placements import SPARE, Steps, placement_of, site_steps, spread
from allocator.reserve.checker.sequence import out_of_turn, passed_over_by
from allocator.reserve.system import Patient, Reach

_OPEN, _PREFERENTIAL = frozenset(["open"]), frozenset(["preferential"])
"""Nodes beside the sites, the reaches, and the categories, which are their indices."""


class _Matching(NamedTuple):
    categories: Mapping[Patient, int]
    used: Mapping[tuple[Reach, str], int]
    """How many patients with each reach are at each site."""


class Region:
    """Has a method for each of those axioms, and keeps what several of them need."""

    def __init__(self, evidence: Evidence) -> None:
        self._evidence = evidence
        self._reach = dict(evidence.reach_of({**evidence.group, **evidence.assignments}))
        self._placed = placement_of(evidence)
        pairs = {p: index for index, ranked in enumerate(evidence.ranked) for p in ranked}
        used = Counter((self._reach[patient], site) for patient, site in self._placed.items())
        self._given = _Matching(pairs, used)
        self._kinds = [_PREFERENTIAL if c.preferential else _OPEN for c in evidence.categories]

    def priorities(self) -> Iterator[Violation]:
        """Nobody unserved outranks a patient whom they could replace, with all still placeable."""
        evidence = self._evidence
        steps = site_steps(evidence, self._given.used)
        for index, category in enumerate(evidence.categories):
            priority, reached = evidence.priorities[index], dict[Hashable, float]()
            for patient, position in reversed(evidence.ranked[index].items()):
                if patient not in evidence.holders:
                    spread(steps, self._reach[patient], position, reached)
            for position, patient in enumerate(priority[: int(max(reached.values(), default=0))]):
                depth = int(reached.get(self._reach[patient], 0))
                known = patient in evidence.assignments or patient in evidence.holders
                if position < depth and not known:
                    lowest = priority[depth]
                    message = (
                        f"{category.name!r} serves {lowest!r} but not {patient!r}, who ranks "
                        "higher and could be placed instead"
                    )
                    yield Violation("priorities", (patient, lowest), category.name, message)
                    break

    def non_wastefulness(self) -> Iterator[Violation]:
        """Nobody unserved has both a category with a spare unit and a site with one."""
        evidence, loads = self._evidence, Counter(self._placed.values())
        spare = {site for site, n in (evidence.system.sites or {}).items() if loads[site] < n}
        for index, category in enumerate(evidence.categories):
            idle = min(category.units - len(evidence.served[index]), len(category.priority))
            near = (p for p in evidence.unserved(index) if not spare.isdisjoint(self._reach[p]))
            if spare and idle > 0 and (waiting := tuple(islice(near, idle))):
                message = (
                    f"{category.name!r} leaves a unit idle while {waiting[0]!r} is unserved, and "
                    "can reach a site that has one"
                )
                yield Violation("non-wastefulness", waiting, category.name, message)

    def maximum_cardinality(self) -> Iterator[Violation]:
        """No matching that serves the holders serves more patients."""
        return self._maximum(self._evidence.everything, "maximum-cardinality", "patients served")

    def maximum_beneficiary(self) -> Iterator[Violation]:
        """No matching that serves the holders has more beneficiaries."""
        return self._maximum(self._evidence.preferential, "maximum-beneficiary", "beneficiaries")

    def precedence(self) -> Iterator[Violation]:
        """No category passes over a patient for a lower one when an optimal matching need not."""
        evidence = self._evidence
        passed_over = [passed_over_by(evidence, *one) for one in enumerate(evidence.ranked)]
        if not any(passed_over):
            return
        witness, kept = self._witness()
        for index, category in enumerate(evidence.categories):
            ranked = evidence.ranked[index]
            reached = self._entering(witness, index) if passed_over[index] else {}
            # Below the first patient whom no optimal matching keeps, the axiom asks nothing.
            limit = next(islice(ranked.values(), kept, None), math.inf)
            for position, patient in passed_over[index]:
                place = witness.categories.get(patient, self._reach[patient])
                if position < min(limit, reached.get(place, 0)):
                    yield out_of_turn(category.name, patient, next(reversed(ranked)))
                    break
            kept -= len(evidence.served[index])
            if kept < 0:
                return

    def _maximum(self, scope: int, axiom: str, counted: str) -> Iterator[Violation]:
        if self._is_optimal:
            return
        served, best = (
            [patient for patient, index in one.categories.items() if scope >> index & 1]
            for one in (self._given, self._optimum)
        )
        if len(served) < len(best):
            added = islice(filterfalse(set(served).__contains__, best), len(best) - len(served))
            message = f"{counted}: {len(served)}, where {len(best)} is possible"
            yield Violation(axiom, tuple(added), None, message)

    @cached_property
    def _is_optimal(self) -> bool:
        """A sound matching is optimal if no chain of moves adds a patient or a beneficiary."""
        evidence = self._evidence
        placed = len(self._placed) == len(evidence.assignments)
        if not (placed and evidence.is_matching and evidence.serves_holders):
            return False
        steps, reached = self._steps(self._given, -1), dict[Hashable, float]()
        spread(steps, SPARE, 0, reached)
        more_served = _OPEN in reached
        spread(steps, _OPEN, 0, reached)
        return not more_served and _PREFERENTIAL not in reached

    @cached_property
    def _optimum(self) -> _Matching:
        best = self._best({})
        assert best, "`check` has refused holders who cannot all be served"
        return best

    def _steps(self, matching: _Matching, settled: int) -> Steps:
        """Return the moves that rearrange a matching.

        Those whom the assignments give to the categories up to `settled` stay where they are.
        """
        evidence, steps = self._evidence, site_steps(self._evidence, matching.used)
        alike = set()
        for patient, group in evidence.group.items():
            index = matching.categories.get(patient)
            if index is None or index > settled or patient not in evidence.ranked[index]:
                alike.add((index, group, self._reach[patient], patient in evidence.holders))
        for index, group, reach, holds in alike:
            steps[reach if index is None else index].update(members(group))
            if index is not None and not holds:
                steps[index].add(reach)
        loads = Counter(matching.categories.values())
        for index, category in enumerate(evidence.categories):
            steps[self._kinds[index]].add(index)
            if loads[index] < category.units:
                steps[index].add(self._kinds[index])
        return steps

    def _entering(self, witness: _Matching, index: int) -> dict[Hashable, float]:
        """Return, for each node, the position above which its patients can enter a category."""
        evidence, steps = self._evidence, self._steps(witness, index)
        reached: dict[Hashable, float] = {}
        spread(steps, index, math.inf, reached)
        for patient, position in reversed(evidence.ranked[index].items()):
            if witness.categories.get(patient) == index:
                leaves = [] if patient in evidence.holders else [self._reach[patient]]
                for node in (*members(evidence.group[patient]), *leaves):
                    spread(steps, node, position, reached)
        return reached

    def _witness(self) -> tuple[_Matching, int]:
        """Return an optimal matching that keeps the longest start of the assignments, and that."""
        if self._is_optimal:
            return self._given, len(self._given.categories)
        pairs: list[tuple[Patient, int]] = []
        for index, ranked in enumerate(self._evidence.ranked):
            pairs += [(patient, index) for patient in ranked]
            if len(ranked) < len(self._evidence.served[index]):
                break
        found = optimum = self._optimum

        def too_many(count: int) -> bool:
            nonlocal found
            best = self._best(dict(pairs[:count]))
            if best and self._worth(best) == self._worth(optimum):
                found = best
            return found is not best

        kept = bisect_left(range(len(pairs) + 1), True, key=too_many) - 1
        return found, kept

    def _worth(self, matching: _Matching) -> Counter[Hashable]:
        return Counter(map(self._kinds.__getitem__, matching.categories.values()))

    def _best(self, kept: Mapping[Patient, int]) -> _Matching | None:
        """Return the best matching that serves the holders and contains `kept`, if there is one."""
        import networkx as nx

        evidence, groups = self._evidence, defaultdict(list)
        # Those who are served come last, so that they are the first of a group to get its units.
        for patient in sorted(evidence.group, key=evidence.assignments.__contains__):
            options = 1 << kept[patient] if patient in kept else evidence.group[patient]
            forced = patient in kept or patient in evidence.holders
            groups[options, self._reach[patient], forced].append(patient)
        network: nx.DiGraph[Any] = nx.DiGraph()
        for site, units in (evidence.system.sites or {}).items():
            network.add_edge(SPARE, site, capacity=units)
        for index, category in enumerate(evidence.categories):
            network.add_edge(
                index, SPARE, capacity=category.units, weight=-1 - category.preferential
            )
        demands: Counter[Hashable] = Counter()
        for group, patients in groups.items():
            options, reach, forced = group
            network.add_edges_from((site, reach) for site in reach)
            network.add_edges_from((group, index) for index in members(options))
            network.add_edge(reach, group, capacity=0 if forced else len(patients))
            demands.update({reach: forced * len(patients), group: -forced * len(patients)})
        nx.set_node_attributes(network, demands, "demand")
        try:
            flow = nx.min_cost_flow(network)
        except nx.NetworkXUnfeasible:
            return None
        categories = {
            patients.pop(): index
            for group, patients in groups.items()
            for index, amount in flow[group].items()
            for _ in range(amount)
        }
        sites = evidence.system.sites or ()
        used = {(reach, site): n for site in sites for reach, n in flow[site].items() if n}
        return _Matching(categories, used)
