"""Reads the keys and values of a lookup table, from a CSV file or a workbook beside the policy.

The rows are part of the policy's hash, so a CSV file that a release has loaded must always give
the same rows. Where a roster would be refused or read otherwise, such a file gets a remark.
"""

import math
import re
from collections.abc import Iterator
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple, TypeVar

from allocator.files import BadInput
from allocator.policy.attributes import Attribute, BadValue, read_number
from allocator.policy.lookups import Lookup, lookup_key
from allocator.policy.table_layout import Entry, TableLayout, choose_worksheet, headings_in, plain
from allocator.tables import numbers
from allocator.tables.cells import ERROR, INVISIBLE, ROUNDED, Unclear, text_of
from allocator.tables.grid import Cell, Percent, Sheet
from allocator.tables.sheets import open_sheets

_V = TypeVar("_V", float, str)
_ORDINARY = re.compile(
    r"""\s* [-+\u2212]? ([0-9]+((?P<mark>[.,])[0-9]*)? | (?P<first>[.,])[0-9]+)
        ([eE][-+\u2212]?[0-9]+)? \s*
    | [-+\u2212]? [0-9]{1,3}
        ( (,[0-9]{3})+\. | (\.[0-9]{3})+, | (('[0-9]{3})+ | ([ \xa0\u202f][0-9]{3})+)[.,] ) [0-9]+
    """,
    re.VERBOSE,
)
_PUNCTUATED = re.compile(r"[^\w -]")
_WRAPPED = re.compile(rf'\A=".*"\Z|\A[{INVISIBLE}]|[{INVISIBLE}\x1a]\Z')


class LookupTable(NamedTuple):
    rows: dict[str, float] | dict[str, str]
    remarks: list[str]
    """Each remark names a place where the rows may not be what was meant, and the remedy."""


def read_table(
    file: Path,
    name: str,
    lookup: Lookup,
    keys: Attribute | None = None,
    values: Attribute | None = None,
) -> LookupTable:
    """Reads the rows that give `name` by the lookup's source. Raises BadInput.

    `keys` is the source's attribute, so that a key such as 007 or yes matches the value that it
    stands for. `values` is what the pool expects of the values. They are read as numbers if it
    expects numbers, or if most of them are ordinary numerals.
    """
    wanted = lookup.key or lookup.source, lookup.column or name
    sheets = [sheet for sheet in open_sheets(file, lenient=True) if not sheet.hidden]
    reader = partial(_Reader, file, wanted, lookup, keys, values)
    if not (sheets and sheets[0].delimiter):
        return reader(choose_worksheet(file, sheets, wanted)).table()
    usual, *others = sheets
    rivals = () if headings_in(usual, wanted) else others
    headed = next((sheet for sheet in rivals if headings_in(sheet, wanted)), None)
    if headed is None:
        return reader(usual).table()
    try:
        rows, remarks = reader(usual).table()
    except BadInput:
        return reader(headed).table()
    remark = (
        f"{file}: the headings are separated by {headed.delimiter!r}, but the lines are split at "
        f"{usual.delimiter!r}; delete the lines above and below the table, or save it as xlsx"
    )
    return LookupTable(rows, [remark, *remarks])


