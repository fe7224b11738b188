"""Check any assignments against the axioms.

The checker certifies the rules, so it shares no code with them. It works from the definitions, on
plain Python values, and takes the maxima from networkx.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import filterfalse, islice
from typing import Any

import networkx as nx
from networkx.algorithms.flow import preflow_push

from allocator.reserve.system import Category, InvalidSystem, Patient, ReserveSystem, as_tuple


@dataclass(frozen=True)
class Violation:
    """One way in which assignments break an axiom.

    `patients` holds, by axiom:

    - capacity: everyone the category serves;
    - eligibility: the ineligible patient;
    - priorities: the best patient passed over, then the lowest one served in their stead;
    - non-wastefulness: the best unserved patients, as many as the idle units could serve;
    - the two maxima: patients whom a better matching adds to those served, or to the
      beneficiaries. These concern the whole system, so `category` is `None`.
    """

    axiom: str
    patients: tuple[Patient, ...]
    category: str | None
    message: str


class _Evidence:
    """A system and its assignments, with the views that several axioms need."""

    def __init__(self, system: ReserveSystem, assignments: Mapping[Patient, str]) -> None:
        self.categories = system.precedence
        self.assignments = assignments
        self.priority = {category.name: as_tuple(category.priority) for category in self.categories}
        self.served: dict[str, list[Patient]] = {name: [] for name in self.priority}
        for patient, name in assignments.items():
            self.served.setdefault(name, []).append(patient)

    @cached_property
    def eligibility(self) -> dict[Patient, int]:
        """Each patient's categories, as a sum of `bits`."""
        eligibility: dict[Patient, int] = {}
        for name, bit in self.bits.items():
            for patient in self.priority[name]:
                eligibility[patient] = eligibility.get(patient, 0) | bit
        return eligibility

    @cached_property
    def bits(self) -> dict[str, int]:
        return {name: 1 << index for index, name in enumerate(self.priority)}

    def is_eligible(self, patient: Patient, name: str) -> bool:
        return bool(self.eligibility.get(patient, 0) & self.bits.get(name, 0))

    def unserved(self, category: Category) -> Iterator[Patient]:
        """Yield the category's eligible patients who have no unit at all, best first."""
        return filterfalse(self.assignments.__contains__, self.priority[category.name])


def _capacity(evidence: _Evidence) -> Iterator[Violation]:
    for category in evidence.categories:
        served = evidence.served[category.name]
        if len(served) > category.units:
            message = f"{category.name!r} gives out {len(served)} units but has {category.units}"
            yield Violation("capacity", tuple(served), category.name, message)


def _eligibility(evidence: _Evidence) -> Iterator[Violation]:
    for patient, name in evidence.assignments.items():
        if not evidence.is_eligible(patient, name):
            reason = "is not eligible for it" if name in evidence.bits else "it is not a category"
            message = f"{patient!r} is served through {name!r} but {reason}"
            yield Violation("eligibility", (patient,), name, message)


def _priorities(evidence: _Evidence) -> Iterator[Violation]:
    for category in evidence.categories:
        passed_over = next(evidence.unserved(category), None)
        if passed_over is None:
            continue
        priority = evidence.priority[category.name]
        served = evidence.served[category.name]
        below = set(served).difference(priority[: priority.index(passed_over)])
        if below:
            rank = {patient: position for position, patient in enumerate(priority)}
            lowest = max(served, key=lambda patient: rank.get(patient, len(rank)))
            message = (
                f"{category.name!r} serves {lowest!r} but not {passed_over!r}, who ranks higher"
            )
            yield Violation("priorities", (passed_over, lowest), category.name, message)


def _non_wastefulness(evidence: _Evidence) -> Iterator[Violation]:
    for category in evidence.categories:
        idle = category.units - len(evidence.served[category.name])
        if idle > 0 and (waiting := tuple(evidence.unserved(category))[:idle]):
            message = f"{category.name!r} leaves a unit idle while {waiting[0]!r} is unserved"
            yield Violation("non-wastefulness", waiting, category.name, message)


def _maximum_cardinality(evidence: _Evidence) -> Iterator[Violation]:
    return _maximum(evidence, evidence.categories, "maximum-cardinality", "patients served")


