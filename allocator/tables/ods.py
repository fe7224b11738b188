"""Reads the sheets of an OpenDocument spreadsheet, as LibreOffice saves it."""

import re
from collections.abc import Iterator
from datetime import datetime
from functools import partial
from xml.etree.ElementTree import Element, fromstring
from zipfile import ZipFile

from allocator.tables.grid import (
    MOST_COLUMNS,
    MOST_ROWS,
    Cell,
    Formula,
    Grid,
    Merge,
    Row,
    Sheet,
    shown,
)

_OFFICE, _TABLE, _TEXT, _STYLE = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}"
    for name in ("office", "table", "text", "style")
)
_GAPS = {_TEXT + "s": " ", _TEXT + "tab": "\t", _TEXT + "line-break": "\n"}


def tables(archive: ZipFile) -> list[Sheet]:
    root = fromstring(archive.read("content.xml"))
    hidden, struck = set(), set()
    for style in root.iter(_STYLE + "style"):
        for properties in style:
            if properties.get(_TABLE + "display") == "false":
                hidden.add(style.attrib[_STYLE + "name"])
            if properties.get(_STYLE + "text-line-through-style", "none") != "none":
                struck.add(style.attrib[_STYLE + "name"])
    return [
        Sheet(
            table.get(_TABLE + "name", "Sheet"),
            "",
            partial(_read, table, struck),
            table.get(_TABLE + "style-name") in hidden,
        )
        for table in root.iterfind(f"*/{_OFFICE}spreadsheet/{_TABLE}table")
    ]


def _read(table: Element, struck: set[str]) -> Grid:
    rows: list[Row] = []
    grid = Grid(rows, 0)
    for columns, column in _repeated(table.iter(_TABLE + "table-column"), "columns"):
        if _is_hidden(column):
            grid.hidden_columns.update(columns)
    for indices, row in _repeated(table.iter(_TABLE + "table-row"), "rows"):
        cells: list[Cell] = []
        lines = range(indices.start + 1, indices.stop + 1)
        for columns, cell in _repeated(iter(row), "columns"):
            if cell.tag != _TABLE + "table-cell" or (value := _value(cell)) == "":
                continue
            at = columns.start
            cells += [""] * (at - len(cells))
            cells += [value] * len(columns)
            down, across = (
                int(cell.get(f"{_TABLE}number-{way}-spanned", 1)) for way in ("rows", "columns")
            )
            if down * across > 1:
                top = lines.start
                grid.merges.append(Merge(range(top, top + down), range(at, at + across)))
            if cell.get(_TABLE + "style-name") in struck:
                grid.struck.update((line, at) for line in lines)
        if cells:
            rows += [(line, cells.copy()) for line in lines]
            grid.hidden_rows.update(lines if _is_hidden(row) else ())
    return grid


def _repeated(elements: Iterator[Element], way: str) -> Iterator[tuple[range, Element]]:
    """Yields each element with the indices it covers, as equal neighbours are stored once."""
    start, most = 0, MOST_ROWS if way == "rows" else MOST_COLUMNS
    for element in elements:
        stop = min(most, start + int(element.get(f"{_TABLE}number-{way}-repeated", 1)))
        yield range(start, stop), element
        start = stop


def _is_hidden(element: Element) -> bool:
    return element.get(_TABLE + "visibility", "visible") != "visible"


def _value(cell: Element) -> Cell:
    kind, paragraphs = cell.get(_OFFICE + "value-type"), cell.findall(_TEXT + "p")
    text = "\n".join(map(_words, paragraphs)).strip()
    if kind is None and not paragraphs and _TABLE + "formula" in cell.attrib:
        return Formula()
    if kind == "boolean":
        return cell.get(_OFFICE + "boolean-value") == "true"
    if kind == "date":
        return datetime.fromisoformat(cell.attrib[_OFFICE + "date-value"])
    # An error, such as #N/A, may be stored as the number 0.
    if kind in ("float", "currency", "percentage") and not text.startswith(("#", "Err:")):
        digits = len(text) if re.fullmatch(r"0\d+", text) else 0
        return shown(float(cell.attrib[_OFFICE + "value"]), kind == "percentage", digits)
    return text or cell.get(_OFFICE + "string-value", "").strip()


def _words(element: Element) -> str:
    inner = "".join(_words(child) + (child.tail or "") for child in element)
    gap = _GAPS.get(element.tag, "") * min(int(element.get(_TEXT + "c", 1)), MOST_COLUMNS)
    return gap + (element.text or "") + inner