class _Reader:
    """Reads the keys and values of one sheet."""

    def __init__(
        self,
        file: Path,
        wanted: tuple[str, str],
        lookup: Lookup,
        keys: Attribute | None,
        values: Attribute | None,
        sheet: Sheet,
    ) -> None:
        self._file, self._wanted, self._lookup, self._sheet = file, wanted, lookup, sheet
        self._keys, self._values = keys, values
        self._layout = TableLayout(file, sheet, wanted)
        self._remark, self._refuse = self._layout.remark, self._layout.refuse
        self._ordinary = cache(partial(_ordinary, delimiter=sheet.delimiter))
        self._missing = set(map(self._meaning, ["", *lookup.missing]))
        self._heading: tuple[str, Cell] | None = None

    def table(self) -> LookupTable:
        pairs = None if self._lookup.key or self._lookup.column else self._layout.pairs()
        if pairs is None:
            entries = self._valued(self._layout.columns())
        else:
            entries = self._below_heading(self._valued(pairs))
        rows: dict[str, float] | dict[str, str]
        if self._is_numeric(entries):
            rows = self._keyed(self._numbers(entries))
        else:
            rows = self._keyed(self._texts(entries))
        if not rows:
            raise BadInput(f"{self._file}: no rows with both a key and a value")
        return LookupTable(rows, self._layout.remarks(entries))

    def _below_heading(self, entries: list[Entry]) -> list[Entry]:
        """Leaves out the heading of a table of two columns, if the table has one."""
        if not entries:
            return entries
        (line, key, value), *rest = entries
        source = self._lookup.source
        numeric = self._is_numeric(entries)
        if numeric and rest and plain(rest[0][1]) == plain(source):
            self._heading = rest[0][1:]
            return rest[1:]
        if plain(key) != plain(source):
            # A key that starts with a digit is data, and its bad value must not pass for a heading.
            if not numeric or self._ordinary(value) is not None or key[0].isdigit():
                return entries
            if _is_number(value):
                if not self._is_released(rest):
                    return entries
                cause = f"{key!r:.80} and {value!r:.80} are taken for headings, and left out"
                self._remark("heading", line, f"{cause}; head the keys {source!r}")
        self._heading = key, value
        return rest

    def _meaning(self, value: Cell) -> float | str:
        number = self._ordinary(value)
        return str(value).casefold() if number is None else number

    def _valued(self, entries: list[Entry]) -> list[Entry]:
        """Leaves out the entries that have no key, no value, or a sign for no value."""
        return [e for e in entries if e[1] and self._meaning(e[2]) not in self._missing]

    def _count_ordinary(self, entries: list[Entry]) -> int:
        return sum(self._ordinary(value) is not None for _, _, value in entries)

    def _is_numeric(self, entries: list[Entry]) -> bool:
        if 2 * self._count_ordinary(entries) >= len(entries):
            return True
        needed = self._values is not None and self._values.numeric
        return needed and any(_is_number(value) for _, _, value in entries)

    def _is_released(self, entries: list[Entry]) -> bool:
        """Tells whether release 0.2 read these values as numbers, so that they must stay so.

        It read a CSV file's ordinary numerals, if they all had the same decimal mark.
        """
        if not self._sheet.delimiter or not 0 < self._count_ordinary(entries) == len(entries):
            return False
        return not {".", ","} <= {_last_mark(str(value)) for _, _, value in entries}

    def _numbers(self, entries: list[Entry]) -> Iterator[tuple[int, str, float]]:
        limits = self._values.limits if self._values else numbers.Limits()
        delimiter = self._sheet.delimiter
        # Few tables have a numeral that needs these, and each takes a pass over the column.
        mark = cache(lambda: numbers.decimal_mark({value for _, _, value in entries}))
        released = cache(lambda: self._is_released(entries))
        for line, key, value in entries:
            number = self._ordinary(value)
            try:
                if number is None or isinstance(value, Percent):
                    found = numbers.number_in(value, limits, mark(), delimiter)
                    number = read_number(found)
                elif isinstance(value, str) and (either := numbers.EITHER_WAY.fullmatch(value)):
                    sign = mark() or numbers.only_reading(value, either[1], limits, delimiter)
                    number = number if sign == either[1] else round(number * 1000, 0)
            except Unclear as doubt:
                if number is None or not released():
                    raise self._refuse(line, str(doubt)) from None
                self._remark("number", line, f"{doubt}. It is read as {number}")
            except BadValue:
                if (key, value) == self._heading or plain(key) == plain(self._wanted[0]):
                    continue
                raise self._refuse(
                    line,
                    f"{value!r:.80} is not a number, as the other values are; "
                    "if it stands for no value, name it under `missing`",
                ) from None
            if isinstance(value, Percent) and limits.percent_scale is None:
                remedy = "declare the attribute with a max of 1 or 100"
                self._remark("percent", line, f"{value} is read as {number:g}; {remedy}")
            if number not in self._missing:
                yield line, key, number

    def _texts(self, entries: list[Entry]) -> Iterator[tuple[int, str, str]]:
        body = entries[1:] or entries
        if self._values is None and all(_is_number(value) for _, _, value in body):
            remedy = "declare the attribute as a number, or as text"
            self._remark("text", body[0][0], f"{str(body[0][2])!r:.80} is read as text; {remedy}")
        for line, key, value in entries:
            text = str(value)
            if ERROR.fullmatch(text):
                remedy = "if it stands for no value, name it under `missing`"
                self._remark("error", line, f"{text!r} is read as text; {remedy}")
            self._remark_on_marks(line, text)
            yield line, key, text

    def _remark_on_marks(self, line: int, text: str) -> None:
        if _WRAPPED.search(text):
            bare = text_of(text.rstrip("\x1a"))
            self._remark("marks", line, f"{text!r:.80} is read with its marks; write {bare!r:.80}")

    def _keyed(self, entries: Iterator[tuple[int, str, _V]]) -> dict[str, _V]:
        rows: dict[str, _V] = {}
        for line, key, value in entries:
            if rows.setdefault(self._key(line, key), value) != value:
                raise self._refuse(line, f"{key!r:.80} is repeated with another value; delete one")
        return rows

    def _key(self, line: int, text: str) -> str:
        keys = self._keys
        if _PUNCTUATED.search(text):
            self._remark_on_key(line, text)
        try:
            return lookup_key(keys.read(text) if keys else text)
        except BadValue as error:
            # No patient can have this value. That is no mistake in a footer, or beyond a limit.
            if keys and _is_misspelt(text, keys):
                remedy = "no patient will find the row unless the key is rewritten"
                self._remark("key", line, f"the key {text!r:.80} is {error}; {remedy}")
            return lookup_key(text)

    def _remark_on_key(self, line: int, text: str) -> None:
        """Remarks on a key that is kept as it is written, though it probably means another."""
        keys, delimiter = self._keys, self._sheet.delimiter
        self._remark_on_marks(line, text)
        if ROUNDED.fullmatch(text) and not (keys and keys.type == "number"):
            remedy = "format the column as text"
            self._remark("rounded", line, f"a spreadsheet has rounded the key {text}; {remedy}")
        elif delimiter and re.search(r"[;\t|]" if delimiter == "," else ',"', text):
            cause = f"the line is split at {delimiter!r}, which gives the key {text!r:.80}"
            self._remark("split", line, f"{cause}; if that is wrong, save the table as xlsx")
        elif delimiter and keys and keys.numeric and numbers.EITHER_WAY.fullmatch(text):
            try:
                numbers.only_reading(text, text[-4], keys.limits, delimiter)
            except Unclear as doubt:
                self._remark("grouped", line, f"the key {doubt}")


