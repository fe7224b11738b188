"""What was said about whether a patient needs the pool."""

from typing import Literal, NamedTuple

from allocator.events.times import NEVER

Out = Literal["declined", "expired", "timed_out"]
"""The ways to leave the queue without departing."""
Kind = (
    Literal["arrived", "recorded", "entered_unit", "left_unit", "moved", "merged", "joined"]
    | Literal["departed", "departed_unit", "deleted", "order_ended", "cancelled", "died", "revived"]
    | Out
)
"""`joined` is a merge of format 1, which kept no lottery number."""


class Names(NamedTuple):
    """What a sender calls a stay, the narrowest name first. Any may be empty."""

    order: str = ""
    stay: str = ""
    account: str = ""

    def same(self, other: "Names") -> bool | None:
        """By the narrowest name that both have. None if there is no such name."""
        for own, theirs in zip(self, other, strict=True):
            if own and theirs:
                return own == theirs
        return None

    def filled_from(self, other: "Names") -> "Names":
        return Names(*(own or theirs for own, theirs in zip(self, other, strict=True)))


UNNAMED = Names()


class StayEvent(NamedTuple):
    """They sort in the order that they count in: as recorded, and then as received."""

    recorded: int
    number: int
    kind: Kind
    time: int
    patient: str
    """The id that it was sent under."""
    names: Names = UNNAMED
    reason: str = ""
    other: str = ""
    """The id that a merge replaces, or that a stay is moved from."""
    former: Names = UNNAMED
    """What a moved stay was called."""
    since: int = NEVER
    """When the wait or the offer that ended had begun."""
