"""Check any assignments against the axioms.

The checker certifies the rules, so it shares no code with them. It works from the definitions, on
plain Python values, and takes the maxima from networkx.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

from allocator.reserve.checker import fairness, maxima, sequence
from allocator.reserve.checker.evidence import Evidence, Violation
from allocator.reserve.system import InvalidSystem, ReserveSystem

__all__ = ["AXIOMS", "Violation", "check"]

_CHECKS: dict[str, Callable[[Evidence], Iterator[Violation]]] = {
    "capacity": fairness.capacity,
    "eligibility": fairness.eligibility,
    "priorities": fairness.priorities,
    "non-wastefulness": fairness.non_wastefulness,
    "maximum-cardinality": maxima.maximum_cardinality,
    "maximum-beneficiary": maxima.maximum_beneficiary,
    "order-preservation": sequence.order_preservation,
    "precedence": sequence.precedence,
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
    evidence = Evidence(system, assignments)
    return [
        violation for axiom in AXIOMS if axiom in chosen for violation in _CHECKS[axiom](evidence)
    ]
