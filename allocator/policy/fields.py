"""The small types that a policy is written in: names, durations, shares and ranges."""

import math
import re
import unicodedata
from collections.abc import Mapping
from datetime import date
from fractions import Fraction
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    WithJsonSchema,
    model_validator,
)

SECOND = 1_000_000
"""Times and durations are whole microseconds everywhere."""

_UNITS = {"d": 86_400 * SECOND, "h": 3_600 * SECOND, "m": 60 * SECOND, "s": SECOND, "ms": 1_000}
_DURATION = r"^(\d+(?:\.\d+)?) ?(ms|s|m|h|d)$"
_SHARE = r"^(?:(\d+(?:\.\d+)?) ?%|(\d{1,9}) ?/ ?([1-9]\d{0,8}))$"
_LONGEST = 36_500 * _UNITS["d"]

Value = bool | int | float | str
Values = dict[str, Value]
Sent = Mapping[str, Value | None]
"""What was said of a patient. None is a refused value with no earlier good one."""


class Section(BaseModel):
    """A part of the policy file. Unknown keys are errors."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        serialize_by_alias=True,
        use_attribute_docstrings=True,
    )


def added(default: Any = None, **limits: Any) -> Any:
    """Declares a later field. It is left out at its default, so what was stored keeps its bytes."""
    return Field(default, exclude_if=lambda value: value == default, **limits)


def parse_duration(text: Any) -> int:
    found = re.match(_DURATION, text.strip()) if isinstance(text, str) else None
    if not found:
        raise ValueError(f"{text!r} is not a duration such as 500ms, 5s, 10m, 4h or 1d")
    duration = round(Fraction(found[1]) * _UNITS[found[2]] / 1_000) * 1_000
    if duration > _LONGEST:
        raise ValueError(f"{text} is over 100 years")
    return duration


def format_duration(duration: int) -> str:
    if not duration:
        return "0s"
    return next(f"{duration // size}{unit}" for unit, size in _UNITS.items() if not duration % size)


def _parse_share(text: Any) -> str:
    found = re.match(_SHARE, text.strip()) if isinstance(text, str) else None
    if not found:
        raise ValueError(f"{text!r} is not a percentage such as 20%, or a fraction such as 1/3")
    return f"{found[1]}%" if found[1] else f"{found[2]}/{found[3]}"


def one_or_more(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _positive(duration: int) -> int:
    if duration <= 0:
        raise ValueError("must be at least 1ms")
    return duration


def _name(text: str) -> str:
    if not text or text != text.strip() or not text.isprintable() or len(text) > 100:
        raise ValueError(f"{text!r} is not a name of 1 to 100 printable characters")
    return text


def _one_line(text: Any) -> Any:
    return " ".join(text.split()) if isinstance(text, str) else text


def _number(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("must be a number")
    return value


Name = Annotated[str, AfterValidator(_name)]
Title = Annotated[Name, BeforeValidator(_one_line)]
Count = Annotated[int, BeforeValidator(_number)]
Number = Annotated[float, BeforeValidator(_number)]
Duration = Annotated[
    int,
    PlainValidator(parse_duration),
    PlainSerializer(format_duration),
    WithJsonSchema({"type": "string", "pattern": _DURATION}),
]
Period = Annotated[Duration, AfterValidator(_positive)]
Share = Annotated[
    str, PlainValidator(_parse_share), WithJsonSchema({"type": "string", "pattern": _SHARE})
]


def whole_years(start: date, end: date) -> int:
    return end.year - start.year - ((end.month, end.day) < (start.month, start.day))


def show(value: Value) -> str:
    """A value as a person would write it."""
    if isinstance(value, bool):
        return "true" if value else "false"
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def fold(text: str) -> str:
    """The same for texts that differ only in case, spacing or the encoding of an accent."""
    return unicodedata.normalize("NFC", " ".join(text.casefold().split()))


class Range(Section):
    """An interval of numbers."""

    min: Number | None = None
    """The least value inside."""
    max: Number | None = None
    """The greatest value inside."""
    above: Number | None = None
    """The greatest value left out at the low end."""
    below: Number | None = None
    """The least value left out at the high end."""

    @model_validator(mode="after")
    def _has_a_bound(self) -> Self:
        if not self.bounds:
            raise ValueError("needs min, max, above or below")
        return self

    @property
    def bounds(self) -> list[float]:
        return [end for end in (self.min, self.max, self.above, self.below) if end is not None]

    def closed(self) -> tuple[float, float]:
        """The least and the greatest float inside."""
        low = -math.inf if self.min is None else self.min
        high = math.inf if self.max is None else self.max
        if self.above is not None:
            low = max(low, math.nextafter(self.above, math.inf))
        if self.below is not None:
            high = min(high, math.nextafter(self.below, -math.inf))
        return low, high

    def __str__(self) -> str:
        ends = {"at least": self.min, "above": self.above, "at most": self.max, "below": self.below}
        return " and ".join(f"{word} {show(end)}" for word, end in ends.items() if end is not None)
