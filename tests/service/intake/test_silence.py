"""What is dropped without a dead letter is counted, and said to whoever sends it."""

import asyncio
import json
import time
from contextlib import aclosing

from allocator.feeds.messages import Decoder
from allocator.policy.loading import load_policy
from allocator.service.clock import now
from allocator.service.store.link import Link
from allocator.service.store.sources import last_events, note_sources
from tests.servers.deployment import arrived
from tests.servers.processes import free_port, until
from tests.service.policies import icu

DAY = 86_400 * 10**6
FEED = "feed: {attributes: {sofa: {observation: 96790-1}}}"
BOOKING = b"MSH|^~\\&|PAS|NORTH|||20260301101500||SIU^S12|1|P|2.5.1\rPID|||7^^^NORTH\r"


def test_ignored_messages_and_each_sources_last_event_are_exported(service):
    def last(worker):
        name = "allocator_last_event_timestamp_seconds"
        return {s.labels["source"]: s.value for s in worker.samples() if s.name == name}

    began, policy = time.time(), service.policy(icu(more=FEED))
    by_hand = arrived("c", sofa=1) | {"source": "urn:desk", "authid": "night-officer"}
    service.send(BOOKING, BOOKING, by_hand, arrived("a", sofa=1) | {"source": "urn:ward"})
    worker = service.start(policy).ready()
    until(lambda: worker.metric("ignored_total") == 2 and service.committed() == 4)
    (reason,) = [s for s in worker.samples() if s.name == "allocator_ignored_total" and s.value]
    assert reason.labels["reason"] == Decoder(load_policy(policy)).decode(BOOKING).reason
    before = until(lambda: last(worker))
    assert (list(before), before["urn:ward"] > began) == (["urn:ward"], True)

    # A restart must not hide a feed that has fallen silent.
    assert worker.stop() == 0
    worker = service.start(policy)
    assert until(lambda: last(worker)) == before


def test_sources_are_bounded_and_the_long_silent_make_room(service):
    async def noted(sources, received):
        async with aclosing(Link(service.settings)) as link:
            await note_sources(link, sources, received)
            return await last_events(link)

    assert asyncio.run(noted([f"retired-{n}" for n in range(150)], now() - 8 * DAY)) == {}
    names, at = [f"{n:03}" + "\\" * 500 for n in range(150)], now() - DAY
    kept = [name[:120] for name in names[:100]]
    assert asyncio.run(noted(names, at)) == dict.fromkeys([*kept, "(other)"], at)
    assert asyncio.run(noted(names[:1], at + 1))[kept[0]] == at + 1


def test_send_says_what_the_policy_in_force_will_not_take(service, tmp_path):
    file = tmp_path / "events.jsonl"
    events = [arrived("a", sofa=1), arrived("b", pool="icy", sofa=1), arrived("c", sofe=1)]
    file.write_text("\n".join(map(json.dumps, events)))
    blind = service.command("send", file, redis_url=f"redis://127.0.0.1:{free_port()}")
    assert (blind.returncode, "not checked against the policy" in blind.stderr) == (0, True)

    service.start(icu()).ready()
    done = service.command("send", file)
    assert f"{file}:2: refused: unknown pool 'icy'" in done.stderr
    assert f"{file}:3: ignored: icu: 'sofe' is not declared" in done.stderr
    assert "refuses 1, which will be dead letters" in done.stderr
    assert (done.returncode, len(service.records("events"))) == (0, 6)
