"""What a pool remembers about one patient."""

from dataclasses import dataclass, field

from allocator.events.times import NEVER
from allocator.policy.fields import Sent
from allocator.pool.history.format2.assignment import Assignment
from allocator.pool.history.format2.observations import Observations
from allocator.pool.history.format2.presence import ABSENT, Presence, Stay
from allocator.pool.history.format2.stays import Stays


@dataclass(slots=True)
class Patient:
    id: str
    last: int = NEVER
    """The latest time, on either clock, of anything about them."""
    stays: Stays = field(default_factory=Stays)
    observations: Observations = ()
    assignments: tuple[Assignment, ...] = ()
    merged: tuple[str, ...] = ()
    """Their other ids."""
    baseline: bytes | None = None
    """Their values and place before the changes that a round has yet to check."""

    presence: Presence = ABSENT
    """Follows from `stays`."""
    values: Sent = field(default_factory=dict)
    """The values of the present stay, which the register sets. None marks a refused one."""

    @property
    def held(self) -> list[Assignment]:
        return [assignment for assignment in self.assignments if assignment.ended is None]

    @property
    def since(self) -> int | None:
        """The arrival that gives their place in the queue. None unless they are waiting."""
        return None if self.assignments and self.held else self.presence.since

    @property
    def left(self) -> tuple[int, str] | None:
        """When and why they left the queue, if they neither wait nor hold a unit."""
        presence = self.presence
        return presence.out or (None if presence.closed == NEVER else (presence.closed, "departed"))

    @property
    def drawn_under(self) -> str:
        """The id that gives their lottery number."""
        return self.stays.timeline().drawn_under(self.id) if self.merged else self.id

    def refusals(self) -> dict[str, str]:
        """What was wrong with each refused value that no good one precedes."""
        return {
            name: why
            for one in self.observations
            for name, why in (one.refused or {}).items()
            if self.values.get(name, True) is None
        }

    def follow_stays(self) -> None:
        events = self.stays.events
        if len(events) == 1 and events[0].kind == "arrived":
            # Most patients have only arrived, and a timeline would double the cost of each.
            time = events[0].time
            stay = Stay(self.id, self.id, events[0].names, (time,), time)
            self.presence = Presence((stay,), time, NEVER, time, True)
        else:
            self.presence = self.stays.timeline().presence(self.id)
