"""The axioms on the order of the categories."""

import math
from bisect import bisect_left
from collections.abc import Iterator, Mapping
from functools import reduce
from itertools import filterfalse, islice
from operator import or_

from allocator.reserve.checker.evidence import Evidence, Violation, members
from allocator.reserve.checker.maxima import most_served, optimal_completion
from allocator.reserve.system import Patient


def order_preservation(evidence: Evidence) -> Iterator[Violation]:
    """No two served patients can swap so that the earlier category gets one it ranks higher."""
    for index, category in enumerate(evidence.categories):
        ranked, last = evidence.ranked[index], len(category.priority)
        ineligible = filterfalse(ranked.__contains__, evidence.served[index])
        positions = ranked | dict.fromkeys(ineligible, last)
        passed_over = passed_over_by(evidence, index, positions)
        lowest = _lowest_for_each(evidence, positions) if passed_over else {}
        for position, patient in passed_over:
            name = evidence.assignments.get(patient, "")
            depth, rival = lowest.get(evidence.index.get(name, -1), (0, ""))
            if position < depth:
                message = (
                    f"{category.name!r} serves {rival!r} although {patient!r}, who ranks higher "
                    f"and is served by the later {name!r}, could swap with them"
                )
                yield Violation("order-preservation", (patient, rival), category.name, message)
                break


def precedence(evidence: Evidence) -> Iterator[Violation]:
    """No category passes over a patient for a lower one when an optimal matching need not.

    The patient is unserved or served in a later stage. The optimal matching must serve them through
    this category, and keep its higher patients and all those of the categories before it, ties
    being broken by position. It must serve every holder too.

    One optimal matching that keeps those patients answers this for everyone: another exists exactly
    when a chain of moves leads from the category to where the patient is. So the cost is linear,
    but for the flow problems that find such a matching where the assignments are not optimal.
    """
    passed_over = [passed_over_by(evidence, *category) for category in enumerate(evidence.ranked)]
    if not any(passed_over):
        return
    witness, kept = _witness(evidence)
    moves = _Moves(evidence, witness)
    for index, category in enumerate(evidence.categories):
        if passed_over[index]:
            ranked, reach = evidence.ranked[index], moves.reach(index)
            # Below the first patient whom no optimal matching keeps, the axiom asks nothing.
            limit = next(islice(ranked.values(), kept, None), math.inf)
            for position, patient in passed_over[index]:
                if position < limit and position < reach[moves.place(patient)]:
                    yield out_of_turn(category.name, patient, next(reversed(ranked)))
                    break
        kept -= len(evidence.served[index])
        if kept < 0:
            return


def out_of_turn(category: str, patient: Patient, lowest: Patient) -> Violation:
    """Return the violation of precedence by a category that serves `lowest` before `patient`."""
    message = (
        f"{category!r} serves {lowest!r} although it could serve {patient!r}, who ranks higher, "
        "at no cost to either maximum or to an earlier category"
    )
    return Violation("precedence", (patient, lowest), category, message)


def passed_over_by(
    evidence: Evidence, index: int, served: Mapping[Patient, int]
) -> list[tuple[int, Patient]]:
    """Return those above a category's lowest patient who are unserved or served in a later stage.

    `served` has the positions of its patients. The result is best first, with positions too.
    """
    lowest = max(served.values(), default=0)
    stage, following = evidence.categories[index].stage, evidence.categories[index + 1 :]
    later = {None, *(c.name for c in following if stage is None or c.stage != stage)}
    above = enumerate(evidence.priorities[index][:lowest])
    return [(position, p) for position, p in above if evidence.assignments.get(p) in later]


def _lowest_for_each(
    evidence: Evidence, ranked: Mapping[Patient, int]
) -> dict[int, tuple[int, Patient]]:
    """Return, for each category, the last of `ranked` eligible for it, after their position."""
    lowest, seen = {}, 0
    for patient in reversed(list(ranked)):
        if fresh := evidence.group.get(patient, 0) & ~seen:
            lowest.update(dict.fromkeys(members(fresh), (ranked[patient], patient)))
            seen |= fresh
    return lowest


