"""A seeded crowd of invented patients, with the attributes that some policies ask for."""

import hashlib
import math
from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from typing import NamedTuple

import numpy as np

from allocator.events.incoming import Event
from allocator.files import BadInput
from allocator.policy.attributes import Attribute, BadValue, read_number
from allocator.policy.conditions import listed
from allocator.policy.fields import Range, Value, show
from allocator.policy.model import PoolPolicy
from allocator.policy.scores import Banded, Elapsed, YearsSince

_TRUE_BY_DEFAULT = 0.2
_UNBOUNDED_WIDTH = 100
_DAYS_IN = {"days": 1, "years": 365.25}
_AGO = Attribute(type="integer", min=0, max=1_000)
"""A date is invented as so many days or years before the patient arrives."""


class Part(NamedTuple):
    """A share of the patients, who have one value or are spread evenly from `low` to `high`."""

    share: float
    low: Value
    high: float | None = None

    def __str__(self) -> str:
        values = show(self.low) + ("" if self.high is None else f" to {show(self.high)}")
        return values if self.share == 1 else f"{values} ({100 * self.share:.3g}%)"


class Surge(NamedTuple):
    arrivals: list[Event]
    mixes: dict[str, list[Part]]
    counted_in: dict[str, str]
    """Whether each date's mix is of days or of years."""


def generator(*words: str) -> np.random.Generator:
    """A stream for each purpose, so that changing one assumption leaves the others' draws alone."""
    return np.random.default_rng(int.from_bytes(hashlib.sha256("\n".join(words).encode()).digest()))


def invent(
    pool: str,
    policies: Sequence[PoolPolicy],
    count: int,
    seed: str,
    mixes: Mapping[str, str],
    over: int = 0,
    start: int = 0,
) -> Surge:
    """Attributes are independent, and arrivals peak halfway through `over`. Raises BadInput.

    Arrivals are timed from 0, which stands for the instant `start`.
    """
    attributes = {name: kind for p in reversed(policies) for name, kind in p.attributes.items()}
    if unknown := sorted(mixes.keys() - attributes.keys()):
        known = ", ".join(attributes) or "none"
        raise BadInput(f"--mix: {unknown[0]!r} is not an attribute (declared: {known})")
    dates = {name: _unit(name, policies) for name, of in attributes.items() if of.type == "date"}
    attributes |= dict.fromkeys(dates, _AGO)
    parts = {}
    for name, attribute in attributes.items():
        if name in mixes:
            parts[name] = _parse_mix(name, mixes[name], attribute)
        elif name in dates:
            parts[name] = [Part(1, 0, _longest_ago(name, dates[name], policies))]
        elif any(name in p.attributes and name not in p.lookups for p in policies):
            parts[name] = _usual_mix(name, attribute, policies)
    columns = {
        name: _sample(mix, attributes[name], count, generator(seed, "attribute", name))
        for name, mix in parts.items()
    }
    times = np.sort(generator(seed, "arrivals").triangular(0, 0.5, 1, count)) * over
    arrivals = []
    for index, time in enumerate(times.astype(np.int64).tolist()):
        patient, values = f"p-{index + 1}", {name: of[index] for name, of in columns.items()}
        for name, unit in dates.items():
            today = policies[0].day_at(start + time).toordinal()
            days = (int(values[name]) + 0.5) * _DAYS_IN[unit]
            values[name] = str(date.fromordinal(today - int(days)))
        data = {"attributes": values}
        arrivals.append(Event("patient.arrived", pool, patient, time, "surge", patient, data))
    return Surge(arrivals, parts, dates)


def _counters(name: str, policies: Sequence[PoolPolicy]) -> Iterator[tuple[str, Elapsed]]:
    """The scores that count from a date."""
    for policy in policies:
        for score, terms in policy.scores.items():
            yield from ((score, t) for t in terms if isinstance(t, Elapsed) and name in t.reads)


def _unit(name: str, policies: Sequence[PoolPolicy]) -> str:
    years = any(isinstance(term, YearsSince) for _, term in _counters(name, policies))
    return "years" if years else "days"


def _longest_ago(name: str, unit: str, policies: Sequence[PoolPolicy]) -> float:
    scores = [score for score, _ in _counters(name, policies)] if unit == "days" else []
    marks = [float(mark) for score in scores for p in policies for mark in _marks(score, p)]
    return min(2 * max([0, *marks]), 36_500) or _UNBOUNDED_WIDTH


