"""Opens a CSV, xlsx or ods file as sheets of cells. The caller decides what the cells mean."""

import csv
import io
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from zipfile import ZipFile

from allocator.files import BadInput, as_text, read_bytes
from allocator.tables.grid import Grid, Row, Sheet

DELIMITERS = ",;\t|"
_ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_MARKUP = re.compile(r"\s*<(\?xml|!doctype|html|table)", re.IGNORECASE)


def open_sheets(file: Path, encoding: str | None = None) -> list[Sheet]:
    """Returns a workbook's sheets, or a text file once for each delimiter. Raises BadInput."""
    raw = read_bytes(file)
    if raw.startswith(_OLE):
        raise BadInput(f"{file}: an xls or password-protected workbook; save it as xlsx or CSV")
    if raw.startswith(_ZIP):
        return _worksheets(file, raw)
    text = as_text(raw, file) if encoding is None else _decoded(file, raw, encoding)
    if _MARKUP.match(text):
        raise BadInput(f"{file}: a web page or XML; open it, and save it as xlsx or CSV")
    return [Sheet("", mark, partial(_text_grid, file, text, mark)) for mark in DELIMITERS]


def _decoded(file: Path, raw: bytes, encoding: str) -> str:
    """Decodes a file in the encoding that the user named, since no file marks its code page."""
    try:
        return raw.decode(encoding)
    except LookupError:
        raise BadInput(f"--encoding: {encoding!r} is not an encoding such as cp1251") from None
    except UnicodeError as error:
        raise BadInput(f"{file}: not {encoding} text ({error})") from None


def _text_grid(file: Path, text: str, delimiter: str) -> Grid:
    return Grid(_lines(file, text, delimiter), text.count("\n"))


def _lines(file: Path, text: str, delimiter: str) -> Iterator[Row]:
    # Only a strict reader notices a stray quote, which would swallow the patients after it. It
    # would also refuse padding after a closing quote, so that goes first.
    text = re.sub(rf'" +(?=[{re.escape(delimiter)}\r\n]|\Z)', '"', text).rstrip("\x1a")
    lines = io.StringIO(text, newline="")
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    # With the cache, equal cells are one object.
    line, trimmed = 1, cache(str.strip)
    try:
        for cells in reader:
            yield line, list(map(trimmed, cells))
            line = reader.line_num + 1
    except csv.Error as error:
        raise BadInput(f"{file}:{line}: a quotation mark is out of place ({error})") from None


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
