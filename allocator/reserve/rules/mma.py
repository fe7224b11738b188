"""Maximum matching adjustment (MMA).

Start from a matching that serves the most patients. While someone unserved outranks the lowest
patient of one of their categories, let them take that unit. No category's count changes, so the
matching stays a largest one, and in the end it respects priorities.

Algorithm 3 of the paper, which leaves open where to start and who goes first. Both are settled here
by precedence and priority, so a system always gets the same matching. It costs one maximum matching
and at most one attempt for each edge of the eligibility graph.
"""

import heapq

from allocator.reserve.bipartite import (
    Graph,
    Pairs,
    eligibility_graph,
    maximum_matching,
    positions,
    ranks,
)
from allocator.reserve.matching import Positions
from allocator.reserve.system import ReserveSystem


def mma(system: ReserveSystem) -> list[Positions]:
    """Return whom each category serves, in order of precedence."""
    graph, units = eligibility_graph(system)
    return positions(graph, adjust(graph, maximum_matching(graph, units)))


def adjust(graph: Graph, start: Pairs) -> Pairs:
    """Return the matching that respects priorities which MMA reaches from `start`."""
    rank = ranks(graph)
    # Positions are negated, so that each heap has the category's lowest patient on top.
    held: list[list[int]] = [[] for _ in graph]
    for patient, category in start.items():
        heapq.heappush(held[category], -rank[patient][category])
    # A category's lowest patient only gets better, so no one need try a category twice.
    untried = {patient: iter(categories.items()) for patient, categories in rank.items()}
    unserved = [patient for patient in reversed(rank) if patient not in start]
    while unserved:
        for category, position in untried[unserved.pop()]:
            if held[category] and position < -held[category][0]:
                displaced = -heapq.heapreplace(held[category], -position)
                unserved.append(graph[category][displaced])
                break
    return {graph[c][-negated]: c for c, heap in enumerate(held) for negated in heap}
