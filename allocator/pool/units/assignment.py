"""One unit, given to one patient."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

from allocator.events.times import NEVER
from allocator.pool.units.basis import Basis


class State(StrEnum):
    OFFERED = "offered"
    HELD = "held"
    SPENT = "spent"
    """A dose whose need is over. It still counts against the stock."""
    ENDED = "ended"


class Transfer(NamedTuple):
    """A reusable unit that was given at another site than the patient's."""

    since: int
    """The start of the period that it was given in."""
    within: int
    """For how long it outlasts a departure. It is 0 without `transfer_within`."""
    reached: int | None = None
    """When the patient came to its site."""
    strayed: int | None = None
    """When they went to a third site instead, which counts as leaving their own."""
    moved_on: int | None = None
    """When they went from its site to another hospital."""
    lapsed: int | None = None
    """When it was released because they had not come."""


@dataclass(slots=True, eq=False)
class Assignment:
    id: str
    patient: str
    """The id that it was published under."""
    category: str
    """The name that it was last published under."""
    spillover: bool
    round: int | None
    made: int
    at: int
    """When the unit was first given or offered. It belongs to the stay that was open then."""
    expires: int | None
    """The time at which the offer expires, or None once it is final."""
    state: State = State.ENDED
    """Only `Assignments.change` changes it. Until a unit is made, it counts as ended."""
    charged: str = ""
    """The category whose share it counts against. Empty if there is none any more."""
    accepted: int | None = None
    recorded: int | None = None
    """The time of the `assignment.recorded` that made it, or that told of the same dose."""
    formerly: list[str] = field(default_factory=list)
    """Its ids before it was merged or restored, which an answer may still use."""
    unseen: bool = False
    """The offer expired before it could be published."""
    reviews: int = 0
    """How many of the policy's reviews have fallen due."""
    ended: str = ""
    """Why it ended: the reason of its release, or `settled` once nothing can bring it back."""
    released: int = 0
    """The pool's sequence number when it ended."""
    openers: list[str] = field(default_factory=list)
    """The ids that its holder had when it ended. Only a stay of one of them can restore it."""
    excused: int = 0
    """If they wait again without it, the time since `at`, which does not count as waiting."""
    basis: Basis | None = None
    moved: bool = False
    """Whether a cumulative round has changed its category."""
    number: int = 0
    """How many facts the pool had when the patient got it. Only a later move takes it along."""
    entered: str = ""
    """If it is final only because the patient entered the unit: `offer`, or else `record`."""
    offered_until: int = 0
    """When the offer that the patient accepted by entering would have expired."""
    site: str = ""
    from_site: str = ""
    """In a pool with sites, where the unit is, and where the patient was when they got it."""
    transfer: Transfer | None = None
    """Only for a reusable unit, if those differ."""
    refused: int | None = None
    """When its site refused the patient."""
    withdrawn: int | None = None
    requeued: bool = False
    """When people took it back, and whether they gave the patient their place in the queue."""
    reviewed: int = NEVER
    """When the last review fell due that has since been held."""

    @property
    def final(self) -> bool:
        return self.expires is None

    @property
    def sequence(self) -> int:
        """The number of the outgoing event that first gave it, under any id."""
        return int([*self.formerly, self.id][0].rpartition("-")[2])

    def could_serve_at(self, here: str) -> bool:
        """Says whether a patient at this site is at the unit's, or has yet to leave for it."""
        waits = self.transfer and not (self.transfer.reached and self.ended == "departed")
        return here in ("", self.site) or bool(waits and here == self.from_site)

    @property
    def lapsed_at(self) -> int:
        """When an offer that nobody answered puts its patient out of the queue."""
        return max(self.expires or 0, self.at)
