"""The step from format 1, on the Redis that release 0.1 stored."""

import asyncio
import json
import time
from contextlib import aclosing, suppress
from functools import partial

import pytest
import redis

from allocator.policy.loading import load_policy
from allocator.service.active_policy import ActivePolicy
from allocator.service.faults import Unavailable
from allocator.service.settings import Settings
from allocator.service.store.link import Link
from tests.releases import test_dumps
from tests.releases.surface import printed
from tests.releases.test_dumps import FORMAT_1, on
from tests.servers.deployment import Deployment
from tests.servers.kafka import Kafka
from tests.servers.processes import until

STORED, DIGEST = FORMAT_1.folder, FORMAT_1.digest

pytestmark = on(FORMAT_1)
restored = test_dumps.restored


def test_the_format_changes_only_once_no_old_worker_can_write(restored):
    client, settings = redis.from_url(restored["redis_url"]), Settings(**restored)
    workers, state = "format-1:{service}:workers", "format-1:{service}:state"
    lease, meta = "format-1:pool:{icu}:lease", "format-1:pool:{icu}:meta"
    fence = int(client.hget(meta, "fence"))

    async def propose():
        async with aclosing(Link(settings)) as link:
            active = ActivePolicy(link, settings, load_policy(STORED / "policy.yaml"), False)
            with suppress(Unavailable):
                await active.propose()
            return int(client.hget(state, "format")), active.in_force.is_set()

    client.zadd(workers, {"old": (time.time() + 600) * 1_000})
    assert asyncio.run(propose()) == (1, False)
    # One that cannot reach Kafka has no heartbeat, and still keeps its pools.
    client.delete(workers)
    client.set(lease, client.hget(meta, "owner"))
    assert asyncio.run(propose()) == (1, False)
    assert int(client.hget(meta, "fence")) == fence

    client.delete(lease)
    assert [asyncio.run(propose()) for _ in range(2)] == [(2, False), (2, True)]
    assert int(client.hget(meta, "fence")) > fence
    assert client.hmget(state, "version", "policy_version") == [None, b"1"]
    with pytest.raises(redis.ResponseError, match="WRONGTYPE"):
        client.zadd(workers, {"old": 0})


def standing(env):
    """Each pool's counts, and the status and the units of every patient of `icu`."""
    counts = ("units", "taken", "waiting", "incomplete", "round", "categories")
    pools = json.loads(printed("status", "--json", env=env))["pools"]
    told = [json.loads(printed("explain", "icu", id, "--json", env=env))["now"] for id in "abcd"]
    return (
        [{name: pool[name] for name in counts} for pool in pools],
        [(now["status"], now["units"]) for now in told],
    )


def test_upgrading_moves_no_unit(restored, apache_kafka, tmp_path):
    before, url = standing(restored), restored.pop("redis_url")
    with (
        # The dump fixes the namespace, whose topics another test has on the shared broker.
        Kafka(tmp_path / "kafka") as broker,
        Deployment(broker, url, tmp_path, retention="36500d", **restored) as service,
    ):
        began = time.time()
        worker = service.start(STORED / "policy.yaml").ready()
        (owed,) = service.wait_for(1)
        assert (owed["id"], owed["subject"]) == ("icu-15", "d")
        ticked = partial(worker.metric, "last_tick_timestamp_seconds")
        until(lambda: all((ticked(pool=p) or 0) > began for p in ("icu", "doses")), "both to run")
        assert (standing(service.variables), service.events()) == (before, [owed])
        assert DIGEST in printed("verify", "icu", env=service.variables)
