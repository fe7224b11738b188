"""Reverse rejecting (REV).

Go up the baseline from its end. Reject a patient if the most possible can still be served without
them, and without serving anyone through a category in which they rank higher. Then serve the rest.

Algorithm 2 of the paper, after Aziz and Brandl. It costs one maximum matching for each patient.
"""

from collections.abc import Sequence

from allocator.reserve.bipartite import Graph, eligibility_graph, maximum_matching, positions, ranks
from allocator.reserve.limits import MATCHING_STEPS, require_within
from allocator.reserve.matching import Positions
from allocator.reserve.system import Patient, ReserveSystem


def rev(system: ReserveSystem) -> list[Positions]:
    """Return whom each category serves. Raises `InvalidSystem` for a system that is too large."""
    graph, units = eligibility_graph(system)
    steps = len(system.baseline) * sum(map(len, graph))
    require_within(MATCHING_STEPS, steps, "rev", "mma or scu, which meet the same axioms")
    return positions(graph, maximum_matching(reject(graph, units, system.baseline), units))


def reject(graph: Graph, units: Sequence[int], baseline: Sequence[Patient]) -> Graph:
    """Return the graph that the rejections leave. Each of its largest matchings is REV's."""
    most = len(maximum_matching(graph, units))
    rank = ranks(graph)
    for patient in reversed(baseline):
        if patient in rank:
            # Removing a patient and every edge below them cuts their categories' lists short.
            without = [priority[: rank[patient].get(c)] for c, priority in enumerate(graph)]
            if len(maximum_matching(without, units)) == most:
                graph = without
    return graph
