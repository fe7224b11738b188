"""Gives the text of a cell, and recognises the cells that a spreadsheet has spoilt."""

import re
import unicodedata
from datetime import datetime, time

from allocator.tables.grid import Cell, Formula

INVISIBLE = "\N{ZERO WIDTH NO-BREAK SPACE}\N{ZERO WIDTH SPACE}\u200e\u200f"
ERROR = re.compile(r"#(N/A|NAME\?|(REF|VALUE|DIV/0|NUM|NULL|SPILL|CALC)!|#+)|Err:\d+")
"""Matches what a spreadsheet shows for a formula that failed."""
ROUNDED = re.compile(r"\d([.,]\d+)?E\+\d+", re.IGNORECASE)
"""Matches a long code that a spreadsheet took for a number, and cut short."""
UNCALCULATED = "a formula with no saved result; open the workbook and save it again"
_AS_TEXT = re.compile(r'="(.*)"')


class Unclear(ValueError):
    """A cell cannot be read with certainty. The message gives the cause and the remedy."""

    def __init__(self, cell: Cell, cause: str) -> None:
        super().__init__(cause if isinstance(cell, Formula) else f"{text_of(cell)!r:.80} {cause}")
        self.cell = cell


def text_of(cell: Cell) -> str:
    """Returns the cell's text, with accents composed and no invisible marks around it.

    Exports write `="007"` to keep leading zeros. The text of that cell is `007`.
    """
    text = str(cell.date() if isinstance(cell, datetime) and cell.time() == time() else cell)
    if text.startswith("=") and (quoted := _AS_TEXT.fullmatch(text)):
        text = quoted[1].strip()
    return text if text.isascii() else unicodedata.normalize("NFC", text).strip(INVISIBLE).strip()
