"""What a pool's history costs in Redis, and how long an audit of it takes.

    python -m benchmarks.storage [--patients 50000]

Runs the demo's policy on embedded servers. Each patient arrives with four attributes and has one
update, and a tenth of them are served.
"""

import argparse
import asyncio
import gc
import json
import random
import resource
import subprocess
import sys
import tempfile
import tracemalloc
import uuid
from contextlib import aclosing
from importlib.resources import files
from pathlib import Path

from redis import Redis

from allocator.events.incoming import Event
from allocator.policy.loading import load_policy
from allocator.pool.history import snapshot
from allocator.service.clock import now
from allocator.service.embedded import embedded
from allocator.service.intake.publishing import publish
from allocator.service.logs import start_logging
from allocator.service.settings import Settings
from allocator.service.store.compression import decompress
from allocator.service.store.link import Link
from allocator.service.store.pools import PoolStore
from allocator.service.store.state import PoolState
from allocator.service.worker import open_worker
from benchmarks.timing import spread

POOL, ROUNDS, RUNS = "icu", 10, 5
draw = random.Random(1)


def message(kind: str, patient: str, **data: object) -> bytes:
    name = str(uuid.UUID(int=draw.getrandbits(128)))
    event = Event(kind, POOL, patient, now(), "urn:hospital:ward-3", name, data)
    return json.dumps(event.as_cloudevent()).encode()


def arrival(patient: str) -> bytes:
    values = {
        "sofa": draw.randint(0, 24),
        "age": draw.randint(18, 95),
        "svi": round(draw.random(), 4),
        "essential_worker": draw.random() < 0.2,
    }
    return message("patient.arrived", patient, attributes=values)


async def fill(settings: Settings, patients: list[str]) -> PoolState:
    policy = load_policy(Path(str(files("allocator.cli.demo") / "policy.yaml")))
    # The updates change no priority, so that the time goes on storing and not on checks.
    messages = [message("capacity.set", "", units=0), *map(arrival, patients)]
    messages += [
        message("patient.priority_updated", one, attributes={"age": draw.randint(18, 95)})
        for one in patients
    ]
    await publish(settings, messages)
    async with open_worker(settings, policy, False) as worker, aclosing(Link(settings)) as link:
        running, store = asyncio.create_task(worker.run()), PoolStore(link, POOL)
        for number in range(1, ROUNDS + 1):
            units = number * len(patients) // (10 * ROUNDS)
            await publish(settings, [message("capacity.set", "", units=units)])
            while not settled(state := await store.state(), units):
                if running.done():
                    running.result()
                await asyncio.sleep(0.1)
        running.cancel()
        await asyncio.wait([running])
    return state


def settled(state: PoolState, units: int) -> bool:
    summary = state.summary
    done = summary and summary.taken == units and not summary.checks_pending
    return bool(done and state.shelf.saved and not state.outbox)


def report_sizes(settings: Settings, state: PoolState, events: int, served: int) -> None:
    redis = Redis.from_url(settings.redis_url.get_secret_value())
    prefix, saved = f"{settings.namespace}:pool:{{{POOL}}}:", state.shelf.saved[-1]

    def size(name: str) -> int:
        return redis.memory_usage(prefix + name, samples=0)

    lines = [decompress(redis.hget(prefix + saved.name, n)) for n in range(saved.blocks)]
    tracemalloc.start()
    patients = len(snapshot.restore(POOL, settings.seed(), lines).ledger.patients)
    memory = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    print(f"log          {size('log') / events:8.0f} bytes an event")
    print(f"fingerprints {size('seen') / events:8.0f} bytes an event")
    print(f"snapshot     {size(saved.name) / patients:8.0f} bytes a patient")
    print(f"  inflated   {sum(map(len, lines)) / patients:8.0f} bytes a patient")
    print(f"  in memory  {memory / patients:8.0f} bytes a patient")
    print(f"journal      {size('journal') / served:8.0f} bytes an assignment")
    print(f"rounds       {size('rounds') / state.summary.round:8.0f} bytes a recent round")


def report_times(settings: Settings, patient: str, events: int) -> None:
    variables = {
        "ALLOCATOR_REDIS_URL": settings.redis_url.get_secret_value(),
        "ALLOCATOR_LOTTERY_SEED": settings.seed(),
        "ALLOCATOR_NAMESPACE": settings.namespace,
    }
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "history.jsonl")
        for words in (["explain", POOL, patient], ["verify", POOL, "--export", str(file)]):
            command, times = [sys.executable, "-m", "allocator", *words], []
            for _ in range(RUNS):
                file.unlink(missing_ok=True)
                used = processor_time()
                subprocess.run(command, env=variables, check=True, capture_output=True)
                times.append(processor_time() - used)
            print(f"{words[0]:<12} {spread(times)} s of processor time")
        print(f"export       {file.stat().st_size / events:8.0f} bytes an event")


def processor_time() -> float:
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--patients", type=int, default=50_000)
    count = parser.parse_args().patients
    if count < 10_000:
        parser.error("fewer than 10000 patients do not lead to a snapshot")
    patients = [f"HOSP|{draw.randrange(10**10):010}" for _ in range(count)]
    start_logging("ERROR", libraries="CRITICAL")
    with embedded(http="127.0.0.1:0") as settings:
        state = asyncio.run(fill(settings, patients))
        events, served = 2 * count + ROUNDS + 1, state.summary.taken
        print(f"{count:,} patients, {events:,} events, {state.summary.round} rounds")
        report_sizes(settings, state, events, served)
        report_times(settings, patients[0], events)


if __name__ == "__main__":
    gc.set_threshold(50_000, 20, 200)  # As the command has it.
    main()
