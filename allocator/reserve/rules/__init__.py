"""The rules by name. Each is a module with one function of the same signature."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from allocator.reserve.matching import Matching, Positions
from allocator.reserve.rules.da import da
from allocator.reserve.rules.mma import mma
from allocator.reserve.rules.rev import rev
from allocator.reserve.rules.scu import scu
from allocator.reserve.rules.scu_bipartite import scu_bipartite
from allocator.reserve.rules.scu_compact import scu_compact
from allocator.reserve.rules.scu_flow import scu_flow
from allocator.reserve.rules.srev import srev
from allocator.reserve.system import InvalidSystem, ReserveSystem


@dataclass(frozen=True)
class Rule:
    """A way to match patients to units."""

    function: Callable[[ReserveSystem], Sequence[Positions]]
    """Returns, for each category of `system.precedence`, whom in its priority it serves."""
    promises: tuple[str, ...]
    """The axioms that every matching of the rule satisfies."""
    takes_holders: bool = False


_FAIR = ("capacity", "eligibility", "priorities", "non-wastefulness")
_LARGEST = (*_FAIR, "maximum-cardinality")
_OPTIMAL = (*_LARGEST, "maximum-beneficiary")
_IN_ORDER = ("order-preservation", "precedence")

RULES: dict[str, Rule] = {
    "scu": Rule(scu, _OPTIMAL + _IN_ORDER, takes_holders=True),
    "scu-flow": Rule(scu_flow, _OPTIMAL + _IN_ORDER, takes_holders=True),
    "scu-compact": Rule(scu_compact, _OPTIMAL + _IN_ORDER, takes_holders=True),
    "scu-bipartite": Rule(scu_bipartite, _OPTIMAL + _IN_ORDER, takes_holders=True),
    "mma": Rule(mma, _LARGEST),
    "rev": Rule(rev, _LARGEST),
    "srev": Rule(srev, _OPTIMAL),
    "da": Rule(da, _FAIR + _IN_ORDER),
}


def solve(system: ReserveSystem, rule: str = "scu") -> Matching:
    """Match the system's patients to its units.

    Raises `InvalidSystem` for an unknown rule, and for a system that the rule does not take: one
    too large for a slow rule, of the wrong shape for `srev`, with holders for any but SCU, or with
    sites for any but `scu`. SCU refuses holders who cannot all be served.
    """
    if not isinstance(rule, str) or rule not in RULES:
        raise InvalidSystem(f"unknown rule {rule!r}: choose from {', '.join(RULES)}")
    if len(system.holders) and not RULES[rule].takes_holders:
        raise InvalidSystem(f"{rule} takes no holders: use scu")
    if system.sites and rule != "scu":
        raise InvalidSystem(f"{rule} takes no sites: use scu")
    return Matching(rule, system, RULES[rule].function(system))
