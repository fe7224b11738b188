"""Numbers, names and values, as the sentences of an explanation write them."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from allocator.audit.findings import FailedTest
from allocator.audit.phrases import Instant, Phrase, Words, joined
from allocator.policy.fields import Value, show

_MOST_NAMED = 8


class Line(NamedTuple):
    label: Words
    """A category or a time, where the sentence is one of a list."""
    text: Words


def values_in_words(values: Mapping[str, Any]) -> Phrase:
    return joined(", ", (Phrase(f"{name} ", _key_value(name, v)) for name, v in values.items()))


def unmet(tests: Iterable[FailedTest]) -> str:
    return "; ".join(
        f"it requires that {failed.test}"
        + (f", and they have {_held(failed.values)}" if failed.values else "")
        for failed in tests
    )


def _held(values: Mapping[str, Value | None]) -> str:
    return ", ".join(f"no {n}" if v is None else f"{n} {show(v)}" for n, v in values.items())


def ordinal(number: int) -> str:
    endings = {} if number % 100 in (11, 12, 13) else {1: "st", 2: "nd", 3: "rd"}
    return f"{number:,}{endings.get(number % 10, 'th')}"


def rank_among(rank: int | None, size: int) -> str:
    return f"{ordinal(rank or 0)} of {size:,}"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def names(listed: Sequence[str]) -> str:
    if len(listed) > _MOST_NAMED:
        listed = [*listed[: _MOST_NAMED - 1], f"{len(listed) - _MOST_NAMED + 1:,} more"]
    return " and ".join(filter(None, [", ".join(listed[:-1]), listed[-1]]))


def _key_value(name: str, value: Any) -> Words:
    if name == "lottery" and isinstance(value, float):
        return f"{value:.4f}" if value >= 0.01 else f"{value:.3g}"
    return Instant(value) if name == "arrival" and isinstance(value, str) else value_in_words(value)


def value_in_words(value: Any) -> str:
    if value is None:
        return "missing"
    return show(value) if isinstance(value, Value) else "unreadable"
