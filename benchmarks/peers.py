"""Consumers that do nothing: `python -m benchmarks.peers NAME BROKER TOPIC COUNT` prints a rate."""

import asyncio
import os
import sys
import tempfile
import time
from collections.abc import Callable
from typing import Any

import faust
from aiokafka import AIOKafkaConsumer

Seen = Callable[[int], None]


async def bare_aiokafka(broker: str, topic: str, seen: Seen) -> None:
    options = {"group_id": f"{topic}.aiokafka", "auto_offset_reset": "earliest"}
    async with AIOKafkaConsumer(topic, bootstrap_servers=broker, **options) as consumer:
        while True:
            for records in (await consumer.getmany(timeout_ms=1_000)).values():
                seen(len(records))


async def bare_faust(broker: str, topic: str, seen: Seen) -> None:
    app = faust.App(
        f"{topic}.faust",
        broker=f"kafka://{broker}",
        datadir=tempfile.gettempdir(),
        topic_disable_leader=True,
        topic_allow_declare=False,
        web_enabled=False,
    )

    @app.agent(app.topic(topic, key_serializer="raw", value_serializer="raw"))
    async def acknowledge(stream: Any) -> None:
        async for events in stream.noack_take(500, within=0.05):
            for event in events:
                await stream.ack(event)
            seen(len(events))

    await app.start()
    await asyncio.Future()


def main(name: str, broker: str, topic: str, count: str) -> None:
    batches: list[tuple[float, int]] = []

    def seen(more: int) -> None:
        total = more + (batches[-1][1] if batches else 0)
        batches.append((time.perf_counter(), total))
        if total >= int(count):
            print((total - batches[0][1]) / (batches[-1][0] - batches[0][0]), flush=True)
            os._exit(0)

    asyncio.run({"aiokafka": bare_aiokafka, "faust": bare_faust}[name](broker, topic, seen))


if __name__ == "__main__":
    main(*sys.argv[1:])
