"""What is too old to be stored, once retention has erased its time."""

import uuid
from contextlib import aclosing

from allocator.pool.history.records import Entry
from allocator.service.settings import Settings
from allocator.service.store.link import Link
from allocator.service.store.pools import PoolStore
from tests.feeds.telling import RECEIVED, Listener, adt, condition, encoded, person, result, visit
from tests.feeds.test_beds import instant
from tests.service.looping import in_a_loop

TOLD = {
    "attributes": {"age": {"type": "integer"}, "covid": {"type": "boolean"}},
    "feed": {"attributes": {"age": "age", "covid": {"diagnosis": "U07.1"}}},
}
STORED = [visit("1300", start="0900"), person("0800"), condition("0800")]
REFUSED = [visit("1100", start="0900"), result("1300", 5, taken="1000"), adt("A01", "0900")]


@in_a_loop
async def test_a_new_version_of_an_old_visit_and_an_old_word_on_the_person_are_stored(redis):
    settings = Settings(redis_url=redis.url, namespace=f"t{uuid.uuid4().hex[:10]}")
    decoder = Listener(TOLD).decoder
    events = [decoder.decode(encoded(message)).events[0] for message in STORED + REFUSED]
    async with aclosing(Link(settings)) as link:
        store = PoolStore(link, "icu")
        await store.forget(instant("1200"))
        outcomes = await link.one(store.append(Entry(RECEIVED, 1, events), "events/0", 0, 1))
    assert outcomes == b"aaaooo"
