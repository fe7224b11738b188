"""Whether a patient needs the pool, as a function of the set of their timed events."""

from collections.abc import Mapping
from typing import NamedTuple

from allocator.events.times import NEVER

ARRIVAL, DEPARTURE, CANCELLATION = 0, 1, 2
"""In the order that they take at equal times."""


class StayEvent(NamedTuple):
    time: int
    kind: int
    stay: str
    """Empty if unnamed."""
    origin: str = ""
    """The id that it was sent under, if that id has been merged into this patient."""


class Presence(NamedTuple):
    arrivals: tuple[int, ...]
    """The times of arrival since `closed`. Empty when no stay is open."""
    closed: int
    """When the patient last had no stay open."""


ABSENT = Presence((), NEVER)


def presence(marks: list[StayEvent], merged: Mapping[str, int]) -> Presence:
    """`merged` gives the time at which each other origin became this patient."""
    if len(marks) == 1 and marks[0].kind == ARRIVAL:
        return Presence((marks[0].time,), NEVER)
    stays: set[tuple[str, str]] = set()
    arrivals: list[int] = []
    closed = NEVER
    for mark in _uncancelled(sorted(marks)):
        if mark.kind == ARRIVAL:
            stays.add((mark.origin, mark.stay))
            arrivals.append(mark.time)
            continue
        stays = {stay for stay in stays if not _closes(mark, *stay, merged)}
        # A second discharge for a stay that is already closed says nothing new.
        if not stays and (arrivals or closed == NEVER):
            arrivals, closed = [], mark.time
    return Presence(tuple(arrivals), closed)


def _closes(departure: StayEvent, origin: str, stay: str, merged: Mapping[str, int]) -> bool:
    # Before a merge, a departure under one id says nothing about stays under the other.
    joined = max(merged.get(origin, NEVER), merged.get(departure.origin, NEVER))
    if origin != departure.origin and departure.time < joined:
        return False
    return _same_stay(departure.stay, stay)


def _same_stay(one: str, other: str) -> bool:
    return not one or not other or one == other


def _uncancelled(marks: list[StayEvent]) -> list[StayEvent]:
    """Each cancellation removes the latest departure that it could mean."""
    kept: list[StayEvent] = []
    # A cancellation that is sent again must not go on to reopen the stay before.
    reopened: dict[str, int] = {}
    for mark in marks:
        if mark.kind != CANCELLATION:
            kept.append(mark)
            continue
        meant = [m for m in kept if m.kind == DEPARTURE and _same_stay(m.stay, mark.stay)]
        if meant and meant[-1].time >= reopened.get(mark.stay, NEVER):
            kept.remove(meant[-1])
            arrivals = (m.time for m in kept if m.kind == ARRIVAL and m.time <= meant[-1].time)
            reopened[mark.stay] = max(arrivals, default=NEVER)
    return kept
