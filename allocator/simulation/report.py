"""A comparison as tables, and as one HTML page that needs nothing else."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jinja2

from allocator.policy.description import describe_pool
from allocator.simulation.comparison import Estimate, GroupResult, ScenarioResult
from allocator.simulation.findings import findings
from allocator.simulation.scenarios import Scenario

INTERVALS = "Each figure is the mean of {draws:,} lottery draws; 95% of them lie in its range."


@dataclass(frozen=True)
class Study:
    draws: int
    seed: str
    assumptions: list[str]
    results: list[ScenarioResult]


class Table(NamedTuple):
    title: str
    columns: list[str]
    rows: list[list[object]]


class Bar(NamedTuple):
    scenario: str
    figure: str
    length: Estimate | None
    """As percentages of the chart's width."""


class Chart(NamedTuple):
    title: str
    caption: str
    clusters: dict[str, list[Bar]]
    axis: str
    """What the length of a bar measures."""
    ticks: list[str]
    """Evenly spaced, from 0 to the chart's width."""


def figure(estimate: Estimate | None, sign: str = "", unit: str = "") -> str:
    if estimate is None:
        return ""
    mean, low, high = (
        f"{value:{sign},.1f}".removesuffix(".0") if round(value, 1) else "0"
        for value in (estimate.mean, estimate.low, estimate.high)
    )
    return mean + unit + ("" if low == high == mean else f" ({low} to {high})")


def _by_supply(results: Sequence[ScenarioResult]) -> dict[str, list[ScenarioResult]]:
    return {supply: list(own) for supply, own in itertools.groupby(results, lambda r: r.supply)}


def _anyone_waits(results: Sequence[ScenarioResult]) -> bool:
    return any(g.wait_hours and g.wait_hours.high for r in results for g in r.groups.values())


def tables(results: Sequence[ScenarioResult]) -> Iterator[Table]:
    for supply, own in _by_supply(results).items():
        columns = ["group", "patients", "scenario", "served", "of group", "change", "wait, hours"]
        shown = [True] * 5 + [len(own) > 1, _anyone_waits(own)]
        rows: list[list[object]] = []
        for name, result in itertools.product(own[0].groups, own):
            group = result.groups[name]
            row = [
                *((name, group.patients) if result is own[0] else ("", None)),
                result.name,
                figure(group.served),
                f"{group.served.mean / group.patients:.1%}",
                figure(group.change, "+"),
                figure(group.wait_hours),
            ]
            rows.append(list(itertools.compress(row, shown)))
        yield Table(f"Served, with {supply}", list(itertools.compress(columns, shown)), rows)
        if sites := dict.fromkeys(site for result in own for site in result.sites):
            columns = ["site", "units", "scenario", "served there", "came in", "went out", "load"]
            rows = [
                [
                    *(site, one.units, result.name),
                    *map(figure, (one.served, one.came_in, one.went_out)),
                    figure(one.load, unit="%") if one.units else "",
                ]
                for site, result in itertools.product(sites, own)
                if (one := result.sites.get(site))
            ]
            yield Table(f"Each site, with {supply}", columns, rows)
        yield Table(
            f"Idle while patients waited, with {supply}",
            ["scenario", "units", "most idle at once", "idle unit-hours", "patients timed out"],
            [
                [r.name, r.units, *map(figure, (r.idle_units, r.idle_unit_hours, r.timed_out))]
                for r in own
            ],
        )


def _times(estimate: Estimate | None, factor: float) -> Estimate | None:
    if estimate is None:
        return None
    return Estimate(estimate.mean * factor, estimate.low * factor, estimate.high * factor, None)


def _ticks(highest: float, least_step: float) -> list[float]:
    """Round numbers from 0 that reach the highest value in at most five steps."""
    rough = max(least_step, highest / 5)
    scale = 10.0 ** math.floor(math.log10(rough))
    step = next(scale * n for n in (1, 2, 5, 10) if scale * n >= rough)
    return [step * n for n in range(max(1, math.ceil(round(highest / step, 9))) + 1)]


def _labels(ticks: list[float], unit: str = "") -> list[str]:
    return [f"{tick:,.10g}{unit}" for tick in ticks]


def _charts(own: Sequence[ScenarioResult], everything: Sequence[ScenarioResult]) -> Iterator[Chart]:
    """One supply's charts. Each has the same scale for every supply."""

    def chart(
        title: str,
        caption: str,
        axis: str,
        unit: str,
        measure: Callable[[GroupResult], Estimate | None],
    ) -> Chart:
        all_values = [measure(group) for result in everything for group in result.groups.values()]
        ticks = _ticks(max((max(v.high, v.mean) for v in all_values if v), default=0), 0.1)
        top = ticks[-1]
        clusters: dict[str, list[Bar]] = {}
        for name, result in itertools.product(own[0].groups, own):
            group = result.groups[name]
            value = measure(group)
            bar = Bar(
                result.name, figure(value, unit=unit) or "none served", _times(value, 100 / top)
            )
            clusters.setdefault(f"{name} ({group.patients:,})", []).append(bar)
        return Chart(title, caption, clusters, axis, _labels(ticks, unit))

    yield chart(
        "Who is served",
        "The share of each group that receives a unit. A group's size is in brackets.",
        "Patients served, % of the group",
        "%",
        lambda group: _times(group.served, 100 / group.patients),
    )
    if _anyone_waits(own):
        caption = "Mean hours from arrival to assignment, among those served."
        yield chart(
            "How long they wait", caption, "Mean wait, hours", " h", lambda group: group.wait_hours
        )
    if any(result.idle_units.high for result in own):
        ticks = _ticks(max(max(r.idle_units.high, r.idle_units.mean) for r in everything), 1)
        top = ticks[-1]
        bars = [Bar(r.name, figure(r.idle_units), _times(r.idle_units, 100 / top)) for r in own]
        caption = "The most units that a round left free while qualifying patients waited."
        yield Chart("Idle units", caption, {"": bars}, "Units idle at once", _labels(ticks))


def _in_words(scenario: Scenario) -> tuple[str, str]:
    """Gives the categories in order, and the pool as `policy check` describes it."""
    pool = scenario.policy
    ordered = sorted(pool.categories, key=lambda category: category.stage or 0)
    categories = ", then ".join(f"{c.name} {c.share or c.units}" for c in ordered)
    return categories, "\n".join(describe_pool(pool))


def render(study: Study, scenarios: Sequence[Scenario]) -> str:
    pages = jinja2.Environment(
        loader=jinja2.PackageLoader("allocator.simulation", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    supplies = _by_supply(study.results)
    return pages.get_template("report.html").render(
        study=study,
        findings=findings(study.results),
        intervals=INTERVALS.format(draws=study.draws),
        charts={supply: list(_charts(own, study.results)) for supply, own in supplies.items()},
        tables=list(tables(study.results)),
        policies={s.name: _in_words(s) for s in scenarios},
    )
