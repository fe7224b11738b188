"""Tells the pools when everything that Kafka had at a given time is in their logs."""

import asyncio
import logging
import time
from collections import deque
from contextlib import suppress
from typing import NamedTuple

from aiokafka import TopicPartition

from allocator.service.broker.clients import NoTopic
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


async def probe_of(topics: list[str], reader: Reader, store: ServiceStore) -> Probe:
    """For a command that waits for the workers. Raises a server's fault."""
    at, ends = now(), await reader.ends(topics)
    suffixes = await _suffixes(reader.ids, store)
    return Probe(at, {name_of(p) + suffixes.get(p.topic, ""): end for p, end in ends.items()})


async def _suffixes(ids: dict[str, str], store: ServiceStore) -> dict[str, str]:
    """What sets each topic's partitions apart from those of an earlier topic of its name."""
    firsts = await asyncio.gather(*(store.first_id(*one) for one in ids.items()))
    return {
        topic: "" if current == first else f"@{current}"
        for (topic, current), first in zip(ids.items(), firsts, strict=True)
    }


def _begun(progress: Offsets, suffix: str) -> bool:
    return any(name.endswith(suffix) for name in progress)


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
        self._asked: float | None = None
        """Since when Kafka has left a question unanswered."""
        self._ids: dict[str, str] = {}
        self._suffixes: dict[str, str] = {}
        self.remade: set[str] = set()
        """Topics that were deleted and made again while this worker ran."""

    def name(self, partition: TopicPartition) -> str:
        """What its progress is kept under. In a topic that was made again, it has a new name."""
        return name_of(partition) + self._suffixes.get(partition.topic, "")

    async def identify(self) -> None:
        """Brings `name` and `remade` up to date. Raises a server's fault."""
        with suppress(NoTopic):
            await self._reader.look_up(self._topics)
        while not self._reader.ids.items() <= self._ids.items():
            await self._follow()

    async def _follow(self) -> None:
        # Redis is asked each time, since it may have lost what it knew.
        ids = self._reader.ids
        suffixes, progress = await asyncio.gather(
            _suffixes(ids, self._store), self._store.progress()
        )
        if ids != self._reader.ids:
            return
        # Other tasks read these three, so nothing may be awaited from here on.
        earlier, self._suffixes = self._suffixes, self._suffixes | suffixes
        self.remade.update(topic for topic in ids if self._ids.get(topic, ids[topic]) != ids[topic])
        self._ids |= ids
        for topic, suffix in suffixes.items():
            if suffix and suffix != earlier.get(topic) and not _begun(progress, suffix):
                log.error(
                    "an input topic was made again; reading it from its start",
                    extra={"topic": topic},
                )

    @property
    def working(self) -> bool:
        """Whether Kafka and Redis have both answered lately."""
        return time.monotonic() - self._heard < _SILENCE

    @property
    def kafka_answers(self) -> bool:
        """Unlike `working`, this stays true while it is Redis that is away."""
        return self._asked is None or time.monotonic() - self._asked < _SILENCE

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
        self._asked = self._asked or time.monotonic()
        ends = await self._reader.ends(self._topics)
        self._asked = None
        await self._follow()
        earlier, self.ends = self.ends, {self.name(p): end for p, end in ends.items()}
        self._probed = at
        for partition, end in self.ends.items():
            if before.get(partition, 0) > end:
                log.warning("a partition has shrunk; reading it again", extra={"input": partition})
                await self._store.rewind(partition, before[partition], 0)
        if any(self.ends.get(partition, 0) < end for partition, end in earlier.items()):
            # The logs would never reach what is no longer there.
            self._probes = deque(Probe(probe.at, self.ends) for probe in self._probes)
        if keep:
            self._probes.append(Probe(at, self.ends))
