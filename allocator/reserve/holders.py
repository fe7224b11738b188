"""Refuses a system whose holders no matching serves."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from allocator.reserve.system import InvalidSystem, Patient, ReserveSystem, as_tuple, reaches_in

_MOST_NAMED = 20


def require_room_for_holders(system: ReserveSystem) -> None:
    """Raise `InvalidSystem`, naming holders who can have fewer units than they number."""
    options: dict[Patient, tuple[str, ...]] = dict.fromkeys(as_tuple(system.holders), ())
    for category in system.categories:
        for holder in options.keys() & as_tuple(category.priority):
            options[holder] += (category.name,)
    _require_room(options, {c.name: c.units for c in system.categories}, "no category ranks", "in")
    # Any set of patients that the categories can serve, and the sites can place, is a matching.
    if system.sites:
        reaches = dict(zip(options, reaches_in(system).of(options), strict=True))
        _require_room(reaches, system.sites, "no site is in the reach of", "at")


def _require_room(
    options: Mapping[Patient, tuple[str, ...]], units: Mapping[str, int], none: str, within: str
) -> None:
    """`options` has each holder's categories or sites. The last two are words for the errors."""
    import networkx as nx

    # The flow runs from the units to the holders: networkx's cut is the one nearest its sink.
    network: nx.DiGraph[Any] = nx.DiGraph()
    source, sink = 0, 1
    network.add_nodes_from([source, sink])
    network.add_weighted_edges_from(((source, *edge) for edge in units.items()), "capacity")
    for group, size in Counter(options.values()).items():
        network.add_edges_from((name, group) for name in group)
        network.add_edge(group, sink, capacity=size)
    served, (_, short) = nx.minimum_cut(network, source, sink)
    if served == len(options):
        return
    if nowhere := [holder for holder, group in options.items() if not group]:
        raise InvalidSystem(f"holders must be served, but {none} {_listed(nowhere)}")
    holders = [holder for holder, group in options.items() if group in short]
    names = [name for name in units if name in short]
    count = sum(units[name] for name in names)
    raise InvalidSystem(
        f"holders cannot all be served: there {'is 1 unit' if count == 1 else f'are {count} units'}"
        f" for {_listed(holders)}, {within} {_listed(names)}"
    )


def _listed(names: Sequence[Patient]) -> str:
    more = f" and {len(names) - _MOST_NAMED:,} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(map(repr, names[:_MOST_NAMED])) + more
