"""What a page of a list takes, and what keeping the lists costs a pool's owner.

`python -m benchmarks.lists [WAITING]`. docs/desk.md has the method and the figures.
"""

import asyncio
import gc
import itertools
import random
import statistics
import sys
import tempfile
import time
from contextlib import aclosing
from pathlib import Path

from aiohttp import web
from aiohttp.test_utils import TestClient, TestServer

from allocator.policy.loading import load_policy
from allocator.service.settings import Settings
from allocator.service.store.link import Link
from allocator.service.store.pools import ListChange
from allocator.service.store.service import ServiceStore
from allocator.service.web.routes import add_web
from benchmarks.service import POLICY
from tests.servers.deployment import SEED
from tests.servers.redis import Redis
from tests.service.owned import Owned

RUNS, BATCH, REQUESTS, TOKEN = 5, 1_000, 30, "a-token-for-benchmarks"
draw = random.Random(1)


class NoLists:
    outdated = False

    def __init__(self, pool):
        pool.core.queue.changed = None

    def change(self):
        return ListChange(False, [], "")


def values():
    return {
        "age": draw.randrange(18, 100),
        "svi": round(draw.random(), 3),
        "worker": draw.random() < 0.1,
    }


def arrival(number):
    return "patient.arrived", f"patient-{number:07}", values() | {"sofa": draw.randint(1, 24)}


def update(waiting):
    patient = f"patient-{draw.randrange(waiting):07}"
    return "patient.priority_updated", patient, {"sofa": draw.randint(1, 24)}


def stays():
    """Batches in which patients arrive without a score, then get one, and then leave."""
    for start in itertools.count(0, BATCH):
        names = [f"passing-{n:07}" for n in range(start, start + BATCH)]
        yield [("patient.arrived", name, values()) for name in names]
        yield [("patient.priority_updated", name, {"sofa": draw.randint(1, 24)}) for name in names]
        yield [("patient.departed", name, None) for name in names]


async def apply(owner, redis, batch):
    """The processor time of the owner and of Redis, from reading the log to the commit."""

    def used():
        cpu = redis.client.info("cpu")
        return cpu["used_cpu_sys"] + cpu["used_cpu_user"]

    await owner.append([owner.event(k, p, **({"attributes": v} if v else {})) for k, p, v in batch])
    before, began = used(), time.process_time()
    await owner.stored.follow(owner.active)
    return time.process_time() - began + used() - before


async def overhead(pair, redis, batches):
    """The two owners take turns at each batch, so that both meet the same machine."""
    spent = dict.fromkeys(pair, 0.0)
    for turn, batch in enumerate(batches):
        for owner in pair[:: 1 if turn % 2 else -1]:
            spent[owner] += await apply(owner, redis, batch)
    return 100 * (spent[pair[0]] / spent[pair[1]] - 1)


async def page(client, owner, redis, waiting, query):
    """Milliseconds, just after a patient's place has changed."""
    await apply(owner, redis, [update(waiting)])
    began = time.perf_counter()
    reply = await client.get(f"/api/pools/{owner.name}/patients?limit=50&{query}")
    found = await reply.json()
    assert found["patients"]
    return 1_000 * (time.perf_counter() - began)


def fresh_routes(link, settings):
    add_web(app := web.Application(), link, settings)
    return TestClient(TestServer(app), headers={"Authorization": f"Bearer {TOKEN}"})


def report(what, figures, unit=""):
    low, middle, high = min(figures), statistics.median(figures), max(figures)
    print(f"{what:<58} {middle:7.2f}{unit} ({low:.2f} to {high:.2f})", flush=True)


async def measure(redis, policy, waiting):
    settings = Settings(redis_url=redis.url, lottery_seed=SEED, api_token=TOKEN)
    async with aclosing(Link(settings)) as link, aclosing(Link(settings)) as other:
        await ServiceStore(link).propose(policy, "")
        large, bare, small = (Owned(link, policy.pools["icu"], name) for name in ("a", "b", "c"))
        for owner in large, bare, small:
            await owner.take_over()
        bare.stored._lists = NoLists(bare.pool)
        await apply(small, redis, list(map(arrival, range(100))))

        numbers, flow = iter(range(waiting)), stays()
        loads = {
            "arrivals": lambda: (
                [arrival(next(numbers)) for _ in range(BATCH)]
                for _ in range(waiting // BATCH // RUNS)
            ),
            "updates": lambda: ([update(waiting) for _ in range(BATCH)] for _ in range(50)),
            "whole stays": lambda: itertools.islice(flow, 60),
            "one event a commit": lambda: ([update(waiting)] for _ in range(1_000)),
        }
        for name, load in loads.items():
            shares = [await overhead((large, bare), redis, load()) for _ in range(RUNS)]
            report(f"lists add to the owner and Redis: {name}", shares, "%")
        size = redis.client.memory_usage(f"{settings.namespace}:pool:{{a}}:lists", samples=0)
        report("bytes in Redis for each patient", [size / len(large.pool.ledger.patients)])

        firsts = []
        for _ in range(RUNS):
            async with fresh_routes(other, settings) as client:
                firsts.append(await page(client, large, redis, waiting, "category=open"))
        report(f"a worker's first page: ms with {waiting:,}", firsts)
        async with fresh_routes(other, settings) as client:
            sizes = (large, waiting), (small, 100)
            for owner, n in sizes:
                await page(client, owner, redis, n, "category=open")
            searches = (f"status=waiting&q=patient-{n % 100:07}" for n in itertools.count())
            for name, queries in {
                "a page": itertools.repeat("category=open"),
                "a search": searches,
            }.items():
                runs = []
                for _ in range(RUNS):
                    pairs = [
                        [await page(client, owner, redis, n, query) for owner, n in sizes]
                        for query in itertools.islice(queries, REQUESTS)
                    ]
                    runs.append([statistics.median(times) for times in zip(*pairs, strict=True)])
                report(f"{name}: ms with {waiting:,}", [one for one, _ in runs])
                report("  over the time with 100", [one / other for one, other in runs], "x")


def main(waiting):
    gc.set_threshold(50_000, 20, 200)  # As a worker has it.
    with tempfile.TemporaryDirectory() as folder, Redis(Path(folder)) as redis:
        (file := Path(folder, "policy.yaml")).write_text(POLICY)
        asyncio.run(measure(redis, load_policy(file), waiting))


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 100_000)
