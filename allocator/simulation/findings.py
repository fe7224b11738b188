"""What sets each scenario apart from its baseline, in sentences."""

import math
from collections.abc import Iterator, Sequence

from allocator.simulation.comparison import Estimate, ScenarioResult
from allocator.simulation.groups import EVERYONE, OTHERS

_LEAST_COUNT = 0.5
_LEAST_HOURS = 0.1
_LEAST_PART_OF_A_WAIT = 0.05


def findings(results: Sequence[ScenarioResult]) -> list[str]:
    """Leaves out differences that are slight, or within two standard errors."""
    named = {(result.supply, result.name): result for result in results}
    several = len({result.supply for result in results}) > 1
    found = []
    for result in results:
        if result.baseline is None:
            continue
        base = named[result.supply, result.baseline]
        opening = f"With {result.supply}, compared" if several else "Compared"
        served = "; ".join(_served(result)) or "about as many of every group"
        sentences = [f"{opening} with “{base.name}”, “{result.name}” serves {served}."]
        if waits := "; ".join(_waits(result, base)):
            sentences.append(f"The mean wait is {waits}.")
        if result.transfers and result.transfers.high:
            sentences.append(
                f"It serves {result.transfers.mean:,.1f} at another site than their own."
            )
        idle, was = result.idle_units, base.idle_units
        if _differ(idle, was, _LEAST_COUNT):
            sentences.append(f"Idle units peak at {idle.mean:,.1f}, not {was.mean:,.1f}.")
        found.append(" ".join(sentences))
    return found


def _differ(one: Estimate, other: Estimate, least: float) -> bool:
    noise = math.hypot(one.error or 0, other.error or 0)
    return abs(one.mean - other.mean) >= max(least, 2 * noise)


def _whom(group: str) -> str:
    return {EVERYONE: "in all", OTHERS: "among the others"}.get(group, f"where {group}")


def _served(result: ScenarioResult) -> Iterator[str]:
    for name, group in result.groups.items():
        change, served = group.change, group.served.mean
        if change and abs(change.mean) >= max(_LEAST_COUNT, 2 * (change.error or 0)):
            amount = f"{abs(change.mean):,.1f} {'more' if change.mean > 0 else 'fewer'}"
            yield f"{amount} {_whom(name)} ({served:,.1f}, not {served - change.mean:,.1f})"


def _waits(result: ScenarioResult, base: ScenarioResult) -> Iterator[str]:
    for name, group in result.groups.items():
        wait, was = group.wait_hours, base.groups[name].wait_hours
        if wait and was and _differ(wait, was, max(_LEAST_HOURS, _LEAST_PART_OF_A_WAIT * was.mean)):
            yield f"{wait.mean:,.1f} hours {_whom(name)}, not {was.mean:,.1f}"
