"""One worker against Apache Kafka and Valkey, beside consumers that do nothing. Linux only.

`python -m benchmarks.service [WAITING...]`. docs/operating.md has the method and the figures.
"""

import asyncio
import json
import random
import subprocess
import sys
import tempfile
import time
from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import aclosing, asynccontextmanager
from pathlib import Path
from typing import Any

import numpy as np
from aiokafka import AIOKafkaProducer

from allocator.service.broker.reading import watch
from benchmarks.timing import print_row, spread
from tests.servers.deployment import Deployment, Worker, arrived, event, updated
from tests.servers.kafka import Kafka
from tests.servers.processes import until
from tests.servers.redis import Redis
from tests.service.stored import META

Measure = Callable[[Deployment, Redis, int], dict[str, float]]
RUNS, PEERS_READ = 5, 100_000
INTERVAL, RATE, FREE, ROUNDS = 5, 2_000, 100, 8
POLICY = f"""
version: 1
pools:
  icu:
    resource: consumable
    units: 0
    round_every: {INTERVAL}s
    attributes:
      sofa: {{type: integer, min: 0, max: 24}}
      age: {{type: integer, min: 0, max: 130}}
      svi: {{type: number, min: 0, max: 1}}
      worker: {{type: boolean}}
    priority: [{{lowest: sofa}}, lottery]
    categories:
      - {{name: open, share: 70%}}
      - {{name: vulnerable, share: 20%, preferential: true, eligible: {{svi: {{min: 0.75}}}}}}
      - {{name: workers, share: 10%, preferential: true, eligible: {{worker: true}}}}
"""
draw = random.Random(1)


def arrival(patient: str, sofa: int) -> dict[str, Any]:
    svi, worker = round(draw.random(), 3), draw.random() < 0.1
    return arrived(patient, sofa=sofa, age=draw.randrange(18, 100), svi=svi, worker=worker)


async def send(client: AIOKafkaProducer, topic: str, events: Iterable[dict[str, Any]]) -> None:
    for one in events:
        await client.send(topic, json.dumps(one).encode(), one.get("subject", "").encode())


async def load(service: Deployment, waiting: int) -> None:
    options = {"bootstrap_servers": service.broker.address, "max_batch_size": 2**18}
    async with AIOKafkaProducer(linger_ms=20, **options) as client:
        patients = (arrival(f"patient-{n:07}", draw.randint(1, 24)) for n in range(waiting))
        await send(client, service.settings.inputs[0], patients)


def peer_rate(name: str, service: Deployment, count: int) -> float:
    place = service.broker.address, service.settings.inputs[0], str(count)
    command = [sys.executable, "-m", "benchmarks.peers", name, *place]
    return float(subprocess.run(command, capture_output=True, check=True).stdout)


def resident(worker: Worker) -> float:
    return float(worker.metric("process_resident_memory_bytes"))


def stored(redis: Redis, service: Deployment) -> dict[str, Any]:
    summary = redis.client.hget(f"{service.settings.namespace}:pool:{{icu}}:{META}", "summary")
    return dict(json.loads(summary or '{"waiting": 0}'))


@asynccontextmanager
async def timing(service: Deployment) -> AsyncIterator[tuple[dict[str, float], list[float]]]:
    """Yields where to note when a patient was sent, and the waits until each was seen assigned."""
    sent: dict[str, float] = {}
    waits: list[float] = []

    async def listen() -> None:
        topics = [service.settings.topic("assignments")]
        async with aclosing(watch(service.settings, topics)) as batches:
            async for records in batches:
                subjects = [json.loads(record.value)["subject"] for record in records]
                waits.extend(time.time() - sent.pop(name) for name in subjects if name in sent)

    listening = asyncio.create_task(listen())
    yield sent, waits
    async with asyncio.timeout(300):
        while sent:
            await asyncio.sleep(0.05)
    listening.cancel()
    await asyncio.wait([listening])


