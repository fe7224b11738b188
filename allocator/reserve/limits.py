"""How much the slow rules take on."""

from allocator.reserve.system import InvalidSystem

FLOW_STEPS = 4_000_000
"""Flow problems times edges, for the forms of SCU on networkx."""
MATCHING_STEPS = 60_000_000
"""Maximum matchings times edges, for REV and SREV."""
SEARCH_STEPS = 500_000_000
"""Path searches times pairs of categories, for SCU on the bipartite graph."""


def require_within(limit: int, steps: int, rule: str, instead: str) -> None:
    """Raise `InvalidSystem`, naming a faster rule, before work that would take many minutes."""
    if steps > limit:
        raise InvalidSystem(
            f"this system is too large for {rule} (up to {steps:,} steps, and the limit is "
            f"{limit:,}): use {instead}"
        )
