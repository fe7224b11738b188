"""Finds a roster's header, and the column that each name stands for."""

import difflib
import itertools
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from allocator.files import BadInput
from allocator.tables.cells import text_of
from allocator.tables.grid import HEADER_WITHIN, Cell, Sheet

PATIENT, ARRIVAL = "patient", "arrival"
_KNOWN_AS = {
    PATIENT: (
        *("patient", "patientid", "id", "mrn", "patientmrn", "medicalrecordnumber"),
        *("patientnumber", "patientno", "nhsnumber"),
    ),
    ARRIVAL: ("arrival", "arrived", "arrivaltime", "arrivedat", "arrivaldate", "arrivaldatetime"),
}
_HINT = re.compile(r"\(.*?\)|\[.*?]|\b(y|yes|true)\s*(/|or)\s*(n|no|false)\W*$", re.I | re.S)
_WORD = re.compile(r"[A-Z]+(?![a-z])|[^\W\d_][^\W\d_A-Z]*|\d+")


def plain(cell: Cell) -> str:
    """Equal for `Essential worker` and `essential_worker`."""
    return "".join(filter(str.isalnum, text_of(cell).casefold()))


def _unhinted(cell: Cell) -> str:
    """Equal for `Essential worker (Y/N)` too."""
    return plain(_HINT.sub("", text_of(cell)))


def _resembles(cell: Cell, name: str) -> bool:
    """As `Last SOFA score`, `Worker` and `Esential worker` do for sofa and essential_worker."""
    found, wanted = ({word.casefold() for word in _WORD.findall(text_of(t))} for t in (cell, name))
    if found and wanted and (wanted <= found or found <= wanted):
        return True
    return difflib.SequenceMatcher(None, _unhinted(cell), plain(name)).ratio() >= 0.85


@dataclass(frozen=True)
class Wanted:
    """The columns to look for, beside the ids."""

    attributes: Collection[str]
    given: Mapping[str, str]
    """The headings that `--column` gave. An empty one says that there is no such column."""

    def headings(self, name: str) -> Sequence[str]:
        if name in self.given:
            return [plain(self.given[name])] if self.given[name] else []
        if name in self.attributes:
            return [plain(name)]
        return _KNOWN_AS[name]

    def matches(self, cells: Sequence[Cell]) -> int | None:
        """How many of them a row names. None unless it has a heading for the ids."""
        found = {*map(plain, cells), *map(_unhinted, cells)}
        ids = self.headings(PATIENT) if PATIENT in self.given else _KNOWN_AS[PATIENT]
        if found.isdisjoint(ids) or ("" in ids and self.given[PATIENT] not in cells):
            return None
        names = {*self.attributes, ARRIVAL} - {PATIENT}
        return sum(not found.isdisjoint(self.headings(name)) for name in names)


@dataclass(frozen=True)
class Header:
    file: Path
    sheet: Sheet
    line: int
    cells: list[Cell]
    matches: int

    def place(self, line: int | None = None) -> str:
        return self.sheet.place(self.file, line or self.line)

    def heading(self, at: int) -> str:
        return " ".join(text_of(self.cells[at]).split())

    def listing(self) -> str:
        return f"columns: {', '.join(filter(None, map(self.heading, range(len(self.cells)))))}"


def find_header(file: Path, sheets: list[Sheet], name: str | None, wanted: Wanted) -> Header:
    """On the one sheet that lists patients, or under the delimiter that fits best."""
    if name is None:
        sheets = [sheet for sheet in sheets if not sheet.hidden]
    else:
        names = ", ".join(sheet.name for sheet in sheets if sheet.name) or "none"
        sheets = [s for s in sheets if s.name.strip().casefold() == name.strip().casefold()]
        if not sheets:
            raise BadInput(f"{file}: there is no sheet {name!r} (sheets: {names})")
    found, faults = [], []
    for sheet in sheets:
        try:
            found += _first_header(file, sheet, wanted)
        except BadInput as fault:
            if not sheet.delimiter:
                raise
            # Quotes look misplaced under the wrong delimiter.
            faults.append(fault)
    if not found:
        if faults and len(faults) == len(sheets):
            raise faults[0]
        column = repr(wanted.given[PATIENT]) if PATIENT in wanted.given else "'patient' or 'id'"
        raise BadInput(
            f"{file}: no header with a {column} column in the first {HEADER_WITHIN} rows; "
            "name the column of ids with --column patient=HEADING"
        )
    best = max(found, key=lambda header: (header.matches, len(header.cells)))
    if best.sheet.delimiter:
        return best
    lists = [h for h in found if any(line > h.line for line, _ in h.sheet.read().rows)] or [best]
    # A key to the columns also has the word `patient`, but not in its first row.
    rivals = [h for h in lists if h.matches or h.line == next(iter(h.sheet.read().rows))[0]]
    rivals = rivals if any(h.matches for h in lists) else lists
    if len(rivals) > 1:
        names = ", ".join(header.sheet.name for header in rivals)
        raise BadInput(f"{file}: sheets {names} all list patients; choose with --sheet")
    return rivals[0]


