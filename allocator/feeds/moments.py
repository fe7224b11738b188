"""Times as HL7 v2 and FHIR write them: to any precision, with or without a zone."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from typing import NamedTuple

from allocator.events.times import ON_RECEIPT, to_micros

_ZONE = r" ?(?:(Z)|([+-])(\d\d)(?::?([0-5]\d))?)?"
_DASHED = re.compile(
    r"(\d{4})-(\d\d)(?:-(\d\d)(?:[T ](\d\d)(?::(\d\d)(?::(\d\d)(?:\.(\d+))?)?)?)?)?" + _ZONE,
    re.ASCII | re.IGNORECASE,
)
_COMPACT = re.compile(
    r"(\d{4})(?:(\d\d)(?:(\d\d)(?:(\d\d)(?:(\d\d)(?:(\d\d)(?:\.(\d+))?)?)?)?)?)?" + _ZONE, re.ASCII
)
# Senders write 0000, 0001 or 9999 for a date that they do not have.
_YEARS = range(1880, 2200)
_SKEW = 300
"""The seconds by which two clocks of one sender may differ."""


class Moment(NamedTuple):
    start: datetime
    end: datetime
    """The last instant of a time that gives only a day, month or year. Otherwise `start`."""

    def nearest(self, sent: datetime | None) -> datetime:
        """Returns the instant of it that is nearest to when it was sent, if that is known."""
        return min(max(self.start, sent), self.end) if sent else self.start


@lru_cache(maxsize=256)
def read_moment(text: str, zone: tzinfo) -> Moment | None:
    """None if the text is no time. An hour that the clocks repeat is read as its first pass."""
    dashed = text[4:5] == "-" and _DASHED.fullmatch(text)
    found = dashed or _COMPACT.fullmatch(text)
    if not found or int(found[1]) not in _YEARS:
        return None
    year, month, day, hour, minute, second, fraction, utc, sign, hours, minutes = found.groups()
    try:
        if sign:
            offset = timedelta(hours=int(hours), minutes=int(minutes or 0))
            zone = timezone(-offset if sign == "-" else offset)
        start = datetime(int(year), int(month or 1), int(day or 1), tzinfo=UTC if utc else zone)
        if hour is None:
            return Moment(start, _following(start, month, day) - timedelta(microseconds=1))
        clock = int(hour), int(minute or 0), 59 if second == "60" else int(second or 0)
        if clock == (24, 0, 0):
            start += timedelta(days=1)
        else:
            micros = int(fraction[:6].ljust(6, "0")) if fraction else 0
            start = datetime(start.year, start.month, start.day, *clock, micros, start.tzinfo)
    except ValueError:
        return None
    return Moment(start, start)


def is_placeholder(text: str) -> bool:
    """Says whether a text is written as a date, in a year that no sender means."""
    found = _DASHED.fullmatch(text) or _COMPACT.fullmatch(text)
    return bool(found and found[3] and int(found[1]) not in _YEARS)


def _following(start: datetime, month: str | None, day: str | None) -> datetime:
    if day:
        return start + timedelta(days=1)
    if month:
        return (start + timedelta(days=31)).replace(day=1)
    return start.replace(year=start.year + 1)


def is_repeated(moment: datetime) -> bool:
    """Says whether a local time is in an hour that the clocks went through twice."""
    if type(moment.tzinfo) is timezone:
        return False
    first, second = moment.utcoffset(), moment.replace(fold=1).utcoffset()
    return first is not None and second == first - timedelta(hours=1)


def as_of(moment: datetime, sent: datetime) -> datetime:
    """Reads a time of the repeated hour as its later pass, if that had come by the time `sent`."""
    first, second = (moment.replace(fold=fold) for fold in (0, 1))
    meant = second if second.timestamp() <= sent.timestamp() + _SKEW else first
    return meant.replace(tzinfo=timezone(meant.utcoffset() or timedelta()))


def event_time(moment: datetime | None) -> int:
    return ON_RECEIPT if moment is None else to_micros(moment)
