"""The axiom on sites, and the ways in which those who are served could change sites."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Mapping
from typing import Any

from allocator.reserve.checker.evidence import Evidence, Violation
from allocator.reserve.system import Patient, Reach, ReserveSystem, reaches_in

Steps = defaultdict[Hashable, set[Hashable]]
"""The nodes that each node leads to. A site is its name, and a reach is its tuple of names."""
SPARE = frozenset(["spare"])
"""The node that stands for the units that no site has given."""


def sites(evidence: Evidence) -> Iterator[Violation]:
    """Everyone served is at a site in their reach, and no site gives more than it has."""
    units, given = evidence.system.sites, evidence.placement
    if units is None:
        return
    if given is None:
        placed = placement_of(evidence)
        if lost := tuple(patient for patient in evidence.assignments if patient not in placed):
            message = f"the sites in reach have no room for all who are served, such as {lost[0]!r}"
            yield Violation("sites", lost, None, message)
        return
    present = defaultdict(list)
    for patient, reach in evidence.reach_of(evidence.assignments):
        site = given.get(patient)
        if site is None:
            yield Violation("sites", (patient,), None, f"{patient!r} is served but is at no site")
            continue
        present[site].append(patient)
        if site not in reach:
            fault = "is not in their reach" if site in units else "is not a site"
            yield Violation("sites", (patient,), None, f"{patient!r} is at {site!r}, which {fault}")
    for site, patients in present.items():
        if len(patients) > units.get(site, len(patients)):
            message = f"site {site!r} gives out {len(patients)} units but has {units[site]}"
            yield Violation("sites", tuple(patients), None, message)


def placement_of(evidence: Evidence) -> dict[Patient, str]:
    """Return the placement that was given if it is sound, or else one of as many as can be."""
    if evidence.placement is not None and not any(sites(evidence)):
        return {patient: evidence.placement[patient] for patient in evidence.assignments}
    import networkx as nx

    members = defaultdict(list)
    for patient, reach in evidence.reach_of(evidence.assignments):
        members[reach].append(patient)
    network: nx.DiGraph[Any] = nx.DiGraph()
    network.add_nodes_from([0, 1])
    for site, units in (evidence.system.sites or {}).items():
        network.add_edge(site, 1, capacity=units)
    for reach, patients in members.items():
        network.add_edge(0, reach, capacity=len(patients))
        network.add_edges_from((reach, site) for site in reach)
    flow = nx.maximum_flow(network, 0, 1)[1]
    return {
        patients.pop(0): site
        for reach, patients in members.items()
        for site, amount in flow[reach].items()
        for _ in range(amount)
    }


def site_steps(evidence: Evidence, used: Mapping[tuple[Reach, str], int]) -> Steps:
    """Return how a unit could pass from one reach to another, given how many use each site.

    If a patient gives theirs up, whoever has a reach that theirs leads to can be placed instead.
    """
    steps: Steps = defaultdict(set)
    loads: Counter[str] = Counter()
    for (reach, site), patients in used.items():
        steps[reach].add(site)
        steps[site].add(SPARE)
        loads[site] += patients
    for reach in {reach for _, reach in evidence.reach_of(evidence.group)}:
        for site in reach:
            steps[site].add(reach)
    steps[SPARE] = {site for site, n in (evidence.system.sites or {}).items() if loads[site] < n}
    return steps


def spread(steps: Steps, start: Hashable, depth: float, reached: dict[Hashable, float]) -> None:
    """Give `depth` to every node that `start` leads to, and that has not been reached before."""
    pending = [start]
    while pending:
        if (node := pending.pop()) not in reached:
            reached[node] = depth
            pending += steps[node]


def is_best_placement(system: ReserveSystem, placement: Mapping[Any, str]) -> bool:
    """Say whether no other placement of the same patients has fewer away, or fewer places down.

    The placement must be sound. Another is better exactly if some cycle of moves has a negative
    cost, which Bellman and Ford's method finds.
    """
    used = set(zip(reaches_in(system).of(placement), placement.values(), strict=True))
    units, loads = system.sites or {}, Counter(placement.values())
    away = 1 + sum(len(reach) for reach, _ in used)
    moves: dict[tuple[Hashable, Hashable], int] = {}
    for reach, site in used:
        cost = {name: down and away + down for down, name in enumerate(reach) if units[name]}
        for other in cost.keys() - {site}:
            change = cost[other] - cost[site]
            moves[site, other] = min(change, moves.get((site, other), change))
    if min(moves.values(), default=0) >= 0:
        return True
    import networkx as nx

    network: nx.DiGraph[Any] = nx.DiGraph()
    network.add_weighted_edges_from((*pair, change) for pair, change in moves.items())
    network.add_weighted_edges_from((SPARE, site, 0) for site in loads)
    network.add_weighted_edges_from((s, SPARE, 0) for s, n in units.items() if loads[s] < n)
    return not nx.negative_edge_cycle(network)
