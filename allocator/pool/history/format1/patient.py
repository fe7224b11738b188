"""What a pool remembers about one patient."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from allocator.events.times import NEVER
from allocator.policy.attributes import Attribute, BadValue
from allocator.policy.fields import Value, Values
from allocator.pool.history.format1.stays import ABSENT, Presence, StayEvent, presence


@dataclass(slots=True)
class Assignment:
    id: str
    patient: str
    """The id that it was published under."""
    category: str
    """The name that it was published under."""
    charged: str
    """The category whose share it counts against. Empty if there is none any more."""
    spillover: bool
    round: int | None
    made: int
    anchor: int
    """The arrival that it answers. A departure at or after this ends it."""
    expires: int | None
    """None once it is final."""
    accepted: int | None = None
    formerly: list[str] = field(default_factory=list)
    """Its ids before it was merged or restored, which an answer may still use."""
    unseen: bool = False
    """The offer expired before it could be published."""
    ended: str | None = None
    """Why it is not held: a release's reason, `spent`, or `settled` once nothing can follow."""
    out_before: tuple[int, str] | None = None
    """The patient's `out` and `out_reason` before it expired, in case it turns out unseen."""


@dataclass(slots=True)
class Patient:
    id: str
    marks: list[StayEvent] = field(default_factory=list)
    values: dict[str, tuple[int, Value | None]] = field(default_factory=dict)
    """The latest good value of each attribute, with its time. None is a cleared one."""
    refused: dict[str, tuple[int, str]] | None = None
    """The time and cause of the latest bad value of each attribute."""
    merged: dict[str, int] | None = None
    assignments: tuple[Assignment, ...] = ()
    out: int = NEVER
    """When they last left the queue without departing. Only a later arrival brings them back."""
    out_reason: str = ""
    last: int = NEVER
    """The time of their latest event."""
    presence: Presence = ABSENT
    """Follows from `marks` and `merged`."""

    @property
    def held(self) -> list[Assignment]:
        return [assignment for assignment in self.assignments if assignment.ended is None]

    @property
    def since(self) -> int | None:
        """The arrival that gives their place in the queue. None unless they are waiting."""
        if self.assignments and self.held:
            return None
        for arrival in self.presence.arrivals:
            if arrival > self.out:
                return arrival
        return None

    @property
    def left(self) -> tuple[int, str] | None:
        if self.presence.arrivals:
            return self.out, self.out_reason.replace(" ", "_")
        return None if self.presence.closed == NEVER else (self.presence.closed, "departed")

    def refusals(self) -> dict[str, str]:
        refused = (self.refused or {}).items()
        return {name: why for name, (time, why) in refused if time > self.presence.closed}

    def current(self, until: float = float("inf")) -> Values:
        """The values of the present stay."""
        closed = self.presence.closed
        return {
            name: value
            for name, (time, value) in self.values.items()
            if value is not None and closed < time <= until
        }

    def dated_on_receipt(self, received: int, reopens: bool) -> int:
        """The time of an event with no usable one, so that such events keep the log's order."""
        time = max(received, self.last)
        return time + 1 if reopens and time in (self.presence.closed, self.out) else time

    def mark(self, *marks: StayEvent) -> None:
        self.marks += [mark for mark in marks if mark not in self.marks]
        self.presence = presence(self.marks, self.merged or {})

    def update(
        self, time: int, sent: Mapping[str, Any], declared: Mapping[str, Attribute]
    ) -> dict[str, Value | None]:
        """Keeps each good value unless a newer one is known. Returns all the good ones."""
        good: dict[str, Value | None] = {}
        for name, raw in sent.items():
            if name not in declared:
                continue
            try:
                good[name] = None if raw is None else declared[name].read(raw)
            except BadValue as error:
                self.refused = self.refused or {}
                self.refused[name] = max(self.refused.get(name, (NEVER, "")), (time, str(error)))
                continue
            if name not in self.values or self.values[name][0] <= time:
                self.values[name] = (time, good[name])
        return good

    def reread(self, declared: Mapping[str, Attribute]) -> None:
        """Holds the stored values to a new policy's attributes."""
        values, self.values = self.values, {}
        self.refused = {n: why for n, why in (self.refused or {}).items() if n in declared} or None
        for name, (time, value) in values.items():
            self.update(time, {name: value}, declared)

    def absorb(self, other: "Patient", time: int) -> None:
        """Takes over the stays and values of another id, keeping the newer value of each."""
        self.merged = (self.merged or {}) | (other.merged or {}) | {other.id: time}
        for name, entry in other.values.items():
            if name not in self.values or self.values[name][0] < entry[0]:
                self.values[name] = entry
        self.refused = (other.refused or {}) | (self.refused or {}) or None
        if other.out > self.out:
            self.out, self.out_reason = other.out, other.out_reason
        self.last = max(self.last, other.last)
        self.mark(*(mark._replace(origin=mark.origin or other.id) for mark in other.marks))
