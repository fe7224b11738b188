"""Defines the cells and rows of a sheet, which are the same for every kind of file."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from datetime import date, datetime
from pathlib import Path
from typing import NamedTuple

MOST_ROWS, MOST_COLUMNS = 1_048_576, 16_384
"""A worksheet has at most this many rows and columns."""
HEADER_WITHIN = 100
"""A header is looked for in this many rows, from the top of a sheet."""
EPOCH = datetime(1899, 12, 30)
"""Spreadsheets number their dates from this day. Old ones on a Mac count from 1904."""


class Formula:
    """Stands for a formula whose result was not saved."""

    def __str__(self) -> str:
        return ""


class Percent(float):
    """Holds a number that the sheet shows as a percentage: 0.85 for 85%."""

    def __str__(self) -> str:
        return f"{100 * self:.12g}%"


Cell = str | bool | int | float | date | Formula
"""An empty cell is an empty string."""
Row = tuple[int, list[Cell]]
"""A row has its line or row number, from 1, and then its cells."""


class Merge(NamedTuple):
    """Marks a block of cells that the sheet shows as one. Columns count from 0."""

    lines: range
    columns: range


@dataclass
class Grid:
    """Holds the rows of one sheet, and what its formatting says about them."""

    rows: Iterable[Row]
    """A merged cell is repeated in each of its rows. Iterating may raise BadInput."""
    length: int
    """The sheet has roughly this many rows."""
    hidden_rows: set[int] = field(default_factory=set)
    hidden_columns: set[int] = field(default_factory=set)
    struck: set[tuple[int, int]] = field(default_factory=set)
    """The cells at these lines and columns are struck through."""
    merges: list[Merge] = field(default_factory=list)
    epoch: datetime = EPOCH
    faults: list[str] = field(default_factory=list)
    """A lenient reading went on past these faults. The list is whole once `rows` is used up."""


class Sheet(NamedTuple):
    """Offers one worksheet to be read, or a text file as one delimiter would split it."""

    name: str
    """The name is empty for a text file."""
    delimiter: str
    """The delimiter is empty for a worksheet."""
    read: Callable[[], Grid]
    """Reads the sheet from its first row. Raises BadInput."""
    hidden: bool = False

    def place(self, file: Path, line: int) -> str:
        """Names one of the sheet's rows, for the start of a message."""
        return f"{file}, sheet {self.name}, row {line}" if self.name else f"{file}:{line}"


def shown(number: float, percent: bool, digits: int) -> Cell:
    """Returns a stored number as its format shows it, if that is as a percentage or as 007."""
    if percent:
        return Percent(number)
    if not number.is_integer():
        return number
    return f"{int(number):0{digits}}" if digits > 1 and number >= 0 else int(number)
