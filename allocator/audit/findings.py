"""What an explanation says, as data. Its JSON form is public. Times are RFC 3339, in UTC."""

from typing import Any, Literal

from allocator.events.outgoing import Cutoff, Data
from allocator.policy.fields import Value, added
from allocator.pool.view import NotDone, Status

Verdict = Literal[
    "served", "served_elsewhere", "below_cutoff", "no_units", "ineligible", "out_of_reach"
]
"""`out_of_reach` means that no unit was left for the patient at a site that they could go to."""


class FailedTest(Data):
    test: str
    """As the policy has it, in words."""
    values: dict[str, Value | None]
    """The patient's values that it reads."""


class Missing(Data):
    attribute: str
    refused: str | None
    """What was wrong with the value that was sent, if one was."""


class Unit(Data):
    """A unit that the patient holds, or has an offer of."""

    assignment: str
    category: str
    round: int | None
    spillover: bool
    made_at: str
    expires_at: str | None
    moved: bool = False
    """Whether a later round has counted it against this category."""
    site: str | None = added()


class Place(Data):
    """Where a patient stands in one category's lane."""

    category: str | None
    """Null for the pool's own lane, which spillover follows."""
    free: int
    eligible: bool
    failed: tuple[FailedTest, ...]
    priority: str
    values: dict[str, Value | None]
    """Their values of the priority keys."""
    rank: int | None
    """From 1. Null if they are not eligible."""
    of: int
    """How many waiting patients are eligible."""


class Rank(Data):
    """Where a patient stands in one category's lane, among those who can reach a site."""

    category: str | None
    rank: int
    of: int


class SitePlace(Data):
    """One site, as a waiting patient stands to it."""

    site: str
    free: int
    in_reach: bool
    why_not: Literal["not_sent_there", "not_movable", "ineligible", "refused"] | None = None
    failed: tuple[FailedTest, ...] = ()
    until: str | None = None
    """When a site that refused them may be asked again. Null if not in this need."""
    ranks: tuple[Rank, ...] = ()


class PatientState(Data):
    """A patient at one moment."""

    status: Status
    since: str | None
    """When they took their place in the queue, or lost it."""
    values: dict[str, Value]
    """Defaults, lookups and scores included."""
    missing: tuple[Missing, ...] = ()
    units: tuple[Unit, ...] = ()
    places: tuple[Place, ...] = ()
    """In order of precedence. Empty unless they are waiting and complete."""
    refused: tuple[Missing, ...] = ()
    """Bad values that keep them out of some categories at most, or that an earlier one covers."""
    workings: dict[str, str] = {}
    """How each lookup and score came to its value, or to none."""
    as_of: str | None = None
    """The date that values which change with it were worked out for."""
    drawn_under: str | None = None
    """The id that gives their lottery number, if it is not their own."""
    between_visits: str | None = None
    """The time until which an ended emergency visit keeps their place or their unit."""
    occupant: bool = False
    """Whether they lie in the unit and have no unit."""
    outdated: dict[str, str] = added({})
    """The time of the last value of each attribute that has none, because that one went stale."""
    site: str | None = added()
    """In a pool with sites, where they are or last were."""
    sites: tuple[SitePlace, ...] = added(())
    """Every site, their own first. Empty unless they are waiting and complete."""
    in_transit_until: str | None = added()
    """If they have left for their unit at another site, the time until which it is kept."""


class Detour(Data):
    """A patient whom a category could have served, and a later one did."""

    patient: str
    rank: int
    through: str
    fewer_served: int
    """How many fewer the round would have served, had this category served them."""
    fewer_preferential: int
    """How many fewer units would have gone through preferential categories."""


class Recount(Data):
    """A holder whose unit a round counted against another category."""

    patient: str
    category: str
    previous_category: str


class Ruling(Data):
    """What one of the patient's places came to in a round."""

    category: str | None
    verdict: Verdict
    cutoff: Cutoff | None
    decided_by: str | None = None
    """Below the cutoff: the first priority key on which the last patient served was ahead."""
    detours: tuple[Detour, ...] = ()
    """The nearest few, from the patient upwards."""
    detour_count: int = 0
    units: int | None = None
    """In a cumulative round: what the category held and was dealt."""
    holders: int = 0
    """How many of those went to patients who already had a unit."""


class SiteCutoff(Cutoff):
    """The lowest new patient whom a category served at a site, among those who can reach it."""

    category: str | None


class SiteRuling(Data):
    """What one site in the patient's reach came to in a round."""

    site: str
    served: bool
    assigned: int
    cutoffs: tuple[SiteCutoff, ...]


class PatientResult(Data):
    """A patient going into a round, and coming out of it."""

    position: PatientState
    served_through: str | None
    spillover: bool
    rulings: tuple[Ruling, ...]
    """One for each of the position's places."""
    moves: tuple[Recount, ...] = ()
    """The first few, starting with the patient's own."""
    move_count: int = 0
    served_at: str | None = added()
    site_rulings: tuple[SiteRuling, ...] = added(())


class Decision(PatientResult):
    round: int
    patient: str
    """The id that they had then."""
    at: str
    rule: str
    policy_version: int
    stale: bool
    free: int
    waiting: int
    assigned: int
    ineligible: int
    """The part of `waiting` that no category could serve."""


class WhatIf(PatientResult):
    """The same round, with some of this patient's values changed."""

    round: int | None
    """Null for a round held on the pool as it is now."""
    changes: dict[str, Value | None]
    gained: tuple[str, ...]
    """Other patients who are served only with the change."""
    lost: tuple[str, ...]
    """Other patients who are served only without it."""


class Happening(Data):
    """An event about the patient, taken in or given out."""

    time: str
    type: str
    """Without `allocator.`. `record.moved` stands for a record's new subject."""
    subject: str
    id: str
    source: str | None
    """Null for the pool's own events."""
    data: dict[str, Any]
    recorded_at: str | None = None
    """When its sender wrote it down, if they said."""
    user: str | None = None
    """Who sent it, if it names them."""
    not_done: NotDone | None = added()
    """Why it changed nothing, if it was not carried out."""
    refused: dict[str, str] = added({})
    """What was wrong with each of its values that the policy could not take."""


class Explanation(Data):
    pool: str
    patient: str
    merged: tuple[str, ...] = ()
    """Their other ids."""
    now: PatientState | None = None
    decision: Decision | None = None
    other_decisions: tuple[Decision, ...] = added(())
    """What the same round made of their other ids, which were merged with theirs only later."""
    came_back: bool = added(False)
    """Whether they have arrived or joined the queue anew since that round."""
    what_if: WhatIf | None = None
    history: tuple[Happening, ...] = ()
    """In the order that the pool applied them."""
    history_omitted: int = 0
    """Earlier events that are left out, for length. Users' actions and units go last."""
    abridged: bool = False
    """Only the end of the history was replayed. Of the rest, it has the incoming events alone."""
    erased_until_round: int | None = None
    """Set where the patient was known before the history that is kept begins."""
