"""The step to today's format, on the Redis that each earlier release stored."""

import asyncio
import json
import struct
import time
from contextlib import aclosing, suppress
from functools import partial

import pytest
import redis

from allocator.policy.loading import load_policy
from allocator.pool.history.records import FORMAT
from allocator.service.active_policy import ActivePolicy
from allocator.service.faults import Unavailable
from allocator.service.settings import Settings
from allocator.service.store import names, service
from allocator.service.store.link import Link
from allocator.service.store.pools import PoolStore
from allocator.service.store.service import ServiceStore
from tests.releases import test_dumps
from tests.releases.released import RELEASE_1, RELEASE_2
from tests.releases.surface import printed
from tests.releases.test_dumps import FORMAT_1, FORMAT_2, on
from tests.servers.deployment import Deployment, run_command
from tests.servers.kafka import Kafka
from tests.servers.processes import until

RELEASES = {FORMAT_1.name: RELEASE_1, FORMAT_2.name: RELEASE_2}
LATER = (time.time() + 86_400) * 1_000

pytestmark = on(FORMAT_1, FORMAT_2)
restored = test_dumps.restored


class Old:
    """A restored dump, with the keys and the scripts of the release that wrote it."""

    def __init__(self, dump, variables):
        self.client, self.settings = redis.from_url(variables["redis_url"]), Settings(**variables)
        self.release, self.policy = RELEASES[dump.name], load_policy(dump.folder / "policy.yaml")
        self.state = f"{dump.name}:{{service}}:state"
        self.heartbeats = f"{dump.name}:{{service}}:{self.release.heartbeats}"

    def key(self, name, pool="icu"):
        return f"{self.settings.namespace}:pool:{{{pool}}}:{name}"

    @property
    def format(self):
        return int(self.client.hget(self.state, "format"))

    def everything(self):
        return {key: self.client.dump(key) for key in self.client.scan_iter()}

    def run(self, script, keys, *arguments):
        return self.client.eval(self.release.script(script), len(keys), *keys, *arguments)

    def heartbeat(self):
        return self.run("heartbeat", [self.heartbeats], "old", 600_000)

    def lease(self, pool="icu"):
        keys = [self.key(name, pool) for name in ("meta", "lease")]
        return self.run("lease", keys, "old/1", 600_000, 0, 0, "loading")

    def append(self, pool="icu"):
        keys = [self.key(name, pool) for name in ("meta", "log", "seen", "supplies")]
        stamp = struct.pack("<16sd", b"a fingerprint", LATER * 1_000)
        return self.run("append", keys, "mark:events/0", 0, 1, 0, "[0,1,[", "[]", stamp)

    def with_link(self, act):
        async def run():
            async with aclosing(Link(self.settings)) as link:
                return await act(link)

        return asyncio.run(run())

    def upgrade(self):
        return self.with_link(lambda link: ServiceStore(link).upgrade(self.policy))


@pytest.fixture
def old(dump, restored):
    return Old(dump, restored)


@pytest.fixture(scope="module")
def own_broker(apache_kafka, tmp_path_factory):
    """Each dump fixes its namespace, whose topics another test has on the shared broker."""
    with Kafka(tmp_path_factory.mktemp("kafka")) as broker:
        yield broker


def test_the_format_changes_only_once_no_old_worker_can_write(old):
    client, meta, was = old.client, old.key("meta"), old.release.format
    fence = int(client.hget(meta, "fence"))

    async def propose(link):
        active = ActivePolicy(link, old.settings, old.policy, False)
        with suppress(Unavailable):
            await active.propose()
        return old.format, active.in_force.is_set()

    old.heartbeat()
    before = old.everything()
    assert (old.with_link(propose), old.everything()) == ((was, False), before)
    # One that cannot reach Kafka has no heartbeat, and still keeps its pools.
    client.delete(old.heartbeats)
    client.set(old.key("lease"), client.hget(meta, "owner"))
    before = old.everything()
    assert (old.with_link(propose), old.everything()) == ((was, False), before)

    client.delete(old.key("lease"))
    assert [old.with_link(propose) for _ in range(2)] == [(FORMAT, False), (FORMAT, True)]
    assert int(client.hget(old.key(names.current("meta")), "fence")) > fence
    versions = client.hmget(old.state, "version", "policy_version", names.current("policy_version"))
    assert versions == [None, None, b"1"]


def test_after_the_upgrade_no_script_of_an_old_worker_changes_anything(old):
    # The policy may name a pool that has stored nothing yet.
    pools = old.policy.pools | {"unused": old.policy.pools["icu"]}
    old.policy = old.policy.model_copy(update={"pools": pools})
    assert old.upgrade()
    before = old.everything()
    attempts = [
        old.heartbeat,
        *(partial(write, pool) for write in (old.lease, old.append) for pool in pools),
        partial(old.run, "forget", [old.key("meta"), old.key("seen")], LATER * 1_000),
    ]
    for attempt in attempts:
        with pytest.raises(redis.ResponseError, match="WRONGTYPE"):
            attempt()
    sealed = old.client.hget(old.state, "seed_commitment")
    answer = old.run("propose", [old.state], old.release.format, sealed, 9, "")
    assert (int(answer[0]), old.everything()) == (FORMAT, before)


