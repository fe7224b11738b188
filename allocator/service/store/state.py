"""What Redis says of a pool without its history being replayed. No patient is named in it."""

from pydantic import BaseModel, ConfigDict, Json

from allocator.events.outgoing import Cutoff
from allocator.pool.history.records import ORIGIN
from allocator.pool.machine import Pool
from allocator.pool.view import View


class _Stored(BaseModel):
    model_config = ConfigDict(frozen=True)


class CategorySummary(_Stored):
    name: str
    used: int
    free: int
    eligible: int
    """Waiting patients who qualify."""
    cutoff: Cutoff | None
    """In the latest round. Its values are a patient's."""


class SiteSummary(_Stored):
    """The stored form of the view's `SiteView`, which says what each count is."""

    name: str
    units: int
    used: int
    free: int
    waiting: int
    coming: int
    leaving: int
    overdue_at: int | None


class Summary(_Stored):
    policy_version: int
    resource: str
    rule: str
    units: int
    taken: int
    waiting: int
    incomplete: int
    round: int
    checks_pending: int
    categories: tuple[CategorySummary, ...]
    ineligible: int = 0
    """The part of `waiting` that no category could serve."""
    expired: int = 0
    """Patients whom an expired offer has put out of the queue."""
    refused: int = 0
    """Waiting patients with a refused value."""
    unvalued: int = 0
    """Waiting patients whom a lookup or a score leaves with no value."""
    overdrawn: int = 0
    """Units held or spent beyond the stock."""
    occupants: int = 0
    """Patients who lie in the unit and have no unit."""
    paused: int | None = None
    """Since when."""
    sites: tuple[SiteSummary, ...] = ()

    @classmethod
    def of(cls, pool: Pool) -> "Summary":
        view, last = View(pool), pool.last_round
        stock, counts = view.stock(), view.counts()
        cutoffs = {result.name: result.cutoff for result in last.categories} if last else {}
        return cls(
            policy_version=pool.version,
            resource=pool.policy.resource,
            rule=pool.policy.rule,
            units=stock.total,
            taken=stock.taken,
            waiting=counts.ranked,
            incomplete=counts.incomplete,
            ineligible=counts.ineligible,
            expired=counts.expired,
            refused=counts.refused,
            unvalued=counts.unvalued,
            overdrawn=stock.overdrawn,
            occupants=len(view.occupants()),
            paused=pool.paused,
            round=pool.round,
            checks_pending=sum(len(checks.changes) for checks in pool.checks),
            sites=tuple(SiteSummary(name=n, **site._asdict()) for n, site in view.sites().items()),
            categories=tuple(
                CategorySummary(
                    name=name,
                    used=stock.used.get(name, 0),
                    free=free,
                    eligible=eligible,
                    cutoff=cutoffs.get(name),
                )
                for (name, free), eligible in zip(
                    view.free().items(), view.lane_sizes(), strict=False
                )
            ),
        )


class SavedSnapshot(_Stored):
    """A snapshot, and how far the pool had come."""

    name: str
    blocks: int
    at: int
    position: int
    steps: int
    round: int
    sequence: int
    latest: int
    index: int = 0
    """How many further blocks hold the ranking."""


class Snapshots(_Stored):
    """A pool's snapshots, oldest first."""

    saved: tuple[SavedSnapshot, ...] = ()
    trimmed: bool = False
    """Whether the history before the first is gone."""


class PoolState(_Stored):
    appended: int = 0
    """Entries in the log, counting from its very first."""
    position: int = 0
    """Entries applied."""
    steps: int = 0
    sequence: int = 0
    trail: str = ORIGIN
    summary: Json[Summary] | None = None
    shelf: Json[Snapshots] = Snapshots()
    ticked: int = 0
    """When a round was last due and was seen to."""
    notice: str = ""
    """Why its owner is not holding rounds."""
    owner: str | None = None
    """The worker whose lease is running."""
    outbox: int = 0
    listed: str = ""
    """The trail that the lists stand at, and how many rows they have."""
    pause: Json[dict[str, str | None]] | None = None
    """While the pool is paused: the `user`, the `time` and the `reason`."""
    recovery: str | None = None
    """A `Recover` step that an operator has asked for."""
    marks: dict[str, int] = {}
    """For each input partition, the end of the last batch that had an event for this pool."""
