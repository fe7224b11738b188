"""What a message came to."""

from dataclasses import dataclass, field
from typing import Literal, get_args

from allocator.events.incoming import Event, Refusal

MAX_BYTES = 1_000_000
Reason = Literal[
    "unknown_class",
    "unusable",
    "unmapped",
    "status",
    "outside",
    "no_effect",
    "type",
    "facility",
    "not_production",
]
REASONS: tuple[Reason, ...] = get_args(Reason)
"""Why a message gives no event, with what most needs an analyst first."""
_NO_NEED = ("unknown_class", "outside")


@dataclass(slots=True)
class Decoded:
    events: list[Event] = field(default_factory=list)
    ignored: list[str] = field(default_factory=list)
    """Why a message, or a part of one, gave no event."""
    refusals: list[Refusal] = field(default_factory=list)
    """Any of these makes the message a dead letter. Its good events still apply."""
    source: str = ""
    """Its sender, as the `source` of an event. Empty if that cannot be read."""
    reasons: tuple[Reason, ...] = ()

    @property
    def reason(self) -> Reason:
        """For a message that gave no event."""
        return min(self.reasons, key=REASONS.index, default="unmapped")

    @property
    def counted(self) -> Reason | None:
        """The reason that it is counted under. A visit that `only` leaves out has events too."""
        if not (self.events or self.refusals):
            return self.reason
        return next((one for one in REASONS if one in _NO_NEED and one in self.reasons), None)

    def ignore(self, reason: Reason, why: str) -> None:
        if reason not in self.reasons:
            self.reasons += (reason,)
        self.ignored.append(why)

    def refuse(self, refusal: Refusal, since: int) -> None:
        """Several pools may meet one fault. It is noted once among the refusals from `since` on."""
        if all(str(known) != str(refusal) for known in self.refusals[since:]):
            self.refusals.append(refusal)
