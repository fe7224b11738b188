"""Redis as it is run in earnest: replicated, failed over, and managed by somebody else."""

import pytest

from tests.faults.rig import Rig
from tests.servers.deployment import Deployment, run_command
from tests.servers.failover import Managed, Watched
from tests.servers.processes import free_port, until
from tests.servers.proxy import Proxy
from tests.servers.redis import Redis


def test_workers_leave_a_primary_that_has_become_a_replica(broker, tmp_path):
    with (
        Managed(tmp_path) as redis,
        Deployment(broker, redis.url, tmp_path, redis_replicas=1) as service,
    ):
        rig = Rig(service, seed=3, copies=1, workers=1)
        with rig.traffic:
            rig.resumed()
            redis.fail_over()
            rig.resumed()
        rig.assert_sound()


def test_workers_follow_sentinel_through_a_planned_failover_and_a_death(broker, tmp_path):
    with (
        Watched(tmp_path) as redis,
        Deployment(broker, redis.url, tmp_path, redis_replicas=1) as service,
    ):
        rig = Rig(service, seed=3, copies=1, workers=1)
        with rig.traffic:
            rig.resumed()
            redis.fail_over()
            redis.follow()
            rig.resumed()
            redis.primary.kill()
            redis.await_promotion()
            rig.resumed()
            # Sentinel is asked after each write, and its own death must not stop them.
            redis.sentinel.kill()
        rig.assert_sound()
        assert "a pool is halted" not in rig.workers[0].log


def assert_reached(url):
    done = run_command("status", "--json", env={"redis_url": url})
    assert (done.returncode, done.stderr, '"pools": []' in done.stdout) == (0, "", True)


def test_a_redis_may_leave_fields_out_of_its_info(redis):
    def rewrite(data):
        for field in (b"maxmemory", b"aof_enabled", b"redis_version"):
            data = data.replace(b"\n" + field, b"\n" + b"x" * len(field))
        return data

    with Proxy(redis.port, rewrite) as proxy:
        assert_reached(f"redis://{proxy.address}")


@pytest.mark.parametrize("announced", ["unknown-endpoint", "hostname"])
@pytest.mark.usefixtures("programs")
def test_a_cluster_may_announce_no_endpoint(tmp_path, announced):
    """With no hostname to announce, a node gives a question mark."""
    options = "--cluster-enabled", "yes", "--cluster-port", free_port()
    with Redis(tmp_path, *options, "--cluster-preferred-endpoint-type", announced) as node:
        node.client.execute_command("CLUSTER", "ADDSLOTSRANGE", 0, 16_383)
        until(lambda: b"state:ok" in node.client.execute_command("CLUSTER", "INFO"))
        assert_reached(node.url)
