"""Reads numbers as spreadsheets around the world write them."""

import re
from collections.abc import Iterable
from decimal import Decimal
from typing import NamedTuple

from allocator.tables.cells import Unclear, text_of
from allocator.tables.grid import Cell, Percent

EITHER_WAY = re.compile(r"[-+\u2212]?[1-9]\d{0,2}([.,])\d{3}")
"""Matches a numeral such as 1,250, whose sign may be a decimal mark or may group thousands."""
_USUAL_MARKS = {",": ".", ";": ","}
_NUMERALS = {
    mark: re.compile(
        rf"[+-]?(\d*|[1-9]\d{{0,2}}([{other} ']\d{{3}})+)([{mark}]\d*)?([eE][+-]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
_SIGNS = str.maketrans("\N{MINUS SIGN}\xa0\u202f\N{RIGHT SINGLE QUOTATION MARK}", "-  '") | {
    # Full-width digits and signs. NFKC would narrow them, but would also make 10² into 102.
    0xFEE0 + code: code
    for code in range(ord("+"), ord("9") + 1)
}
_PLAIN = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}
_CURRENCIES = "$€£¥ "
_ACCOUNTING = re.compile(r"\((.+)\)|(.+)-|-([$€£¥].+)")


class Limits(NamedTuple):
    """Says which numbers a column may hold. That can settle what 1,250 or 85% means."""

    whole: bool = False
    min: float | None = None
    max: float | None = None

    @property
    def percent_scale(self) -> int | None:
        """Returns the number that 100% stands for, or None if the limits do not show it."""
        if self.max is not None and self.max <= 1:
            return 1
        if self.whole or (self.max or 0) >= 100 or (self.min or 0) > 1:
            return 100
        return None


def decimal_mark(cells: Iterable[Cell]) -> str | None:
    """Returns the decimal mark that the cells show, or None if they show neither or both."""
    marks = set()
    for cell in cells:
        if isinstance(cell, str) and not cell.isdigit() and not EITHER_WAY.fullmatch(cell):
            text = _numeral(cell)
            fitting = [mark for mark, numeral in _NUMERALS.items() if numeral.fullmatch(text)]
            if len(fitting) == 1:
                marks.add(fitting[0])
    return marks.pop() if len(marks) == 1 else None


def plain_numeral(numeral: str, mark: str) -> str:
    """Rewrites a numeral whose decimal mark is `mark` with a point and no grouping."""
    return (numeral if numeral.isascii() else numeral.translate(_SIGNS)).translate(_PLAIN[mark])


def number_in(cell: Cell, limits: Limits, mark: str | None, delimiter: str) -> float | str:
    """Returns the cell's number, as a number or a plain numeral, or its text if it holds none.

    `mark` is the decimal mark that other cells show, if they show one. `delimiter` is that of the
    file, and is empty for a worksheet. Raises Unclear if the cell could mean two numbers.
    """
    if isinstance(cell, Percent):
        return round(cell * (limits.percent_scale or 1), 12)
    if isinstance(cell, int | float):
        return cell
    text, numeral = text_of(cell), _numeral(cell)
    if either := EITHER_WAY.fullmatch(numeral):
        mark = mark or only_reading(cell, either[1], limits, delimiter)
    else:
        mark = next((m for m, pattern in _NUMERALS.items() if pattern.fullmatch(numeral)), None)
    # In a clinical score, (3) is a guess and 3- a grade. Neither may become the lowest value.
    doubtful = numeral[:1] == "-" and text[-1] in ")-" and limits.whole
    if mark is None or not numeral or doubtful:
        return text
    numeral = plain_numeral(numeral, mark)
    return _percentage(cell, numeral, limits) if "%" in text else numeral


def only_reading(cell: Cell, sign: str, limits: Limits, delimiter: str) -> str:
    """Returns the decimal mark of a numeral such as 1,234 that no other cell settles.

    Its `sign` is decimal if that is the usual decimal mark beside this delimiter, or if the whole
    number would be too large. Otherwise this raises Unclear.
    """
    if sign == _USUAL_MARKS.get(delimiter) and not limits.whole:
        return sign
    numeral = _numeral(cell)
    whole = int(numeral.replace(sign, ""))
    if limits.max is not None and whole > limits.max:
        return sign
    remedy = f"write {whole} for the first, or {numeral}0 for the second"
    raise Unclear(cell, f"may be {whole} or {whole / 1000}; {remedy}")


def _numeral(cell: Cell) -> str:
    """Strips currency and percent signs, and turns an accountant's (3) or 3- into -3."""
    text = text_of(cell)
    text = (text if text.isascii() else text.translate(_SIGNS)).strip(_CURRENCIES + "%")
    if negative := _ACCOUNTING.fullmatch(text):
        return "-" + "".join(negative.groups("")).strip(_CURRENCIES + "%")
    return text


def _percentage(cell: Cell, numeral: str, limits: Limits) -> str:
    try:
        fraction = Decimal(numeral).scaleb(-2)
    except ArithmeticError:
        return text_of(cell)
    if limits.percent_scale is None:
        remedy = "write the number alone, or give the attribute a max of 1 or 100"
        raise Unclear(cell, f"may be {numeral} or {fraction}; {remedy}")
    return str(fraction * limits.percent_scale)
