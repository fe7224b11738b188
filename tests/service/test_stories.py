"""Every story of the ledger, each in a pool of its own, from Kafka to Kafka."""

import json
import time

from allocator.policy.fields import SECOND
from allocator.service.clock import now
from tests.pool.stories import PLAIN, STORIES, cloudevents, ending, expected
from tests.servers.processes import until


def test_the_stories_end_rightly_through_a_worker(service):
    pools = {name: PLAIN | story.get("pool", {}) for name, story in STORIES.items()}
    pools = {name: {k: v for k, v in pool.items() if v is not None} for name, pool in pools.items()}
    worker = service.start(json.dumps({"version": 1, "pools": pools})).ready()

    def ticked(since):
        samples = worker.samples()
        ticks = [s.value for s in samples if s.name == "allocator_last_tick_timestamp_seconds"]
        owed = ("allocator_outbox_pending", "allocator_improvement_checks_pending")
        busy = any(sample.value for sample in samples if sample.name in owed)
        return len(ticks) == len(pools) and min(ticks) > since and not busy

    def settle():
        since = time.time()
        until(lambda: ticked(since), "a round in every pool")

    settle()
    start = now()
    for step in range(max(len(story["steps"]) for story in STORIES.values())):
        until(lambda due=start + 2 * step * SECOND: now() >= due, "the story's next step")
        # On a slow machine a step is late, and the stories' clock is held back with it.
        start = now() - 2 * step * SECOND
        told = [e for name, story in STORIES.items() for e in cloudevents(story, step, name, start)]
        service.send(*told, partition=0)
        settle()

    published = service.events() + service.events("flags")
    for name, story in STORIES.items():
        found = ending(event for event in published if event["data"]["pool"] == name)
        assert (name, found) == (name, expected(story, found))
    assert service.records("dead-letters") == []
