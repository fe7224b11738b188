"""Finds a lookup's two columns in a sheet, and keeps the remarks on what is doubtful there."""

import itertools
from collections import Counter
from contextlib import suppress
from pathlib import Path

from allocator.files import BadInput
from allocator.policy.lookups import lookup_key
from allocator.tables.cells import UNCALCULATED, text_of
from allocator.tables.grid import HEADER_WITHIN, Cell, Formula, Sheet

Entry = tuple[int, str, Cell]
"""An entry has a line number, a key and a value."""


def choose_worksheet(file: Path, sheets: list[Sheet], wanted: tuple[str, str]) -> Sheet:
    """Chooses the sheet that has the most of the wanted headings, among those with any cells."""
    fits = {sheet: headings_in(sheet, wanted) for sheet in sheets if sheet.read().length}
    best = [sheet for sheet, fit in fits.items() if fit == max(fits.values())]
    if not best:
        raise BadInput(f"{file}: no visible sheet has any rows")
    if len(best) > 1:
        names = ", ".join(sheet.name for sheet in best)
        raise BadInput(f"{file}: sheets {names} could each be the table; hide all but one")
    return best[0]


def headings_in(sheet: Sheet, wanted: tuple[str, str]) -> int:
    """Counts the wanted headings in the row that has most of them, near the top of the sheet."""
    most, headings = 0, set(map(plain, wanted))
    with suppress(BadInput):
        for _, cells in itertools.islice(sheet.read().rows, HEADER_WITHIN):
            if len(cells) > 1:
                most = max(most, len(headings.intersection(map(plain, cells))))
            if most == len(headings):
                break
    return most


class TableLayout:
    def __init__(self, file: Path, sheet: Sheet, wanted: tuple[str, str]) -> None:
        """`wanted` has the headings of the keys and of the values."""
        self._file, self._sheet, self._wanted, self._grid = file, sheet, wanted, sheet.read()
        self._remarks: dict[str, str] = {}
        self._doubts = Counter[str]()

    def remarks(self, entries: list[Entry]) -> list[str]:
        """Returns all the remarks, once these entries have been read."""
        unseen = self._grid.hidden_rows | {line for line, _ in self._grid.struck}
        for line, key, _ in entries if unseen else ():
            if line in unseen:
                remedy = "to leave it out, delete it"
                self.remark("unseen", line, f"{key!r:.80} is hidden or struck through; {remedy}")
        return self._grid.faults + [
            remark + f" ({self._doubts[kind]:,} rows are like this)" * (self._doubts[kind] > 1)
            for kind, remark in self._remarks.items()
        ]

    def refuse(self, line: int, text: str) -> BadInput:
        return BadInput(f"{self._sheet.place(self._file, line)}: {text}")

    def remark(self, kind: str, line: int, text: str) -> None:
        """Keeps the first remark of each kind, and counts the others."""
        self._remarks.setdefault(kind, f"{self._sheet.place(self._file, line)}: {text}")
        self._doubts[kind] += 1

    def _entry(self, line: int, key: Cell, value: Cell) -> Entry:
        """Trims a row's two cells. A workbook's value stays a number if it is stored as one."""
        if self._sheet.delimiter:
            return line, str(key).strip(), str(value).strip()
        if isinstance(key, Formula) or isinstance(value, Formula):
            raise self.refuse(line, UNCALCULATED)
        numeric = isinstance(value, int | float) and not isinstance(value, bool)
        return line, text_of(key), value if numeric else text_of(value)

    def pairs(self) -> list[Entry] | None:
        """Returns the entries of a table of two columns, or None if the table is wider."""
        entries: list[Entry] = []
        (source, name), key, value = self._wanted, 0, 1
        for line, cells in self._grid.rows:
            if len(cells) > 2 and _any_filled(cells[2:]):
                self._grid = self._sheet.read()
                return None
            if len(cells) > 1 and "" not in (entry := self._entry(line, cells[key], cells[value])):
                if not entries and plain(entry[2]) == plain(source):
                    key, value = 1, 0
                    entry = self._entry(line, cells[key], cells[value])
                entries.append(entry)
        for line, heading, _ in entries[:1]:
            if plain(heading) == plain(name) != plain(source):
                remedy = f"if the keys are in the second column, head that {source!r}"
                self.remark("order", line, f"the keys are read from under {heading!r}; {remedy}")
        return entries

    def columns(self) -> list[Entry]:
        """Returns the two columns that the lookup names, from below the line that heads both."""
        rows, wanted = iter(self._grid.rows), self._wanted
        widest: tuple[int, list[str]] = (1, [])
        for line, cells in rows:
            headings = [str(cell).strip() for cell in cells]
            places = [_headed(headings, heading) for heading in wanted]
            if all(places):
                break
            widest = max(widest, (line, [*filter(None, headings)]), key=lambda one: len(one[1]))
        else:
            line, headings = widest
            cause = "more than two columns, and " if len(headings) > 2 else ""
            raise self.refuse(
                line,
                f"{cause}no line has the headings {wanted[0]!r} and {wanted[1]!r}; "
                f"name them under `key` and `column` (found: {', '.join(headings):.300})",
            )
        for heading, found in zip(wanted, places, strict=True):
            if len(found) > 1:
                raise self.refuse(line, f"more than one column is headed {heading!r}; rename one")
        (key,), (value,) = places
        width, last, delimiter = len(headings), max(key, value), self._sheet.delimiter
        merged = {
            line: columns.start
            for lines, columns in self._grid.merges
            if value in columns and key not in columns
            for line in lines
        }
        entries, lengths = [], []
        for line, cells in rows:
            if not delimiter:
                cells = cells + [""] * (width - len(cells))
            elif len(cells) > width and _any_filled(cells[width:]):
                remedy = f"quote any that holds {delimiter!r}"
                raise self.refuse(line, f"more cells than headings; {remedy}")
            if len(cells) > last:
                entry = self._entry(line, cells[key], cells[merged.get(line, value)])
                if entry[1] != headings[key]:
                    entries.append(entry)
                    lengths.append(len(cells))
        if delimiter and len(set(lengths)) > 1:
            [(usual, _)] = Counter(lengths).most_common(1)
            for entry, length in zip(entries, lengths, strict=True):
                if length != usual and "" not in entry:
                    remedy = "check that the values are in their columns"
                    self.remark("length", entry[0], f"not {usual} cells like most rows; {remedy}")
        return entries


def _any_filled(cells: list[Cell]) -> bool:
    return any(str(cell).strip() for cell in cells)


def _headed(headings: list[str], wanted: str) -> list[int]:
    exact = [place for place, heading in enumerate(headings) if heading == wanted]
    return exact or [p for p, heading in enumerate(headings) if plain(heading) == plain(wanted)]


def plain(heading: Cell) -> str:
    """Returns the same text for `Postal code` and `postal_code`."""
    return "".join(filter(str.isalnum, lookup_key(str(heading))))
