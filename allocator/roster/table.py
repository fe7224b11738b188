"""The rows under a header: which of them are patients, and their cells by column."""

import itertools
import re
from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from typing import Any

from allocator.files import BadInput
from allocator.policy.attributes import MAX_TEXT
from allocator.roster.headings import Columns, Header, Wanted
from allocator.roster.similar_ids import some_of
from allocator.tables.cells import ROUNDED, UNCALCULATED, text_of
from allocator.tables.grid import Cell, Formula, Grid, Row

_REPORT_LINE = re.compile(
    r"""[\W_]*(
        (grand\ |sub\ ?-?)?totals?([\ :].*)? | gesamt(summe)?:? | summe:?
      | (page|seite)\ \d+(\ ?(of|von|/)\ ?\d+.*)?
      | ((report|list|data|last|date)\ )?
        (generated|printed|exported|created|prepared|produced|extracted|downloaded|updated|run)
        (:|\ \d|\ (on|at|by|from|for|date|time)\b).*
      | end\ of\ (the\ )?(report|list|file|data).* | confidential([\ :].*)?
      | \d[\d,]*\ (row|record|patient|result)(s|\(s\))?(\ .*)? | (number|count)\ of\ .*
      | (source|notes?|filters?|count|rows|records|patients|n|sum|average|mean)\ ?[:=].*
    )[\W_]*""",
    re.VERBOSE | re.IGNORECASE | re.DOTALL,
)
# These may also be somebody's name, so they count only in the last rows.
_SUMMARY = re.compile(r"(sum|count|average|avg|mean|median|min|max|end)\W*", re.IGNORECASE)
_RULE = re.compile(r"[-=_*+: ]{2,}|```\w*")
_UNIT = re.compile(r"\(.*\)|\[.*]|\S*[%/]\S*|[a-z]{1,6}|-|\d+ ?- ?\d+")
_ORDINARY_ID = re.compile(r"[A-Za-z]{0,9}-?[0-9][A-Za-z0-9-]{0,99}").fullmatch


