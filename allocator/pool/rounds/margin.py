"""The few patients of a round whom a change to any one patient can move.

Under SCU and DA, taking a patient out shifts others along one chain that passes through no category
twice, and so does putting them back elsewhere. Each link, from one category to another or to the
unserved, takes either the lowest who can leave or the highest who can enter. So only two patients
at each such edge can move, and the rule needs to be run on those alone, however large the round.
"""

from bisect import bisect_left
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from allocator.policy.ranking import Standing
from allocator.pool.rounds.holders import Key, Numbers
from allocator.pool.rounds.problem import RoundProblem

_CHAINS = 2


class _FirstPass(NamedTuple):
    served: frozenset[int]
    spare: int


class Margin:
    """Numbers its members afresh from 0. The number after theirs stands for the changed patient."""

    def __init__(self, problem: RoundProblem) -> None:
        self._problem, holding = problem, problem.holding
        count, first = len(problem.free), len(holding.categories)
        priorities = [problem.priority(lane, problem.units + 1) for lane in range(count)]
        _, served = problem.match(problem.stock, priorities, holding.numbers)
        self._place = np.full(first + len(problem.numbers), count)
        for lane, numbers in enumerate(served):
            self._place[numbers] = lane
        members = _at_the_edges(priorities, served, self._place, first)
        own = {number: index for index, number in enumerate(members)}
        waiting = list(problem.numbers)
        self._names = {own[n]: waiting[n - first] for n in members if n >= first}
        self._members = {name: member for member, name in self._names.items()}
        self._holders = np.arange(len(members) - len(self._names))
        self._changed = len(members)
        self._fixed = [sum(n not in own for n in numbers.tolist()) for numbers in served]
        self._lists: list[tuple[list[Key], list[int]]] = []
        for lane, (patients, _) in enumerate(problem.fronts[:count]):
            ranked = [
                (problem.key(lane, index), self._members[patient])
                for index, patient in enumerate(patients)
                if patient in self._members
            ]
            keys = [(holding.key_in(lane)(n), own[n]) for n in members if n < first]
            ranked = sorted([*ranked, *(pair for pair in keys if pair[0])])
            self._lists.append(([key for key, _ in ranked], [member for _, member in ranked]))
        self._solved: dict[object, _FirstPass] = {}

        self._matched = {p for p, n in problem.numbers.items() if self._place[n] < count}
        self._spill_keys = {
            p: problem.key(count, index) for index, p in enumerate(problem.fronts[-1].patients)
        }
        self._unmatched = [p for p in self._spill_keys if p not in self._matched]
        self._spare = sum(problem.spares(problem.loads(list(map(len, served)))).values())
        self._spilled = set(self._unmatched[: self._spare])

    def reproduces(self, served: frozenset[str]) -> bool:
        """Says whether the rule serves these patients, on the margin as on the whole round."""
        alone = self._solve(self._fixed, [members for _, members in self._lists]).served
        matched = {member for member, name in self._names.items() if name in self._matched}
        return alone == matched and served == self._matched | self._spilled

    def turned(self, patient: str, standing: Standing | None) -> set[str]:
        """Finds whose outcome would differ if one patient had another standing."""
        problem, member = self._problem, self._members.get(patient)
        keys = {lane: problem.ranking.key(standing, lane) for lane in problem.open_lanes}
        fixed, lists = list(self._fixed), []
        if member is None and patient in self._matched:
            fixed[self._place[problem.numbers[patient]]] -= 1
        for lane, (ranked, members) in enumerate(self._lists):
            lists.append(list(members))
            if key := keys.get(lane):
                lists[lane].insert(bisect_left(ranked, key), self._changed)
            if member in members:
                lists[lane].remove(member)
        served, spare = self._solve(fixed, lists)
        now = {self._names.get(one, patient) for one in served}
        was = self._matched & {patient, *self._members}
        return self._with_spillover(was, now, spare, patient, keys.get(len(lists)))

    def _solve(self, fixed: list[int], lists: list[list[int]]) -> _FirstPass:
        """Runs the rule, and keeps its answer, since most patients pose one of a few questions."""
        problem, question = self._problem, (*fixed, *map(tuple, lists))
        if question not in self._solved:
            units = [stock - taken for stock, taken in zip(problem.stock, fixed, strict=True)]
            priorities = [np.array(members, dtype=np.intp) for members in lists]
            _, served = problem.match(units, priorities, self._holders)
            loads = [taken + len(new) for taken, new in zip(fixed, served, strict=True)]
            newcomers = frozenset(np.concatenate(served).tolist()).difference(
                self._holders.tolist()
            )
            spare = sum(problem.spares(problem.loads(loads)).values())
            self._solved[question] = _FirstPass(newcomers, spare)
        return self._solved[question]

    def _with_spillover(
        self, was: set[str], now: set[str], spare: int, patient: str, key: Key | None
    ) -> set[str]:
        """Finds whose outcome turns, given the first pass. Only the last to spill can differ."""
        low, high = sorted([min(units, len(self._unmatched)) for units in (spare, self._spare)])
        start = max(0, low - _CHAINS)
        near = {*self._unmatched[start : high + _CHAINS], *(was ^ now), patient}
        keys = {p: self._spill_keys[p] for p in near - {patient} if p in self._spill_keys}
        keys |= {patient: key} if key else {}
        safe = min(self._spare, len(self._unmatched)) - len(near & self._spilled)
        spilled = sorted(keys.keys() - now, key=keys.__getitem__)[: max(0, spare - safe)]
        return (was | near & self._spilled) ^ (now | set(spilled))


def _at_the_edges(
    priorities: Sequence[Numbers], served: Sequence[Numbers], place: Numbers, first: int
) -> list[int]:
    """Lists the numbers of all who can be a link, ascending. Those below `first` are holders."""
    edges = []
    for priority, own in zip(priorities, served, strict=True):
        eligible = np.zeros(len(place), dtype=np.bool_)
        eligible[priority] = True
        places = place.take(priority)
        edges += [priority[places == other][:_CHAINS] for other in range(len(served) + 1)]
        edges += [other[eligible.take(other)][-_CHAINS:] for other in served]
        edges.append(own[own >= first][-_CHAINS:])
    numbers: list[int] = np.unique(np.concatenate(edges)).tolist()
    return numbers