def _ordinary(cell: Cell, delimiter: str) -> float | None:
    """Returns the number in an ordinary numeral, taking its last point or comma as decimal.

    An ordinary numeral has no currency or percent sign, and groups thousands only before a decimal
    mark. Such numerals decide whether a table holds numbers, so the set of them cannot change.
    """
    if not isinstance(cell, str):
        return float(cell) if isinstance(cell, int | float) else None
    found = _ORDINARY.fullmatch(cell)
    if not found or (delimiter == "," and "," in (found["mark"], found["first"])):
        return None
    mark = found["mark"] or _last_mark(cell) or "."
    number = float(numbers.plain_numeral(cell.strip(), mark))
    return number if math.isfinite(number) else None


def _last_mark(numeral: str) -> str:
    return "," if numeral.rfind(",") > numeral.rfind(".") else "." if "." in numeral else ""


def _is_number(cell: Cell) -> bool:
    """Tells whether the cell holds a number in any form, even one that could be read two ways."""
    try:
        read_number(numbers.number_in(cell, numbers.Limits(max=1), ".", ""))
    except BadValue:
        return False
    return True


def _is_misspelt(key: str, attribute: Attribute) -> bool:
    """Tells whether a key looks like data, and yet is no value of the attribute's type."""
    if attribute.type == "text" or not (attribute.type == "boolean" or key[0].isdigit()):
        return False
    try:
        Attribute(type=attribute.type).read(key)
    except BadValue:
        return True
    return False
