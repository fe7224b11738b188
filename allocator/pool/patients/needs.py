"""The second pass over one stay among the visits: from when until when it needs a unit."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from allocator.events.times import NEVER
from allocator.pool.patients.facts import OPEN, UNNAMED, Stay
from allocator.pool.patients.visits import Visits


class Need(NamedTuple):
    start: int
    end: int
    wanted_until: int
    """Earlier than `end` only for an order that has ended. Its final unit is kept until then."""
    stay: Stay


def needs_of(stays: Sequence[Stay], visits: Visits) -> Iterator[Need]:
    for visit in visits.all:
        for start, end in visits.needs_of(visit):
            yield Need(start, end, end, visit.stay)
    listed = [s.start for s in stays if s.names == UNNAMED and not (s.need or s.order)]
    for stay in stays:
        if stay.order and stay.start <= max(listed, default=NEVER) and not visits.knows(stay):
            # Its visit may have ended before the feed began, so it ends as the census's need does.
            stay = stay._replace(names=UNNAMED)
        for index, mark in enumerate(() if stay.is_visit else stay.marks):
            if mark.kind == "arrived" and (not index or mark.time <= stay.until):
                yield from _request(stay, index, visits)


def _request(stay: Stay, index: int, visits: Visits) -> Iterator[Need]:
    """Yields the need that begins at one mark of an order, or of a stay that no feed told of."""
    mark, later = stay.marks[index], stay.marks[index + 1 :]
    start, end = mark.time, max(stay.until, mark.time)
    end = min([end, *(one.time for one in later if one.kind == "cut")]) if later else end
    if visits.all or visits.beds:
        start = visits.beginning(stay, mark)
        end = min(end, visits.ending(stay, mark, start))
    stops = (one.time for one in later if one.kind in ("held", "ended"))
    if start <= end and start != OPEN:
        yield Need(start, end, max(start, min([end, *stops])), stay)
