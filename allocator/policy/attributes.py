"""What a pool knows about a patient, and how a value that was sent becomes one it can use."""

import math
import re
from contextlib import suppress
from datetime import date
from functools import cached_property
from typing import Any, Literal, Self, cast

from pydantic import model_validator

from allocator.policy.fields import Number, Period, Section, Value, added, show
from allocator.tables.numbers import Limits

MAX_TEXT = 1_000
# Ranking compares float64, which holds whole numbers exactly up to here.
_MAX_INTEGER = 2**53
_NUMERAL = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
# The year comes first, so day and month cannot be mistaken. A time of day may follow.
_DATE = re.compile(
    r"(\d{4})(?:[-/.](\d\d?)[-/.](\d\d?)(?:[T ]\d\d?:.*)?|(\d\d)(\d\d)(?:T?\d{2,6}(?:[.+Z-].*)?)?)",
    re.ASCII,
)
_TRUTH = dict.fromkeys(("true", "t", "yes", "y", "1"), True) | dict.fromkeys(
    ("false", "f", "no", "n", "0"), False
)


class BadValue(ValueError):
    """A value does not fit its attribute. The message gives the cause and never the value."""


class Attribute(Section):
    """One fact about a patient."""

    type: Literal["integer", "number", "boolean", "text", "date"]
    min: Number | None = None
    max: Number | None = None
    values: tuple[str, ...] | None = None
    """The texts allowed, from lowest to highest."""
    required: bool = True
    """A patient who lacks a required attribute is incomplete, and is not ranked."""
    default: Value | None = None
    """Stands in for a missing value."""
    fresh_for: Period | None = added()
    """An older value is missing."""

    @model_validator(mode="after")
    def _is_coherent(self) -> Self:
        if not self.numeric and (self.min is not None or self.max is not None):
            raise ValueError("min and max are for integers and numbers")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError("min is greater than max")
        if self.values is not None and (self.type != "text" or not self.values):
            raise ValueError("values is a list of one or more, and is for text")
        if self.default is not None:
            try:
                self.read(self.default)
            except BadValue as error:
                raise ValueError(f"the default is {error}") from None
        return self

    @property
    def numeric(self) -> bool:
        return self.type in ("integer", "number")

    @cached_property
    def limits(self) -> Limits:
        return Limits(self.type == "integer", self.min, self.max)

    def read(self, sent: Any) -> Value:
        """The value that `sent` stands for. Raises BadValue."""
        # Most values are sent as they are kept.
        kept, low, high = self._as_kept
        if type(sent) is kept and low <= sent <= high:
            return cast("Value", sent)
        if self.type == "text":
            return self._text(sent)
        if self.type == "date":
            return _read_date(sent)
        if self.type == "boolean":
            truth = _TRUTH.get(show(sent).strip().lower())
            if truth is None:
                raise BadValue("not true or false")
            return truth
        number = read_number(sent)
        if self.min is not None and number < self.min:
            raise BadValue(f"below the minimum of {show(self.min)}")
        if self.max is not None and number > self.max:
            raise BadValue(f"above the maximum of {show(self.max)}")
        if self.type == "number":
            return number
        if not number.is_integer() or abs(number) >= _MAX_INTEGER:
            raise BadValue("not a whole number")
        return int(number)

    @cached_property
    def _as_kept(self) -> tuple[object, float, float]:
        """The type and the range of the values that need no reading."""
        low = max(-math.inf if self.min is None else self.min, 1 - _MAX_INTEGER)
        high = min(math.inf if self.max is None else self.max, _MAX_INTEGER - 1)
        return {"integer": int, "number": float, "boolean": bool}.get(self.type), low, high

    def _text(self, sent: Any) -> str:
        text = show(sent).strip() if isinstance(sent, Value) else ""
        if not text or len(text) > MAX_TEXT:
            raise BadValue(f"not a text of 1 to {MAX_TEXT} characters")
        if self.values is None or text in self.values:
            return text
        for allowed in self.values:
            if allowed.casefold() == text.casefold():
                return allowed
        raise BadValue(f"not one of {', '.join(self.values)}")


def _read_date(sent: Any) -> str:
    """A date is kept as ISO 8601 text."""
    if found := _DATE.fullmatch(show(sent).strip()):
        with suppress(ValueError):
            return date(*(int(part) for part in found.groups() if part)).isoformat()
    raise BadValue("not a date such as 1970-06-15")


def read_number(sent: Any) -> float:
    """A finite number, sent as one or as a numeral. Raises BadValue."""
    if type(sent) in (int, float) or (isinstance(sent, str) and _NUMERAL.fullmatch(sent.strip())):
        try:
            number = float(sent)
        except OverflowError:
            number = math.inf
        if math.isfinite(number):
            return number
    raise BadValue("not a number")
