"""Sets up a pool's next round from its queue, its stock and its holders, and solves it."""

from collections import Counter
from collections.abc import Sequence

from allocator.events.outgoing import CategoryResult, Cutoff
from allocator.events.times import to_text
from allocator.policy.fields import Value
from allocator.pool.core import Core
from allocator.pool.history.records import HoldRound
from allocator.pool.ledger.interface import Ledger
from allocator.pool.rounds.holders import Holders, Holding
from allocator.pool.rounds.problem import Award, RoundProblem, open_lanes
from allocator.pool.rounds.regional import RegionalProblem


class Planner:
    """Keeps the holders in order between rounds. A new policy or an erasure needs a new planner."""

    def __init__(self, core: Core, ledger: Ledger) -> None:
        self._core, self._ledger = core, ledger
        self._holders: Holders | None = None
        """Built when a cumulative round first needs it."""

    def has_work(self, at: int) -> bool:
        """Says whether a round at this time would serve somebody who waits."""
        stock, policy, ranked = self._core.stock, self._core.policy, self._core.queue.ranked
        free = stock.free(policy)
        if not any(free.values()) or not len(ranked):
            return False
        lanes = open_lanes(free, stock.ripe(policy, at), self._holding(at))
        sizes = ranked.sizes(stock.free_at_sites() if policy.sites else None)
        return any(map(sizes.__getitem__, lanes))

    def problem(self, at: int) -> RoundProblem:
        stock, policy, queue = self._core.stock, self._core.policy, self._core.queue
        units = stock.free(policy), stock.ripe(policy, at), self._holding(at)
        if policy.sites:
            return RegionalProblem.across(
                stock.free_at_sites(), queue.ranked, queue.ranking, *units
            )
        return self._ledger.problem_type.among(queue.ranked, queue.ranking, *units)

    def decide(
        self, problem: RoundProblem, at: int, stale: bool, stored: Sequence[Award]
    ) -> HoldRound:
        """Solves and certifies a round, and returns its step. Raises Uncertified."""
        outcome = problem.solve()
        sites = self._core.policy.sites
        if sites and stored and [one[:3] for one in stored] == [one[:3] for one in outcome.awards]:
            outcome = outcome._replace(awards=list(stored))
        problem.certify(outcome)
        assigned = Counter(award.category for award in outcome.awards)
        results = []
        for lane, (name, free) in enumerate(problem.free.items()):
            rank, cutoff = outcome.cutoffs[lane], None
            if rank is not None:
                values = self._key_values(problem.lists[lane][rank - 1], lane) if rank else {}
                if rank and sites:
                    key = problem.key(lane, rank - 1)
                    rank = self._core.queue.ranked.count_ahead(lane, key) + 1
                cutoff = Cutoff(rank=rank, values=values)
            results.append(
                CategoryResult(name=name, free=free, assigned=assigned[name], cutoff=cutoff)
            )
        return HoldRound(
            at=at,
            stale=stale,
            awards=outcome.awards,
            categories=tuple(results),
            moves=outcome.moves,
        )

    def _key_values(self, patient: str, lane: int) -> dict[str, Value | None]:
        """Returns a ranked patient's values of one lane's priority keys."""
        found, queue = self._ledger.read(patient), self._core.queue
        arrival, standing = to_text(found.waiting_since or 0), queue.ranked.standing(patient)
        return queue.ranking.key_values(found.values, arrival, standing, lane)

    def _holding(self, at: int) -> Holding:
        """Returns the holders who would take part in a round at this time."""
        core, afresh = self._core, self._holders is None
        if core.policy.rounds != "cumulative":
            return Holding.of_nobody(len(core.policy.categories))
        holders = self._holders = self._holders or Holders(core.name, core.policy, core.seed)
        holders.forget(core.stock.past_lookback)
        for patient, units in self._ledger.take_units_in_use(everyone=afresh):
            holders.follow(patient, units)
        return holders.after(at - core.policy.lookback_period)
