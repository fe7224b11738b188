"""A list of patients in a spreadsheet, as the arrivals that it stands for."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import date, tzinfo
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from allocator.events.incoming import Event
from allocator.events.times import ON_RECEIPT
from allocator.files import BadInput
from allocator.policy.attributes import Attribute, BadValue
from allocator.policy.model import PoolPolicy
from allocator.policy.scores import YearsSince
from allocator.roster import dates
from allocator.roster.cells import ticks, value_of
from allocator.roster.headings import ARRIVAL, PATIENT, Columns, Wanted, find_header
from allocator.roster.similar_ids import similar_ids
from allocator.roster.table import Table
from allocator.tables.cells import UNCALCULATED, Unclear, text_of
from allocator.tables.grid import Cell, Formula, Percent, Row
from allocator.tables.numbers import decimal_mark
from allocator.tables.sheets import open_sheets

_MOST_REMARKS = 5
_IF_NO_PATIENT = "delete the row if it is not a patient"

Watch = Callable[[Iterable[Row], int | None], Iterable[Row]]
"""Passes on the rows, given roughly how many there are, so that a caller can show progress."""


@dataclass
class Roster:
    """Every sequence has an item for each patient, in the order of the file."""

    pool: str
    patients: Sequence[str]
    times: Sequence[int]
    values: Mapping[str, Sequence[Any]]
    """By attribute. None is a blank."""
    columns: Sequence[tuple[str, Sequence[Cell]]]
    """The file's own headings and cells, but for the ids."""
    remarks: list[str]
    """What was passed over or could not be used, each with its place."""

    def events(self) -> Iterator[Event]:
        names, pool = list(self.values), self.pool
        rows = zip(*self.values.values(), strict=True) if names else itertools.repeat(())
        for patient, time, row in zip(self.patients, self.times, rows, strict=False):
            sent = dict(zip(names, row, strict=False))
            if None in row:
                sent = {name: value for name, value in sent.items() if value is not None}
            data = {"attributes": sent}
            yield Event("patient.arrived", pool, patient, time, "roster", patient, data)

    @cached_property
    def arrivals(self) -> list[Event]:
        return list(self.events())


def read_roster(
    file: Path,
    pool: str,
    policies: Sequence[PoolPolicy],
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    headings: Mapping[str, str] | None = None,
    today: date | None = None,
    timed: bool = False,
    optional: bool = False,
    watch: Watch = lambda rows, length: rows,
) -> Roster:
    """The patients, with every attribute that one of the policies declares. Raises BadInput.

    An `arrival` column is read if a policy ranks by it, or if `timed`. A patient with no
    time arrives on receipt, and so after all who have one. `headings` gives the column of an
    attribute, or of `patient` or `arrival`. If `optional`, any column but the ids may be absent.
    """
    attributes = {name: kind for p in reversed(policies) for name, kind in p.attributes.items()}
    wanted, remarks = Wanted(attributes, headings or {}), list[str]()
    if unknown := wanted.given.keys() - {PATIENT, ARRIVAL, *attributes}:
        names = ", ".join([PATIENT, ARRIVAL, *attributes])
        raise BadInput(f"--column: {min(unknown)!r} is not one of {names}")
    header = find_header(file, open_sheets(file, encoding), sheet, wanted)
    columns = Columns(header, wanted, remarks)
    arrival = columns.find(ARRIVAL) if optional else _settle_absent(columns, policies, timed)

    def has_value(cells: Sequence[Cell]) -> bool:
        return any(_fits(cells[at], attributes[name]) for name, at in columns.attributes.items())

    grid = header.sheet.read()
    grid = replace(grid, rows=watch(grid.rows, grid.length or None))
    table = Table(header, columns, wanted, grid, has_value, remarks)
    for line, patient, plainly in table.doubtful:
        doubt = f"{patient!r:.80} is unlike the other ids, and has no values; {_IF_NO_PATIENT}"
        # Where some value is required, the row is incomplete, and so takes nobody's unit.
        if plainly and not all(map(_requires_a_value, policies)):
            raise BadInput(
                f"{header.place(line)}: {doubt}, and otherwise give it a value or a usual id"
            )
        table.remark(line, doubt)
    remarks += [f"{file}: {warning}" for warning in similar_ids(table.ids)]
    read = [(at, attributes[name]) for name, at in columns.attributes.items()]
    reader = _Reader(table, read, arrival, today or date.today())
    births = {name for policy in policies for name in _births(policy)}
    values = {
        name: reader.values(at, attributes[name], name in births)
        for name, at in columns.attributes.items()
    }
    times = [ON_RECEIPT] * len(table.ids)
    if arrival is not None:
        times = reader.times(arrival, policies[0].zone)
    own = [
        (header.heading(at), table.cells[at])
        for at in range(len(header.cells))
        if at != columns.ids and (header.heading(at) or any(c != "" for c in table.cells[at]))
    ]
    return Roster(pool, table.ids, times, values, own, remarks)


def _settle_absent(columns: Columns, policies: Sequence[PoolPolicy], timed: bool) -> int | None:
    """Says what follows from each column that is not there. Returns that of the arrival times."""
    for policy in policies:
        for name, attribute in policy.attributes.items():
            if name in columns.attributes or name in policy.lookups:
                continue
            if attribute.default is not None:
                columns.do_without(name, "everyone has its default")
            else:
                columns.do_without(
                    name, None if attribute.required else "it is unknown for everyone"
                )
    ranked = any(ARRIVAL in p.priority_of(c) for p in policies for c in (*p.categories, None))
    arrival = columns.find(ARRIVAL) if timed or ranked else None
    if ranked and arrival is None:
        columns.do_without(ARRIVAL, "all who are new count as arriving together")
    return arrival


