"""The rules by name. Each is a module with one function of the same signature."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from allocator.reserve.matching import Matching, Positions
from allocator.reserve.rules.scu import scu
from allocator.reserve.system import InvalidSystem, ReserveSystem


@dataclass(frozen=True)
class Rule:
    """A way to match patients to units."""

    function: Callable[[ReserveSystem], Sequence[Positions]]
    """Returns, for each category of `system.precedence`, whom in its priority it serves."""
    promises: tuple[str, ...]
    """The axioms that every matching of the rule satisfies."""


RULES: dict[str, Rule] = {
    "scu": Rule(
        scu,
        promises=(
            "capacity",
            "eligibility",
            "priorities",
            "non-wastefulness",
            "maximum-cardinality",
            "maximum-beneficiary",
        ),
    ),
}


def solve(system: ReserveSystem, rule: str = "scu") -> Matching:
    """Match the system's patients to its units. Raises `InvalidSystem` for an unknown rule."""
    if rule not in RULES:
        raise InvalidSystem(f"unknown rule {rule!r}: choose from {', '.join(RULES)}")
    return Matching(rule, system, RULES[rule].function(system))
