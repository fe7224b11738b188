"""Finds the HL7 and FHIR messages that an earlier release stored, when they are read again.

After an upgrade, reading resumes from offsets that may be short of what the old workers stored. The
fingerprints drop a CloudEvent that is read twice, but not a message that the two releases decode to
different events. Offsets alone cannot tell either: the old release may have refused a message that
this one reads, and have died before it sent the dead letter. So the message is sought in the log.
"""

import asyncio
from collections.abc import Sequence
from dataclasses import dataclass, field

from allocator.events.incoming import Event
from allocator.policy.fields import SECOND
from allocator.pool.history.records import Entry
from allocator.service.broker.reading import Chunk
from allocator.service.store.link import Link
from allocator.service.store.pools import PoolStore

_SKEW = 60 * SECOND
"""How far a sender's clock may be ahead of the workers'."""
_Message = tuple[str, str]


@dataclass
class _Tail:
    """The part of a pool's inherited log that has been read, from its last entry backwards."""

    last: int
    unread: int
    """The number of the newest entry that has not been read."""
    received: float = float("inf")
    """The latest time of receipt in the page that was read last."""
    messages: set[_Message] = field(default_factory=set)

    def absorb(self, pool: str, page: Sequence[tuple[int, bytes]]) -> None:
        entries = [Entry.decode(pool, raw) for _, raw in page]
        self.messages.update(filter(None, (_message(e) for one in entries for e in one.events)))
        self.received = max((entry.received for entry in entries), default=0)
        self.unread = page[-1][0] - 1 if page else 0


class Overlap:
    """One task at a time."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self._tails: dict[str, _Tail] = {}

    async def find(
        self, chunk: Chunk, partition: str, events: dict[str, list[Event]]
    ) -> dict[str, set[int]]:
        """Returns, by pool, the indices of the events whose messages an earlier release stored.

        Raises Unavailable.
        """
        stores = [PoolStore(self._link, pool) for pool in events]
        replies = await self._link.run([store.inherited(partition) for store in stores])
        found = {}
        for store, (last, mark) in zip(stores, replies, strict=True):
            if chunk.start >= int(mark or 0):
                continue
            messages = list(map(_message, events[store.pool]))
            if any(messages):
                # No message was stored before it was sent. Kafka's times are in milliseconds.
                sent = min(record.timestamp or 0 for record in chunk.records) * 1_000
                stored = await self._stored_since(store, int(last), sent - _SKEW)
                found[store.pool] = {n for n, one in enumerate(messages) if one in stored}
        return found

    async def _stored_since(self, store: PoolStore, last: int, time: int) -> set[_Message]:
        tail = self._tails.get(store.pool)
        if tail is None or tail.last != last:
            tail = self._tails[store.pool] = _Tail(last, unread=last)
        while tail.unread and tail.received >= time:
            page = await store.entries_back_from(tail.unread)
            await asyncio.to_thread(tail.absorb, store.pool, page)
        return tail.messages


def _message(event: Event) -> _Message | None:
    """Names the message that an event came from, or returns None for a sender's own CloudEvent.

    `Draft.finish` makes an event's id of the message's identity, the pool and a number.
    """
    identity, _, number = event.id.rpartition(f":{event.pool}:")
    return (event.source, identity) if identity and number.isdigit() else None
