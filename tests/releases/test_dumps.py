"""What each release stored in Redis opens in this one. If a test fails, mend the reader.

Never edit the files. Redis 7.0 wrote each dump, under the policy beside it. Retention had trimmed
`icu`, and its worker had died with round 4 committed and not yet published. That round offered a
bed to `d`. The patient `b` had taken over the offer of a merged id.
"""

import json
import shutil
from pathlib import Path
from typing import NamedTuple

import pytest

from tests.releases.surface import printed
from tests.servers.deployment import SEED, Deployment, event, run_command
from tests.servers.processes import until
from tests.servers.redis import Redis


class Dump(NamedTuple):
    name: str
    """The name of its folder, which is also its namespace in Redis."""
    digest: str
    """The digest of round 4 of `icu`."""
    owed: str
    """The id of the offer that is still in the outbox."""
    following: list[tuple[str, str]]
    """The id and the patient of each event that the departure of `a` brings about."""

    @property
    def folder(self):
        return Path(__file__).with_name(self.name)


FORMAT_1 = Dump(
    name="format-1",
    digest="e4bb684a8f03c2cee3d0c22c1b18917213c86643f75bd8dbf071af1a187ecba6",
    owed="icu-15",
    following=[("icu-17", "a")],
)
FORMAT_2 = Dump(
    name="format-2",
    digest="50398696626bcaf95c716831e18803054e7a27b9f54d2aebf5e1911f1563d8be",
    owed="icu-21",
    # Nothing has been said of `e` since the snapshot, so its saved index gives them their place.
    following=[("icu-23", "a"), ("icu-24", "e")],
)


def on(*dumps):
    """Runs a test once for each of these, as its `dump`."""
    return pytest.mark.parametrize("dump", dumps, ids=lambda dump: dump.name)


@pytest.fixture
def restored(dump, tmp_path):
    """The settings that reach a Redis which has loaded the dump."""
    server = Redis(tmp_path / "redis", "--appendonly", "no")
    shutil.copy(dump.folder / "dump.rdb", server.folder)
    with server:
        yield {"redis_url": server.url, "namespace": dump.name, "lottery_seed": SEED}


@on(FORMAT_1, FORMAT_2)
def test_the_export_verifies(dump):
    done = run_command("verify", dump.folder / "icu.jsonl", env={"lottery_seed": SEED})
    assert (done.returncode, dump.digest in done.stdout) == (0, True), done.stderr


@on(FORMAT_1, FORMAT_2)
def test_the_dump_verifies_and_explains(dump, restored):
    assert dump.digest in printed("verify", "icu", env=restored)
    assert json.loads(printed("verify", "doses", "--json", env=restored))["verified"]
    merged = json.loads(printed("explain", "icu", "b", "--json", env=restored))
    assert merged["now"]["status"] == "offered"


def as_recorded(found, recorded):
    """What was found, without the fields that a later release has added."""
    if isinstance(found, dict) and isinstance(recorded, dict):
        return {key: as_recorded(found[key], recorded[key]) for key in recorded if key in found}
    if isinstance(found, list) and isinstance(recorded, list) and len(found) == len(recorded):
        return list(map(as_recorded, found, recorded))
    return found


@on(FORMAT_2)
def test_the_lists_are_read_with_no_worker(dump, restored):
    """lists.json has what the release printed for each command."""
    recorded = json.loads((dump.folder / "lists.json").read_text())
    found = {line: json.loads(printed(*line.split(), "--json", env=restored)) for line in recorded}
    assert as_recorded(found, recorded) == recorded


@on(FORMAT_1, FORMAT_2)
def test_a_worker_goes_on_from_the_dump(dump, restored, broker, tmp_path):
    url = restored.pop("redis_url")
    with Deployment(broker, url, tmp_path, retention="36500d", **restored) as service:
        worker = service.start(dump.folder / "policy.yaml").ready()
        (owed,) = service.wait_for(1)
        assert (owed["id"], owed["subject"]) == (dump.owed, "d")

        service.send((dump.folder / "delivery.json").read_bytes(), event("patient.departed", "a"))
        count = 1 + len(dump.following)
        following = service.wait_for(count)[1:count]
        assert [(one["id"], one["subject"]) for one in following] == dump.following
        assert following[0]["data"]["assignment"] == "icu-2"
        until(lambda: worker.metric("events_total", outcome="repeat"), "the repeat to be dropped")
        until(lambda: worker.metric("units_used", pool="doses"), "the doses to be loaded")
        assert worker.metric("units_used", pool="doses") == 2
        assert worker.metric("patients_waiting", pool="doses") == 3
        assert json.loads(printed("verify", "icu", "--json", env=service.variables))["verified"]


@on(FORMAT_1)
def test_the_incomplete_are_found_before_the_upgrade_has_written_any_lists(dump, restored):
    """Release 0.2 printed this for the dump."""
    lacking = [{"patient": "e", "attribute": "sofa", "refused": "above the maximum of 24"}]
    assert json.loads(printed("incomplete", "icu", "--json", env=restored)) == lacking


@on(FORMAT_2)
def test_the_incomplete_are_read_from_the_lists_with_no_seed(dump, restored):
    recorded = json.loads((dump.folder / "lists.json").read_text())["incomplete icu"]
    del restored["lottery_seed"]
    assert json.loads(printed("incomplete", "icu", "--json", env=restored)) == recorded != []
