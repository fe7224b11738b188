"""The pool itself. The same entries and steps always give the same events, byte for byte."""

from collections import Counter, deque
from collections.abc import Sequence
from typing import assert_never

from allocator.events.incoming import Event
from allocator.events.outgoing import ConflictFlagged, Output, RoundCompleted, SiteResult
from allocator.policy.lottery import commitment
from allocator.policy.model import PoolPolicy
from allocator.pool import whole_pool
from allocator.pool.core import Core
from allocator.pool.history import records
from allocator.pool.history.records import FORMAT, ORIGIN, Entry, Step
from allocator.pool.ledger.interface import Ledger
from allocator.pool.ledger.live import LiveLedger
from allocator.pool.outcomes import Outcome, Situation, Unmet
from allocator.pool.planner import Planner
from allocator.pool.queue.waiting import Queue
from allocator.pool.rounds.improvements import Checks
from allocator.pool.rounds.problem import Award, RoundProblem, Uncertified

__all__ = ["Pool", "Uncertified", "UnknownEvent", "WrongSeed"]
_DELETED = "record.deleted"
"""The one event of a ledger that names no patient."""


class WrongSeed(ValueError):
    """The lottery seed is not the one that the pool's history was made with."""


class UnknownEvent(ValueError):
    """An entry holds an event that the pool's format does not have."""


