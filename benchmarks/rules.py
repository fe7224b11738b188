"""Time SCU against OR-Tools on the same systems, and compare their answers.

Run `python -m benchmarks.rules`. Times are CPU seconds: the median of several runs for SCU, which
includes building the `ReserveSystem` from integer arrays, and one run for OR-Tools. Both end with
arrays of who is served. Turning SCU's into a dict of Python values is timed separately.
"""

import statistics
import sys
import time
import tracemalloc
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray
from ortools.graph.python import max_flow, min_cost_flow  # type: ignore[import-untyped]

from allocator.reserve import Category, Matching, Patient, ReserveSystem, check, solve

SIZES = [(10_000, 6), (100_000, 6), (100_000, 12), (10_000, 40), (1_000_000, 6)]
PEER_LIMIT = 100_000
"""The most patients on which OR-Tools is run; its time grows faster than linearly."""
RUNS = 9

_T = TypeVar("_T")


class Reserve(NamedTuple):
    """A category as raw data, which neither side has prepared."""

    name: str
    units: int
    priority: NDArray[np.int64]
    preferential: bool


def generate(patients: int, categories: int, seed: int = 0) -> list[Reserve]:
    """Return a system of the benchmark family.

    The first and last category are open to all, with units for 10% of patients each. Every other
    is preferential, open to a random 5% to 25% of patients, with units for 72% of those. Every
    priority is an independent shuffle.
    """
    random = np.random.default_rng(seed)
    reserves = []
    for index in range(categories):
        priority = random.permutation(patients)
        if index in (0, categories - 1):
            reserves.append(Reserve(f"c{index}", patients // 10, priority, False))
        else:
            eligible = int(patients * random.uniform(0.05, 0.25))
            reserves.append(Reserve(f"c{index}", int(0.72 * eligible), priority[:eligible], True))
    return reserves


def solve_with_scu(reserves: Sequence[Reserve]) -> Matching:
    return solve(ReserveSystem([Category(*reserve) for reserve in reserves]))


def solve_with_ortools(reserves: Sequence[Reserve]) -> list[NDArray[np.int64]]:
    """Return the patients whom each category serves under SCU, by one min-cost flow for each.

    The sets of patients that a category can take in an optimal matching form a matroid, so the
    cheapest flow, with costs that are negative and rise with rank, picks SCU's greedy choice.
    """
    beneficiaries = _most_served([reserve for reserve in reserves if reserve.preferential])
    due = {True: beneficiaries, False: _most_served(reserves) - beneficiaries}
    waiting = np.ones(_patient_count(reserves), dtype=np.bool_)
    served = []
    for index, reserve in enumerate(reserves):
        remaining = [r._replace(priority=r.priority[waiting[r.priority]]) for r in reserves[index:]]
        chosen = _choose_for_first(remaining, due)
        waiting[chosen] = False
        due[reserve.preferential] -= len(chosen)
        served.append(chosen)
    return served


# Nodes: these three, then the categories, then the patients.
_SOURCE, _OPEN, _PREFERENTIAL, _FIRST_CATEGORY = range(4)


def _patient_count(reserves: Sequence[Reserve]) -> int:
    return max((int(reserve.priority.max(initial=-1)) + 1 for reserve in reserves), default=0)


def _arcs(reserves: Sequence[Reserve], sinks: Sequence[int]) -> list[NDArray[np.int64]]:
    """Return tails, heads and capacities, starting with the first category's patients."""
    categories = _FIRST_CATEGORY + np.arange(len(reserves))
    first_patient = _FIRST_CATEGORY + len(reserves)
    entries = first_patient + np.concatenate([reserve.priority for reserve in reserves])
    patients = np.flatnonzero(np.bincount(entries))
    lengths = [len(reserve.priority) for reserve in reserves]
    return [
        np.concatenate([entries, np.full(len(patients), _SOURCE), categories]),
        np.concatenate([np.repeat(categories, lengths), patients, sinks]),
        np.concatenate(
            [np.ones(len(entries) + len(patients), np.int64), [r.units for r in reserves]]
        ),
    ]


def _most_served(reserves: Sequence[Reserve]) -> int:
    if not reserves:
        return 0
    flow = max_flow.SimpleMaxFlow()
    flow.add_arcs_with_capacity(*_arcs(reserves, [_OPEN] * len(reserves)))
    if (status := flow.solve(_SOURCE, _OPEN)) != flow.OPTIMAL:
        raise RuntimeError(f"OR-Tools found no maximum flow: {status}")
    return int(flow.optimal_flow())


def _choose_for_first(reserves: Sequence[Reserve], due: dict[bool, int]) -> NDArray[np.int64]:
    sinks = [_PREFERENTIAL if reserve.preferential else _OPEN for reserve in reserves]
    tails, heads, capacities = _arcs(reserves, sinks)
    priority = reserves[0].priority
    costs = np.zeros(len(tails), dtype=np.int64)
    costs[: len(priority)] = np.arange(-len(priority), 0)
    flow = min_cost_flow.SimpleMinCostFlow()
    arcs = flow.add_arcs_with_capacity_and_unit_cost(tails, heads, capacities, costs)
    flow.set_node_supply(_SOURCE, due[True] + due[False])
    flow.set_node_supply(_PREFERENTIAL, -due[True])
    flow.set_node_supply(_OPEN, -due[False])
    if (status := flow.solve()) != flow.OPTIMAL:
        raise RuntimeError(f"OR-Tools found no min-cost flow: {status}")
    return priority[np.flatnonzero(flow.flows(arcs[: len(priority)]))]


def _timed(action: Callable[[], _T]) -> tuple[float, _T]:
    start = time.process_time()
    result = action()
    return time.process_time() - start, result


def _peak_megabytes(action: Callable[[], object]) -> float:
    tracemalloc.start()
    action()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak / 1e6


def _measure(patients: int, categories: int) -> tuple[list[str], bool]:
    """Return one row of the table, and whether SCU's answer stood up."""
    reserves = generate(patients, categories)
    seconds = statistics.median(_timed(lambda: solve_with_scu(reserves))[0] for _ in range(RUNS))
    megabytes = _peak_megabytes(lambda: solve_with_scu(reserves))
    matching = solve_with_scu(reserves)
    dict_seconds, assignments = _timed(lambda: matching.assignments)
    row = [f"{patients:,}", str(categories), f"{seconds:.4f}", f"{dict_seconds:.4f}"]
    row.append(f"{megabytes:.1f}")
    if patients > PEER_LIMIT:
        sound = not check(matching.system, assignments)
        return [*row, "not run", "", "axioms hold" if sound else "AXIOMS BROKEN"], sound
    peer_seconds, served = _timed(lambda: solve_with_ortools(reserves))
    same = assignments == as_assignments(reserves, served)
    ratio = f"{peer_seconds / seconds:.0f}x"
    return [*row, f"{peer_seconds:.3f}", ratio, "same" if same else "DIFFERENT"], same


def as_assignments(
    reserves: Sequence[Reserve], served: Sequence[NDArray[np.int64]]
) -> dict[Patient, str]:
    return {
        patient: reserve.name
        for reserve, patients in zip(reserves, served, strict=True)
        for patient in patients.tolist()
    }


def _print_row(cells: Sequence[str]) -> None:
    print("".join(f"{cell:>12}" for cell in cells), flush=True)


def main() -> int:
    _print_row(
        [
            "patients",
            "categories",
            "SCU s",
            "dict s",
            "SCU peak MB",
            "OR-Tools s",
            "ratio",
            "answer",
        ]
    )
    failures = 0
    for patients, categories in SIZES:
        row, sound = _measure(patients, categories)
        _print_row(row)
        failures += not sound
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
