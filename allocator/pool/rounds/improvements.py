"""Respect for improvements: did a change to one patient's values decide who was served?"""

import hashlib
import heapq
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

from allocator.events.outgoing import ImprovementFlagged
from allocator.policy.fields import Sent
from allocator.policy.ranking import Standing
from allocator.pool.rounds.margin import Margin
from allocator.pool.rounds.problem import RoundProblem

_SAMPLE = 2
"""Of the patients who could be skipped or left to the margin, so many still get a whole round."""
_FEW = 5
"""Up to so many changed patients, whole rounds cost no more than finding the margin."""


class Change(NamedTuple):
    """How one waiting patient differs from the last time that a round saw them."""

    before: Sent
    """The patient's values in the previous round, or when they arrived."""
    after: Sent
    since: int
    was_since: int | None = None
    """The arrival that gave the patient's place before, if that has changed."""
    drawn_under: str = ""
    """The id that gives the patient's lottery number, if that is not their own."""
    refused_by: tuple[str, ...] = ()
    """The sites that have refused the patient. That is no change of theirs."""


@dataclass(frozen=True)
class Checks:
    """The checks that one round owes. They read no live state, so any thread may run them."""

    round: int
    digest: str
    problem: RoundProblem
    served: frozenset[str]
    changes: Mapping[str, Change]

    def run(self) -> list[tuple[str, ImprovementFlagged]]:
        """Works the round out again for each changed patient, without their changes."""
        problem = self.problem
        old = {
            patient: self._standing(patient, changed=False)
            for patient, (before, after, since, was_since, *_) in self.changes.items()
            if before != after or was_since not in (None, since)
        }
        in_reach = {p for p in old if p in problem.listed or problem.reaches(old[p])}
        turned = {}
        for patient in self._sample(old.keys() - problem.listed) - in_reach:
            found = self._turned(problem.supposing(patient, old[patient], beyond=True))
            # A longer list may lead MMA to other patients. The sample asks only about this one.
            turned[patient] = found if patient in found else set()
        turned |= self._each_turned({patient: old[patient] for patient in in_reach})
        flags = []
        for patient in sorted(filter(turned.__getitem__, turned)):
            change = self._direction(old[patient], self._standing(patient, changed=True))
            flags.append((patient, self._flag(patient, change, turned[patient])))
        return flags

    def _standing(self, patient: str, changed: bool) -> Standing | None:
        before, after, since, was_since, drawn_under, refused_by = self.changes[patient]
        if not changed and was_since is not None:
            since = was_since
        values = after if changed else before
        standing = self.problem.ranking.standing(drawn_under or patient, values, since, self.round)
        return standing and standing.refused_by(refused_by)

    def _sample(self, patients: Iterable[str]) -> set[str]:
        def drawn(patient: str) -> bytes:
            return hashlib.sha256(f"{self.digest}{patient}".encode()).digest()

        return set(heapq.nsmallest(_SAMPLE, patients, key=drawn))

    def _each_turned(self, old: dict[str, Standing | None]) -> dict[str, set[str]]:
        """Finds whose outcome each patient's change turned.

        It runs the rule on the round's margin alone, unless a sample of whole rounds disagrees.
        """

        def in_full(patient: str) -> set[str]:
            other = self.problem.supposing(patient, old[patient])
            return set() if self.problem.asks_the_same(other) else self._turned(other)

        # Which matching MMA reaches depends on everybody, and with sites a chain has no bound.
        policy = self.problem.ranking.policy
        if len(old) > _FEW and policy.rule != "mma" and not policy.sites:
            margin = Margin(self.problem)
            sample = self._sample(old)
            if margin.reproduces(self.served) and all(
                margin.turned(patient, old[patient]) == in_full(patient) for patient in sample
            ):
                return {patient: margin.turned(patient, old[patient]) for patient in old}
        return {patient: in_full(patient) for patient in old}

    def _turned(self, other: RoundProblem) -> set[str]:
        return {award.patient for award in other.solve().awards} ^ self.served

    def _direction(
        self, old: Standing | None, new: Standing | None
    ) -> Literal["improved", "worsened", "mixed"]:
        ranking = self.problem.ranking
        rose = fell = False
        for lane in range(len(ranking.lanes) - (not self.problem.ripe)):
            was, now = ranking.key(old, lane), ranking.key(new, lane)
            if was != now:
                higher = was is None or (now is not None and now < was)
                rose, fell = rose or higher, fell or not higher
        if old and new and old.reach and new.reach:
            rose |= not set(new.reach.sites) <= set(old.reach.sites)
            fell |= not set(old.reach.sites) <= set(new.reach.sites)
        if not fell:
            return "improved"
        return "mixed" if rose else "worsened"

    def _flag(
        self, patient: str, change: Literal["improved", "worsened", "mixed"], turned: set[str]
    ) -> ImprovementFlagged:
        effect: Literal["gained", "lost", "unchanged"] = "unchanged"
        if patient in turned:
            effect = "gained" if patient in self.served else "lost"
        return ImprovementFlagged(
            round=self.round,
            change=change,
            effect=effect,
            violation=(change, effect) in (("improved", "lost"), ("worsened", "gained")),
            others=tuple(sorted(turned - {patient})),
        )
