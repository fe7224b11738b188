"""Turns a record into the values that are stored for it, and back.

A snapshot's checksum is part of the history, so a release must write the same bytes for the same
state as every release before it. An encoding therefore names the fields that its format has always
had. A field that the class gains later needs a default, and is stored only when it differs from it.
"""

import inspect
from collections.abc import Callable, Sequence
from operator import attrgetter
from typing import Any, Generic, TypeVar

T = TypeVar("T")


class Encoding(Generic[T]):
    def __init__(self, kind: Callable[..., T], names: str) -> None:
        """`names` lists the fields that are always stored, in order. It must never change."""
        self._kind, self._names = kind, names.split()
        self._values = attrgetter(*self._names)
        blank = kind(**dict.fromkeys(self._names))
        fields = list(inspect.signature(kind).parameters)
        self._defaults = {name: getattr(blank, name) for name in fields if name not in self._names}
        self._in_order = fields[: len(self._names)] == self._names

    def to_array(self, record: T) -> tuple[Any, ...]:
        """Returns the named fields in order, and then an object of the later ones if any is set."""
        values: tuple[Any, ...] = self._values(record)
        later = self._defaults and self._later(record)
        return (*values, later) if later else values

    def from_array(self, values: Sequence[Any]) -> T:
        later = values[-1] if len(values) > len(self._names) else {}
        if self._in_order and not later:
            return self._kind(*values)  # This is several times quicker than passing names.
        return self._kind(**dict(zip(self._names, values, strict=False)), **later)

    def to_object(self, record: T) -> dict[str, Any]:
        return dict(zip(self._names, self._values(record), strict=True)) | self._later(record)

    def _later(self, record: T) -> dict[str, Any]:
        values = {name: getattr(record, name) for name in self._defaults}
        return {name: value for name, value in values.items() if value != self._defaults[name]}
