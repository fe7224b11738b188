"""Defines a policy's lookups, and decides which keys of a table count as the same."""

import re
import unicodedata
from functools import cached_property
from typing import Annotated

from pydantic import BeforeValidator, Field

from allocator.policy.fields import Name, Section, Value, added, one_or_more, show

# The first of the nine digits is lost where a spreadsheet took them for a number.
_ZIP_PLUS_4 = re.compile(r"(\d{4,5})(-?)(\d{4})", re.ASCII)


def lookup_key(value: Value) -> str:
    """Keys match whatever their case and spacing, as postal codes are typed."""
    return unicodedata.normalize("NFC", "".join(show(value).split()).casefold())


def _digits(key: str) -> str | None:
    """A key that is only digits or is a ZIP+4, without its leading zeros and its hyphen."""
    digits = key.replace("-", "") if _ZIP_PLUS_4.fullmatch(key) else key
    return digits.lstrip("0") if digits.isascii() and digits.isdigit() else None


class Lookup(Section):
    """A value found in a table by another attribute."""

    source: str = Field(alias="from")
    table: str
    """A CSV, xlsx or ods file beside the policy."""
    rows: dict[str, float] | dict[str, str] = {}
    """The table's content, filled in when the policy is read."""
    key: Name | None = added()
    """The heading of the keys, in a table of more than two columns."""
    column: Name | None = added()
    """The heading of the values."""
    missing: Annotated[
        tuple[str, ...], BeforeValidator(one_or_more, json_schema_input_type=str | list[str])
    ] = added(())
    """The table's signs for no value, such as -999."""

    def find(self, value: Value) -> Value | None:
        """By the exact key, else by its digits without leading zeros, else by a ZIP+4's ZIP."""
        key = lookup_key(int(value) if isinstance(value, float) and value.is_integer() else value)
        if key in self.rows:
            return self.rows[key]
        if (digits := _digits(key)) in self._by_digits:
            return self._by_digits[digits]
        parts = _ZIP_PLUS_4.fullmatch(key)
        # Among longer codes, nine bare digits are one of those and not a ZIP+4.
        return self.find(parts[1]) if parts and (parts[2] or not self._long_codes) else None

    @property
    def gives_text(self) -> bool:
        return any(isinstance(value, str) for value in self.rows.values())

    @cached_property
    def _by_digits(self) -> dict[str | None, Value | None]:
        """None where keys such as 07 and 007 disagree."""
        found: dict[str | None, Value | None] = {}
        for key, value in self.rows.items():
            digits = _digits(key)
            if digits is not None and found.setdefault(digits, value) != value:
                found[digits] = None
        return found

    @cached_property
    def _long_codes(self) -> bool:
        return any(len(key) > 5 and key.isdigit() for key in self.rows)
