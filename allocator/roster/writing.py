"""Tables written for a spreadsheet to open. Text never becomes a formula there."""

import csv
import itertools
import math
import re
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from allocator.tables.cells import text_of
from allocator.tables.grid import Cell, Percent

Column = Sequence[object]
"""None is an empty cell."""
Rows = Iterable[Sequence[object]]
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_PLAIN_NUMBER = re.compile(r"0|-?[1-9]\d{0,8}|-?(0|[1-9]\d{0,8})\.\d{0,3}[1-9]", re.ASCII)
PAGE_WIDTH = 96
"""In characters, of a sheet with one column, which prints as a page of text."""
_LEGIBLE_WIDTH = 220
"""The most characters across a printed page."""
_WIDEST, _LINE_HEIGHT, _MOST_LINES = 32, 15, 25


class Worksheet(NamedTuple):
    columns: Mapping[str, Column]
    """By heading."""
    marked: int = 0
    """How many of the first rows stand out."""


def as_written(cell: Cell) -> object:
    """One of the roster's own cells, so that it looks as it did there."""
    if isinstance(cell, int | float) and not isinstance(cell, Percent):
        return cell
    text = text_of(cell)
    if isinstance(cell, str) and _PLAIN_NUMBER.fullmatch(text):
        return float(text) if "." in text else int(text)
    return text or None


def write_csv(
    file: Path, blocks: Iterable[Mapping[str, Column]], advance: Callable[[int], None]
) -> None:
    """Each block has some rows, by column. Raises OSError.

    Excel needs the byte-order mark to read UTF-8.
    """
    with file.open("w", encoding="utf-8-sig", newline="") as stream:
        # Text is always quoted: where the list separator is `;`, a bare `a;=1` would be two cells.
        writer = csv.writer(stream, quoting=csv.QUOTE_NONNUMERIC)
        for number, block in enumerate(blocks):
            if not number:
                writer.writerow(_disarmed(list(block)))
            rows = list(zip(*map(_disarmed, block.values()), strict=True))
            writer.writerows(rows)
            advance(len(rows))


def _disarmed(column: Column) -> Iterable[object]:
    texts = (cell for cell in set(column) if isinstance(cell, str))
    safe: dict[object, str] = {t: "'" + t for t in texts if t.startswith(_FORMULA_STARTS)}
    return map(safe.get, column, column) if safe else column


def write_xlsx(file: Path, sheets: Mapping[str, Worksheet], watch: Callable[[Rows], Rows]) -> None:
    """Each sheet prints with its header, and its first column, on every page. Raises OSError."""
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
    from openpyxl.styles import Alignment, Border, Font, NamedStyle, PatternFill, Side

    def stored(sheet: Any, value: Any, width: int, style: str) -> object:
        armed = False
        if isinstance(value, str):
            value = ILLEGAL_CHARACTERS_RE.sub(lambda found: ascii(found[0])[1:-1], value)
            armed = value.startswith((*_FORMULA_STARTS, "#"))
            style = style or "wrapped" * (len(value) > width or "\n" in value)
        if not (style or armed):
            return value
        cell = WriteOnlyCell(sheet, value)
        cell.style = style or "wrapped"
        if armed:
            # The prefix keeps it text even after someone edits the cell.
            cell.data_type, cell.quotePrefix = "s", True
        return cell

    with file.open("wb") as stream:
        book, font = Workbook(write_only=True), Font("Calibri", 11)
        wrapped, rule = Alignment(wrap_text=True), Border(bottom=Side("thin"))
        for style in (
            NamedStyle("header", Font("Calibri", 11, b=True), border=rule, alignment=wrapped),
            NamedStyle("served", font, PatternFill("solid", "E2EFDA"), alignment=wrapped),
            NamedStyle("wrapped", font, alignment=wrapped),
        ):
            book.add_named_style(style)
        for name, (columns, marked) in sheets.items():
            sheet = book.create_sheet(name)
            widths = [
                _width(*column, _WIDEST if len(columns) > 1 else PAGE_WIDTH)
                for column in columns.items()
            ]
            _lay_out(sheet, widths)
            rows = itertools.chain([list(columns)], watch(zip(*columns.values(), strict=True)))
            for number, row in enumerate(rows):
                # LibreOffice prints wrapped text over the next row, unless the height is given.
                if (lines := max(map(_lines, row, widths))) > 1:
                    sheet.row_dimensions[number + 1].height = _LINE_HEIGHT * lines
                look = "served" * (number <= marked) if number else "header"
                sheet.append([stored(sheet, *cell, look) for cell in zip(row, widths, strict=True)])
        book.save(stream)


def _width(heading: str, column: Column, most: int) -> int:
    """In characters. A heading wraps between its words, and a fraction is shown rounded."""
    lengths = (min(len(str(c)), 10) if isinstance(c, float) else len(str(c or "")) for c in column)
    longest = max(
        math.ceil(len(heading) / 2), *map(len, heading.split()), 0, max(lengths, default=0)
    )
    return min(most, longest)


def _lines(cell: object, width: int) -> int:
    if not isinstance(cell, str) or (len(cell) <= width and "\n" not in cell):
        return 1
    return min(_MOST_LINES, sum(len(textwrap.wrap(line, width)) or 1 for line in cell.split("\n")))


def _lay_out(sheet: Any, widths: Sequence[int]) -> None:
    from openpyxl.utils import get_column_letter

    for number, width in enumerate(widths, 1):
        # Capitals and bold letters are wider than the digit that a width counts in.
        sheet.column_dimensions[get_column_letter(number)].width = 2 + min(1.15 * width, PAGE_WIDTH)
    table = len(widths) > 1
    sheet.freeze_panes, sheet.print_title_rows = "B2" if table else "A2", "1:1"
    sheet.sheet_view.showGridLines = sheet.print_options.gridLines = table
    sheet.page_setup.orientation = "landscape"
    sheet.page_setup.fitToWidth = pages = math.ceil(sum(n + 2 for n in widths) / _LEGIBLE_WIDTH)
    sheet.print_title_cols = "A:A" if pages > 1 else None
    sheet.sheet_properties.pageSetUpPr.fitToPage, sheet.page_setup.fitToHeight = True, 0
    sheet.page_margins.left = sheet.page_margins.right = 0.4
    sheet.oddFooter.center.text = "&A, page &P of &N"