class Table:
    """Raises BadInput. `has_value` says whether a row has a good value of any attribute."""

    def __init__(
        self,
        header: Header,
        columns: Columns,
        wanted: Wanted,
        grid: Grid,
        has_value: Callable[[Sequence[Cell]], bool],
        remarks: list[str],
    ) -> None:
        self.header, self._columns, self._wanted = header, columns, wanted
        self._has_value, self._remarks, self.epoch = has_value, remarks, grid.epoch
        self.lines: list[int] = []
        self.ids: list[str] = []
        self.cells: list[list[Cell]] = []
        """By column."""
        self._lengths: list[int] = []
        self._after_gaps: list[int] = []
        """The index of each row that follows a blank one, or a report's own line."""
        self._passed: list[tuple[int, str]] = []
        self._take(grid.rows, {m.lines.start for m in grid.merges if self._is_banner(m.columns)})
        self._drop_summaries()
        if not self.ids:
            raise BadInput(f"{header.place()}: no patients under the header")
        self._merge_across(grid)
        self._refuse_repeats(grid)
        self.doubtful = list(self._doubtful())
        """The line and id of each row that may be a note, and whether that is likely."""
        self._remark_on_rows(grid)

    def _row(self, index: int) -> list[Cell]:
        return [column[index] for column in self.cells]

    def remark(self, line: int, text: str) -> None:
        self._remarks.append(f"{self.header.place(line)}: {text}")

    def _refuse(self, line: int, text: str) -> BadInput:
        return BadInput(f"{self.header.place(line)}: {text}")

    def _is_banner(self, merged: range) -> bool:
        read = self._columns.attributes.values()
        return self._columns.ids in merged and any(at in merged for at in read)

    def _take(self, rows: Iterable[Row], banners: Collection[int]) -> None:
        header, at = self.header, self._columns.ids
        width, gap, last = len(header.cells), False, header.line
        # One list of all the cells takes half the memory of a list for each row.
        flat: list[Cell] = []
        heading, numbered = header.cells[at], not header.sheet.delimiter
        for line, cells in rows:
            length = len(cells)
            if line <= header.line:
                continue
            if cells.count("") == length:
                gap = True
                continue
            if length < width:
                cells += [""] * (width - length)
            patient = cells[at]
            usual = type(patient) is str and _ORDINARY_ID(patient) and patient != heading
            if not usual or length > width or line in banners:
                patient = self._unusual_id(line, cells, line in banners)
                if not patient:
                    gap = True
                    continue
            if self.ids and (gap or (numbered and line > last + 1)):
                self._after_gaps.append(len(self.ids))
            gap, last = False, line
            self.ids.append(str(patient))
            self.lines.append(line)
            self._lengths.append(length)
            flat += cells if length <= width else cells[:width]
        self.cells = [flat[column::width] for column in range(width)]

    def _unusual_id(self, line: int, cells: list[Cell], banner: bool) -> str:
        """The id, or nothing for a row that is plainly no patient."""
        header, width = self.header, len(self.header.cells)
        cell = cells[self._columns.ids]
        patient = text_of(cell)
        if type(cell) is int and cell < 10**15 and not (banner or header.sheet.delimiter):
            return patient
        filled = [text for text in map(text_of, cells) if text]
        if isinstance(cell, Formula):
            if not filled or not _REPORT_LINE.fullmatch(filled[0]):
                raise self._refuse(line, f"the id is {UNCALCULATED}")
        elif all(map(_RULE.fullmatch, filled)):
            return ""
        if banner or _REPORT_LINE.fullmatch(patient or filled[0]):
            self._passed.append((line, filled[0]))
            return ""
        if patient == text_of(header.cells[self._columns.ids]) or (
            not self._has_value(cells) and self._wanted.matches(cells)
        ):
            upper = [text for text in map(text_of, header.cells) if text]
            if line == header.line + 1 or filled == upper:
                return ""
            raise self._refuse(line, "a second table, with other columns; keep one to a sheet")
        units = line == header.line + 1 and not patient and not self._has_value(cells)
        if units and all(map(_UNIT.fullmatch, filled)):
            self._passed.append((line, filled[0]))
            return ""
        if header.sheet.delimiter and any(cells[width:]):
            cause = f"a cell that holds {header.sheet.delimiter!r} needs quotes"
            raise self._refuse(line, f"{len(cells)} cells under {width} headings; {cause}")
        if fault := _fault(cell, patient):
            raise self._refuse(line, fault)
        return patient

    def _drop_summaries(self) -> None:
        """Some lines of a report can be told from patients only by standing last."""
        count = len(self.ids)
        while count > 1 and (label := self._summary_label(count - 1)):
            count -= 1
            self._passed.append((self.lines[count], label))
        if count < len(self.ids):
            self._keep(range(count))

    def _summary_label(self, index: int) -> str | None:
        cells, patient = self._row(index), self.ids[index]
        if _SUMMARY.fullmatch(patient) and _has_digit(self.ids[0]):
            return patient
        # The label may stand to the left, with a count or a name under the ids.
        label = next(filter(None, map(text_of, cells)))
        if _REPORT_LINE.fullmatch(label) and (
            "total" in label.lower() or not self._has_value(cells)
        ):
            return label
        return None

    def _keep(self, indices: Sequence[int]) -> None:
        gaps = set(self._after_gaps)
        self._after_gaps = [new for new, old in enumerate(indices) if old in gaps]
        columns: list[list[Any]] = [self.ids, self.lines, self._lengths, *self.cells]
        for column in columns:
            column[:] = [column[index] for index in indices]

    def _merge_across(self, grid: Grid) -> None:
        for lines, columns in grid.merges:
            first, stop = (bisect_left(self.lines, line) for line in (lines.start, lines.stop))
            for column in self.cells[columns.start + 1 : columns.stop]:
                column[first:stop] = self.cells[columns.start][first:stop]

    def _refuse_repeats(self, grid: Grid) -> None:
        """An id that is merged down over rows that say the same is one patient."""
        if len(set(self.ids)) == len(self.ids):
            return
        columns, first = self._columns, dict[str, int]()
        merged = {n for m in grid.merges if columns.ids in m.columns for n in m.lines[1:]}
        for index, (patient, line) in enumerate(zip(self.ids, self.lines, strict=True)):
            if (earlier := first.setdefault(patient, index)) == index:
                continue
            remedy = "keep one row for each patient"
            if line in merged:
                own, above = self._row(index), self._row(earlier)
                if all(own[at] in ("", above[at]) for at in columns.attributes.values()):
                    continue
                remedy = f"the id is merged over rows that differ, so {remedy}"
            elif columns.other_ids:
                remedy = f"if these are names, add {columns.option(columns.other_ids[0])}"
            again = f"patient {patient!r} is already in row {self.lines[earlier]}"
            raise self._refuse(line, again + f"; {remedy}" * bool(merged or columns.other_ids))
        self._keep(list(first.values()))

    def _doubtful(self) -> Iterator[tuple[int, str, bool]]:
        ids, apart = self.ids, len(self.ids)
        if self._after_gaps and 2 * len(self._after_gaps) <= len(ids):
            apart = self._after_gaps[-1]
        worded = [n for n, patient in enumerate(ids) if " " in patient or patient.isalpha()]
        bare = {n for n in (*worded, *range(apart, len(ids))) if not self._has_value(self._row(n))}
        if not bare:
            return
        sure = [n for n in range(apart) if n not in bare] or range((apart + 1) // 2)
        most_words = max(len(ids[n].split()) for n in sure)
        numbered = {_has_digit(ids[n]) for n in sure}
        for n in sorted(bare):
            words = len(ids[n].split())
            wordy = words > (1 if most_words == 1 else most_words + 2)
            if wordy or _has_digit(ids[n]) not in numbered:
                yield self.lines[n], ids[n], wordy or words > 1 or n >= apart

    def _remark_on_rows(self, grid: Grid) -> None:
        header, at = self.header, self._columns.ids
        if self._passed:
            texts = [f"{text!r:.60}" for _, text in sorted(self._passed)]
            self.remark(min(self._passed)[0], f"passed over as no patients: {some_of(texts)}")
        struck = {line for line, column in grid.struck if column == at}
        for how, lines in ("hidden", grid.hidden_rows), ("struck through", struck):
            marked = [n for n, line in enumerate(self.lines) if line in lines] if lines else []
            if marked:
                self.remark(
                    self.lines[marked[0]],
                    f"{len(marked):,} of the rows are {how}, and still take part: "
                    f"{some_of([self.ids[n] for n in marked])}. To leave them out, delete them",
                )
        for column in sorted(grid.hidden_columns & {at, *self._columns.attributes.values()}):
            self.remark(
                header.line, f"the column {header.heading(column)!r} is hidden, and is read"
            )
        last = self._row(-1)
        if len(last) - last.count("") == 1 < len(header.cells) - header.cells.count(""):
            advice = "the last row has only an id; delete it if it is not a patient"
            self.remark(self.lines[-1], advice)
        [(usual, count), *_] = Counter(self._lengths).most_common(1)
        if header.sheet.delimiter and count < len(self._lengths):
            odd = itertools.compress(self.lines, (length != usual for length in self._lengths))
            cause = f"not {usual} cells like most rows ({len(self._lengths) - count:,} in all)"
            self.remark(next(odd), f"{cause}; check that the values are in their columns")


def _has_digit(text: str) -> bool:
    return any(map(str.isdigit, text))


def _fault(cell: Cell, patient: str) -> str | None:
    """Why a cell cannot be a patient's id."""
    if not patient:
        return "the row has values and no patient id; give it one, or delete it"
    if len(patient) > MAX_TEXT:
        return f"the id is longer than {MAX_TEXT} characters"
    if ROUNDED.fullmatch(patient) or (isinstance(cell, int) and cell >= 10**15):
        return f"a spreadsheet has rounded the id {patient}; format the column as text"
    if not isinstance(cell, str | int | float):
        return f"a spreadsheet has made the id a date, {patient}; format the column as text"
    return None
