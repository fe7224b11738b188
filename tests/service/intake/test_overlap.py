"""Which messages count as stored by an earlier release. Today's format stands for that one."""

import uuid
from contextlib import aclosing
from types import SimpleNamespace

from allocator.events.incoming import Event
from allocator.policy.fields import SECOND
from allocator.pool.history.records import FORMAT, Entry
from allocator.service.broker.reading import Chunk
from allocator.service.intake.overlap import Overlap
from allocator.service.settings import Settings
from allocator.service.store import names
from allocator.service.store.link import Link
from allocator.service.store.pools import PoolStore
from tests.service.looping import in_a_loop

MINUTE, STORED = 60 * SECOND, 200


def decoded(message, number=1, source="hl7v2:NORTH/PAS"):
    return Event("patient.arrived", "icu", "a", 0, source, f"{message}:icu:{number}", {})


@in_a_loop
async def test_a_message_is_known_by_its_identity_below_the_inherited_mark(redis, monkeypatch):
    settings = Settings(redis_url=redis.url, namespace=f"t{uuid.uuid4().hex[:10]}")
    async with aclosing(Link(settings)) as link:

        async def store(offset, *events):
            entry = Entry(offset * MINUTE, 1, events)
            await link.one(PoolStore(link, "icu").append(entry, "events/0", 0, offset + 1))

        async def repeats(offset, *events, partition="events/0"):
            record = SimpleNamespace(timestamp=offset * MINUTE // 1_000)
            chunk = Chunk(None, offset, offset + 1, [record])
            return (await overlap.find(chunk, partition, {"icu": list(events)})).get("icu", set())

        overlap, cloudevent = Overlap(link), decoded(0)._replace(id="7")
        for offset in range(STORED):
            await store(offset, decoded(offset), cloudevent)
        assert await repeats(199, decoded(199)) == set()

        monkeypatch.setattr(names, "FORMAT", FORMAT + 1)
        await store(STORED, decoded("later"))
        strangers = decoded("refused"), decoded("later"), decoded(199, source="hl7v2:SOUTH/PAS")
        assert await repeats(199, *strangers, decoded(199), decoded(199, 2)) == {3, 4}
        # The log is read back only as far as the chunk's records could have been stored.
        assert await repeats(199, decoded(0)) == set()
        assert await repeats(0, decoded(0), cloudevent) == {0}
        assert await repeats(STORED, decoded(199)) == set()
        assert await repeats(0, decoded(0), partition="events/1") == set()
