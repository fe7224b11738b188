"""Says in one word where a patient stands. Every reader of a pool takes the word from here."""

from collections.abc import Sequence
from typing import Literal, NamedTuple, cast, get_args

import numpy as np
from numpy.typing import NDArray

from allocator.events.statuses import Status
from allocator.policy.ranking import Standing

STATUSES: tuple[Status, ...] = get_args(Status)


class Unranked(NamedTuple):
    """The reason that a patient has no rank."""

    status: Status
    since: int | None = None
    """The time at which an incomplete patient began to wait, or another one left the queue."""
    ended_by: Literal["order", "death"] | None = None
    """What made a patient depart, if it was no plain discharge. Each is undone in its own way."""
    lacking: Sequence[str] = ()
    """The attributes that an incomplete patient has no usable value for."""
    site: str = ""
    """In a pool with sites, where the patient is or last was, if that is known."""


def not_waiting(
    expiries: Sequence[int | None],
    left: tuple[int, str] | None,
    ended_by: Literal["order", "death"] | None = None,
) -> Unranked:
    """Gives the status of a patient who is not waiting.

    `expiries` has an item for each unit that the patient holds, which is None for a final one.
    `left` is the time at which the patient left the queue and the status that says why.
    """
    if expiries:
        return Unranked("assigned" if expiries[0] is None else "offered")
    if left is None:
        return Unranked("not_arrived")
    time, why = left
    return Unranked(cast("Status", why), time, ended_by if why == "departed" else None)


def status_in_queue(standing: Standing | None, serving: Sequence[int]) -> Status:
    """Gives the status of one patient who waits, and who has no standing if they are incomplete."""
    if standing is None:
        return "incomplete"
    return "waiting" if can_be_served(np.array([standing.eligible]), serving)[0] else "ineligible"


def can_be_served(eligible: NDArray[np.bool_], serving: Sequence[int]) -> NDArray[np.bool_]:
    """Says of each ranked patient whether they are in a lane that can lead to a unit.

    `eligible` has a row for each patient and a column for each lane.
    """
    return cast("NDArray[np.bool_]", eligible.T[list(serving)].any(axis=0))


def ranked_statuses(eligible: NDArray[np.bool_], serving: Sequence[int]) -> NDArray[np.intp]:
    """Gives each ranked patient's status, as an index into STATUSES."""
    codes = STATUSES.index("waiting"), STATUSES.index("ineligible")
    return np.where(can_be_served(eligible, serving), *codes)
