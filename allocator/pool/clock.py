"""The times that a pool goes by. All of them come from its history, and none from a real clock."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from allocator.events.incoming import Event
from allocator.events.times import DAY, NEVER

_STORED = {
    "clock": "reached",
    "latest": "latest",
    "paused": "paused",
    "paused_or_resumed": "paused_or_resumed",
}
"""Each key of a snapshot's header, with the field that it holds."""


@dataclass(slots=True)
class Clock:
    now: int = 0
    """The time at which the entry or step that is being applied was stored."""
    reached: int = 0
    """The time that gives the date and the age of each value. Unlike `now`, it never goes back."""
    latest: int = NEVER
    """The latest time of any event, or of any wait or offer that ran out."""
    paused: int | None = None
    """The time at which the pool was paused, or None while it runs."""
    paused_or_resumed: int = NEVER
    """The time at which the latest pause or resumption was recorded."""

    def times_of(self, event: Event, last: int) -> tuple[int, int]:
        """Returns when an event happened, and when its sender recorded it.

        An event with no time, or with one in the future, is dated on receipt. That is put after
        `last`, the latest time known of the same subject, so that such events keep their order.
        """
        now = self.now
        receipt = now if now > last else last + 1
        time = event.time if event.time <= now else receipt
        if event.recorded is None or event.recorded > now + DAY:
            return time, time
        return time, event.recorded if event.recorded <= now else receipt

    def dump(self) -> dict[str, Any]:
        return {key: getattr(self, name) for key, name in _STORED.items()}

    def restore(self, header: Mapping[str, Any]) -> None:
        for key, name in _STORED.items():
            setattr(self, name, header[key])
