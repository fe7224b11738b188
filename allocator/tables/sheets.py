"""Opens a CSV, xlsx or ods file as sheets of cells. The caller decides what the cells mean."""

import csv
import io
import re
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import cast
from zipfile import ZipFile

from allocator.files import BadInput, as_text, read_bytes
from allocator.tables.grid import Cell, Grid, Row, Sheet

DELIMITERS = ",;\t|"
_ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_MARKUP = re.compile(r"\s*<(\?xml|!doctype|html|table)", re.IGNORECASE)


def open_sheets(file: Path, encoding: str | None = None, lenient: bool = False) -> list[Sheet]:
    """Returns a workbook's sheets, or a text file once for each delimiter. Raises BadInput.

    If `lenient`, a text file's faults go into `Grid.faults` and reading goes on. Its cells then
    keep their padding, and the delimiter that most of its lines have comes first.
    """
    raw = read_bytes(file)
    if raw.startswith(_OLE):
        raise BadInput(f"{file}: an xls or password-protected workbook; save it as xlsx or CSV")
    if raw.startswith(_ZIP):
        return _worksheets(file, raw)
    text = as_text(raw, file) if encoding is None else _decoded(file, raw, encoding)
    faults = []
    if _MARKUP.match(text):
        faults.append(f"{file}: a web page or XML; open it, and save it as xlsx or CSV")
    if lenient:
        marks = dict.fromkeys(_commonest_delimiter(text) + DELIMITERS)
        return [Sheet("", m, partial(_lenient_grid, file, text, m, faults)) for m in marks]
    if faults:
        raise BadInput(faults[0])
    return [Sheet("", mark, partial(_text_grid, file, text, mark)) for mark in DELIMITERS]


def _commonest_delimiter(text: str) -> str:
    lines = [line for line in text.splitlines() if line.strip()]
    # Commas come last, because a file with semicolons has them in its numbers.
    return next((d for d in "\t;|" if 2 * sum(d in line for line in lines) > len(lines)), ",")


def _decoded(file: Path, raw: bytes, encoding: str) -> str:
    """Decodes a file in the encoding that the user named, since no file marks its code page."""
    try:
        return raw.decode(encoding)
    except LookupError:
        raise BadInput(f"--encoding: {encoding!r} is not an encoding such as cp1251") from None
    except UnicodeError as error:
        raise BadInput(f"{file}: not {encoding} text ({error})") from None


def _text_grid(file: Path, text: str, delimiter: str) -> Grid:
    # Only a strict reader notices a stray quote, which would swallow the rows after it. It would
    # also refuse padding after a closing quote, so that goes first.
    text = re.sub(rf'" +(?=[{re.escape(delimiter)}\r\n]|\Z)', '"', text).rstrip("\x1a")
    return Grid(_rows(file, text, delimiter, trim=True), text.count("\n"))


def _lenient_grid(file: Path, text: str, delimiter: str, known_faults: list[str]) -> Grid:
    faults = known_faults.copy()

    def rows() -> Iterator[Row]:
        last = 0
        try:
            for last, cells in _rows(file, text, delimiter):
                yield last, cells
        except BadInput:
            try:
                deque(_text_grid(file, text, delimiter).rows, maxlen=0)
            except BadInput as fault:
                faults.append(str(fault))
            yield from (row for row in _rows(file, text, delimiter, strict=False) if row[0] > last)

    return Grid(rows(), 0, faults=faults)


def _rows(
    file: Path, text: str, delimiter: str, strict: bool = True, trim: bool = False
) -> Iterator[Row]:
    # StringIO would take four bytes a character, even for a look at the first rows.
    encoded = io.BytesIO(text.encode(errors="surrogatepass"))
    lines = io.TextIOWrapper(encoded, "utf-8", "surrogatepass", newline="")
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)
    # With the cache, equal cells are one object.
    line, trimmed = 1, cache(str.strip)
    try:
        for cells in reader:
            yield line, list(map(trimmed, cells)) if trim else cast("list[Cell]", cells)
            line = reader.line_num + 1
    except csv.Error as error:
        raise BadInput(
            f"{file}:{line}: a quotation mark is out of place ({error}); close it or delete it"
        ) from None


@contextmanager
def _damage(file: Path, kind: str) -> Iterator[None]:
    """Turns any failure to parse a workbook into BadInput."""
    try:
        yield
    # A damaged file raises anything, from zipfile, zlib, the XML parser or a missing part.
    except Exception as error:
        raise BadInput(
            f"{file}: not a readable {kind} workbook ({error}); save it again as xlsx or CSV"
        ) from None


def _worksheets(file: Path, raw: bytes) -> list[Sheet]:
    with _damage(file, "xlsx"):
        archive = ZipFile(io.BytesIO(raw))
    if "content.xml" in archive.namelist():
        from allocator.tables.ods import tables

        kind, sheets_of = "ods", tables
    else:
        from allocator.tables.xlsx import worksheets

        kind, sheets_of = "xlsx", worksheets

    def read(parse: Callable[[], Grid]) -> Grid:
        with _damage(file, kind):
            return _merged_down(parse())

    with _damage(file, kind):
        return [s._replace(read=cache(partial(read, s.read))) for s in sheets_of(archive)]


def _merged_down(grid: Grid) -> Grid:
    """Copies each merged cell into the rows below it that it covers."""
    rows = dict(grid.rows)
    for lines, columns in grid.merges:
        at, top = columns.start, rows.get(lines.start, [])
        for line in lines[1:] if at < len(top) else ():
            if cells := rows.get(line):
                cells += [""] * (at + 1 - len(cells))
                cells[at] = top[at]
    return replace(grid, length=len(rows))
