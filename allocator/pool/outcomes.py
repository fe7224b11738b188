"""What came of an event, for whoever sent it. A replay gives it again, so no history holds it."""

from typing import Literal

from allocator.events.outgoing import Data
from allocator.events.statuses import Status
from allocator.events.times import to_text
from allocator.pool.queue.status import Unranked

Why = Literal[
    "other_status",
    "other_unit",
    "conflict",
    "no_review_due",
    "not_open",
    "already_paused",
    "not_paused",
    "superseded",
    "too_few_free",
]


class Situation(Data):
    """Where a patient stood at one moment."""

    status: Status
    since: str | None = None
    """When they left the queue, if they had."""
    ended_by: Literal["order", "death"] | None = None

    @classmethod
    def of(cls, stood: Unranked) -> "Situation":
        since = None if stood.since is None else to_text(stood.since)
        return cls(status=stood.status, since=since, ended_by=stood.ended_by)


class NotDone(Data):
    """The reason that an event changed nothing."""

    why: Why
    found: Situation | None = None
    """For `other_status`, where the patient stood."""
    free: int | None = None
    """For `too_few_free`, how many units were."""


class Unmet(Exception):
    """An event cannot be carried out. It is raised before anything but a conflict has changed."""

    def __init__(self, why: Why, found: Unranked | None = None, free: int | None = None) -> None:
        super().__init__(why)
        self.not_done = NotDone(why=why, found=found and Situation.of(found), free=free)


class Outcome(Data):
    not_done: NotDone | None = None
    after: Situation | None = None
    """Where the event left its patient."""
    moved: bool = True
    """Whether that, or any of their units, differs from before."""
    conflicts: dict[str, str] = {}
    """The kind and the words of each that it raised."""
    successor: str | None = None
    """Who has the unit that the patient would otherwise have had back."""
