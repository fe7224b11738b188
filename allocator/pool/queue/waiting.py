"""The queue: every waiting patient's standing under one ranking, and what falls due for whom."""

from collections.abc import Callable, Collection, Iterator
from typing import NamedTuple

from pydantic_core import from_json, to_json

from allocator.events.statuses import HOLDING, Status
from allocator.events.times import NEVER
from allocator.policy.fields import Sent, Values
from allocator.policy.ranking import Ranking, Standing
from allocator.pool.queue.deadlines import Deadlines
from allocator.pool.queue.keys import SortKeys
from allocator.pool.queue.status import Unranked, status_in_queue

_INDEX = 4
"""The layout of a saved index. Raise it when an index means something else, and none is reused."""


class Groups(NamedTuple):
    """The patients who have to be counted or found without a search. An index stores these."""

    incomplete: set[str]
    refused: set[str]
    """Those who wait with a refused value. A ledger adds any for whom an earlier one stands."""
    expired: set[str]
    """Those whom an expired offer has put out of the queue."""
    unvalued: set[str]
    """Those who wait with no value from some lookup or score."""
    holders: set[str]
    """Those who have a unit or an offer."""
    edited: set[str]
    """Those who wait with a change that the next round has to check."""
    occupants: set[str]
    """Those who lie in the unit and have none. A ledger adds them after `put` or `take_out`."""
    transfers: set[str]
    """Those whose reusable unit is at another site than they are. A ledger adds these too."""


class Queue:
    """A ledger calls `put` or `take_out` after each change to a patient."""

    def __init__(
        self,
        ranking: Ranking,
        drawn_for: int,
        deadline: Callable[[str], int | None],
        next_change: Callable[[str], int | None],
    ) -> None:
        """`drawn_for` is the round whose lottery it uses. The two functions are the ledger's."""
        self.ranking, self.drawn_for = ranking, drawn_for
        self.valid_until = ranking.policy.end_of(ranking.today) if ranking.today else -NEVER
        """The next midnight, if a value changes with the date."""
        self.ranked = SortKeys(ranking)
        self.groups = Groups(*(set() for _ in Groups._fields))
        self.deadlines = Deadlines(deadline)
        """When each offer or wait runs out, a review is due, or a patient may try again."""
        self.rerankings = Deadlines(next_change)
        """When the passing of time alone next changes each patient's standing."""
        self.changed: dict[str, Unranked | None] | None = None
        """While somebody follows the pool: who has changed, and why they have no rank if so."""

    def put(
        self,
        patient: str,
        values: Sent,
        since: int,
        drawn_under: str,
        barred: bool = False,
        edited: bool = False,
        refused_by: Collection[str] = (),
    ) -> None:
        """Ranks a patient who has waited since the given time, or notes that they are incomplete.

        `drawn_under` is the id that gives their lottery number. A `barred` patient is in no lane.
        """
        self._ungroup(patient)
        ranking, groups, unranked = self.ranking, self.groups, None
        facts = ranking.facts(values)
        standing = self.standing(values, since, drawn_under, barred, self.drawn_for, facts)
        if standing is None:
            groups.incomplete.add(patient)
            self.ranked.discard(patient)
        else:
            self.ranked.put(
                patient, standing.refused_by(refused_by) if refused_by else standing, since
            )
        if ranking.unvalued(facts):
            groups.unvalued.add(patient)
        if None in values.values():
            groups.refused.add(patient)
        if edited:
            groups.edited.add(patient)
        if self.changed is not None:
            if standing is None:
                unranked = self.incomplete(values, since)
            self.changed[patient] = unranked

    def take_out(self, patient: str, why: Unranked | None = None) -> None:
        """Notes that a patient is not waiting. `why` is None for an id that is no longer known."""
        self._ungroup(patient)
        self.ranked.discard(patient)
        if why and why.status in HOLDING:
            self.groups.holders.add(patient)
        elif why and why.status == "expired":
            self.groups.expired.add(patient)
        if self.changed is not None:
            self.changed[patient] = why

    def standing(
        self,
        values: Sent,
        since: int,
        drawn_under: str,
        barred: bool,
        round_number: int,
        facts: Values | None = None,
    ) -> Standing | None:
        """Works out where such a patient would stand, or None if they would be incomplete."""
        standing = self.ranking.standing(drawn_under, values, since, round_number, facts)
        if standing and barred:
            return standing._replace(eligible=(False,) * len(standing.eligible))
        return standing

    def status(self, patient: str) -> Status:
        """Gives the status of a patient who waits."""
        standing = self.ranked.standing(patient) if patient in self.ranked else None
        return status_in_queue(standing, self.ranking.serving)

    def incomplete(self, values: Sent, since: int) -> Unranked:
        """Says what a waiting patient who cannot be ranked is lacking."""
        ranking = self.ranking
        return Unranked("incomplete", since, None, ranking.lacking(values), ranking.site(values))

    def is_outdated(self, at: int) -> bool:
        """Says whether the passing of time has changed anybody's standing by then."""
        change = self.rerankings.next()
        return at >= self.valid_until or (change is not None and change <= at)

    def index(self) -> Iterator[bytes]:
        """Yields all that the queue has worked out, so that a new owner need not rank again.

        An index is no part of the history, since a weighted lottery's last bit may differ between
        platforms.
        """
        heaps = [self.deadlines.dump(), self.rerankings.dump()]
        yield to_json([_INDEX, self.drawn_for, list(map(list, self.groups)), heaps])
        yield from self.ranked.dump()

    def restore(self, index: Iterator[bytes]) -> bool:
        """Fills an empty queue. Returns False if the index is absent or has another layout."""
        layout, *saved = from_json(next(index, b"[0]"))
        if layout != _INDEX:
            return False
        self.drawn_for, groups, heaps = saved
        for group, patients in zip(self.groups, groups, strict=True):
            group.update(patients)
        for deadlines, heap in zip((self.deadlines, self.rerankings), heaps, strict=True):
            deadlines.restore(heap)
        self.ranked.restore(index)
        return True

    def _ungroup(self, patient: str) -> None:
        for group in self.groups:
            if patient in group:
                group.remove(patient)
