"""A stretch of a pool's history, and its replay."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from allocator.pool.history import snapshot
from allocator.pool.history.format1.ledger import Format1Ledger
from allocator.pool.history.format2.ledger import Format2Ledger
from allocator.pool.history.records import Adopt, Entry, Step, decode_step
from allocator.pool.ledger.interface import Ledger
from allocator.pool.ledger.live import LiveLedger
from allocator.pool.machine import Pool, UnknownEvent

FORMATS: dict[int, type[Ledger]] = {
    one.format: one for one in (Format1Ledger, Format2Ledger, LiveLedger)
}
"""The ledger of every format that this release can replay."""


class BrokenHistory(ValueError):
    """The stored history is not what the pool wrote. The message says where."""


@dataclass(frozen=True)
class History:
    """The records that follow a snapshot, or all of them if it has none. It can be read once."""

    pool: str
    snapshot: Iterable[bytes] | None
    entries: Iterable[bytes]
    steps: Iterable[bytes]
    position: int
    """How many entries the pool had applied at the end, counting from its very first."""
    trail: str
    """The pool's trail at the end."""
    index: Iterable[bytes] = ()
    """The ranking that was saved beside the snapshot. An audit never takes it on trust."""


class Replay:
    """Iterating yields each entry and step just before it is applied to `pool`.

    `pool` follows the rules that wrote each record, and changes format at an `Upgrade` step.

    Raises WrongSeed, and BrokenHistory as soon as the trail shows a record to have changed.
    """

    def __init__(self, history: History, seed: str) -> None:
        self._history = history
        self._entries, self._steps = iter(history.entries), iter(history.steps)
        self._first: list[bytes] = []
        if history.snapshot is not None:
            self.pool = snapshot.restore(
                history.pool, seed, history.snapshot, FORMATS.values(), history.index
            )
            return
        self._first = [next(self._steps, b"")]
        first = self._decode(self._first[0], 1)
        if not isinstance(first, Adopt) or first.format not in FORMATS:
            raise BrokenHistory("the history does not begin with a policy")
        self.pool = Pool(history.pool, seed, first.policy, first.version, FORMATS[first.format])

    def __iter__(self) -> Iterator[Entry | Step]:
        pool = self.pool
        for steps in (self._first, self._steps):
            for raw in steps:
                step = self._decode(raw, pool.steps + 1)
                yield from self._until(step.position, step.trail)
                yield step
                try:
                    pool.replay(step, raw)
                except (KeyError, IndexError) as error:
                    raise BrokenHistory(f"step {pool.steps + 1} cannot be applied") from error
        yield from self._until(self._history.position, self._history.trail)

    def finish(self) -> Pool:
        """Replays to the end, and returns the pool with nothing left to drain."""
        for _ in self:
            self.pool.drain()
        self.pool.drain()
        return self.pool

    def _until(self, position: int, trail: str) -> Iterator[Entry]:
        pool, start = self.pool, self.pool.position
        while pool.position < position:
            raw = next(self._entries, b"")
            try:
                entry = Entry.decode(pool.name, raw)
            except (ValueError, TypeError, IndexError) as error:
                raise BrokenHistory(
                    f"entry {pool.position + 1} is missing or unreadable"
                ) from error
            yield entry
            try:
                pool.apply(entry, raw)
            except UnknownEvent as error:
                raise BrokenHistory(f"entry {pool.position + 1}: {error}") from None
            except (KeyError, TypeError, AttributeError) as error:
                raise BrokenHistory(f"entry {pool.position + 1} cannot be applied") from error
        if pool.trail != trail:
            entries = (
                f"entry {position}"
                if position == start + 1
                else f"entries {start + 1} to {position}"
            )
            where = f"step {pool.steps}" + (
                f" or the events of {entries}" if position > start else ""
            )
            raise BrokenHistory(f"{where} changed after being stored (after round {pool.round})")

    @staticmethod
    def _decode(raw: bytes, number: int) -> Step:
        try:
            return decode_step(raw)
        except ValueError as error:
            raise BrokenHistory(f"step {number} is missing or unreadable") from error
