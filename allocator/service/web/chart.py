"""The geometry of the chart of recent rounds, in percent of its width and height."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

ROUNDS = 40
_LEAST_SLOTS = 8
"""So that a few rounds are not drawn as a few slabs."""
_FILL = 0.72


class Bar(NamedTuple):
    x: float
    y: float
    width: float
    height: float
    series: int | None
    """The index of its category in the legend. None for the ranked patients."""
    title: str


class Plot(NamedTuple):
    top: int
    """The value at full height."""
    bars: list[Bar]


class Chart(NamedTuple):
    legend: list[str]
    ranked: Plot
    """The `waiting` of each round, which counts the ineligible too."""
    served: Plot
    ticks: list[tuple[float, int]]
    """Where to write a round's number."""


def chart(rounds: Sequence[Mapping[str, Any]], categories: Sequence[str]) -> Chart:
    """`rounds` has the `data` of one or more `round.completed` events, newest first."""
    shown = list(reversed(rounds[:ROUNDS]))
    former = (category["name"] for one in shown for category in one["categories"])
    legend = list(dict.fromkeys([*categories, *former]))
    slot = 100 / max(len(shown), _LEAST_SLOTS)
    ranked, served = (Plot(max(1, *(r[key] for r in shown)), []) for key in ("waiting", "assigned"))
    for index, one in enumerate(shown):
        x, width = (index + (1 - _FILL) / 2) * slot, slot * _FILL
        height, y = 100 * one["waiting"] / ranked.top, 100.0
        title = f"Round {one['round']}: {one['waiting']:,} ranked"
        ranked.bars.append(Bar(x, y - height, width, height, None, title))
        for category in one["categories"]:
            if count := category["assigned"]:
                y -= (height := 100 * count / served.top)
                title = f"Round {one['round']}: {count:,} through {category['name']}"
                served.bars.append(Bar(x, y, width, height, legend.index(category["name"]), title))
    every = -(-max(len(shown), _LEAST_SLOTS) // 6) if len(shown) > 6 else 1
    ticks = [((n + 0.5) * slot, shown[n]["round"]) for n in range(len(shown) - 1, -1, -every)]
    return Chart(legend, ranked, served, ticks)