def _first_header(file: Path, sheet: Sheet, wanted: Wanted) -> list[Header]:
    """A title may have the word `patient`, and a header may take two rows. Empty if none."""
    best: Header | None = None
    for line, cells in itertools.islice(sheet.read().rows, HEADER_WITHIN):
        matches = wanted.matches(cells)
        if matches is None:
            if best and best.matches:
                break
        elif best is None or (matches, _filled(cells)) > (best.matches, _filled(best.cells)):
            best = Header(file, sheet, line, cells.copy(), matches)
    return [best] if best else []


def _filled(cells: list[Cell]) -> int:
    return len(cells) - cells.count("")


class Columns:
    """Settles which column is which. Raises BadInput where that is in doubt."""

    def __init__(self, header: Header, wanted: Wanted, remarks: list[str]) -> None:
        self._header, self._wanted, self._remarks = header, wanted, remarks
        self.attributes = {
            name: at for name in wanted.attributes if (at := self.find(name)) is not None
        }
        self.ids, *self.other_ids = self._id_columns()

    def find(self, name: str) -> int | None:
        header, given = self._header, self._wanted.given.get(name)
        if given:
            spelt = [at for at in range(len(header.cells)) if header.heading(at) == given]
            if len(spelt) == 1:
                return spelt[0]
        for heading in self._wanted.headings(name):
            exact, hinted = self._headed(heading)
            if len(found := exact or hinted) > 1:
                first, second = (header.heading(at) for at in found[:2])
                which = f"could both be {name!r}; choose with {_option(name, first)}"
                if exact:
                    which = f"are both headed {first!r}; rename one"
                raise BadInput(
                    f"{header.place()}: columns {found[0] + 1} and {found[1] + 1} {which}"
                    + f" or {_option(name, second)}" * (not exact)
                )
            if found:
                if hinted:
                    self._say_which(name, found[0], hinted[0])
                return found[0]
        if given:
            raise BadInput(f"{header.place()}: no column is headed {given!r} ({header.listing()})")
        return None

    def _headed(self, heading: str) -> tuple[list[int], list[int]]:
        """The columns with just this heading, and those that add a hint to it."""
        cells = self._header.cells
        own = {one for name in self._wanted.attributes for one in self._wanted.headings(name)}
        exact = [at for at, cell in enumerate(cells) if plain(cell) == heading]
        hinted = [
            at
            for at, cell in enumerate(cells)
            if _unhinted(cell) == heading and plain(cell) not in {heading, *own}
        ]
        return exact, hinted

    def _say_which(self, name: str, chosen: int, other: int) -> None:
        header = self._header
        words = f"{name} is read from {header.heading(chosen)!r}"
        if other != chosen:
            words += f"; for the other, add {_option(name, header.heading(other))}"
        self._remarks.append(f"{header.place()}: {words}")

    def _id_columns(self) -> list[int]:
        if PATIENT in self._wanted.given:
            at = self.find(PATIENT)
            assert at is not None
            return [at]
        present = [h for h in _KNOWN_AS[PATIENT] if any(self._headed(h))]
        places = {h: [at for ats in self._headed(h) for at in ats] for h in present}
        free = [h for h in present if places[h][0] not in self.attributes.values()] or present
        exact, hinted = self._headed(free[0])
        if len(exact) > 1:
            raise BadInput(
                f"{self._header.place()}: columns {exact[0] + 1} and {exact[1] + 1} are both "
                f"headed {self._header.heading(exact[0])!r}; rename one"
            )
        chosen, *others = [*exact, *hinted, *(places[heading][0] for heading in free[1:])]
        if others:
            self._remarks.append(
                f"{self._header.place()}: several columns could be the id; using "
                f"{self._header.heading(chosen)!r}. For another, add {self.option(others[0])}"
            )
        return [chosen, *others]

    def option(self, at: int) -> str:
        """The option that takes the ids from another column."""
        return _option(PATIENT, self._header.heading(at))

    def do_without(self, name: str, consequence: str | None) -> None:
        """Says what it means that a name has no column. None is that the run cannot go on."""
        header = self._header
        lacks, taken = f"{header.place()}: no column for {name!r}", self._taken()
        near = [at for at, c in enumerate(header.cells) if at not in taken and _resembles(c, name)]
        remedy = f"name it with --column {name}=HEADING ({header.listing()})"
        if near and name not in self._wanted.given:
            heading = header.heading(near[0])
            remedy = f"if {heading!r} is that, add {_option(name, heading)}"
            if consequence is not None:
                raise BadInput(f"{lacks}; {remedy}, and if there is none, --column {name}=")
        if consequence is None:
            raise BadInput(f"{lacks}, which the policy requires; {remedy}")
        if name not in self._wanted.given:
            self._remarks.append(f"{lacks}, so {consequence}; if there is one, {remedy}")

    def _taken(self) -> Iterable[int]:
        return {self.ids, *self.attributes.values()}


def _option(name: str, heading: str) -> str:
    return f'--column "{name}={heading}"'
