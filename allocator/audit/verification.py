"""Works a pool's history out again, and compares it with what was stored and published."""

import itertools
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

from allocator.audit.archive import Archive, Progress, Start, unwatched
from allocator.events.incoming import DECISIONS
from allocator.events.outgoing import Data
from allocator.files import BadInput
from allocator.policy.lottery import commitment
from allocator.pool.history import records, snapshot
from allocator.pool.history.replay import BrokenHistory, History, Replay
from allocator.pool.machine import Pool, Uncertified, WrongSeed
from allocator.pool.view import Award
from allocator.reserve import RULES
from allocator.reserve.checker import HOLDERS_SERVED, SITES

Published = Mapping[int, Collection[str]]
"""The digests that the rounds topic has for each round. There should be one."""

# What applying a record raises if the record has any other shape than the pool gave it.
_MISSHAPEN = (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, StopIteration)


class Report(Data):
    """Of a history in which nothing differs."""

    pool: str
    from_snapshot: bool
    """Whether retention has erased the beginning."""
    after_round: int
    """The last round before the history begins."""
    round: int
    digest: str
    seed_commitment: str
    axioms: tuple[str, ...]
    """What the rules in force promise, and each round was checked for."""
    entries: int
    events: int
    rounds: int
    assignments: int
    flags: int
    decisions: int
    """The withdrawals, completed reviews and resolved conflicts among the events."""
    snapshots: int
    unchecked_rounds: int
    """Rounds whose improvement checks the pool still owes."""
    recovered_rounds: int
    """Rounds that the store lost. Their assignments were taken over, and cannot be recomputed."""
    published_rounds: int | None
    """How many of the rounds have a published digest. Null if none was asked for."""


def verify(
    archive: Archive, seed: str, published: Published | None = None, progress: Progress = unwatched
) -> Report:
    """Raises WrongSeed, and BrokenHistory for the first difference."""
    return _Audit(archive, published, progress).run(seed)


