"""A patient's stays, and whether they add up to a need of the pool."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from allocator.events.times import NEVER
from allocator.pool.history.format2.stay_events import Names

OPEN = -NEVER
"""The end of a stay that has none."""
_ARRIVALS = 8


class Stay(NamedTuple):
    owner: str
    opener: str
    """The id that opened it. Only a move makes another the owner."""
    names: Names
    arrivals: tuple[int, ...]
    """The first and the latest few, in order."""
    since: int | None
    """The arrival that gives a place in the queue. None once they are out of it."""
    out: tuple[int, str] | None = None
    """When and why they last left the queue. Only a later arrival brings them back."""
    end: int = OPEN
    closed_by: int = 0
    """The number of the departure that closed it, even if that has been undone."""
    reason: str = ""
    died: int = OPEN

    @property
    def start(self) -> int:
        return self.arrivals[0]

    @property
    def until(self) -> int:
        return min(self.end, self.died)

    @property
    def called_off(self) -> bool:
        """Its order has ended."""
        return self.out is not None and self.out[1] == "departed"

    def with_arrival(self, time: int, placed: bool = True) -> "Stay":
        first, *later = sorted({*self.arrivals, time})
        since, out = self.since, None if placed and self.called_off else self.out
        if placed and (out is None or time > out[0]):
            since = time if since is None else min(since, time)
        return self._replace(arrivals=(first, *later[-_ARRIVALS:]), since=since, out=out)

    def put_out(self, time: int, reason: str) -> "Stay":
        if self.since is None or self.since > time:
            return self
        since = next((arrival for arrival in self.arrivals if arrival > time), None)
        return self._replace(since=since, out=(time, reason))


class Presence(NamedTuple):
    """Stays that overlap are one period. Values, a place and a unit last for a period."""

    stays: Sequence[Stay] = ()
    start: int | None = None
    """Of the period that is open, if one is."""
    closed: int = NEVER
    """When the patient last had no stay open."""
    place: int | None = None
    """The arrival that gives a place in the queue, or gave one in the last period."""
    wanted: bool = False
    """Whether a stay is open that has no order, or an order that stands."""
    out: tuple[int, str] | None = None
    """When and why they left the queue, if they are here and not in it."""

    @classmethod
    def of(cls, stays: Sequence[Stay], departures: Iterable[int] = ()) -> "Presence":
        """`departures` count only where no stay is known that they closed."""
        start, end, closed, places = OPEN, NEVER, NEVER, list[int]()
        for stay in sorted(stays, key=lambda stay: stay.start):
            if stay.start > end:
                start, closed, places = stay.start, end, []
            end = max(end, stay.until)
            places += [] if stay.since is None else [stay.since]
        if closed == NEVER:
            closed = min((time for time in departures if time < start), default=NEVER)
        place = min(places, default=None)
        if end != OPEN:
            return cls(stays, None, max(end, closed), place)
        here = [stay for stay in stays if stay.until == OPEN]
        wanted = any(not stay.called_off for stay in here)
        outs = [stay.out for stay in here if stay.out and wanted != stay.called_off]
        waits = wanted and place is not None
        return cls(stays, start, closed, place, wanted, None if waits else max(outs, default=None))

    @property
    def since(self) -> int | None:
        return self.place if self.wanted else None

    def covers(self, time: int) -> bool:
        """Whether the open period had begun by then."""
        return self.start is not None and self.start <= time

    def period(self, time: int) -> int:
        """The start of the last period that had begun by then."""
        start = end = NEVER
        for stay in sorted(self.stays, key=lambda stay: stay.start):
            if end < stay.start <= time:
                start = stay.start
            end = max(end, stay.until)
        return start


ABSENT = Presence()
