"""The events that a pool gives out."""

from functools import lru_cache
from typing import Any, Literal, NamedTuple
from urllib.parse import quote

from pydantic import BaseModel, ConfigDict
from pydantic_core import to_json

from allocator.events.incoming import PREFIX
from allocator.events.times import to_text
from allocator.policy.fields import Value, added


class Data(BaseModel):
    """The `data` of an outgoing event, beside `pool` and `sequence`."""

    # A replay must give the bytes that were published, and a snapshot holds the last round's event.
    # So declare a new field with `policy.fields.added`, which leaves it out at its default.

    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True)


class Made(Data):
    """A patient holds a unit, or has an offer of one."""

    round: int | None
    """Null outside a round."""
    category: str
    policy_version: int
    spillover: bool
    stale: bool
    """The round went ahead without waiting for the backlog."""
    expires_at: str | None
    """Null if the assignment is final."""
    reason: str | None = None
    """Why a unit was given outside a round."""
    stay: str | None = added()
    """The visit that the patient is on, where it is known."""
    order: str | None = added()
    """The order that asked for the unit, where it is known."""
    site: str | None = added()
    """In a pool with sites, where the unit is."""
    from_site: str | None = added()
    """In a pool with sites, where the patient was."""


class Confirmed(Data):
    """An offer is now final."""

    assignment: str


class Released(Data):
    """A unit is back in the stock."""

    assignment: str
    category: str
    reason: Literal["departed", "declined", "expired", "merged", "replaced", "withdrawn"]
    stale: bool = False
    site: str | None = added()
    """In a pool with sites, where the unit is."""
    by_site: bool = added(False)
    """It was the site that declined, so the patient keeps their place."""
    requeue: bool = added(False)
    """It was withdrawn, and the patient has their place in the queue back."""


class Moved(Data):
    """A holder's unit now counts against another category. Nobody moves or loses a unit."""

    assignment: str
    round: int
    category: str
    previous_category: str


class TimedOut(Data):
    """A patient waited for `max_wait`, and has left the queue."""

    stale: bool


class Cutoff(Data):
    """The last patient that a full category served."""

    rank: int
    """From 1, among those eligible. 0 for a category with no units."""
    values: dict[str, Value | None]
    """Their values of the category's priority keys."""


class CategoryResult(Data):
    name: str
    free: int
    """Before the round."""
    assigned: int
    """Spillover included."""
    cutoff: Cutoff | None
    """Null where units were left over."""


class SiteResult(Data):
    name: str
    free: int
    """Before the round."""
    assigned: int


class RoundCompleted(Data):
    """A round gave out units."""

    round: int
    rule: str
    policy_version: int
    waiting: int
    """Before the round, not counting incomplete patients."""
    assigned: int
    stale: bool
    digest: str
    seed_commitment: str
    categories: tuple[CategoryResult, ...]
    sites: tuple[SiteResult, ...] = added(())
    """In a pool with sites, those that had a free unit."""


class ImprovementFlagged(Data):
    """A change to one patient's values decided who was served."""

    round: int
    change: Literal["improved", "worsened", "mixed"]
    effect: Literal["gained", "lost", "unchanged"]
    violation: bool
    others: tuple[str, ...]
    """The other patients whose outcome it turned."""


class ConflictFlagged(Data):
    """The world and the ledger disagree."""

    reason: str
    """What disagrees, and what a person can do about it."""
    kind: str | None = added()
    """A short code that never changes. Only the conflicts of earlier formats have none."""


class ReviewDue(Data):
    """A holder is due to be reassessed. They keep their unit."""

    assignment: str
    held_for: str
    """As the policy has it, such as 2d."""


KINDS: dict[type[Data], tuple[str, str]] = {
    Made: ("assignments", "assignment.made"),
    Confirmed: ("assignments", "assignment.confirmed"),
    Released: ("assignments", "assignment.released"),
    Moved: ("assignments", "assignment.moved"),
    TimedOut: ("assignments", "patient.timed_out"),
    RoundCompleted: ("rounds", "round.completed"),
    ImprovementFlagged: ("flags", "improvement.flagged"),
    ConflictFlagged: ("flags", "conflict.flagged"),
    ReviewDue: ("flags", "review.due"),
}
"""The topic and the type of each."""

# All the events of a round have one source and one time.
_quote, _to_text = lru_cache(quote), lru_cache(to_text)


class Output(NamedTuple):
    pool: str
    sequence: int
    time: int
    patient: str
    """Empty for an event about the whole pool."""
    data: Data
    waited: int | None = None
    """For an assignment in a round: the time since arrival. Not published."""

    @property
    def id(self) -> str:
        return f"{self.pool}-{self.sequence}"

    @property
    def topic(self) -> str:
        return KINDS[type(self.data)][0]

    @property
    def kind(self) -> str:
        return KINDS[type(self.data)][1]

    @property
    def key(self) -> str:
        return f"{self.pool}/{self.patient}" if self.patient else self.pool

    def encode(self) -> bytes:
        """A CloudEvent in structured JSON mode."""
        event: dict[str, Any] = {
            "specversion": "1.0",
            "id": self.id,
            "source": f"urn:allocator:pool:{_quote(self.pool)}",
            "type": PREFIX + self.kind,
            "time": _to_text(self.time),
            "datacontenttype": "application/json",
        }
        if self.patient:
            event["subject"] = self.patient
        event["data"] = {"pool": self.pool, "sequence": self.sequence, **self.data.model_dump()}
        return to_json(event)