def _requires_a_value(policy: PoolPolicy) -> bool:
    return any(kind.required and kind.default is None for kind in policy.attributes.values())


def _births(policy: PoolPolicy) -> Iterator[str]:
    for term in itertools.chain(*policy.scores.values()):
        if isinstance(term, YearsSince):
            yield term.years_since


def _fits(cell: Cell, attribute: Attribute) -> bool:
    if attribute.type == "date":
        return bool(dates.readings(cell, date.today()))
    try:
        attribute.read(value_of(cell, attribute, None, ""))
    except BadValue:
        return False
    except Unclear:
        pass
    return True


class _Reader:
    """Reads a column at a time, so that each distinct cell is read once."""

    def __init__(
        self, table: Table, read: list[tuple[int, Attribute]], arrival: int | None, today: date
    ) -> None:
        self._table, self._today = table, today
        self._mark = decimal_mark({c for at, kind in read if kind.numeric for c in table.cells[at]})
        dated = [at for at, kind in read if kind.type == "date"]
        self._dates = {
            at: {c: dates.readings(c, today, table.epoch) for c in dict.fromkeys(table.cells[at])}
            for at in (dated if arrival is None else [*dated, arrival])
        }
        self._day_first = dates.day_comes_first(self._dates.values())

    def values(self, at: int, attribute: Attribute, of_birth: bool) -> list[Any]:
        table, cells = self._table, self._table.cells[at]
        # True, 1 and 1.0 are equal, and must not be taken for each other.
        alike = len(set(map(type, cells))) == 1
        keys: Sequence[Any] = cells if alike else list(zip(map(type, cells), cells, strict=True))
        distinct = dict(zip(keys, cells, strict=True))
        sent: dict[Any, Any] = {}
        faults = {}
        with self._naming(at):
            convert = self._converter(at, attribute, of_birth, distinct.values())
            for key, cell in distinct.items():
                if isinstance(cell, Formula):
                    raise Unclear(cell, UNCALCULATED)
                value = convert(cell)
                try:
                    sent[key] = None if value == "" else attribute.read(value)
                except BadValue as error:
                    sent[key] = value if value == () else str(value)
                    faults[key] = f"{text_of(cell)!r:.80} is {error}"
        name = table.header.heading(at)
        fate = "counts as unknown" + ", not as the default" * (attribute.default is not None)
        bad = [index for index, key in enumerate(keys) if key in faults] if faults else []
        for index in bad[:_MOST_REMARKS]:
            table.remark(table.lines[index], f"{name}: {faults[keys[index]]}, and {fate}")
        if more := bad[_MOST_REMARKS:]:
            table.remark(
                table.lines[more[0]], f"{name}: {len(more):,} more like that, from here on"
            )
        percent = next((cell for cell in distinct.values() if isinstance(cell, Percent)), None)
        if percent is not None and attribute.numeric and attribute.limits.percent_scale is None:
            table.remark(table.header.line, f"{name}: {percent} is read as {percent:g}")
        return list(map(sent.__getitem__, keys))

    def _converter(
        self, at: int, attribute: Attribute, of_birth: bool, cells: Iterable[Cell]
    ) -> Callable[[Cell], Any]:
        delimiter = self._table.header.sheet.delimiter
        plainly = partial(value_of, attribute=attribute, mark=self._mark, delimiter=delimiter)
        if attribute.type == "boolean" and ticks(cells):
            return lambda cell: cell != "" or ""
        if attribute.type != "date":
            return plainly
        known = self._settled(at)
        days = {c: str(dates.day_of(c, read, self._today, of_birth)) for c, read in known.items()}
        return lambda cell: days.get(cell) or plainly(cell)

    def times(self, at: int, zone: tzinfo) -> list[int]:
        table, cells = self._table, self._table.cells[at]
        with self._naming(at):
            for cell, possible in self._dates[at].items():
                if isinstance(cell, Formula):
                    raise Unclear(cell, UNCALCULATED)
                if cell != "" and not possible:
                    raise Unclear(cell, "is not a date and time; write it as 2026-03-01 10:15")
            known = dates.instants(self._settled(at), zone)
        if blank := cells.count(""):
            cause = f"no arrival time ({blank:,} in all); counted as the last"
            table.remark(table.lines[cells.index("")], cause)
        return [known.get(cell, ON_RECEIPT) for cell in cells]

    def _settled(self, at: int) -> dict[Cell, dates.Reading]:
        table = self._table
        if dates.half_converted(self._dates[at]):
            table.remark(
                table.header.line,
                f"{table.header.heading(at)}: only the dates after the 12th are text; check that "
                "the spreadsheet has not swapped day and month in the others",
            )
        known = dates.settled(self._dates[at], self._day_first)
        if cell := next((cell for cell, reading in known.items() if reading.day_number), None):
            words = f"{cell} and its like are read as day numbers: {known[cell].moment.date()}"
            table.remark(table.header.line, f"{table.header.heading(at)}: {words}")
        return known

    @contextmanager
    def _naming(self, at: int) -> Iterator[None]:
        try:
            yield
        except Unclear as error:
            table = self._table
            place = table.header.place(table.lines[table.cells[at].index(error.cell)])
            raise BadInput(f"{place}: {table.header.heading(at)}: {error}") from None
