"""Time SCU with sites against OR-Tools, and a round with sites against one without.

Run `python -m benchmarks.sites`. Times are CPU milliseconds. SCU's includes building the
`ReserveSystem` from integer arrays and a dict of reaches, and choosing everybody's site. OR-Tools
only says who is served, and through which category. The answers are compared.
"""

import sys
from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from ortools.graph.python import max_flow, min_cost_flow  # type: ignore[import-untyped]

from allocator.events.incoming import Event
from allocator.policy.fields import SECOND
from allocator.policy.model import PoolPolicy
from allocator.pool.machine import Pool
from allocator.reserve import Category, Matching, ReserveSystem, solve
from benchmarks import rounds
from benchmarks.rules import Reserve, as_assignments, generate
from benchmarks.timing import middle, print_row, ratios, spread, timed

SIZES = [(100_000, 100), (100_000, 1_000)]
RUNS, ROUNDS = 5, 41
WAITING, SITES = 100_000, 100
_SOURCE, _OPEN, _PREFERENTIAL, _FIRST_CATEGORY = range(4)


class Region(NamedTuple):
    """Raw data, which neither side has prepared."""

    reserves: list[Reserve]
    units: list[int]
    """Of each site."""
    reaches: list[list[int]]
    """Of each site's patients. Patient n is at site n modulo the number of sites."""


def ring(sites: int, random: np.random.Generator) -> list[list[int]]:
    """Each site reaches itself, and from none to four of its nearest neighbours."""
    counts = random.integers(1, 6, sites).tolist()
    return [
        list(dict.fromkeys((site + step) % sites for step in (0, 1, -1, 2, -2)[:count]))
        for site, count in enumerate(counts)
    ]


def generate_region(patients: int, sites: int, seed: int = 0) -> Region:
    """Six categories, and sites in a ring with from 0.2 to 1.8 times an even share of the units."""
    reserves, random = generate(patients, 6, seed), np.random.default_rng([seed, sites])
    even = sum(reserve.units for reserve in reserves) / sites
    units = (even * random.uniform(0.2, 1.8, sites)).round().astype(int).tolist()
    return Region(reserves, units, ring(sites, random))


def solve_with_scu(region: Region) -> Matching:
    names = [[f"s{site}" for site in reach] for reach in region.reaches]
    patients = len(region.reserves[0].priority)
    system = ReserveSystem(
        [Category(*reserve) for reserve in region.reserves],
        sites={f"s{site}": units for site, units in enumerate(region.units)},
        reach={patient: names[patient % len(names)] for patient in range(patients)},
    )
    matching = solve(system)
    if len(matching.sites) != len(matching.assignments):
        raise RuntimeError("somebody who is served has no site")
    return matching


def solve_with_ortools(region: Region) -> list[NDArray[np.int64]]:
    """Return the patients whom each category serves, by one min-cost flow for each.

    Patients with one reach share a node on the sites' side, which makes the peer's work smaller.
    """
    reserves = region.reserves
    beneficiaries = _most_served(region, [r for r in reserves if r.preferential])
    due = {True: beneficiaries, False: _most_served(region, reserves) - beneficiaries}
    waiting = np.ones(len(reserves[0].priority), dtype=np.bool_)
    served = []
    for index, reserve in enumerate(reserves):
        remaining = [r._replace(priority=r.priority[waiting[r.priority]]) for r in reserves[index:]]
        sinks = [_PREFERENTIAL if one.preferential else _OPEN for one in remaining]
        tails, heads, capacities = _arcs(region, remaining, sinks)
        priority, costs = remaining[0].priority, np.zeros(len(tails), dtype=np.int64)
        costs[: len(priority)] = np.arange(-len(priority), 0)
        flow = min_cost_flow.SimpleMinCostFlow()
        arcs = flow.add_arcs_with_capacity_and_unit_cost(tails, heads, capacities, costs)
        # Whoever has been fixed needs no category any more, but still needs a site.
        sites = len(region.units)
        fixed = np.bincount(np.flatnonzero(~waiting) % sites, minlength=sites)
        flow.set_nodes_supplies(_FIRST_CATEGORY + len(remaining) + sites + np.arange(sites), -fixed)
        flow.set_node_supply(_SOURCE, due[True] + due[False] + int(fixed.sum()))
        flow.set_node_supply(_PREFERENTIAL, -due[True])
        flow.set_node_supply(_OPEN, -due[False])
        if (status := flow.solve()) != flow.OPTIMAL:
            raise RuntimeError(f"OR-Tools found no min-cost flow: {status}")
        served.append(priority[np.flatnonzero(flow.flows(arcs[: len(priority)]))])
        waiting[served[-1]] = False
        due[reserve.preferential] -= len(served[-1])
    return served


