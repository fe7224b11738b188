"""Takes a chunk of an input partition into the pools' logs, and then records the progress."""

import asyncio
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from aiokafka import ConsumerRecord

from allocator.events.admission import admit
from allocator.events.incoming import PREFIX, Event, Refusal
from allocator.feeds.decoded import Decoded
from allocator.feeds.messages import Decoder
from allocator.pool.history.records import Entry
from allocator.service.active_policy import ActivePolicy
from allocator.service.broker.batches import UNREADABLE
from allocator.service.broker.clients import Sender
from allocator.service.broker.reading import Chunk
from allocator.service.clock import now
from allocator.service.intake.dead_letters import dead_letter, send_dead_letters
from allocator.service.intake.overlap import Overlap
from allocator.service.metrics import Metrics
from allocator.service.settings import Settings
from allocator.service.store.link import Call, Link
from allocator.service.store.pools import PoolStore
from allocator.service.store.service import ServiceStore
from allocator.service.store.sources import note_sources

_OUTCOMES = {"a": "accepted", "r": "repeat"}
_REFUSALS = {
    "c": Refusal("reused_id", "another delivery has this source and id"),
    "o": Refusal("too_old", "the event is no newer than history that retention has erased"),
}
_DAMAGED = Refusal("unreadable", "Kafka has a damaged batch of records, which ends at this offset")


@dataclass
class _Sorted:
    """A chunk's records, by what is to become of them."""

    events: dict[str, list[Event]] = field(default_factory=lambda: defaultdict(list))
    origins: dict[str, list[int]] = field(default_factory=lambda: defaultdict(list))
    """For each event, the index of its record."""
    refused: dict[int, list[Refusal]] = field(default_factory=lambda: defaultdict(list))
    outcomes: Counter[tuple[str, str]] = field(default_factory=Counter)
    dropped: Counter[str] = field(default_factory=Counter)
    ignored: Counter[str] = field(default_factory=Counter)

    def refuse(self, index: int, kind: str, *why: Refusal) -> None:
        self.refused[index] += why
        self.outcomes[kind, "dead_letter"] += 1

    def drop_repeats(self, pool: str, repeats: set[int]) -> None:
        """Takes out the pool's events at these indices, and counts them."""
        events, origins = self.events[pool], self.origins[pool]
        self.outcomes.update((events[n].kind, "repeat") for n in repeats)
        self.events[pool] = [event for n, event in enumerate(events) if n not in repeats]
        self.origins[pool] = [origin for n, origin in enumerate(origins) if n not in repeats]


@dataclass
class Ingest:
    settings: Settings
    link: Link
    sender: Sender
    active: ActivePolicy
    metrics: Metrics
    appended: Callable[[str], None]
    """Told of each pool whose log grew."""

    def __post_init__(self) -> None:
        self._overlap = Overlap(self.link)

    async def store(self, chunk: Chunk, partition: str) -> None:
        """Safe to run again, and may need to be: the progress says whether it counted."""
        service = ServiceStore(self.link)
        await self.active.refresh()
        decoder = self.active.decoder
        found = await asyncio.to_thread(_sort, chunk.records, decoder)
        pools, received, version = list(found.events), now(), decoder.policy.version
        known, overlap = await asyncio.gather(
            service.written(pools), self._overlap.find(chunk, partition, found.events)
        )
        written = [marks.get(partition, 0) for marks in known]
        for pool, repeats in overlap.items():
            found.drop_repeats(pool, repeats)

        def prepare(pool: str, mark: int) -> Call:
            def append(events: list[Event]) -> Call:
                entry = Entry(received, version, events)
                return PoolStore(self.link, pool).append(entry, partition, mark, chunk.stop)

            try:
                return append(found.events[pool])
            except Exception:
                _sift(found, pool, append)
                return append(found.events[pool])

        calls = await asyncio.to_thread(lambda: list(map(prepare, pools, written)))
        replies = await self.link.run(calls, durable=True)
        whole = True
        for pool, mark, reply in zip(pools, written, replies, strict=True):
            if isinstance(reply, int):
                await service.rewind(partition, mark, reply, pool)
                whole = False
            else:
                _tally(found, pool, reply.decode())
                self.appended(pool)
        if not whole:
            return
        refused = sorted(found.refused.items())
        letters = [dead_letter(self.settings, chunk.records[n], why) for n, why in refused]
        await send_dead_letters(self.sender, letters)
        sources = {e.source for events in found.events.values() for e in events if not e.actor}
        await asyncio.gather(
            note_sources(self.link, sorted(sources), received),
            service.advance(partition, chunk.start, chunk.stop, pools),
        )
        self._count(found)

    def _count(self, found: _Sorted) -> None:
        for (kind, outcome), count in found.outcomes.items():
            self.metrics.events.labels(PREFIX + kind if kind else "unknown", outcome).inc(count)
        for pool, count in found.dropped.items():
            self.metrics.dropped.labels(pool).inc(count)
        for reason, count in found.ignored.items():
            self.metrics.ignored.labels(reason).inc(count)
        for why in found.refused.values():
            self.metrics.dead_letters.labels(why[0].reason).inc()


def _sort(records: Sequence[ConsumerRecord], decoder: Decoder) -> _Sorted:
    found, policy = _Sorted(), decoder.policy
    for index, record in enumerate(records):
        if record.headers and record.headers[0][0] == UNREADABLE:
            decoded = Decoded(refusals=[_DAMAGED])
        else:
            decoded = decoder.decode(record.value, record.headers)
        if decoded.refusals:
            found.refuse(index, "", *decoded.refusals)
        elif not decoded.events:
            found.outcomes["", "ignored"] += 1
        if reason := decoded.counted:
            found.ignored[reason] += 1
        for event in decoded.events:
            try:
                event, dropped = admit(event, policy)
            except Exception as error:
                found.refuse(index, event.kind, _refusal(error))
                continue
            found.events[event.pool].append(event)
            found.origins[event.pool].append(index)
            if dropped:
                found.dropped[event.pool] += dropped
    return found


def _sift(found: _Sorted, pool: str, encode: Callable[[list[Event]], Call]) -> None:
    """Refuses those of a pool's events that cannot be stored."""
    events, origins = found.events.pop(pool), found.origins.pop(pool)
    for event, index in zip(events, origins, strict=True):
        try:
            encode([event])
        except Exception as error:
            found.refuse(index, event.kind, _refusal(error))
        else:
            found.events[pool].append(event)
            found.origins[pool].append(index)


def _refusal(error: Exception) -> Refusal:
    """Even for a fault of ours, or the record would stop each worker that took its partition."""
    if isinstance(error, Refusal):
        return error
    cause = f"storing the event failed with {type(error).__name__}; please report this"
    return Refusal("decoder_fault", cause)


def _tally(found: _Sorted, pool: str, letters: str) -> None:
    kinds = Counter(zip([event.kind for event in found.events[pool]], letters, strict=True))
    for (kind, letter), count in kinds.items():
        found.outcomes[kind, _OUTCOMES.get(letter, "dead_letter")] += count
    if any(letter in _REFUSALS for _, letter in kinds):
        for index, letter in zip(found.origins[pool], letters, strict=True):
            if letter in _REFUSALS:
                found.refused[index].append(_REFUSALS[letter])
