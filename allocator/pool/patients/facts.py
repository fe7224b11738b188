"""What was said about a patient's stays, and the stays that it was said of.

These are stored as arrays, without the fields at their ends that have their defaults. So a new
field goes last.
"""

from typing import Literal, NamedTuple

from allocator.events.times import NEVER

OPEN = -NEVER
"""The end of something that has none."""
Out = Literal["declined", "expired", "timed_out", "withdrawn"]
"""The ways to leave the queue without departing."""
Kind = (
    Literal["arrived", "recorded", "dosed", "entered", "not_entered", "departed", "departed_unit"]
    | Literal["admitted", "moved", "reclassified", "restated", "move_cancelled", "plan_cancelled"]
    | Literal["ended", "voided", "deleted", "cancelled", "cleared", "died", "revived", "excused"]
    | Literal["ordered", "edited", "order_held", "order_ended", "merged", "gave", "took"]
    | Out
)
"""A feed's visit is `ended`, or `voided` if it never took place. Any other sender's `departed`."""


class Names(NamedTuple):
    """What a sender calls a stay. Any may be empty."""

    stay: str = ""
    account: str = ""
    stay_authority: str = ""
    account_authority: str = ""

    def same(self, other: "Names") -> bool | None:
        """Compares the narrowest name that both have. Returns None if there is no such name."""
        for name in 0, 1:
            if self[name] and other[name]:
                own, theirs = self[name + 2], other[name + 2]
                return self[name] == other[name] and (own == theirs or not (own and theirs))
        return None

    def exactly(self, other: "Names") -> bool:
        """Says whether these can mean no other stay. An account may hold several visits."""
        return bool(self.same(other)) and bool(self.stay) == bool(other.stay)

    def filled_from(self, other: "Names") -> "Names":
        return Names(*(own or theirs for own, theirs in zip(self, other, strict=True)))


UNNAMED = Names()


class Mark(NamedTuple):
    """Something that befell a stay at one time. An empty field stays as it was."""

    time: int
    kind: Literal[
        "arrived",
        "entered",
        "admitted",
        "moved",
        "classed",
        "seen",
        "began",
        "held",
        "ended",
        "cut",
    ]
    """`seen` and `began` come with the end of an unknown visit. `held` and `ended` are an order's.

    A `cut` is a departure that ends the need, and not the visit.
    """
    setting: str = ""
    place: str = ""
    only_class: str = ""
    only_location: str = ""
    left: bool | None = None
    sent: int = NEVER
    """When an admission was sent after its time, or an order was written before its start."""
    departure: int = 0
    """The departure that made a cut."""

    @property
    def written(self) -> int:
        return self.time if self.sent == NEVER else min(self.time, self.sent)


class Stay(NamedTuple):
    """A hospital's visit, an order, or a need that a sender stated outright."""

    owner: str
    """The id that it is under."""
    opener: str
    """The id that opened it. Only a move makes another the owner."""
    names: Names
    marks: tuple[Mark, ...]
    """In the order that they happened."""
    need: str = ""
    """Once a feed has told of it, what needs a unit there: the visit, a bed or an order."""
    order: tuple[str, ...] = ()
    """An order's numbers. Its `names` are then those of its visit."""
    end: int = OPEN
    closed_by: int = 0
    """The departure that closed it, even if that has been undone."""
    voided: bool = False
    died: int = OPEN
    outs: tuple[tuple[int, str, int], ...] = ()
    """When and why the patient left the queue, and when the wait or the offer had begun."""
    unseen: bool = False
    """Whether it is an order that was first heard of by an edit."""
    formerly: tuple[Names, ...] = ()
    acquired: tuple[int, int] = (NEVER, 0)
    """The recorded time and the number of the move that brought it to its owner."""

    @property
    def start(self) -> int:
        return self.marks[0].time

    @property
    def until(self) -> int:
        return self.end if self.end < self.died else self.died

    @property
    def is_visit(self) -> bool:
        return bool(self.need) and not self.order

    @property
    def setting(self) -> str:
        return next((mark.setting for mark in reversed(self.marks) if mark.setting), "")

    def is_called(self, names: Names) -> bool:
        return bool(self.names.same(names)) or any(map(names.same, self.formerly))

    def marked(self, *marks: Mark) -> "Stay":
        """Adds marks. Among those of one time, these come last."""
        return self._replace(marks=in_time(*self.marks, *marks))


class Fact(NamedTuple):
    """Facts sort in the order that they count in: as recorded, and then as received."""

    recorded: int
    number: int
    kind: Kind
    time: int
    patient: str
    """The id that it was sent under."""
    names: Names = UNNAMED
    reason: str = ""
    need: str = ""
    marks: tuple[Mark, ...] = ()
    """What a feed said of the visit's class and places."""
    order: tuple[str, ...] = ()
    since: int = NEVER
    """When the wait or the offer began, the order is to start, or the cancelled move was made."""
    other: str = ""
    """The id that a merge replaces, or that a stay goes to."""
    new_names: Names = UNNAMED
    """What a stay that goes is called from then on."""
    stays: tuple[Stay, ...] = ()
    """What another patient gave."""


def in_time(*marks: Mark) -> tuple[Mark, ...]:
    return tuple(sorted(marks, key=lambda mark: mark.time))


def same_numbers(own: tuple[str, ...], theirs: tuple[str, ...]) -> bool:
    """An order or a result is reached by either of two numbers. With both, the first decides."""
    if len(own) == len(theirs) == 2:
        return own[0] == theirs[0]
    return any(number in theirs for number in own)
