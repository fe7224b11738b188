"""Dates and times as spreadsheets around the world write them."""

import calendar
import re
from collections.abc import Iterable, Mapping
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from typing import NamedTuple

from allocator.events.times import to_micros
from allocator.tables.cells import Unclear, text_of
from allocator.tables.grid import EPOCH, Cell

_MONTHS = {
    name.lower()[:length]: number
    for number, name in enumerate(calendar.month_name)
    for length in (3, 4, 9)
    if name
}
_WRITTEN = re.compile(
    r"""((mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\ )?
    (?P<a>\d{1,4}|[a-z]{3,9})(st|nd|rd|th)?(?P<mark>[-/.年]\ ?|\ )
    (?P<b>\d{1,2}|[a-z]{3,9})(st|nd|rd|th)?([-/.,月]\ ?|\ )(?P<c>\d{1,4})日?
    (,?\ +(at\ )?(?P<hour>\d{1,2}):(?P<minute>\d\d)(:(?P<second>\d\d)(\.\d+)?)?\ ?(?P<half>[ap]m)?
    )?""",
    re.VERBOSE,
)
_DAY_NUMBER = re.compile(r"[1-5]\d{4}([.,]\d+)?")
_OLDEST = 120


class Reading(NamedTuple):
    moment: datetime
    short_year: bool = False
    day_number: bool = False
    """A date that has lost its format."""


Readings = dict[bool, Reading]
"""What a cell may mean, by whether its file puts the day first. Empty if it is no date."""


def readings(cell: Cell, today: date, epoch: datetime = EPOCH) -> Readings:
    """A year of two digits is taken as the nearest to today."""
    if isinstance(cell, date):
        moment = cell if isinstance(cell, datetime) else datetime.combine(cell, time())
        return dict.fromkeys((True, False), Reading(moment))
    text = " ".join(text_of(cell).split())
    if _DAY_NUMBER.fullmatch(text):
        moment = epoch + timedelta(seconds=round(float(text.replace(",", ".")) * 86_400))
        return dict.fromkeys((True, False), Reading(moment, day_number=True))
    try:
        return dict.fromkeys((True, False), Reading(datetime.fromisoformat(text)))
    except ValueError:
        found = _WRITTEN.fullmatch(text.lower())
    if not found:
        return {}
    a, b, c = found["a"], found["b"], found["c"]
    if a.isdigit() and len(a) == 4:
        orders = [(a, b, c)] * 2
    elif a.isalpha():
        orders = [(c, a, b)] * 2
    elif b.isalpha() or found["mark"].startswith("."):
        orders = [(c, b, a)] * 2
    else:
        orders = [(c, b, a), (c, a, b)]
    hour = int(found["hour"] or 0)
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"] == "pm")
    clock = hour, int(found["minute"] or 0), int(found["second"] or 0)
    possible = {}
    for day_first, (year, month, day) in zip((True, False), orders, strict=True):
        short, earliest = len(year) == 2, today.year - 50
        full = earliest + (int(year) - earliest) % 100 if short else int(year)
        try:
            moment = datetime(full, _MONTHS.get(month) or int(month), int(day), *clock)
        except ValueError:
            continue
        if len(year) in (2, 4):
            possible[day_first] = Reading(moment, short)
    return possible


def day_comes_first(columns: Iterable[Mapping[Cell, Readings]]) -> bool | None:
    """The order that these columns show, if they show one and only one."""
    shown = {next(iter(one)) for column in columns for one in column.values() if len(one) == 1}
    return shown.pop() if len(shown) == 1 else None


def half_converted(column: Mapping[Cell, Readings]) -> bool:
    """The trace of a spreadsheet that opened a file with day and month in the other order."""
    days = [cell.day for cell in column if isinstance(cell, date)]
    return 0 < max(days, default=0) <= 12 and any(len(one) == 1 for one in column.values())


def settled(column: Mapping[Cell, Readings], in_file: bool | None) -> dict[Cell, Reading]:
    """Day and month stand in the order that the column shows, or else the file. Raises Unclear."""
    remedy = "write it as 2026-03-01, or 2026-03-01 10:15"
    order = next((next(iter(one)) for one in column.values() if len(one) == 1), in_file)
    known = {}
    for cell, possible in column.items():
        if not possible:
            continue
        if order is None and possible[True] != possible[False]:
            raise Unclear(cell, f"may have the day or the month first; {remedy}")
        if bool(order) not in possible:
            raise Unclear(cell, f"is not a date in the order of those above it; {remedy}")
        known[cell] = possible[bool(order)]
    return known


def day_of(cell: Cell, reading: Reading, today: date, of_birth: bool) -> date:
    """Raises Unclear for a birth whose century is in doubt."""
    day = reading.moment.date()
    if not (of_birth and reading.short_year):
        return day
    if day > today:
        day = day.replace(year=day.year - 100)
    if today.year - day.year + 100 < _OLDEST:
        raise Unclear(cell, f"may be in {day.year} or {day.year - 100}; write the year in full")
    return day


def instants(column: Mapping[Cell, Reading], zone: tzinfo = UTC) -> dict[Cell, int]:
    """A time with no zone is in the one given. Raises Unclear."""
    zoned = [cell for cell, reading in column.items() if reading.moment.tzinfo]
    if 0 < len(zoned) < len(column):
        raise Unclear(zoned[0], "has a time zone, and other times have none; write all alike")
    return {
        cell: to_micros(moment if moment.tzinfo else moment.replace(tzinfo=zone))
        for cell, (moment, *_) in column.items()
    }