def test_an_upgrade_that_is_cut_short_lets_no_old_worker_join_and_can_be_finished(
    old, restored, monkeypatch
):
    def fail(*arguments):
        raise Unavailable

    before = standing(restored)
    with monkeypatch.context() as patch, pytest.raises(Unavailable):
        patch.setattr(PoolStore, "lease", fail)
        old.upgrade()
    with pytest.raises(redis.ResponseError, match="WRONGTYPE"):
        old.heartbeat()
    assert (old.format, standing(restored)) == (old.release.format, before)
    assert (old.upgrade(), old.format, standing(restored)) == (True, FORMAT, before)


def test_the_format_stays_if_an_old_worker_has_just_brought_another_policy(old):
    newer = old.policy.model_copy(update={"version": 2})
    sealed = old.client.hget(old.state, "seed_commitment")
    old.run("propose", [old.state], old.release.format, sealed, 2, newer.model_dump_json())
    assert (old.upgrade(), old.format) == (False, old.release.format)
    old.policy = newer
    assert (old.upgrade(), old.format) == (True, FORMAT)


def test_a_pool_that_the_policy_had_dropped_comes_back_with_its_history(old):
    async def take(link):
        store = PoolStore(link, "doses")
        before = await store.state()
        assert await link.one(store.lease("new/1", 0, False, 0, ""))
        return before, await store.state()

    old.policy = old.policy.model_copy(update={"pools": {"icu": old.policy.pools["icu"]}})
    assert old.upgrade()
    before, after = old.with_link(take)
    assert (after.steps > 0, after) == (True, before.model_copy(update={"notice": ""}))
    with pytest.raises(redis.ResponseError, match="WRONGTYPE"):
        old.append("doses")


def test_the_next_format_takes_over_by_the_same_rule(old, restored, monkeypatch):
    before = standing(restored)
    assert old.upgrade()
    link = Link(old.settings)
    workers, icu = ServiceStore(link), PoolStore(link, "icu")
    alive, lease = workers._alive, icu.lease("today/1", 600, False, 0, "")
    old.client.zadd(alive, {"today": LATER})

    for module in (names, service):
        monkeypatch.setattr(module, "FORMAT", FORMAT + 1)
    assert (old.upgrade(), old.format) == (False, FORMAT)
    old.client.delete(alive)
    assert (old.upgrade(), old.format, standing(restored)) == (True, FORMAT + 1, before)
    assert old.client.hget(old.state, workers._version) is None
    with pytest.raises(redis.ResponseError, match="WRONGTYPE"):
        old.client.execute_command(*lease.command)


@pytest.mark.parametrize("command", ["reconcile", "recover"])
def test_no_command_hands_an_old_worker_anything(old, restored, own_broker, command, tmp_path):
    (tmp_path / "census.csv").write_text("patient\nnew\n")
    more = [tmp_path / "census.csv", "--apply", "--yes"] if command == "reconcile" else []
    before = old.everything()
    done = run_command(command, "icu", *more, env=restored | {"kafka_brokers": own_broker.address})
    assert (done.returncode, "finish the upgrade first" in done.stderr) == (1, True), done.stderr
    assert old.everything() == before


def standing(env):
    """Each pool's counts, and the status and the units of every patient of `icu`."""
    counts = ("units", "taken", "waiting", "incomplete", "round", "categories")
    pools = json.loads(printed("status", "--json", env=env))["pools"]
    told = [json.loads(printed("explain", "icu", id, "--json", env=env))["now"] for id in "abcd"]
    return (
        [{name: pool[name] for name in counts} for pool in pools],
        [(now["status"], now["units"]) for now in told],
    )


def test_upgrading_moves_no_unit(dump, restored, own_broker, tmp_path):
    before, url = standing(restored), restored.pop("redis_url")
    with Deployment(own_broker, url, tmp_path, retention="36500d", **restored) as deployment:
        began = time.time()
        worker = deployment.start(dump.folder / "policy.yaml").ready()
        (owed,) = deployment.wait_for(1)
        assert (owed["id"], owed["subject"]) == (dump.owed, "d")
        ticked = partial(worker.metric, "last_tick_timestamp_seconds")
        until(lambda: all((ticked(pool=p) or 0) > began for p in ("icu", "doses")), "both to run")
        assert (standing(deployment.variables), deployment.events()) == (before, [owed])
        assert dump.digest in printed("verify", "icu", env=deployment.variables)
        journal = redis.from_url(url).xrange(f"{dump.name}:pool:{{icu}}:journal")
        steps = [json.loads(row[b"record"]) for _, row in journal]
        assert [step["format"] for step in steps if step["step"] == "upgrade"] == [FORMAT]