def _maximum_beneficiary(evidence: _Evidence) -> Iterator[Violation]:
    preferential = [category for category in evidence.categories if category.preferential]
    return _maximum(evidence, preferential, "maximum-beneficiary", "beneficiaries")


def _maximum(
    evidence: _Evidence, categories: Iterable[Category], axiom: str, counted: str
) -> Iterator[Violation]:
    """Compare the eligible patients whom `categories` serve with the most that they could."""
    units = {evidence.bits[category.name]: category.units for category in categories}
    scope = sum(units)
    served = {
        patient
        for name, bit in evidence.bits.items()
        if bit & scope
        for patient in evidence.served[name]
        if evidence.eligibility.get(patient, 0) & bit
    }
    sizes: Counter[int] = Counter()
    for group, size in Counter(evidence.eligibility.values()).items():
        sizes[group & scope] += size
    most = _most_served(sizes, units)
    if len(served) < most:
        left_out = _addable(evidence, served, units)
        message = f"{counted}: {len(served)}, where {most} is possible"
        yield Violation(axiom, left_out, None, message)


def _network(sizes: Mapping[int, int], units: Mapping[int, int]) -> "nx.DiGraph[Any]":
    """Return the network from source to groups to categories to sink.

    A group's node is the sum of its categories' bits, and a category's is its bit, negated.
    """
    network: nx.DiGraph[Any] = nx.DiGraph()
    network.add_nodes_from(["source", "sink"])
    edges: list[tuple[Any, Any, int]] = [(-bit, "sink", count) for bit, count in units.items()]
    for group, size in sizes.items():
        if group:
            edges.append(("source", group, size))
            edges.extend((group, -bit, size) for bit in units if group & bit)
    network.add_weighted_edges_from(edges, weight="capacity")
    return network


def _most_served(sizes: Mapping[int, int], units: Mapping[int, int]) -> int:
    # Searching for one augmenting path at a time takes minutes when there are thousands of groups.
    residual = preflow_push(_network(sizes, units), "source", "sink", value_only=True)
    return int(residual.graph["flow_value"])


def _addable(
    evidence: _Evidence, served: set[Patient], units: Mapping[int, int]
) -> tuple[Patient, ...]:
    """Return patients who can be served on top of `served`, as many as a maximum matching adds."""
    scope = sum(units)
    others: dict[int, list[Patient]] = {}
    for patient, group in evidence.eligibility.items():
        if group & scope and patient not in served:
            others.setdefault(group & scope, []).append(patient)
    sizes = Counter(group & scope for group in evidence.eligibility.values())
    network = _network(sizes, units)
    # Newcomers enter by a detour with a cost, so the cheapest maximum flow keeps those served.
    for group, patients in others.items():
        network["source"][group]["capacity"] -= len(patients)
        network.add_edge("source", ("new", group), capacity=len(patients), weight=1)
        network.add_edge(("new", group), group, capacity=len(patients))
    entering = nx.max_flow_min_cost(network, "source", "sink")["source"]
    return tuple(
        patient
        for group, patients in others.items()
        for patient in islice(patients, entering["new", group])
    )


_CHECKS: dict[str, Callable[[_Evidence], Iterator[Violation]]] = {
    "capacity": _capacity,
    "eligibility": _eligibility,
    "priorities": _priorities,
    "non-wastefulness": _non_wastefulness,
    "maximum-cardinality": _maximum_cardinality,
    "maximum-beneficiary": _maximum_beneficiary,
}

AXIOMS: tuple[str, ...] = tuple(_CHECKS)


def check(
    system: ReserveSystem, assignments: Mapping[Any, str], axioms: Iterable[str] = AXIOMS
) -> list[Violation]:
    """Return the violations of `axioms` by `assignments`, a map from patient to category name.

    An unknown patient or category in `assignments` violates eligibility. An unknown axiom raises
    `InvalidSystem`.
    """
    if isinstance(axioms, str):
        raise InvalidSystem(f"axioms must be a list of names, not the string {axioms!r}")
    chosen = list(axioms)
    for axiom in chosen:
        if axiom not in _CHECKS:
            raise InvalidSystem(f"unknown axiom {axiom!r}: choose from {', '.join(AXIOMS)}")
    evidence = _Evidence(system, assignments)
    return [
        violation for axiom in AXIOMS if axiom in chosen for violation in _CHECKS[axiom](evidence)
    ]
