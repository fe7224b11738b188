"""Deferred acceptance (DA), in which patients apply to categories in order of precedence.

In each round, every patient without a place applies to their next category. Each category keeps
the best of its applicants, old and new, and rejects the rest. A patient who fits two categories may
take the only unit that another could have had, so DA can serve fewer than the most possible.

Algorithm 1 of the paper. It makes at most one application for each edge of the eligibility graph.
"""

from allocator.reserve.bipartite import eligibility_graph, positions, ranks
from allocator.reserve.matching import Positions
from allocator.reserve.system import ReserveSystem


def da(system: ReserveSystem) -> list[Positions]:
    """Return whom each category serves, in order of precedence."""
    graph, units = eligibility_graph(system)
    untried = {patient: iter(rank.items()) for patient, rank in ranks(graph).items()}
    held: list[list[int]] = [[] for _ in graph]
    rejected = list(untried)
    while rejected:
        for patient in rejected:
            if application := next(untried[patient], None):
                category, position = application
                held[category].append(position)
        rejected = []
        for category, applicants in enumerate(held):
            if len(applicants) > units[category]:
                applicants.sort()
                rejected += [graph[category][loser] for loser in applicants[units[category] :]]
                del applicants[units[category] :]
    pairs = {graph[c][position]: c for c, kept in enumerate(held) for position in kept}
    return positions(graph, pairs)
