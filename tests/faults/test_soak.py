"""Every fault, in a seeded order. `make soak` deals each three times, for five seeds."""

import os
import random

import pytest

from tests.faults.rig import Rig, private_servers
from tests.servers.processes import until

SEEDS = [int(seed) for seed in os.environ.get("SOAK_SEEDS", "").split()]


@pytest.mark.timeout(3_600 if SEEDS else 600)
@pytest.mark.parametrize("seed", SEEDS or [0])
def test_no_patient_is_lost_and_no_unit_is_given_twice(apache_kafka, tmp_path, seed):
    draw = random.Random(seed)
    with private_servers(tmp_path) as (service, redis, to_redis, to_kafka):
        rig = Rig(service, seed, copies=6 if SEEDS else 3)

        def noticed():
            until(lambda: all(w.get("/readyz")[0] == 503 for w in rig.workers), "the outage")

        def kill_redis(index):
            redis.kill()
            noticed()
            redis.start()

        def restart_broker(index):
            service.broker.kill()
            service.broker.start()

        def drop_connections(index):
            for _ in range(3):
                to_redis.drop()
                to_kafka.drop()
                rig.resumed()

        def hang_redis(index):
            with to_redis.hanging():
                noticed()

        def hang_kafka(index):
            with to_kafka.hanging():
                noticed()

        faults = [kill_redis, restart_broker, drop_connections, hang_redis, hang_kafka]
        faults += [rig.kill_worker, rig.freeze_owner, rig.rolling_restart]
        faults += [rig.die_before_publishing, rig.die_after_publishing]
        faults *= 3 if SEEDS else 1
        draw.shuffle(faults)
        with rig.traffic:
            rig.resumed()
            for fault in faults:
                print(fault.__name__, end=" ", flush=True)
                fault(draw.randrange(3))
                rig.resumed()

        verdict = rig.verdict()
        print(f"\nseed {seed}: {len(faults)} faults, {dict(verdict.counts)}")
        assert (verdict.wrongs, verdict.owed) == ([], [])
        assert verdict.counts["sent"] > verdict.counts["distinct_sent"] > 1_000
        assert verdict.counts["published"] > verdict.counts["distinct_published"] > 500
        for worker in rig.workers:
            worker.ready()
            assert worker.get("/healthz")[0] == 200
        assert not any("pt-" in worker.log for worker in service.workers)
