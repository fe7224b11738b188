"""All that is kept of a pool's history, wherever it is kept."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from allocator.pool.history.replay import History

Progress = Callable[[str, int, int], None]
"""Told what is being done, how many records are done, and of how many. It may raise to stop."""


class Start(NamedTuple):
    """A point that a replay can begin at: the very first step, or a snapshot."""

    position: int = 0
    steps: int = 0
    round: int = 0


@dataclass(frozen=True)
class Archive:
    pool: str
    at: int
    """When it was read."""
    starts: Sequence[Start]
    """Oldest first. The first is a snapshot once retention has erased what came before."""
    position: int
    steps: int
    digests: Mapping[int, str]
    """Those that were stored for the latest rounds."""
    open: Callable[[Start], History]
    """The history from one of the starts to the end. Reading it may block."""

    def length(self, start: Start) -> int:
        """How many records follow a start."""
        return self.position - start.position + self.steps - start.steps


def unwatched(doing: str, done: int, total: int) -> None:
    """Progress that nobody is shown."""
