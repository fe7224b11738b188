"""The way back for a pool that has published more than Redis remembers."""

import json
from typing import Any, NamedTuple

from allocator.pool.history.records import ORIGIN, Recover
from allocator.service.broker.reading import reading
from allocator.service.clock import now
from allocator.service.rounds.positions import Positions
from allocator.service.settings import Settings
from allocator.service.store.pools import PoolStore


class Plan(NamedTuple):
    step: Recover
    missing: int
    """Events that were announced and are in no topic: never sent, or deleted since."""


async def plan_recovery(settings: Settings, store: PoolStore) -> Plan | None:
    """What the output topics know and Redis does not. None if Redis is not behind."""
    state = await store.state()
    async with reading(settings) as reader:
        published = await Positions(settings, reader).sequence(store.pool)
        if published <= state.sequence:
            return None
        found: dict[int, tuple[str, dict[str, Any]]] = {}
        for topic in ("assignments", "rounds", "flags"):
            async for record in reader.scan(await reader.ends([settings.topic(topic)])):
                if (record.key or b"").partition(b"/")[0] == store.pool.encode():
                    event = json.loads(record.value)
                    if event["data"]["sequence"] > state.sequence:
                        found[event["data"]["sequence"]] = topic, event
    events = [pair for _, pair in sorted(found.items())]
    rounds = [event["data"] for topic, event in events if topic == "rounds"]
    last = rounds[-1:] or [event["data"] for event in await store.recent("rounds")]
    numbers = [event["data"].get("round") or 0 for _, event in events]
    flagged = [e["data"]["round"] for _, e in events if e["type"].endswith("improvement.flagged")]
    step = Recover(
        at=now(),
        trail=state.trail,
        sequence=published,
        round=max([state.summary.round if state.summary else 0, *numbers]),
        digest=last[0]["digest"] if last else ORIGIN,
        events=[event for topic, event in events if topic == "assignments"],
        checked=max(flagged, default=0),
    )
    return Plan(step, published - state.sequence - len(found))
