"""Scenarios run on the same patients and the same lottery draws."""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from allocator.policy.fields import SECOND
from allocator.simulation.pool_run import Crowd, PoolRun
from allocator.simulation.regions import SiteRecord, at_sites, divide, run_alone
from allocator.simulation.scenarios import Scenario

HOUR = 3_600 * SECOND


@dataclass(frozen=True)
class Estimate:
    mean: float
    low: float
    high: float
    """95% of the draws lie from `low` to `high`."""
    error: float | None
    """The standard error of the mean. None after one draw."""

    @classmethod
    def of(cls, samples: ArrayLike) -> Self:
        draws = np.asarray(samples, dtype=float)
        low = np.quantile(draws, 0.025, method="lower")
        high = np.quantile(draws, 0.975, method="higher")
        error = float(draws.std(ddof=1)) / math.sqrt(len(draws)) if len(draws) > 1 else None
        return cls(float(draws.mean()), float(low), float(high), error)


@dataclass(frozen=True)
class GroupResult:
    patients: int
    served: Estimate
    change: Estimate | None
    """Served, less those served by the baseline in the same draw."""
    wait_hours: Estimate | None
    """The mean wait of those served. None if nobody ever was."""


@dataclass(frozen=True)
class SiteResult:
    units: int
    served: Estimate
    came_in: Estimate
    went_out: Estimate
    load: Estimate
    """The percentage of its units in use, on average. For doses, it is the part that was given."""


@dataclass(frozen=True)
class ScenarioResult:
    name: str
    supply: str
    units: int
    baseline: str | None
    """The scenario that `change` is measured from: the first with the same supply."""
    groups: dict[str, GroupResult]
    idle_units: Estimate
    idle_unit_hours: Estimate
    timed_out: Estimate
    transfers: Estimate | None = None
    """Patients who were served at another site than their own. None without sites."""
    sites: dict[str, SiteResult] = field(default_factory=dict)


def compare(
    scenarios: Sequence[Scenario],
    crowd: Crowd,
    groups: Mapping[str, set[str]],
    draws: int,
    seed: str,
    every: int = 24 * HOUR,
    advance: Callable[[int], None] = lambda trials: None,
) -> list[ScenarioResult]:
    """Draw n, from 1, has the lottery seed `seed/n` in every scenario."""
    results = []
    baselines: dict[str, tuple[str, dict[str, list[int]]]] = {}
    for name, supply, policy, batches, alone in scenarios:
        served: dict[str, list[int]] = {group: [] for group in groups}
        waits: dict[str, list[float]] = {group: [] for group in groups}
        totals, placed = [], list[dict[str, SiteRecord]]()
        parts, units = divide(batches, policy) if policy.sites else [], Counter[str]()
        for part in parts:
            units.update(part)
        for draw in range(1, draws + 1):
            if alone:
                record = run_alone(policy, f"{seed}/{draw}", crowd, parts, every)
            else:
                record = PoolRun(policy, f"{seed}/{draw}", crowd, parts or batches, every).run()
            placed.append(at_sites(record, crowd, units) if units else {})
            totals.append((record.most_idle, record.idle_time / HOUR, record.timed_out))
            for group, members in groups.items():
                own = [wait for patient, wait in record.waits.items() if patient in members]
                served[group].append(len(own))
                waits[group] += [sum(own) / len(own) / HOUR] if own else []
            advance(1)
        baseline, base = baselines.setdefault(supply, (name, served))
        by_group = {
            group: GroupResult(
                len(members),
                Estimate.of(served[group]),
                None if base is served else Estimate.of(np.subtract(served[group], base[group])),
                Estimate.of(waits[group]) if waits[group] else None,
            )
            for group, members in groups.items()
        }
        idle, idle_hours, timed_out = map(Estimate.of, zip(*totals, strict=True))
        against = None if base is served else baseline
        moved = [sum(site.came_in for site in trial.values()) for trial in placed]
        sites = {
            site: SiteResult(
                own, *map(Estimate.of, zip(*(one[site] for one in placed), strict=True))
            )
            for site, own in units.items()
        }
        figures = idle, idle_hours, timed_out, Estimate.of(moved) if sites else None
        results.append(
            ScenarioResult(name, supply, sum(batches), against, by_group, *figures, sites)
        )
    return results
