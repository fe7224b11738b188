"""What a pool remembers about one patient."""

from bisect import bisect
from dataclasses import dataclass, field

from allocator.events.times import NEVER
from allocator.policy.fields import Sent
from allocator.pool.patients.facts import Fact
from allocator.pool.patients.first_pass import apply
from allocator.pool.patients.observations import Observations, added
from allocator.pool.patients.parcels import divide
from allocator.pool.patients.presence import ABSENT, Presence, just_arrived
from allocator.pool.patients.record import Record
from allocator.pool.units.assignment import Assignment, State, Transfer

_IN_HAND = (State.OFFERED, State.HELD)


@dataclass(slots=True, eq=False)
class Patient:
    id: str
    last: int = NEVER
    """The latest time, on either clock, of anything about them. Their presence is as of then."""
    facts: list[Fact] = field(default_factory=list)
    """In the order that they count in, however they were delivered."""
    observations: Observations = ()
    began_with: int = 0
    """Stands for the message that began their need, whose other values are no edit."""
    base: Record | None = None
    """What remains of their oldest facts, if they have had many."""
    received: dict[int, Observations] = field(default_factory=dict)
    """The values that came with each stay that was moved to them, by the number of its fact."""
    assignments: tuple[Assignment, ...] = ()
    merged: tuple[str, ...] = ()
    """Their other ids."""
    baseline: bytes | None = None
    """Their values and place before the changes that a round has yet to check."""

    presence: Presence = ABSENT
    """Follows from the facts, by `conclude`."""
    values: Sent = field(default_factory=dict)
    """Those of today's episode, which the register sets. None marks a refused one."""
    has_given: bool = False
    """Whether one of the facts moves a stay to another patient. `conclude` sets it."""
    _record: Record | None = None
    _changed: bool = True
    _transfers: tuple[tuple[Transfer, bool], ...] = ()
    """Those that their presence was concluded with."""

    @property
    def record(self) -> Record:
        """What remains of their facts after the first pass. It is not to be changed."""
        if self._record is None:
            self._record = self.base.copy() if self.base else Record()
            for fact in self.facts:
                apply(self._record, fact)
        return self._record

    @property
    def known(self) -> Observations:
        """Their values, with those that moved stays brought, and without those that they took."""
        if self.has_given:
            return divide(self.with_received(), self.record, self.id)[0]
        return self.with_received() if self.received else self.observations

    @property
    def held(self) -> list[Assignment]:
        return [one for one in self.assignments if one.state in _IN_HAND]

    @property
    def transfers(self) -> tuple[tuple[Transfer, bool], ...]:
        """Those that keep a need open, or once did, each with whether its unit is final."""
        return tuple(
            (one.transfer, one.final)
            for one in self.assignments
            if one.transfer and one.transfer.within
            if one.transfer.reached or one.ended in ("", "departed")
        )

    @property
    def since(self) -> int | None:
        """The arrival that gives their place in the queue. None unless they are waiting."""
        return None if self.assignments and self.held else self.presence.since

    @property
    def withdrawn(self) -> int | None:
        """When a withdrawal put them out of the queue, if that is the last word on their need."""
        presence = self.presence
        if not self.assignments or presence.since is not None:
            return None
        outs = (out for stay in self.record.stays for out in stay.outs)
        times = [time for time, why, since in outs if why == "withdrawn" and presence.covers(since)]
        return max(times) if times and max(times) >= (presence.out or (NEVER,))[0] else None

    @property
    def is_denied_a_bed(self) -> bool:
        """Whether people have taken a unit from them, so that lying in the unit gives them none."""
        entered = self.presence.in_unit
        if entered is None or not self.assignments:
            return False
        taken = [unit.withdrawn for unit in self.assignments if unit.withdrawn is not None]
        return bool(taken) and (max(taken) >= entered or self.withdrawn is not None)

    @property
    def drawn_under(self) -> str:
        """The id that gives their lottery number."""
        return self.record.drawn_under(self.id) if self.merged else self.id

    def with_received(self) -> Observations:
        return added(self.observations, *(one for some in self.received.values() for one in some))

    def add(self, fact: Fact) -> None:
        """Adds a fact. One that comes in recorded order costs no new pass over the others."""
        index, self._changed = bisect(self.facts, fact), True
        self.facts.insert(index, fact)
        if self._record and index == len(self.facts) - 1:
            apply(self._record, fact)
        else:
            self._record = None

    def replace(self, old: Fact, new: Fact) -> None:
        """Replaces a fact by another that sorts in the same place."""
        index = self.facts.index(old)
        self.facts[index], self._changed = new, True
        if self._record and index == len(self.facts) - 1 and not old.stays:
            apply(self._record, new)
        else:
            self._record = None

    def restate(self, facts: list[Fact]) -> None:
        """Replaces their facts. Call it too when `base` has changed."""
        self.facts, self._record, self._changed = sorted(facts), None, True

    def conclude(self) -> None:
        facts, due = self.facts, self.presence.due
        if (self.assignments or self._transfers) and self._transfers != self.transfers:
            self._transfers, self._changed = self.transfers, True
        if not self._changed and (due is None or due > self.last):
            return
        self._changed = False
        if len(facts) == 1 and facts[0].kind == "arrived" and not self.base:
            self.presence = just_arrived(facts[0].time, facts[0].names.stay)
        elif facts or self.base:
            self.presence = self.record.presence(self.id, self.last, self._transfers)
            self.has_given = any(f.kind == "gave" and f.other != f.patient for f in facts)
        else:
            self.presence = ABSENT
