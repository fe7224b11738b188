"""A patient's stay events, kept in the order that they count in, however they were delivered."""

from bisect import bisect
from collections.abc import Iterable

from allocator.pool.history.format2.stay_events import StayEvent
from allocator.pool.history.format2.timeline import Timeline

_STRIDE = 16


class Stays:
    """Patients between whom a stay has moved share one."""

    __slots__ = ("_saved", "events", "shared_by")

    def __init__(self, events: Iterable[StayEvent] = ()) -> None:
        self.events = list(events)
        self.shared_by: tuple[str, ...] = ()
        self._saved: list[tuple[int, Timeline]] = []
        """The timeline after so many events, so that a new one costs only as much as it is late."""

    def add(self, event: StayEvent) -> None:
        index = bisect(self.events, event)
        self.events.insert(index, event)
        self._changed(index)

    def absorb(self, other: "Stays") -> None:
        for event in other.events:
            self.add(event)

    def forget_expiry(self, time: int, ids: tuple[str, ...]) -> StayEvent | None:
        """Their own if there is one. A moved stay's is under another id."""
        found = [i for i, event in enumerate(self.events) if event[2:4] == ("expired", time)]
        if not found:
            return None
        index = max(found, key=lambda i: (self.events[i].patient in ids, i))
        self._changed(index)
        return self.events.pop(index)

    def timeline(self) -> Timeline:
        """Not to be changed."""
        saved = self._saved
        done, timeline = saved[-1] if saved else (0, Timeline())
        if done == len(self.events):
            return timeline
        if done % _STRIDE:
            saved.pop()
        elif done:
            timeline = timeline.copy()
        for count, event in enumerate(self.events[done:], done + 1):
            timeline.apply(event)
            if count > _STRIDE and count == len(self.events):
                saved.append((count, timeline))
            elif not count % _STRIDE:
                saved.append((count, timeline.copy()))
        return timeline

    def _changed(self, index: int) -> None:
        while self._saved and self._saved[-1][0] > index:
            self._saved.pop()
