"""Faults in a seeded order, under the judge. `make soak` runs this, two seeds at a time.

SOAK_FAULTS, such as "kill_broker remake_input" or "all", deals just those, once for each mention.
"""

import logging
import os
import random
import shutil
import tempfile
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import redirect_stderr
from pathlib import Path

from tests.faults.dealer import Dealer
from tests.faults.rig import Rig
from tests.servers.deployment import Deployment
from tests.servers.failover import Managed, Watched
from tests.servers.kafka import Cluster

FOR_EACH_SEED = {
    "kill_worker": 10,
    "die_before_publishing": 6,
    "die_after_publishing": 6,
    "freeze_owner": 10,
    "rolling_restart": 3,
    "kill_redis": 10,
    "hang_redis": 8,
    "fail_over": 18,
    "drop_connections": 20,
    "kill_broker": 8,
    "hang_broker": 8,
    "hang_kafka": 4,
    "move_brokers": 4,
    "remake_input": 8,
    "odd_records": 21,
    "resend_too_large": 6,
}


def soak(folder, seed, faults, brokers):
    """Returns how many of each kind were dealt. With an even seed, Redis is under Sentinel."""
    draw, dealt = random.Random(seed), Counter()
    shape, failover = (Managed, "demote_redis") if seed % 2 else (Watched, "sentinel_failover")
    kinds = [failover if kind == "fail_over" else kind for kind in Counter(faults).elements()]
    draw.shuffle(kinds)
    with (
        shape(folder / "redis") as redis,
        Cluster(folder / "kafka", brokers) as kafka,
        Deployment(kafka, redis.url, folder, kafka_brokers=kafka.bootstrap) as service,
    ):
        service.variables |= {"lease_timeout": 3, "topic_partitions": 3, "redis_replicas": 1}
        rig = Rig(service, seed, copies=2, rate=30, cumulative=True)
        dealer = Dealer(rig, redis)
        with rig.traffic:
            rig.resumed()
            for number, kind in enumerate(kinds, 1):
                began = time.monotonic()
                getattr(rig if hasattr(rig, kind) else dealer, kind)(draw.randrange(3))
                rig.resumed()
                dealt[kind] += 1
                took = time.monotonic() - began
                print(f"seed {seed}, {number} of {len(kinds)}: {kind}, {took:.1f} s", flush=True)

        verdict = rig.verdict()
        counts = verdict.counts
        print(f"seed {seed}: {dict(counts)}")
        assert (verdict.wrongs, verdict.owed) == ([], []), verdict
        assert counts["sent"] > counts["distinct_sent"] > 1_000
        assert counts["published"] > counts["distinct_published"] > 500
        assert counts["moved"] and counts["transfers"]
        for worker in rig.workers:
            worker.ready()
            assert worker.get("/healthz")[0] == 200
        assert not any("a pool is halted" in worker.log for worker in service.workers)
        assert not any("pt-" in worker.log for worker in service.workers)
    return dealt


def _long_form(seed):
    folder = Path(tempfile.mkdtemp(prefix=f"soak-{seed}-"))
    print(f"seed {seed}: if it fails, the logs stay in {folder}", flush=True)
    once = os.environ.get("SOAK_FAULTS", "").split()
    faults = list(FOR_EACH_SEED) if once == ["all"] else once or FOR_EACH_SEED
    logging.getLogger("aiokafka").setLevel("CRITICAL")
    with (folder / "last-lines.log").open("w") as file, redirect_stderr(file):
        dealt = soak(folder, seed, faults, brokers=3)
    shutil.rmtree(folder)
    return dealt


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as processes:
        seeds = map(int, os.environ.get("SOAK_SEEDS", "1 2").split())
        total = sum(processes.map(_long_form, seeds), Counter())
    for kind, count in total.most_common():
        print(f"{count:5} {kind}")
    print(f"{total.total():5} faults passed")
