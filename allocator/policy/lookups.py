"""Lookup tables: two-column CSV files beside the policy."""

import csv
import io
from pathlib import Path

from allocator.files import BadInput, read_text
from allocator.policy.attributes import BadValue, read_number
from allocator.policy.fields import Value, show


def lookup_key(value: Value) -> str:
    """Keys match whatever their case and spacing, as postal codes are typed."""
    return "".join(show(value).split()).casefold()


def read_table(file: Path, source: str) -> dict[str, float] | dict[str, str]:
    """The rows of a table whose keys are values of `source`. Numbers, if most values are."""
    delimiter, rows = _rows(file)
    numbers = {line: _number(value, delimiter) for line, _, value in rows}
    numeric = 2 * sum(number is not None for number in numbers.values()) >= len(rows)
    if rows and (lookup_key(rows[0][1]) == lookup_key(source) or numeric):
        rows = rows if numbers[rows[0][0]] is not None else rows[1:]
    if not rows:
        raise BadInput(f"{file}: no rows of two columns")
    texts: dict[str, str] = {}
    found: dict[str, float] = {}
    for line, key, value in rows:
        number = numbers[line]
        if numeric and number is None:
            raise BadInput(f"{file}:{line}: {value!r} is not a number, as the other values are")
        if texts.setdefault(lookup_key(key), value) != value:
            raise BadInput(f"{file}:{line}: {key!r} is repeated with another value")
        if number is not None:
            found[lookup_key(key)] = number
    return found if numeric else texts


def _rows(file: Path) -> tuple[str, list[tuple[int, str, str]]]:
    """The delimiter, and the line, key and value of each row that has both."""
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
