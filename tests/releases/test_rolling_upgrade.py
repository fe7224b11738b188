"""Workers of each earlier release meet those of today."""

import os
import signal
from collections import Counter

import pytest

from allocator.pool.history.records import FORMAT, Entry
from tests.faults.rig import Rig
from tests.feeds import resources as fhir
from tests.feeds.hospital import adt, pid
from tests.releases.released import RELEASE_1, RELEASE_2, UNREAD, WRITES
from tests.servers.deployment import COMMAND, arrived
from tests.servers.processes import until
from tests.service.intake.test_feeds import POLICY as FEED_POLICY
from tests.service.policies import pool
from tests.service.stored import Stored


def is_frozen(worker):
    return os.waitid(os.P_PID, worker.process.pid, os.WSTOPPED | os.WNOHANG) is not None


def is_refused_write(line):
    return line.startswith("the ") and "WRONGTYPE" in line


@pytest.mark.parametrize("release", [RELEASE_1, RELEASE_2], ids=lambda release: release.name)
def test_a_rolling_upgrade_loses_and_doubles_nothing(
    apache_kafka, service, redis, release, tmp_path
):
    released = release.command(tmp_path, "pausing")
    refusal = f"Redis holds state of format {FORMAT}, and this release reads {release.format}"
    service.variables |= {"lease_timeout": 3, "topic_partitions": 4}
    rig = Rig(service, seed=1, copies=1, workers=2, command=released)
    leaving, frozen = rig.workers
    state = f"{service.settings.namespace}:{{service}}:state"
    # The same rollout brings a policy that release 0.1 could not read.
    newer = rig.traffic.policy.replace("version: 1", "version: 2") + pool("ward", more="title: W")

    with rig.traffic:
        rig.resumed()
        before = redis.client.hgetall(state)
        first = service.start(newer, command=COMMAND).ready()
        assert leaving.stop() == 0
        second = service.start(newer, command=COMMAND).ready()
        service.wait_for(len(service.events()) + 20)
        rig.resumed([frozen])
        for worker in (first, second):
            assert (worker.metric("standing_by"), worker.get("/healthz")[0]) == (1, 200)
            assert worker.get("/api/pools/beds-0")[0] == 200
        assert redis.client.hgetall(state) == before
        assert [one["state"] for one in rig.status()] == ["running"] * len(rig.traffic.pools)
        assert Stored(service, redis, "beds-0").verify()["rounds"]

        (tmp_path / "pause").touch()
        until(lambda: is_frozen(frozen), "the old worker to freeze with its writes in hand")
        until(lambda: first.metric("policy_version") == 2, "the new workers to take over")
        frozen.process.send_signal(signal.SIGCONT)
        restarted = rig.launch()
        for old in (frozen, restarted):
            assert (old.process.wait(60), refusal in old.log) == (2, True), old.log
        failed = [line.split()[1] for line in frozen.log.splitlines() if is_refused_write(line)]
        assert sorted(failed) == sorted(WRITES), frozen.log
        rig.workers = [first.ready(), second.ready()]
        service.wait_for(len(service.events()) + 20)

    rig.traffic.pools.append("ward")
    verdict = rig.verdict()
    assert (verdict.wrongs, verdict.owed) == ([], [])
    assert verdict.counts["distinct_sent"] > 300
    assert first.metric("standing_by") == second.metric("standing_by") == 0
    for name in rig.traffic.pools[:-1]:
        report = Stored(service, redis, name).verify("--published")
        assert report["published_rounds"] == report["rounds"] > 0


def test_a_batch_that_an_old_worker_stored_and_did_not_record_takes_effect_once(
    service, redis, tmp_path
):
    service.variables |= {"lease_timeout": 1, "kafka_session_timeout": 2}
    stored = Stored(service, redis)

    def logged():
        rows = redis.client.xrange(stored.key("log"))
        entries = [Entry.decode("icu", row[b"record"]) for _, row in rows]
        return Counter(event.patient for entry in entries for event in entry.events)

    # One batch of records reaches the worker as one chunk.
    service.send(
        adt(person=pid("hl7^^^HOSP")).encode(),
        fhir.bundle(fhir.patient(), fhir.observation(valueInteger=3)),
        arrived("cloudevent", age=50, sofa=1),
        adt(person=pid("unread^^^HOSP")).encode(),
        partition=0,
    )
    old = service.start(FEED_POLICY, command=RELEASE_2.command(tmp_path, "dying"))
    assert old.process.wait(60) == -signal.SIGKILL, old.log
    before = logged()
    assert before.keys() == {"HOSP|hl7", "HOSP|T-1", "cloudevent"}

    worker = service.start(FEED_POLICY)
    assert service.wait_for(1)[0]["subject"] == "cloudevent"
    after = logged()
    assert (after.pop(UNREAD, 0) > 0, after) == (True, before)
    until(lambda: worker.metric("events_total", outcome="repeat"), "the repeats to be counted")
    assert not service.records("dead-letters")
