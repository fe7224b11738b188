"""Tells one reader which of a pool's patients have changed, so that it can keep a copy."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from allocator.policy.sites import Reach
from allocator.pool.ledger.interface import PatientView
from allocator.pool.machine import Pool
from allocator.pool.queue.status import Unranked


class Changed(NamedTuple):
    """Some patients, as they stand now."""

    ranked: list[str]
    """Those in the queue. Each has a row in `since`, `eligible` and `keys`."""
    since: NDArray[np.int64]
    eligible: NDArray[np.bool_]
    keys: NDArray[np.float64]
    unranked: dict[str, Unranked | None]
    """The others. None marks an id that was erased or merged away."""
    details: list[PatientView]
    """The few who have a unit, another id, or a refused or stale value while they wait. Where the
    policy has `show`, it is everybody."""
    reaches: list[Reach]
    """In a pool with sites, that of each patient in the queue."""


class Follower:
    """It reads as few patients as it can, since most are kept packed. A pool can have only one."""

    def __init__(self, pool: Pool) -> None:
        pool.draw()
        self._pool, self._queue = pool, pool.core.queue
        self._queue.changed = {}
        self._merged = set(pool.ledger.aliases.values())
        """The patients who have other ids."""

    def take(self, everyone: bool, size: int) -> tuple[bool, list[Changed]]:
        """Returns those who changed since the last call, in parts of at most `size` patients.

        It returns everyone if asked to, or if the pool has ranked everyone afresh. The first item
        says whether it did.
        """
        self._pool.draw()
        queue, ledger = self._pool.core.queue, self._pool.ledger
        everyone, self._queue = everyone or queue is not self._queue, queue
        changed, queue.changed = queue.changed or {}, {}
        names = list(ledger.ids if everyone else changed)
        if everyone:
            self._merged = set(ledger.aliases.values())
        elif aliases := ledger.aliases:
            self._merged.update(aliases[name] for name in names if name in aliases)
        parts = (names[start : start + size] for start in range(0, len(names), size))
        return everyone, [self._describe(part, changed) for part in parts]

    def _describe(self, names: list[str], changed: dict[str, Unranked | None]) -> Changed:
        queue, ledger = self._queue, self._pool.ledger
        ranked, unranked = [], {}
        for name in names:
            if name in queue.ranked:
                ranked.append(name)
            else:
                unranked[name] = changed[name] if name in changed else ledger.why_unranked(name)
        groups = [queue.groups.holders, queue.groups.refused, self._merged]
        policy = self._pool.policy
        if any(attribute.fresh_for for attribute in policy.attributes.values()):
            groups.append(queue.groups.incomplete)
        few = set[str]().union(*(group.intersection(names) for group in groups if group))
        details = [ledger.read(n) for n in (names if policy.show else few) if n in ledger.ids]
        since = np.array(queue.ranked.since(ranked), np.int64)
        standings, reaches = queue.ranked.standings(ranked), queue.ranked.reaches(ranked)
        return Changed(ranked, since, *standings, unranked, details, reaches)
