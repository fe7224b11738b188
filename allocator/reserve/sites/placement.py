"""Chooses a site for each patient who is served."""

from collections import Counter
from collections.abc import Iterable, Mapping
from itertools import chain, repeat
from typing import Any

from allocator.reserve.system import Patient, Reach, ReserveSystem, reaches_in


def place(system: ReserveSystem, served: Iterable[Patient]) -> dict[Patient, str]:
    """Return the site of each patient, who must all fit. Give them in the order they were fixed.

    As few as possible are away from their first site, and after that the total of their places
    down their lists is the least. Of two patients with one reach, the earlier gets the earlier
    site. Where several placements are as good, the same input always gives the same one.
    """
    patients, reaches, units = list(served), reaches_in(system), system.sites or {}
    numbers = list(reaches.numbers(patients))
    counts = Counter(numbers)
    sizes = {reaches.distinct[number]: size for number, size in counts.items()}
    shares = _each_at_the_nearest(sizes, units) or _cheapest(sizes, units)
    turns = {
        number: chain(*[repeat(site, shares.get((reach, site), 0)) for site in reach])
        for number, reach in zip(counts, sizes, strict=True)
    }
    return dict(zip(patients, map(next, map(turns.__getitem__, numbers)), strict=True))


def _each_at_the_nearest(
    sizes: Mapping[Reach, int], units: Mapping[str, int]
) -> dict[tuple[Reach, str], int] | None:
    """Put everybody at their first site that has units at all, if that overfills none."""
    shares, loads = {}, Counter[str]()
    for reach, size in sizes.items():
        site = next(filter(units.__getitem__, reach))
        shares[reach, site] = size
        loads[site] += size
    return shares if all(load <= units[site] for site, load in loads.items()) else None


def _cheapest(sizes: Mapping[Reach, int], units: Mapping[str, int]) -> dict[tuple[Reach, str], int]:
    if not sizes:
        return {}
    import networkx as nx

    # One patient fewer away from their first site outweighs any number of places down.
    away, end = sum(size * len(reach) for reach, size in sizes.items()), -1
    network: nx.DiGraph[Any] = nx.DiGraph()
    network.add_node(end, demand=sum(sizes.values()))
    for number, (reach, size) in enumerate(sizes.items()):
        network.add_node(number, demand=-size)
        for down, site in enumerate(reach):
            if units[site]:
                network.add_edge(number, site, weight=down and away + down)
                network.add_edge(site, end, capacity=units[site])
    flow = nx.min_cost_flow(network)
    return {
        (reach, site): amount
        for number, reach in enumerate(sizes)
        for site, amount in flow[number].items()
    }
