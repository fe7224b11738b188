"""Sees that every input offset is stored, whatever the consumer group delivers or skips.

The progress in Redis is the truth. Where it is short of what Faust hands over, or stands still
short of a partition's end, the missing part is read directly. That covers a Redis that lost writes,
transaction markers, and a consumer that has stalled.
"""

import asyncio
import logging
import time
from collections.abc import Callable

from aiokafka import TopicPartition

from allocator.policy.fields import SECOND
from allocator.service.backlog import Backlog
from allocator.service.broker.reading import Chunk, Reader
from allocator.service.faults import SERVER_FAULTS, Unavailable, pause, persist
from allocator.service.intake.ingest import Ingest
from allocator.service.store.service import Offsets, ServiceStore
from allocator.service.store.sources import last_events

log = logging.getLogger(__name__)

_SWEEP_EVERY, _SOURCES_EVERY = 0.25, 2
Positions = Callable[[], dict[TopicPartition, int]]


class Intake:
    def __init__(self, ingest: Ingest, reader: Reader, backlog: Backlog) -> None:
        self._ingest, self._reader, self._backlog = ingest, reader, backlog
        self._store = ServiceStore(ingest.link)
        self._turn = asyncio.Lock()
        self._swept: Offsets = {}
        """How far each partition was read directly, so that nothing is dead-lettered twice."""
        self._missed: dict[TopicPartition, float] = {}
        """Since when Faust has had records to deliver, and has delivered none."""
        self.stalled_for = 0.0
        self._reported = float("-inf")

    async def take(self, chunk: Chunk) -> None:
        """Returns once the chunk is stored. It waits out any server's fault."""
        async with self._turn:
            await persist("store events", lambda: self._take(chunk))
        self._missed.pop(chunk.partition, None)

    async def _take(self, chunk: Chunk) -> None:
        await self._backlog.identify()
        name = self._backlog.name(chunk.partition)
        if chunk.partition.topic in self._backlog.remade:
            # Faust does not say which topic of that name a chunk is from, so it is only a hint.
            while (reached := await self._reached(name)) < chunk.stop:
                if (await self._fill(chunk.partition, name, reached)).stop <= reached:
                    break
            return
        while (reached := await self._reached(name)) < chunk.start:
            if (await self._fill(chunk.partition, name, reached)).stop <= reached:
                raise Unavailable(f"Kafka gives nothing of {name} at offset {reached}")
        done = self._swept[name]
        if done > chunk.start:
            chunk = chunk._replace(records=[r for r in chunk.records if r.offset >= done])
        if done < chunk.stop:
            await self._ingest.store(chunk, name)
            self._backlog.nudge()

    async def sweep(self, positions: Positions) -> None:
        """Runs until cancelled."""
        earlier: Offsets = {}
        name_of = self._backlog.name
        while True:
            await pause(asyncio.Event(), _SWEEP_EVERY)
            own, ends, progress = positions(), self._backlog.ends, self._backlog.progress
            lags = {p: ends.get(name_of(p), 0) - progress.get(name_of(p), 0) for p in own}
            behind = {p: ends[name_of(p)] for p, lag in lags.items() if lag > 0}
            self._ingest.metrics.lag.set(sum(lags[p] for p in behind))
            self._missed = {p: since for p, since in self._missed.items() if p in own}
            try:
                for partition in behind:
                    name = name_of(partition)
                    if earlier.get(name) == progress.get(name, 0) and not self._turn.locked():
                        await self._catch_up(partition, behind[partition], positions)
                await self._report_sources()
            except SERVER_FAULTS:
                self._missed.clear()
            earlier = {name_of(p): progress.get(name_of(p), 0) for p in behind}
            self._watch()

    async def _report_sources(self) -> None:
        if time.monotonic() - self._reported >= _SOURCES_EVERY:
            self._reported, gauge = time.monotonic(), self._ingest.metrics.last_event
            sources = await last_events(self._ingest.link)
            gauge.clear()
            for source, received in sources.items():
                gauge.labels(source).set(received / SECOND)

    def _watch(self) -> None:
        # While a server is down nothing can be delivered, and a restart would not help.
        if self._turn.locked() or not self._backlog.working:
            self._missed = dict.fromkeys(self._missed, time.monotonic())
        self.stalled_for = time.monotonic() - min(self._missed.values(), default=time.monotonic())

    async def _catch_up(self, partition: TopicPartition, end: int, positions: Positions) -> None:
        while partition in (own := positions()):
            async with self._turn:
                await self._backlog.identify()
                name = self._backlog.name(partition)
                reached = await self._reached(name)
                if reached >= end:
                    return
                chunk = await self._fill(partition, name, reached)
            if chunk.records and chunk.records[-1].offset >= own[partition]:
                self._missed.setdefault(partition, time.monotonic())
                return
            if chunk.stop <= reached:
                return

    async def _fill(self, partition: TopicPartition, name: str, reached: int) -> Chunk:
        chunk = await self._reader.read(partition, reached)
        await self._backlog.identify()
        if self._backlog.name(partition) != name:
            raise Unavailable(f"{partition.topic} was made again while it was being read")
        if chunk.stop > reached:
            await self._ingest.store(chunk._replace(start=reached), name)
            self._swept[name] = chunk.stop
            self._backlog.nudge()
        if chunk.start > reached:
            # On a first run, a topic that is older than the service is expected to start late.
            level = logging.ERROR if reached else logging.WARNING
            place = {"partition": name, "first": reached, "last": chunk.start - 1}
            log.log(level, "Kafka no longer has offsets that were not stored", extra=place)
            self._ingest.metrics.input_lost.inc(chunk.start - reached if reached else 0)
        return chunk

    async def _reached(self, partition: str) -> int:
        reached = (await self._store.progress()).get(partition, 0)
        self._swept[partition] = min(reached, self._swept.get(partition, 0))
        return reached