def _parse_mix(name: str, text: str, attribute: Attribute) -> list[Part]:
    """`30%`, `east:70%,west:30%` or `0..5:60%,6..24`. Parts with no share divide what is left."""
    if attribute.type == "boolean" and text.endswith("%") and ":" not in text:
        text = f"true:{text},false"
    stated: list[tuple[float | None, Value, float | None]] = []
    for item in text.split(","):
        values, _, percent = item.strip().rpartition(":")
        if not values or not percent.endswith("%"):
            values, percent = item, ""
        ends = values.split("..", 1) if attribute.numeric else [values]
        try:
            share = read_number(percent[:-1]) / 100 if percent else None
            low, *high = map(attribute.read, ends)
        except BadValue as error:
            raise BadInput(f"--mix {name}: {item.strip()!r} is {error}") from None
        if (high and float(high[0]) < float(low)) or not 0 <= (share or 0) <= 1:
            raise BadInput(f"--mix {name}: {item.strip()!r} is not a possible range or share")
        stated.append((share, low, float(high[0]) if high else None))
    left = 1 - sum(share or 0 for share, _, _ in stated)
    unstated = sum(share is None for share, _, _ in stated)
    if left < -1e-9 or (left > 1e-9 and not unstated):
        raise BadInput(f"--mix {name}: the shares add up to {100 * (1 - left):g}%, not 100%")
    rest = max(0, left) / (unstated or 1)
    return [Part(rest if share is None else share, low, high) for share, low, high in stated]


def _usual_mix(name: str, attribute: Attribute, policies: Sequence[PoolPolicy]) -> list[Part]:
    if attribute.type == "boolean":
        # Most patients are fit to travel, though few are in any one favoured group.
        travels = attribute.default and any(p.movable and name in p.movable.reads for p in policies)
        share = 1 - _TRUE_BY_DEFAULT if travels else _TRUE_BY_DEFAULT
        return [Part(share, True), Part(1 - share, False)]
    marks = [mark for policy in policies for mark in _marks(name, policy)]
    keys = [k for p in policies for t in p.lookups.values() if t.source == name for k in t.rows]
    if keys or not attribute.numeric:
        values = dict.fromkeys(attribute.values or keys or [*map(show, marks), "other"])
        return [Part(1 / len(values), value) for value in values]
    # With no declared limit, the range reaches past every threshold that a policy has.
    numbers = [float(mark) for mark in marks]
    low, high = attribute.min, attribute.max
    if low is None:
        low = min(0, 2 * min(numbers, default=0), 2 * (high or 0))
    if high is None:
        top = max(numbers, default=low)
        high = low + (2 * (top - low) if top > low else _UNBOUNDED_WIDTH)
    return [Part(1, low, high)]


def _marks(name: str, policy: PoolPolicy) -> Iterator[Value]:
    """The values that a policy compares an attribute with."""
    terms = [term for score in policy.scores.values() for term in score]
    for condition in policy.conditions:
        for _, tested, test in condition.tests():
            if tested == name:
                yield from test.bounds if isinstance(test, Range) else listed(test)
    for term in terms:
        if isinstance(term, Banded) and term.attribute == name:
            yield from (end for band in term.bands for end in band.bounds)


def _sample(
    mix: Sequence[Part], attribute: Attribute, count: int, random: np.random.Generator
) -> list[Value]:
    """Evenly spaced quantiles in random order, so that 30% of 1,000 patients is exactly 300."""
    edges = np.cumsum([0, *(part.share for part in mix)])
    quantiles = (random.permutation(count) + 0.5) / count * edges[-1]
    chosen = np.searchsorted(edges, quantiles, side="right") - 1
    values: list[Value] = []
    for index, passed in zip(chosen.tolist(), (quantiles - edges[chosen]).tolist(), strict=True):
        share, low, high = mix[index]
        if high is None:
            values.append(low)
        elif attribute.type == "integer":
            first = math.ceil(float(low))
            values.append(first + int(passed / share * (math.floor(high) - first + 1)))
        else:
            values.append(float(low) + passed / share * (high - float(low)))
    return values


def stays(patients: Sequence[str], mean: int, seed: str) -> dict[str, int]:
    lengths = generator(seed, "stays").exponential(mean, len(patients)).astype(np.int64)
    return dict(zip(sorted(patients), lengths.tolist(), strict=True))


def decliners(patients: Sequence[str], share: float, seed: str) -> frozenset[str]:
    ordered, count = sorted(patients), round(share * len(patients))
    return frozenset(
        ordered[i] for i in generator(seed, "declines").permutation(len(ordered))[:count]
    )
