"""Check any assignments against the axioms.

The checker certifies the rules, so it shares no code with them. It works from the definitions, on
plain Python values, and takes the maxima from networkx.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

from allocator.reserve.checker import fairness, maxima, placements, sequence
from allocator.reserve.checker.evidence import Evidence, Violation
from allocator.reserve.checker.regional import Region
from allocator.reserve.holders import require_room_for_holders
from allocator.reserve.system import InvalidSystem, ReserveSystem

__all__ = ["AXIOMS", "HOLDERS_SERVED", "SITES", "Violation", "axioms_for", "check"]

HOLDERS_SERVED, SITES = "holders-served", "sites"

_CHECKS: dict[str, Callable[[Evidence], Iterator[Violation]]] = {
    "capacity": fairness.capacity,
    "eligibility": fairness.eligibility,
    "priorities": fairness.priorities,
    "non-wastefulness": fairness.non_wastefulness,
    "maximum-cardinality": maxima.maximum_cardinality,
    "maximum-beneficiary": maxima.maximum_beneficiary,
    "order-preservation": sequence.order_preservation,
    "precedence": sequence.precedence,
    HOLDERS_SERVED: fairness.holders_served,
    SITES: placements.sites,
}
_WITH_SITES: dict[str, Callable[[Region], Iterator[Violation]]] = {
    "priorities": Region.priorities,
    "non-wastefulness": Region.non_wastefulness,
    "maximum-cardinality": Region.maximum_cardinality,
    "maximum-beneficiary": Region.maximum_beneficiary,
    "precedence": Region.precedence,
}

AXIOMS: tuple[str, ...] = tuple(a for a in _CHECKS if a not in (HOLDERS_SERVED, SITES))
"""Those of every system."""


def check(
    system: ReserveSystem,
    assignments: Mapping[Any, str],
    axioms: Iterable[str] = AXIOMS,
    *,
    sites: Mapping[Any, str] | None = None,
) -> list[Violation]:
    """Return the violations of `axioms` by `assignments`, a map from patient to category name.

    `sites` maps each of those patients to a site. Without it, a system with sites is checked for
    whether they can be placed at all.

    An unknown patient or category in `assignments` violates eligibility. An unknown axiom raises
    `InvalidSystem`, and so do holders who cannot all be served, and `sites` for a system with none.
    """
    if sites and not system.sites:
        raise InvalidSystem("the matching has sites, and the system has none")
    chosen, evidence = axioms_for(system, axioms), Evidence(system, assignments, sites)
    if evidence.holders and not (
        evidence.is_matching and evidence.serves_holders and not any(placements.sites(evidence))
    ):
        require_room_for_holders(system)
    region = Region(evidence) if system.sites else None
    violations: list[Violation] = []
    for axiom in chosen:
        regional = _WITH_SITES.get(axiom)
        violations += regional(region) if region and regional else _CHECKS[axiom](evidence)
    return violations


def axioms_for(system: ReserveSystem, axioms: Iterable[str]) -> list[str]:
    """Return what `check` checks, in order. All of `AXIOMS` include its holders and sites."""
    if isinstance(axioms, str):
        raise InvalidSystem(f"axioms must be a list of names, not the string {axioms!r}")
    chosen = list(axioms)
    for axiom in chosen:
        if axiom not in _CHECKS:
            raise InvalidSystem(f"unknown axiom {axiom!r}: choose from {', '.join(_CHECKS)}")
    if set(AXIOMS) <= set(chosen):
        chosen += [HOLDERS_SERVED] * bool(len(system.holders)) + [SITES] * bool(system.sites)
    return [axiom for axiom in _CHECKS if axiom in chosen]