def _witness(evidence: Evidence) -> tuple[dict[Patient, int], int]:
    """Return an optimal matching that keeps as long a start of the assignments as any does.

    The assignments are taken by precedence and then by priority. The count kept is returned too.
    """
    pairs: list[tuple[Patient, int]] = []
    for index, ranked in enumerate(evidence.ranked):
        pairs += [(patient, index) for patient in ranked]
        if len(ranked) < len(evidence.served[index]):
            break
    most = most_served(evidence, evidence.everything)
    beneficiaries = most_served(evidence, evidence.preferential)
    preferred = sum(len(evidence.ranked[index]) for index in members(evidence.preferential))
    sound = evidence.is_matching and evidence.serves_holders
    if sound and (len(pairs), preferred) == (most, beneficiaries):
        return dict(pairs), most

    found: dict[Patient, int] = {}

    def too_many(count: int) -> bool:
        nonlocal found
        matching = optimal_completion(evidence, dict(pairs[:count]), most, beneficiaries)
        found = found if matching is None else matching
        return matching is None

    kept = bisect_left(range(len(pairs) + 1), True, key=too_many) - 1
    return found, kept


class _Moves:
    """The ways to rearrange an optimal matching that leave it optimal.

    A place is a category or, after them all, that of the unserved. A place with a patient too many
    can send one to a category for which they are eligible, or to the unserved unless they are a
    holder. With an idle unit it can instead keep them all, and another category of its kind,
    preferential or open, sends one.
    """

    def __init__(self, evidence: Evidence, witness: Mapping[Patient, int]) -> None:
        self._evidence, self._witness = evidence, witness
        self._unserved = len(evidence.categories)
        held: list[list[Patient]] = [[] for _ in evidence.categories]
        for patient, index in witness.items():
            held[index].append(patient)
        # Where each place can send a patient: if any may go, and if its assigned ones must stay.
        self._free, self._bound = [], []
        for index, patients in enumerate(held):
            category, trades = evidence.categories[index], 0
            if len(patients) < category.units:
                kind = evidence.preferential
                trades = kind if category.preferential else evidence.everything ^ kind
            added = list(filterfalse(evidence.ranked[index].__contains__, patients))
            self._free.append(trades | self._destinations(patients))
            self._bound.append(trades | self._destinations(added))
        self._free.append(
            self._destinations(list(filterfalse(witness.__contains__, evidence.group)))
        )

    def place(self, patient: Patient) -> int:
        return self._witness.get(patient, self._unserved)

    def reach(self, index: int) -> list[float]:
        """Return, for each place, the position above which its patients can enter a category.

        Entering may displace only those whom the category ranks lower, so the higher a patient
        stands, the more first moves there are.
        """
        ranked = self._evidence.ranked[index]
        present = {p: position for p, position in ranked.items() if self.place(p) == index}
        first_moves: list[tuple[float, int]] = [(math.inf, self._bound[index] | 1 << index)]
        others = (position for p, position in present.items() if p not in self._evidence.holders)
        first_moves.append((max(others, default=0), 1 << self._unserved))
        for other, (position, _) in _lowest_for_each(self._evidence, present).items():
            first_moves.append((position, 1 << other))
        onward = [*self._bound[: index + 1], *self._free[index + 1 :]]
        reach, reached = [0.0] * len(onward), 0
        for depth, frontier in sorted(first_moves, reverse=True):
            while frontier := frontier & ~reached:
                reached |= frontier
                for place in members(frontier):
                    reach[place] = depth
                    frontier |= onward[place]
        return reach

    def _destinations(self, patients: list[Patient]) -> int:
        start = (
            0 if all(map(self._evidence.holders.__contains__, patients)) else 1 << self._unserved
        )
        return reduce(or_, map(self._evidence.group.__getitem__, patients), start)
