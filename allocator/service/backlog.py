"""Tells the pools when everything that Kafka had at a given time is in their logs."""

import asyncio
import logging
import time
from collections import deque
from typing import NamedTuple

from allocator.service.broker.reading import Reader, name_of
from allocator.service.clock import now
from allocator.service.faults import pause, persist
from allocator.service.store.service import Offsets, ServiceStore

log = logging.getLogger(__name__)

_IDLE, _BUSY, _SILENCE = 0.25, 0.02, 10


class Probe(NamedTuple):
    at: int
    ends: Offsets
    """Asked for after `at`, so they cover all that was sent before it."""

    def reached_by(self, progress: Offsets) -> bool:
        return all(progress.get(partition, 0) >= end for partition, end in self.ends.items())


class Backlog:
    def __init__(self, topics: list[str], reader: Reader, store: ServiceStore) -> None:
        self._topics, self._reader, self._store = topics, reader, store
        self.ends: Offsets = {}
        self.progress: Offsets = {}
        self._probes: deque[Probe] = deque()
        self._cleared = Probe(0, {})
        self._waiting: dict[asyncio.Event, int] = {}
        self._wake = asyncio.Event()
        self._probed = 0
        self._heard = time.monotonic()

    @property
    def working(self) -> bool:
        """Whether Kafka and Redis have both answered lately."""
        return time.monotonic() - self._heard < _SILENCE

    def cleared(self, due: int, wake: asyncio.Event) -> Probe | None:
        """A probe from `due` or later that the logs have reached. If none, `wake` is set later."""
        if self._cleared.at >= due:
            return self._cleared
        if self._waiting.get(wake) != due:
            self._waiting[wake] = due
            self._wake.set()
        return None

    def doubt(self) -> None:
        """The logs no longer reach the probe that they had reached."""
        self._cleared = Probe(0, {})

    def nudge(self) -> None:
        """The progress has moved."""
        if self._waiting:
            self._wake.set()

    async def run(self) -> None:
        while True:
            await persist("measure the backlog", self._measure)
            await pause(self._wake, _BUSY if self._waiting else _IDLE)

    async def _measure(self) -> None:
        latest = self._probes[-1] if self._probes else self._cleared
        wanted = max(self._waiting.values(), default=0) > latest.at
        if wanted or now() - self._probed >= _IDLE * 1e6:
            await self._probe(keep=wanted)
        self.progress = await self._store.progress()
        self._heard = time.monotonic()
        while self._probes and self._probes[0].reached_by(self.progress):
            self._cleared = self._probes.popleft()
        for wake, due in list(self._waiting.items()):
            if due <= self._cleared.at:
                del self._waiting[wake]
                wake.set()

    async def _probe(self, keep: bool) -> None:
        at, before = now(), await self._store.progress()
        ends = await self._reader.ends(self._topics)
        self._probed, self.ends = at, {name_of(partition): end for partition, end in ends.items()}
        for partition, end in self.ends.items():
            if before.get(partition, 0) > end:
                log.warning("a partition has shrunk; reading it again", extra={"input": partition})
                await self._store.rewind(partition, before[partition], 0)
                self._probes = deque(Probe(probe.at, self.ends) for probe in self._probes)
        if keep:
            self._probes.append(Probe(at, self.ends))
