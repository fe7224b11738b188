"""Workers of release 0.1 meet those of today.

The release is kept beside this file, so that the test runs in a clone that has no history. This
command made the archive: `git archive -9 --output release-0.1.tar.gz aafd015 allocator`.
"""

import signal
import sys
from pathlib import Path

import pytest

from tests.deployment.tools import run
from tests.faults.rig import Rig
from tests.servers.deployment import COMMAND
from tests.servers.processes import until
from tests.service.policies import pool
from tests.service.stored import Stored

RELEASE = Path(__file__).with_name("release-0.1.tar.gz")
REFUSAL = "Redis holds state of format 2, and this release reads 1"


@pytest.fixture
def released(programs, tmp_path):
    """The command that runs it."""
    run("tar", "-xzf", RELEASE, cwd=tmp_path)
    # That release reads HL7 with a library that is no longer installed. No HL7 is sent here.
    (tmp_path / "medforge.py").write_text("Segment = Field = object\n")
    program = f"import sys; sys.path.insert(0, {str(tmp_path)!r}); import allocator.__main__"
    return [sys.executable, "-c", program]


def test_a_rolling_upgrade_loses_and_doubles_nothing(apache_kafka, service, redis, released):
    service.variables |= {"lease_timeout": 3, "topic_partitions": 4}
    rig = Rig(service, seed=1, copies=1, workers=2, command=released)
    leaving, frozen = rig.workers
    state = f"{service.settings.namespace}:{{service}}:state"
    # The same rollout brings a policy that the release could not read.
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

        frozen.process.send_signal(signal.SIGSTOP)
        until(lambda: first.metric("policy_version") == 2, "the new workers to take over")
        frozen.process.send_signal(signal.SIGCONT)
        restarted = rig.launch()
        for old in (frozen, restarted):
            assert (old.process.wait(60), REFUSAL in old.log) == (2, True), old.log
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
