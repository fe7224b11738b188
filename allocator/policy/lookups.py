"""Lookup tables: two-column CSV files beside the policy."""

import csv
import io
import unicodedata
from pathlib import Path

from allocator.files import BadInput, read_text
from allocator.policy.attributes import Attribute, BadValue, read_number
from allocator.policy.fields import Value, show

Row = tuple[int, str, str]
"""A line number, a key and a value."""


def lookup_key(value: Value) -> str:
    """Keys match whatever their case and spacing, as postal codes are typed."""
    return unicodedata.normalize("NFC", "".join(show(value).split()).casefold())


def read_table(
    file: Path, source: str, attribute: Attribute | None = None
) -> dict[str, float] | dict[str, str]:
    """The rows of a table whose keys are values of `source`. Numbers, if most values are.

    With the source's `attribute`, a key such as 007 or yes matches the value that it stands for.
    """
    delimiter, rows = _rows(file)
    if rows and _names(rows[0][2], source):
        rows = [(line, value, key) for line, key, value in rows]
    numbers = {line: _number(value, delimiter) for line, _, value in rows}
    comma = any("," in value for line, _, value in rows if numbers[line] is not None)
    numeric = 2 * sum(number is not None for number in numbers.values()) >= len(rows)
    if rows:
        line, key, _ = rows[0]
        # A key that starts with a digit is data, and its bad value must not pass for a heading.
        if _names(key, source) or (numeric and numbers[line] is None and not key[0].isdigit()):
            rows = rows[1:]
    if not rows:
        raise BadInput(f"{file}: no rows of two columns")
    texts: dict[str, str] = {}
    found: dict[str, float] = {}
    for line, cell, value in rows:
        key, number = _key(cell, attribute), numbers[line]
        if not numeric:
            differs = texts.setdefault(key, value) != value
        elif number is None:
            raise BadInput(f"{file}:{line}: {value!r} is not a number, as the other values are")
        elif comma and "." in value:
            raise BadInput(f"{file}:{line}: {value!r} has a point, and other values a comma")
        else:
            differs = found.setdefault(key, number) != number
        if differs:
            raise BadInput(f"{file}:{line}: {cell!r} is repeated with another value")
    return found if numeric else texts


def _names(cell: str, source: str) -> bool:
    """Whether a cell is the heading of the keys, as `Postal code` is for `postal_code`."""
    heading, name = ("".join(filter(str.isalnum, lookup_key(text))) for text in (cell, source))
    return heading == name


def _key(cell: str, attribute: Attribute | None) -> str:
    try:
        return lookup_key(attribute.read(cell) if attribute else cell)
    except BadValue:
        # No patient can have this value, so the row is never found.
        return lookup_key(cell)


def _rows(file: Path) -> tuple[str, list[Row]]:
    """The delimiter, and each row that has both a key and a value."""
    text = read_text(file)
    lines = [line for line in text.splitlines() if line.strip()]
    # Commas come last, because a file with semicolons has them in its numbers.
    delimiter = next((d for d in "\t;|" if 2 * sum(d in line for line in lines) > len(lines)), ",")
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    rows = []
    try:
        for row in reader:
            key, value, *rest = [*(cell.strip() for cell in row), "", ""]
            if any(rest):
                raise BadInput(f"{file}:{reader.line_num}: more than two columns")
            if key and value:
                rows.append((reader.line_num, key, value))
    except csv.Error as error:
        raise BadInput(f"{file}:{reader.line_num}: {error}") from None
    return delimiter, rows


def _number(text: str, delimiter: str) -> float | None:
    try:
        return read_number(text if delimiter == "," else text.replace(",", "."))
    except BadValue:
        return None
