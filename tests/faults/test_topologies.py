"""The shapes that Redis comes in, and pools that move between workers."""

import shutil
import time
from collections import Counter
from contextlib import ExitStack

from tests.faults.rig import Rig
from tests.faults.sabotage import sabotaged
from tests.servers.deployment import Deployment, arrived
from tests.servers.processes import HOST, free_port, lacking, until
from tests.servers.redis import Redis
from tests.service.policies import icu, pool
from tests.service.stored import META


def test_pools_spread_evenly_and_a_dead_workers_move(service):
    service.variables["lease_timeout"] = 2
    rig = Rig(service, seed=1, copies=2)

    def shares():
        return sorted(Counter(pool["owner"] for pool in rig.status()).values())

    with rig.traffic:
        until(lambda: shares() == [2, 2, 2], "the pools to spread")
        rig.workers.pop().kill()
        rig.resumed()
        assert shares() == [3, 3]
    rig.assert_sound()


def test_a_pool_in_an_endless_round_keeps_its_lease_and_delays_no_other(service, redis):
    service.send(arrived("a", sofa=1))
    policy = icu(more="categories: [{name: endless, share: 100%}]") + pool("ward", 99)
    worker = service.start(policy, command=sabotaged("speed"), lease_timeout=2).ready()
    until(lambda: "spinning" in worker.log)
    began, served = time.time(), 0
    while (worker.metric("last_tick_timestamp_seconds", pool="ward") or 0) < began + 5:
        service.send(arrived(f"w{served}", pool="ward", sofa=1))
        served = len(service.wait_for(served + 1))
    assert {event["data"]["pool"] for event in service.events()} == {"ward"}
    keys = f"{service.settings.namespace}:pool:{{icu}}"
    assert redis.client.hget(f"{keys}:{META}", "fence") == b"1"
    assert redis.client.exists(f"{keys}:lease") == 1


def test_redis_cluster_spreads_the_pools_and_a_node_may_be_killed(broker, tmp_path):
    with ExitStack() as stack:
        buses = [free_port() for _ in range(3)]
        nodes = [
            stack.enter_context(
                Redis(tmp_path / f"node-{bus}", "--cluster-enabled", "yes", "--cluster-port", bus)
            )
            for bus in buses
        ]
        for node, slots in zip(nodes, [(0, 5460), (5461, 10922), (10923, 16383)], strict=True):
            node.client.execute_command("CLUSTER", "ADDSLOTSRANGE", *slots)
            node.client.execute_command("CLUSTER", "MEET", HOST, nodes[0].port, buses[0])
        for node in nodes:
            until(lambda n=node: b"state:ok" in n.client.execute_command("CLUSTER", "INFO"))

        service = stack.enter_context(Deployment(broker, nodes[0].url, tmp_path))
        rig = Rig(service, seed=2, copies=3, workers=2)
        with rig.traffic:
            rig.resumed()
            nodes[1].kill()
            nodes[1].start()
            rig.resumed()
        rig.assert_sound()
        assert all(node.client.keys("*:log") for node in nodes)


def test_the_systems_own_redis_works_and_survives_being_killed(broker, tmp_path):
    """Debian 12 has 7.0, the oldest release that is supported. It has no WAITAOF."""
    binary = shutil.which("redis-server") or lacking("redis-server")
    with (
        Redis(tmp_path / "redis", binary=binary) as redis,
        Deployment(broker, redis.url, tmp_path) as service,
    ):
        rig = Rig(service, seed=4, copies=1, workers=1)
        assert "does not persist" not in rig.workers[0].log
        with rig.traffic:
            service.wait_for(10)
            redis.kill()
            redis.start()
            rig.resumed()
        rig.assert_sound()


def test_a_redis_that_syncs_lazily_and_cannot_be_waited_for_is_warned_about(broker, tmp_path):
    options = "--appendfsync", "everysec", "--rename-command", "WAITAOF", ""
    with (
        Redis(tmp_path / "redis", *options) as redis,
        Deployment(broker, redis.url, tmp_path) as service,
    ):
        assert "does not persist" in service.start(icu()).ready().log