class Pool:
    """`apply` and `take` change a pool, and `drain` hands over what they produced.

    It is not thread-safe, and a method that raises leaves it unfit for use. Other packages read
    its patients through `view.View`, and never touch `core` or `ledger`.
    """

    def __init__(
        self,
        name: str,
        seed: str,
        policy: PoolPolicy,
        version: int,
        ledger: type[Ledger] = LiveLedger,
    ) -> None:
        """Only a replay passes `ledger`, to follow the rules of an earlier format."""
        self.name, self.seed = name, seed
        self.core = Core(name, seed, policy, version, ledger.stock_type(policy.opening_stock))
        self.core.stock.open_sites(policy)
        self.ledger = ledger(self.core)
        self.position = self.steps = self.round = 0
        self.trail = self.digest = ORIGIN
        self.last_round: RoundCompleted | None = None
        self.checks: deque[Checks] = deque()
        """The improvement checks that past rounds still owe, oldest first."""
        self.events = self.bad_values = 0
        """Tallies for whoever runs the pool. They are no part of its state."""
        self.outcomes: dict[int, Outcome] = {}
        """For the last entry, by place: what came of each event that has `if_status`, that is about
        the whole pool, or that was not carried out."""
        self._journal: list[bytes] = []
        self._planner = Planner(self.core, self.ledger)
        self._planned: tuple[str, int, RoundProblem] | None = None
        self.core.queue = self.empty_queue(1)

    @classmethod
    def create(cls, name: str, seed: str, policy: PoolPolicy, version: int, at: int) -> "Pool":
        """Starts a new pool, with the policy as its first step."""
        pool = cls(name, seed, policy, version)
        pool.adopt(policy, version, at)
        return pool

    @property
    def format(self) -> int:
        return self.ledger.format

    @property
    def policy(self) -> PoolPolicy:
        return self.core.policy

    @property
    def version(self) -> int:
        return self.core.version

    @property
    def sequence(self) -> int:
        """The number of the last outgoing event."""
        return self.core.sequence

    @property
    def now(self) -> int:
        """The time of the last entry or step."""
        return self.core.clock.now

    @property
    def latest(self) -> int:
        """The latest time of any event, or of any wait or offer that ran out."""
        return self.core.clock.latest

    @property
    def paused(self) -> int | None:
        """The time at which the pool was paused, or None while it runs."""
        return self.core.clock.paused

    @property
    def recovering(self) -> bool:
        """Whether events that were lost are still being read again."""
        return bool(self.core.recovering)

    def drain(self) -> tuple[list[bytes], list[Output]]:
        """Hands over the steps taken and the events given out since the last call."""
        produced = self._journal, self.core.outputs
        self._journal, self.core.outputs = [], []
        return produced

    def receive(self, events: Sequence[Event], at: int) -> None:
        """Applies events that come from no stored log."""
        entry = Entry(at, self.version, events)
        self.apply(entry, entry.encode())

    def apply(self, entry: Entry, raw: bytes) -> None:
        """Applies the next entry of the log, whose stored form is `raw`. Raises UnknownEvent."""
        core, self.outcomes = self.core, {}
        core.clock.now = entry.received
        self.advance(entry.received)
        for place, event in enumerate(entry.events):
            if "if_status" in event.data or not event.patient:
                self.outcomes[place] = self._watch(event)
            elif unmet := self._carry_out(event):
                self.outcomes[place] = Outcome(not_done=unmet.not_done)
        core.stock.note_idle(core.policy, entry.received)
        self.position += 1
        self.events += len(entry.events)
        self.trail = records.extend_trail(self.trail, raw)

    def take(self, step: Step) -> None:
        """Takes a new step, and keeps it for the journal."""
        step = step.model_copy(update={"position": self.position, "trail": self.trail})
        raw = records.encode_step(step)
        self.replay(step, raw)
        self._journal.append(raw)

    def replay(self, step: Step, raw: bytes) -> None:
        """Takes a step whose stored form is `raw`."""
        core = self.core
        core.clock.now = step.at
        match step:
            case records.Adopt():
                self._adopt(step)
            case records.Upgrade():
                self._upgrade(step)
            case records.Expire():
                self.ledger.expire(step.due, step.stale)
                core.recovering.clear()
                self.advance(step.due)
            case records.HoldRound():
                self._hold_round(step)
            case records.Checked():
                self.checks.popleft()
                for patient, flag in step.flags:
                    core.emit(patient, flag)
            case records.Unseen():
                for patient, offer in step.offers:
                    self.ledger.excuse(patient, offer)
            case records.Forget():
                self.ledger.forget(step.horizon)
                self._planner = Planner(core, self.ledger)
            case records.Recover():
                self.checks = deque(owed for owed in self.checks if owed.round > step.checked)
                core.recovering |= self.ledger.recover(step.events)
                core.sequence, self.round, self.digest = step.sequence, step.round, step.digest
            case records.Snapshot():
                pass  # It only records a checksum.
            case _:
                assert_never(step)
        core.stock.note_idle(core.policy, step.at)
        self.steps += 1
        self.trail = records.extend_trail(self.trail, raw)

    def adopt(self, policy: PoolPolicy, version: int, at: int) -> None:
        """Takes the step that puts a policy in force."""
        sealed = commitment(self.seed)
        self.take(
            records.Adopt(
                at=at, version=version, policy=policy, seed_commitment=sealed, format=self.format
            )
        )

    def upgrade(self, at: int) -> None:
        """Takes the step to today's format, if the pool was replayed from an earlier one."""
        if self.format < FORMAT:
            self.take(records.Upgrade(at=at, format=FORMAT))

    def run_checks(self, at: int) -> None:
        """Runs every improvement check that is owed, and takes the steps that record them."""
        while self.checks:
            self.take(records.Checked(at=at, flags=self.checks[0].run()))

    def next_deadline(self) -> int | None:
        """Returns when an offer or a wait next runs out, or a review or a second try is due."""
        return self.core.queue.deadlines.next()

    def overdue(self, due: int) -> bool:
        """Says whether an `Expire` step for this time would do anything."""
        deadline = self.next_deadline()
        expires = deadline is not None and deadline <= due
        return expires or self.recovering or self.core.queue.is_outdated(due)

    def has_work(self, at: int) -> bool:
        """Says whether a round at this time would serve somebody who waits."""
        return self.paused is None and self._planner.has_work(at)

    def problem(self, at: int) -> RoundProblem:
        """Returns the question that a round at this time would answer."""
        if not self._planned or self._planned[:2] != (self.trail, at):
            self.draw()
            self._planned = self.trail, at, self._planner.problem(at)
        return self._planned[2]

    def plan(self, at: int, stale: bool = False, stored: Sequence[Award] = ()) -> records.HoldRound:
        """Solves and certifies a round without taking it. Raises Uncertified.

        Several choices of sites may be as good. If `stored` differs only in those, it is certified.
        """
        return self._planner.decide(self.problem(at), at, stale, stored)

    def draw(self) -> None:
        """Draws the next round's lottery, if each round has its own. It is safe at any time."""
        if self.policy.lottery.draw == "each_round" and self.core.queue.drawn_for != self.round + 1:
            self._rank_afresh(self.round + 1)

    def advance(self, at: int) -> None:
        """Lets values go stale, doses become old, and the date change. None of that is an edit.

        This is no step, so from outside it is only for a copy that will not be stored.
        """
        clock, queue = self.core.clock, self.core.queue
        # These are found before the clock moves, since afterwards none of them is still to come.
        due = queue.rerankings.take_until(at)
        clock.reached = max(clock.reached, at)
        if clock.reached >= queue.valid_until:
            self._rank_afresh(queue.drawn_for)
        for patient in due:
            self.ledger.place(patient)

    def empty_queue(self, round_number: int) -> Queue:
        """Makes a queue for the present policy and date, with the lottery of the given round."""
        policy, ledger = self.policy, self.ledger
        today = policy.day_at(self.core.clock.reached) if policy.dated else None
        ranking = ledger.ranking_type(self.name, policy, self.seed, today)
        return Queue(ranking, round_number, ledger.deadline, ledger.next_change)

    def _rank_afresh(self, round_number: int) -> None:
        followed = self.core.queue.changed is not None
        self.core.queue = self.empty_queue(round_number)
        self.core.queue.changed = {} if followed else None
        self.ledger.place()

    def _carry_out(self, event: Event) -> Unmet | None:
        ledger = self.ledger
        try:
            if event.kind in ledger.kinds and bool(event.patient) != (event.kind == _DELETED):
                self.bad_values += ledger.apply(event)
            elif event.kind in whole_pool.KINDS and not event.patient:
                whole_pool.apply(event, self.core, ledger)
            else:
                subject = "a patient" if event.patient else "a whole pool"
                raise UnknownEvent(
                    f"format {self.format} has no event {event.kind!r:.100} about {subject}"
                )
        except Unmet as unmet:
            return unmet
        return None

    def _watch(self, event: Event) -> Outcome:
        """Carries out an event, and says what came of it."""
        before, first = self._situation(event.patient), len(self.core.outputs)
        unmet = self._carry_out(event)
        after, outputs = self._situation(event.patient), self.core.outputs[first:]
        flags = [output.data for output in outputs if isinstance(output.data, ConflictFlagged)]
        conflicts = {flag.kind or "": flag.reason for flag in flags}
        lost = not conflicts.keys().isdisjoint(("unit_gone", "bed_given_twice"))
        return Outcome(
            not_done=unmet and unmet.not_done,
            after=after,
            moved=after != before or len(outputs) > len(flags),
            conflicts=conflicts,
            successor=self.ledger.successor(event.patient) if lost else None,
        )

    def _situation(self, patient: str) -> Situation | None:
        return Situation.of(self.ledger.situation(patient)) if patient else None

    def _adopt(self, step: records.Adopt) -> None:
        if step.seed_commitment != commitment(self.seed):
            raise WrongSeed(f"the lottery seed is not the one that pool {self.name} was run with")
        core, old, new = self.core, self.policy, step.policy
        core.policy, core.version = new, step.version
        if new != old:
            self.ledger.adopt(old, core.stock.adopt(old, new))
            self._rank_afresh(self.round + 1)
            self._planner = Planner(core, self.ledger)
        self.advance(step.at)

    def _upgrade(self, step: records.Upgrade) -> None:
        while self.format < step.format:
            self.ledger = self.ledger.upgraded()
            self._rank_afresh(self.round + 1)
            self._planner = Planner(self.core, self.ledger)

    def _hold_round(self, step: records.HoldRound) -> None:
        core, policy = self.core, self.policy
        changes = self.ledger.take_changes()
        problem = self.problem(step.at) if changes else None
        waiting, self._planned = len(core.queue.ranked), None
        self.round += 1
        self.digest = records.round_digest(
            self.digest, self.trail, self.name, self.round, step.awards
        )
        if policy.rounds == "cumulative":
            horizon = step.at - policy.lookback_period
            core.stock.past_lookback = max(core.stock.past_lookback, horizon)
        placed = Counter(award.site for award in step.awards)
        sites = core.stock.free_at_sites().items()
        self.ledger.award(step.awards, step.moves, self.round, step.stale)
        self.last_round = RoundCompleted(
            round=self.round,
            rule=policy.rule,
            policy_version=core.version,
            waiting=waiting,
            assigned=len(step.awards),
            stale=step.stale,
            digest=self.digest,
            seed_commitment=commitment(self.seed),
            categories=step.categories,
            sites=tuple(SiteResult(name=s, free=free, assigned=placed[s]) for s, free in sites),
        )
        core.emit("", self.last_round)
        if problem:
            served = frozenset(award.patient for award in step.awards)
            self.checks.append(Checks(self.round, self.digest, problem, served, changes))
