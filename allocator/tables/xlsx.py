"""Reads the worksheets of an xlsx workbook.

This module parses the XML itself, because openpyxl is several times slower, and calamine reports
neither hidden rows nor number formats.
"""

import posixpath
import re
from datetime import date, datetime
from functools import cache, partial
from typing import NamedTuple
from xml.etree.ElementTree import Element, fromstring, iterparse
from zipfile import ZipFile

from openpyxl.styles.numbers import BUILTIN_FORMATS, is_date_format
from openpyxl.utils.cell import column_index_from_string, range_boundaries
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH, from_excel
from openpyxl.utils.escape import unescape

from allocator.tables.grid import MOST_COLUMNS, Cell, Formula, Grid, Merge, Row, Sheet, shown

_TRUE = ("1", "true")
_LITERALS = re.compile(r'"[^"]*"|\\.|[_*].|\[[^]]*]')
# East Asian editions use these ids for dates, and put no format text in the file.
_LOCAL_DATES = dict.fromkeys([*range(27, 37), *range(50, 59)], "yyyy-mm-dd")


class _Style(NamedTuple):
    date: bool = False
    percent: bool = False
    digits: int = 0
    """The format 000 shows 7 as 007."""
    struck: bool = False


def worksheets(archive: ZipFile) -> list[Sheet]:
    book = _Book(archive)
    return [Sheet(name, "", partial(book.read, part), hidden) for name, part, hidden in book.sheets]


class _Book:
    def __init__(self, archive: ZipFile) -> None:
        self._archive = archive
        main = self._parts("")["officeDocument"]
        root, parts = fromstring(archive.read(main)), self._parts(main)
        # Strict and transitional workbooks differ only in their XML namespace.
        self._space = root.tag.removesuffix("workbook")
        self.sheets = [
            (
                sheet.attrib["name"],
                next(parts[value] for key, value in sheet.items() if key.endswith("}id")),
                sheet.get("state", "visible") != "visible",
            )
            for sheet in root.iterfind("{*}sheets/{*}sheet")
        ]
        mac = any(one.get("date1904") in _TRUE for one in root.iterfind("{*}workbookPr"))
        self._epoch = MAC_EPOCH if mac else WINDOWS_EPOCH
        self._styles = _styles(archive.read(parts["styles"])) if "styles" in parts else {}
        self._strings: list[str] = []
        if "sharedStrings" in parts:
            for _, element in iterparse(archive.open(parts["sharedStrings"])):
                if element.tag == self._space + "si":
                    self._strings.append(self._text(element))
                    element.clear()

    def _parts(self, owner: str) -> dict[str, str]:
        """Returns the paths of the parts that `owner` refers to, keyed both by id and by kind."""
        folder, name = posixpath.split(owner)
        links = fromstring(self._archive.read(posixpath.join(folder, "_rels", f"{name}.rels")))
        return {
            key: posixpath.normpath(posixpath.join(folder, link.attrib["Target"])).lstrip("/")
            for link in links
            for key in (link.attrib["Id"], posixpath.basename(link.attrib["Type"]))
        }

    def _text(self, holder: Element) -> str:
        """Returns a string's text. Joins runs in different fonts, and omits phonetic guides."""
        tag = self._space + "t"
        text = holder.findtext(tag) or "".join(
            run.findtext(tag, "") for run in holder.findall(self._space + "r")
        )
        return (unescape(text) if "_x" in text else text).strip()

    def read(self, part: str) -> Grid:
        rows: list[Row] = []
        grid, line = Grid(rows, 0, epoch=self._epoch), 0
        row_tag, merge_tag, column_tag, value_tag = (
            self._space + name for name in ("row", "mergeCell", "col", "v")
        )
        column_of, stored = cache(column_index_from_string), cache(self._stored)
        struck = {number for number, style in self._styles.items() if style.struck}
        for _, element in iterparse(self._archive.open(part)):
            if element.tag == row_tag:
                line = int(element.get("r") or line + 1)
                if element.get("hidden") in _TRUE or float(element.get("ht", 1)) == 0:
                    grid.hidden_rows.add(line)
                cells: list[Cell] = []
                at = 0
                for cell in element:
                    place, style = cell.get("r"), cell.get("s", "0")
                    at = column_of(place.rstrip("0123456789")) if place else at + 1
                    text = cell.findtext(value_tag)
                    value = stored(text, cell.get("t"), style) if text else self._unstored(cell)
                    if value != "":
                        cells += [""] * (at - len(cells))
                        cells[at - 1] = value
                        if style in struck:
                            grid.struck.add((line, at - 1))
                if cells:
                    rows.append((line, cells))
                element.clear()
            elif element.tag == merge_tag:
                left, top, right, bottom = (n or 1 for n in range_boundaries(element.attrib["ref"]))
                grid.merges.append(Merge(range(top, bottom + 1), range(left - 1, right)))
            elif element.tag == column_tag and element.get("hidden") in _TRUE:
                first, last = int(element.attrib["min"]), int(element.attrib["max"])
                grid.hidden_columns.update(range(first - 1, min(last, MOST_COLUMNS)))
        return grid

    def _stored(self, text: str, kind: str | None, style_number: str) -> Cell:
        if kind == "s":
            return self._strings[int(text)]
        if kind == "b":
            return text in _TRUE
        if kind == "d" and "-" in text:
            return datetime.fromisoformat(text)
        if kind not in (None, "n"):
            return text.strip()
        number, style = float(text), self._styles.get(style_number, _Style())
        if not style.date:
            return shown(number, style.percent, style.digits)
        try:
            moment = from_excel(number, self._epoch)
        except (OverflowError, ValueError):
            return "#VALUE!"
        return moment if isinstance(moment, date) else str(moment)

    def _unstored(self, cell: Element) -> Cell:
        if (inline := cell.find(self._space + "is")) is not None:
            return self._text(inline)
        if cell.find(self._space + "f") is None:
            return ""
        # A result that is an empty text has an empty value.
        empty = cell.get("t") == "str" and cell.find(self._space + "v") is not None
        return "" if empty else Formula()


def _styles(xml: bytes) -> dict[str, _Style]:
    root = fromstring(xml)
    formats = BUILTIN_FORMATS | _LOCAL_DATES
    for one in root.iterfind("{*}numFmts/{*}numFmt"):
        formats[int(one.attrib["numFmtId"])] = one.get("formatCode", "")
    struck = {
        str(number)
        for number, font in enumerate(root.iterfind("{*}fonts/{*}font"))
        if any(strike.get("val", "1") in _TRUE for strike in font.iterfind("{*}strike"))
    }
    styles = {}
    for number, style in enumerate(root.iterfind("{*}cellXfs/{*}xf")):
        written = formats.get(int(style.get("numFmtId", 0)), "")
        code = _LITERALS.sub("", written).partition(";")[0]
        digits = code.count("0") if re.fullmatch("[0 -]+", code) else 0
        is_struck = style.get("fontId") in struck
        styles[str(number)] = _Style(is_date_format(written), "%" in code, digits, is_struck)
    return styles