async def steady(service: Deployment, redis: Redis, waiting: int) -> tuple[list[float], float]:
    """The waits of patients who arrive first in line, and the longest that checks were pending."""
    topic, producer = service.settings.inputs[0], {"bootstrap_servers": service.broker.address}
    async with timing(service) as (sent, waits), AIOKafkaProducer(**producer) as client:
        start, clear, longest = time.time(), time.time(), 0.0
        for step in range(ROUNDS * FREE):
            # Each arrival comes with two units, so that none has to wait for a later round.
            batch = []
            if step % 2:
                sent[f"urgent-{step}"] = time.time()
                batch += [event("supply.added", units=2), arrival(f"urgent-{step}", 0)]
            for _ in range(RATE * INTERVAL // FREE):
                patient = f"patient-{draw.randrange(waiting):07}"
                batch.append(updated(patient, sofa=draw.randint(1, 24)))
            await send(client, topic, batch)
            if not stored(redis, service)["checks_pending"]:
                clear = time.time()
            longest = max(longest, time.time() - clear)
            await asyncio.sleep(start + (step + 1) * INTERVAL / FREE - time.time())
        await send(client, topic, [event("supply.added", units=FREE)])
    return waits, longest


def measure(service: Deployment, redis: Redis, waiting: int) -> dict[str, float]:
    policy = service.policy(POLICY)
    idle = service.start(policy).ready()
    baseline = resident(idle)
    idle.stop()
    asyncio.run(load(service, waiting))
    count = min(waiting, PEERS_READ)
    peers = {name: peer_rate(name, service, count) for name in ("aiokafka", "faust")}

    worker = service.start(policy)
    log = f"{service.settings.namespace}:pool:{{icu}}:log"
    until(lambda: redis.client.exists(log))
    began = time.perf_counter()
    until(lambda: stored(redis, service)["waiting"] == waiting, timeout=900)
    rate = waiting / (time.perf_counter() - began)
    until(lambda: worker.metric("last_tick_timestamp_seconds") > time.time() - 1, timeout=300)
    memory = (resident(worker) - baseline) / waiting
    waits, checking = asyncio.run(steady(service, redis, waiting))

    # A second worker may be dealt the pool at once, so whichever owns it is the one to kill.
    pair = [worker, service.start(policy).ready()]
    since = time.time() + INTERVAL

    def ticking() -> list[Worker]:
        return [w for w in pair if (w.metric("last_tick_timestamp_seconds") or 0) > since]

    (owner,) = until(ticking, timeout=300)
    owner.kill()
    pair.remove(owner)
    since = time.time()
    until(lambda: pair[0].metric("pool_halted") is not None, timeout=300)
    leased = time.time() - since
    until(ticking, timeout=300)
    resumed = time.time() - since
    return {
        "Bare aiokafka, events a second": peers["aiokafka"],
        "Bare Faust agent": peers["faust"],
        "The worker, from Kafka to applied state": rate,
        "The worker against bare Faust": rate / peers["faust"],
        "Arrival to assignment, 99th percentile, s": float(np.percentile(waits, 99)),
        "The longest that a round's improvement checks took, s": checking,
        "From `kill -9` to a new lease, s": leased,
        "From the new lease to the next round, s": resumed - leased,
        "The worker's memory for each patient, bytes": memory,
    }


def repeated(kafka: Kafka, measure: Measure, size: int, **settings: object) -> dict[str, str]:
    """The median and range of each figure, over runs with a Redis and topics of their own."""
    runs = []
    for _ in range(RUNS):
        with (
            tempfile.TemporaryDirectory() as name,
            Redis(folder := Path(name) / "run") as redis,
            Deployment(kafka, redis.url, folder, log_level="warning", **settings) as service,
        ):
            runs.append(measure(service, redis, size))
        print(f"{size:,}:", *(f"{one:.3g}" for one in runs[-1].values()), file=sys.stderr)
    return {row: spread([run[row] for run in runs]) for row in runs[0]}


def print_table(measure: Measure, sizes: list[int], unit: str, **settings: object) -> None:
    with tempfile.TemporaryDirectory() as name, Kafka(Path(name) / "kafka") as kafka:
        columns = [repeated(kafka, measure, size, **settings) for size in sizes]
    print_row(["", *(f"{size:,} {unit}" for size in sizes)])
    for row in columns[0]:
        print_row([row, *(column[row] for column in columns)])


if __name__ == "__main__":
    sizes = [int(size) for size in sys.argv[1:]] or [100_000, 1_000_000]
    print_table(measure, sizes, "waiting", kafka_session_timeout=10, topic_partitions=6)