def _arcs(
    region: Region, reserves: Sequence[Reserve], sinks: Sequence[int]
) -> list[NDArray[np.int64]]:
    """Return tails, heads and capacities, starting with the first category's patients.

    After the categories, the nodes are the sites, their patients' reaches, and the patients.
    """
    sites, categories = len(region.units), _FIRST_CATEGORY + np.arange(len(reserves))
    first_site = _FIRST_CATEGORY + len(reserves)
    first_reach, first_patient = first_site + sites, first_site + 2 * sites
    entries = np.concatenate([reserve.priority for reserve in reserves])
    patients = np.flatnonzero(np.bincount(entries))
    homes, reached = np.array([(n, s) for n, one in enumerate(region.reaches) for s in one]).T
    lengths = [len(reserve.priority) for reserve in reserves]
    parts = [
        (first_patient + entries, np.repeat(categories, lengths), 1),
        (first_reach + patients % sites, first_patient + patients, 1),
        (first_site + reached, first_reach + homes, sum(region.units)),
        (_SOURCE, first_site + np.arange(sites), np.array(region.units)),
        (categories, np.array(sinks), np.array([reserve.units for reserve in reserves])),
    ]
    whole = (np.broadcast_arrays(*part) for part in parts)
    return [np.concatenate(column) for column in zip(*whole, strict=True)]


def _most_served(region: Region, reserves: Sequence[Reserve]) -> int:
    flow = max_flow.SimpleMaxFlow()
    flow.add_arcs_with_capacity(*_arcs(region, reserves, [_OPEN] * len(reserves)))
    if (status := flow.solve(_SOURCE, _OPEN)) != flow.OPTIMAL:
        raise RuntimeError(f"OR-Tools found no maximum flow: {status}")
    return int(flow.optimal_flow())


def _against_ortools() -> bool:
    print_row(["patients", "sites", "SCU", "OR-Tools", "ratio", "answers"])
    sound = True
    for patients, sites in SIZES:
        region, ours, theirs, same = generate_region(patients, sites), [], [], True
        for _ in range(RUNS):
            seconds, matching = timed(lambda region=region: solve_with_scu(region))
            peer, served = timed(lambda region=region: solve_with_ortools(region))
            ours, theirs = [*ours, 1e3 * seconds], [*theirs, 1e3 * peer]
            same &= matching.assignments == as_assignments(region.reserves, served)
        row = [f"{patients:,}", f"{sites:,}", spread(ours), middle(theirs), ratios(theirs, ours)]
        print_row([*row, "same" if same else "DIFFERENT"])
        sound &= same
    return sound


def _filled(policy: PoolPolicy) -> Pool:
    pool = Pool.create("doses", "seed", policy, 1, 0)
    patients = list(islice(rounds.arrivals(), WAITING + ROUNDS))
    for number, event in enumerate(patients):
        event.data["attributes"]["at"] = f"s{number % SITES}"
    pool.receive(patients, SECOND)
    return pool


def _against_no_sites() -> None:
    """One dose comes before each round, at another site each time. The two pools take turns."""
    written = rounds.POLICY.model_dump(exclude_unset=True, exclude={"units"})
    written["attributes"]["at"] = {"type": "text"}
    sites = {
        f"s{site}": {"units": 0, "sends_to": [f"s{other}" for other in others]}
        for site, *others in ring(SITES, np.random.default_rng(0))
    }
    kinds = {"units": 0}, {"sites": sites, "located_by": "at"}
    pools = [_filled(PoolPolicy.model_validate(written | kind)) for kind in kinds]
    times: list[list[float]] = [[], []]
    for number in range(ROUNDS):
        at, data = (2 + number) * SECOND, {"units": 1, "site": f"s{number}"}
        for pool, own in zip(pools, times, strict=True):
            pool.receive([Event("supply.added", "doses", "", at, "bench", str(at), data)], at)
            seconds, events = timed(lambda pool=pool, at=at: rounds.play_round(pool, at))
            if len(events) != 2:
                raise RuntimeError("the round was not of the size that is being measured")
            own.append(1e3 * seconds)
    # The first round also writes the last arrivals into the queue's arrays.
    plain, sited = (own[1:] for own in times)
    print_row(["waiting", "round without sites", f"with {SITES} sites", "ratio"])
    print_row([f"{WAITING:,}", spread(plain), spread(sited), ratios(sited, plain)])


def main() -> None:
    sound = _against_ortools()
    print()
    _against_no_sites()
    sys.exit(0 if sound else 1)


if __name__ == "__main__":
    main()
