"""One round, as one patient sees it: what each of their places came to, and why."""

from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from allocator.audit.candidate import Candidate
from allocator.audit.findings import (
    Detour,
    PatientResult,
    Place,
    Recount,
    Ruling,
    SiteCutoff,
    SiteRuling,
    Verdict,
)
from allocator.events.outgoing import Cutoff
from allocator.policy.model import key_name
from allocator.policy.ranking import Standing
from allocator.pool.view import Award, CategoryMove, RoundProblem
from allocator.reserve import Category, ReserveSystem, solve

_DETOURS = 3
"""How many of a category's detours are accounted for. Each takes a solve."""
_MOVES = 5


class RoundView:
    def __init__(
        self,
        candidate: Candidate,
        problem: RoundProblem,
        awards: Sequence[Award],
        moves: Sequence[CategoryMove],
    ) -> None:
        self._candidate, self._problem, self._name = candidate, problem, candidate.patient.id
        self._policy, self._lists = problem.ranking.policy, problem.lists
        self._lanes = problem.ranking.serving
        self._award = next((award for award in awards if award.patient == self._name), None)
        self._sites = {award.patient: award.site for award in awards}
        self._index = index = {name: lane for lane, name in enumerate(problem.free)}
        self._through = {
            award.patient: len(index) if award.spillover else index[award.category]
            for award in awards
        }
        """The lane that each waiting patient was served by."""
        moved = {move.assignment: index[move.category] for move in moves}
        self._placed: dict[int, int] = {}
        """The category of each number after the first pass, the holders' included."""
        self._recounts = []
        for number in problem.holding.numbers.tolist():
            patient, assignment, was, *_ = problem.holding[number]
            now = self._placed[number] = moved.get(assignment, was)
            if now != was:
                before, after = (self._policy.categories[lane].name for lane in (was, now))
                self._recounts.append(
                    Recount(patient=patient, category=after, previous_category=before)
                )
        self._recounts.sort(key=lambda one: (one.patient != self._name, one.patient, one.category))
        self._holders = Counter(self._placed.values())
        self._placed |= {
            problem.numbers[patient]: lane
            for patient, lane in self._through.items()
            if lane < len(index) and patient in problem.numbers
        }
        loads = Counter(self._placed.values())
        self._spare = sum(problem.spares([loads[lane] for lane in index.values()]).values())

    def result(self) -> PatientResult:
        position = self._candidate.position()
        # Only what a category did not use itself spills over.
        spill = {"free": self._spare}
        places = [one if one.category else one.model_copy(update=spill) for one in position.places]
        position = position.model_copy(update={"places": tuple(places)})
        return PatientResult(
            position=position,
            served_through=self._award.category if self._award else None,
            spillover=bool(self._award and self._award.spillover),
            rulings=tuple(map(self._ruling, self._lanes, position.places)),
            moves=tuple(self._recounts[:_MOVES]),
            move_count=len(self._recounts),
            served_at=self._sites.get(self._name) or None,
            site_rulings=tuple(self._at_site(one.site) for one in position.sites if one.in_reach),
        )

    def _at_site(self, site: str) -> SiteRuling:
        served = [patient for patient, at in self._sites.items() if at == site]
        # Each lane's awards are best first.
        lowest, names = {self._through[one]: one for one in served}, [*self._index, None]
        cutoffs = (
            SiteCutoff(
                category=names[lane],
                rank=self._rank(lowest[lane], lane, site),
                values=self._other(lowest[lane]).key_values(lane),
            )
            for lane in self._lanes
            if lane in lowest
        )
        return SiteRuling(
            site=site, served=self._name in served, assigned=len(served), cutoffs=tuple(cutoffs)
        )

    def _rank(self, patient: str, lane: int, site: str | None = None) -> int:
        """Ranks somebody whom a round with sites served. Its lists do not have the whole lane."""
        view, candidate, key = self._candidate.view, self._candidate, self._problem.ranking.key
        standing = self._other(patient).standing

        def is_ahead(other: Standing | None) -> bool:
            counts = other and other.reach and site in (None, *other.reach.sites)
            return bool(counts and (own := key(other, lane)) and own < (key(standing, lane) or ()))

        rank = view.rank(patient, standing, lane, site)[0] or 0
        if patient == self._name:
            return rank
        # The pool has the candidate by their real values, and the round may suppose others.
        real = view.standing(candidate.patient, candidate.patient.values)
        return rank + is_ahead(candidate.standing) - is_ahead(real)

    def _ruling(self, lane: int, place: Place) -> Ruling:
        listed = self._lists[lane]
        ranks = [rank for rank, one in enumerate(listed, 1) if self._through.get(one) == lane]
        last = listed[ranks[-1] - 1] if ranks else None
        units, cutoff = self._problem.stock[lane] if place.category else place.free, None
        if len(ranks) + self._holders[lane] == units:
            values = self._other(last).key_values(lane) if last else {}
            rank = self._rank(last, lane) if last and self._policy.sites else max(ranks, default=0)
            cutoff = Cutoff(rank=rank, values=values)
        verdict = self._verdict(lane, place, cutoff)
        reach = min(place.rank or 0, cutoff.rank if cutoff else len(listed))
        reach = 0 if self._policy.sites else reach  # Detours are worked out only without sites.
        # Only the first pass has later categories, and spillover comes after all of it.
        later = set(self._lanes[self._lanes.index(lane) + 1 :]) - {len(self._lists) - 1}
        passed = [n for n in range(reach, 0, -1) if self._through.get(listed[n - 1]) in later]
        return Ruling(
            category=place.category,
            verdict=verdict,
            cutoff=cutoff,
            decided_by=self._decider(last, lane) if last and verdict == "below_cutoff" else None,
            detours=tuple(self._detour(lane, rank) for rank in passed[:_DETOURS]),
            detour_count=len(passed),
            units=units if place.category and self._policy.rounds == "cumulative" else None,
            holders=self._holders[lane],
        )

    def _verdict(self, lane: int, place: Place, cutoff: Cutoff | None) -> Verdict:
        if place.rank is None:
            return "ineligible"
        if not (lane in self._problem.open_lanes if place.category else place.free):
            return "no_units"
        if self._through.get(self._name) == lane:
            return "served"
        if cutoff and place.rank > cutoff.rank:
            return "below_cutoff"
        return "out_of_reach" if self._policy.sites and not self._award else "served_elsewhere"

    def _other(self, patient: str) -> Candidate:
        """Returns one of the round's patients, with any values that were supposed for them."""
        if patient == self._name:
            return self._candidate
        (found,) = self._candidate.view.patients([patient])
        return Candidate(self._candidate.view, self._problem, found)

    def _decider(self, last: str, lane: int) -> str:
        ranking = self._problem.ranking
        own = ranking.key(self._candidate.standing, lane) or ()
        theirs = ranking.key(self._other(last).standing, lane) or ()
        keys = zip(ranking.priorities[lane], own, theirs, strict=False)
        return next((key_name(key) for key, one, other in keys if one != other), "lottery")

    def _detour(self, lane: int, rank: int) -> Detour:
        """Holds what came before as it was, serves this patient here, and does the best after."""
        problem, categories, placed = self._problem, self._policy.categories, self._placed
        patient = self._lists[lane][rank - 1]
        priorities = [problem.priority(n, len(self._lists[n])) for n in range(len(categories))]
        priority = priorities[lane].tolist()
        higher = priority[: priority.index(problem.numbers[patient])]
        earlier = self._lanes[: self._lanes.index(lane)]
        fixed = {one: by for one, by in placed.items() if by in earlier}
        fixed |= {one: lane for one in higher if placed.get(one) == lane}
        fixed[problem.numbers[patient]] = lane
        used = Counter(fixed.values())
        rest = [
            Category(
                category.name,
                problem.stock[index] - used[index],
                priorities[index][~np.isin(priorities[index], list(fixed))],
                category.preferential,
            )
            for index, category in enumerate(categories)
        ]
        # They can all stay served: the patient takes an idle unit, or that of a lower newcomer.
        holders = np.setdiff1d(problem.holding.numbers, list(fixed))
        served, preferential = self._tally(placed.values())
        best = solve(ReserveSystem(rest, holders=holders)).assignments.values()
        instead = self._tally([*fixed.values(), *map(self._index.__getitem__, best)])
        return Detour(
            patient=patient,
            rank=rank,
            through=categories[self._through[patient]].name,
            fewer_served=max(0, served - instead[0]),
            fewer_preferential=max(0, preferential - instead[1]),
        )

    def _tally(self, lanes: Iterable[int]) -> tuple[int, int]:
        """How many the first pass serves, and how many of them through a preferential category."""
        used = [self._policy.categories[lane] for lane in lanes]
        return len(used), sum(category.preferential for category in used)