class _Audit:
    def __init__(self, archive: Archive, published: Published | None, progress: Progress) -> None:
        self._archive, self._published, self._progress = archive, published, progress
        self._counts: Counter[str] = Counter()
        self._axioms: dict[str, None] = {}
        # Read at once, because a running pool replaces its latest snapshot.
        self._stored = {
            start.steps: snapshot.checksum(archive.open(start).snapshot or ())
            for start in archive.starts[1:]
        }

    def run(self, seed: str) -> Report:
        archive, start, counts = self._archive, self._archive.starts[0], self._counts
        self._progress("Loading", 0, archive.length(start))
        history = _vouched(archive.open(start))
        try:
            replay = Replay(history, seed)
        except (WrongSeed, BrokenHistory, BadInput):
            raise
        except _MISSHAPEN as error:
            raise BrokenHistory("the history does not begin with a usable state") from error
        pool = replay.pool
        if (pool.position, pool.steps, pool.round) != start:
            raise BrokenHistory("the history does not begin where its index says")
        self._compare_digest(pool)
        self._walk(replay, start)
        left_over = next(iter(history.entries), None) is not None
        if left_over or (pool.position, pool.steps) != (archive.position, archive.steps):
            raise BrokenHistory("the history does not end where its index says")
        if (last := max(archive.digests, default=0)) > pool.round:
            raise BrokenHistory(f"round {last} has a digest, but the history ends before it")
        return Report(
            pool=pool.name,
            from_snapshot=history.snapshot is not None,
            after_round=start.round,
            round=pool.round,
            digest=pool.digest,
            seed_commitment=commitment(seed),
            axioms=tuple(self._axioms),
            entries=pool.position - start.position,
            events=pool.events,
            rounds=counts["rounds"],
            assignments=counts["assignments"],
            flags=counts["flags"],
            decisions=counts["decisions"],
            snapshots=counts["snapshots"],
            unchecked_rounds=len(pool.checks),
            recovered_rounds=pool.round - start.round - counts["rounds"],
            published_rounds=None if self._published is None else counts["published"],
        )

    def _walk(self, replay: Replay, start: Start) -> None:
        pool, last_round = replay.pool, start.round
        try:
            for done, record in enumerate(itertools.chain(replay, [None])):
                self._progress("Verifying", done, self._archive.length(start))
                pool.drain()
                if pool.round != last_round:
                    last_round = pool.round
                    self._compare_digest(pool)
                match record:
                    case records.Entry():
                        self._counts["decisions"] += sum(e.kind in DECISIONS for e in record.events)
                    case records.HoldRound():
                        self._round(pool, record)
                    case records.Checked():
                        self._checks(pool, record)
                    case records.Snapshot():
                        self._snapshot(pool, record)
        except WrongSeed:
            if pool.steps:
                raise BrokenHistory(f"step {pool.steps + 1} commits to another seed") from None
            raise
        except (BrokenHistory, BadInput):
            raise
        except _MISSHAPEN as error:
            where = f"entry {pool.position} and step {pool.steps}"
            raise BrokenHistory(f"the record after {where} cannot be applied") from error

    def _round(self, pool: Pool, step: records.HoldRound) -> None:
        number = pool.round + 1
        try:
            planned = pool.plan(step.at, step.stale, step.awards)
        except Uncertified as error:
            raise BrokenHistory(f"round {number}: {error}") from None
        if planned.awards != step.awards:
            raise BrokenHistory(f"round {number}: {_first_difference(step.awards, planned.awards)}")
        if planned.moves != step.moves:
            raise BrokenHistory(f"round {number}: the stored changes of category are not its own")
        if planned.categories != step.categories:
            raise BrokenHistory(f"round {number}: the stored counts or cutoffs are not its own")
        self._axioms |= dict.fromkeys(RULES[pool.policy.rule].promises)
        if pool.policy.rounds == "cumulative":
            self._axioms[HOLDERS_SERVED] = None
        if pool.policy.sites:
            self._axioms[SITES] = None
        self._counts.update(rounds=1, assignments=len(step.awards))
        self._counts["published"] += number in (self._published or {})

    def _checks(self, pool: Pool, step: records.Checked) -> None:
        if not pool.checks:
            raise BrokenHistory(f"step {pool.steps + 1} has flags that no round owes")
        stored, found = dict(step.flags), pool.checks[0].run()
        if found != step.flags:
            flagged = dict(found)
            odd = [name for name in stored | flagged if stored.get(name) != flagged.get(name)]
            whose = f"the flag of {odd[0]!r}" if odd else "the order of the flags"
            number = pool.checks[0].round
            raise BrokenHistory(f"round {number}: {whose} is not what its checks give")
        self._counts["flags"] += len(found)

    def _snapshot(self, pool: Pool, step: records.Snapshot) -> None:
        what = f"the snapshot of step {pool.steps + 1} (after round {pool.round})"
        if snapshot.checksum(snapshot.dump(pool)) != step.sha256:
            raise BrokenHistory(f"{what} is not the state that the history leads to")
        # A worker that takes over trusts the stored copy.
        if self._stored.get(pool.steps, step.sha256) != step.sha256:
            raise BrokenHistory(f"{what} changed after being stored")
        self._counts["snapshots"] += 1

    def _compare_digest(self, pool: Pool) -> None:
        # After a recovery the pool has the last digest that was published, which may be older.
        if not pool.last_round or pool.last_round.round != pool.round:
            return
        claims = [("stored", self._archive.digests.get(pool.round, pool.digest))]
        claims += [("published", one) for one in (self._published or {}).get(pool.round, ())]
        for how, digest in claims:
            if digest != pool.digest:
                raise BrokenHistory(
                    f"round {pool.round}: the {how} digest is {digest}, "
                    f"and the history gives {pool.digest}"
                )


def _vouched(history: History) -> History:
    """The same history, once its snapshot has the checksum that its first step records."""
    entries, steps = iter(history.entries), iter(history.steps)
    if history.snapshot is None:
        return replace(history, entries=entries)
    lines, first = list(history.snapshot), next(steps, b"")
    try:
        step = records.decode_step(first)
    except ValueError:
        step = None
    if not isinstance(step, records.Snapshot):
        raise BrokenHistory("the step that records the opening snapshot is missing or unreadable")
    if snapshot.checksum(lines) != step.sha256:
        raise BrokenHistory("the opening snapshot, or its checksum, changed after being stored")
    return replace(
        history, snapshot=_emptying(lines), entries=entries, steps=itertools.chain([first], steps)
    )


def _emptying(lines: list[bytes]) -> Iterator[bytes]:
    while lines:
        yield lines.pop(0)


def _first_difference(stored: list[Award], planned: list[Award]) -> str:
    was, due = (
        {one.patient: one._replace(site="") for one in awards} for awards in (stored, planned)
    )
    for name in was | due:
        if was.get(name) != due.get(name):
            return (
                f"{name!r} is stored as {_served(was.get(name))}, "
                f"and by the rule is {_served(due.get(name))}"
            )
    return "the stored assignments are repeated or out of order"


def _served(award: Award | None) -> str:
    if award is None:
        return "not served"
    return f"served {'by spillover from' if award.spillover else 'through'} {award.category}"
