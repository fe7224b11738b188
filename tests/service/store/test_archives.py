"""`explain` and `verify` on what a worker left in Redis."""

import asyncio
import json
import threading
from contextlib import aclosing

import pytest
from typer.testing import CliRunner

from allocator.cli.app import app
from allocator.cli.output import progress
from allocator.pool.history.replay import BrokenHistory
from allocator.service.store.archives import consult
from allocator.service.store.compression import compress, decompress
from allocator.service.store.link import Link
from tests.servers.deployment import SEED, Deployment, arrived, event, run_command, updated
from tests.servers.processes import HOST, free_port, until
from tests.service.looping import in_a_loop
from tests.service.stored import META, POLICY, Stored


@pytest.fixture(scope="module")
def stopped(broker, redis, tmp_path_factory):
    """Two rounds, a flag and a snapshot, and no worker."""
    with Deployment(broker, redis.url, tmp_path_factory.mktemp("audit")) as service:
        pool = Stored(service, redis)
        service.send(arrived("nurse", sofa=1, worker=True), arrived("second", sofa=3))
        service.send(arrived("third", sofa=5), arrived("fourth", sofa=7))
        worker = service.start(POLICY).ready()
        pool.reaches(round=1)
        assert worker.stop() == 0
        worker = service.start(POLICY).ready()
        until(lambda: pool.state().shelf.saved, "a snapshot")
        service.send(updated("fourth", sofa=2))
        service.send(event("patient.departed", "second"))
        pool.reaches(round=2)
        assert worker.stop() == 0
        yield pool


@pytest.fixture
def pool(stopped):
    """Whatever a test does to its keys is undone."""
    client = stopped.client
    saved = {key: client.dump(key) for key in client.scan_iter(stopped.key("*"), 10_000)}
    yield stopped
    for key, value in saved.items():
        client.restore(key, 0, value, replace=True)


def run(pool, *arguments, **variables):
    given = pool.service.variables | variables
    env = {f"ALLOCATOR_{name.upper()}": str(value) for name, value in given.items()}
    return CliRunner().invoke(app, list(map(str, arguments)), env=env, catch_exceptions=False)


def rewrite(pool, stream, old, new):
    rows = pool.client.xrange(pool.key(stream))
    assert any(old in fields[b"record"] for _, fields in rows)
    pool.client.delete(pool.key(stream))
    for name, fields in rows:
        altered = fields | {b"record": fields[b"record"].replace(old, new)}
        pool.client.xadd(pool.key(stream), altered, name)


def test_explain_agrees_with_what_was_published(pool):
    rounds = {e["data"]["round"]: e["data"] for e in pool.service.events("rounds")}
    for made in pool.service.events(kind="made"):
        decision = json.loads(run(pool, "explain", "icu", made["subject"], "--json").stdout)
        decision, data = decision["decision"], made["data"]
        assert (decision["round"], decision["served_through"]) == (data["round"], data["category"])
        cutoffs = [category["cutoff"] for category in rounds[data["round"]]["categories"]]
        assert [ruling["cutoff"] for ruling in decision["rulings"]] == cutoffs
    text = run(pool, "explain", "icu", "third", "--round", 1, "--what-if", "sofa=2").stdout
    assert "In round 1, third would have been served through open." in text
    assert "fourth: Flagged. A better priority won them a unit in round 2" in text


def test_verify_needs_only_redis_and_shows_progress(pool, monkeypatch):
    monkeypatch.setattr(progress, "_LINE_EVERY", 0)
    result = run(pool, "verify", "icu", kafka_brokers=f"{HOST}:{free_port()}")
    assert (result.exit_code, result.stdout.splitlines()[0]) == (
        0,
        "Pool icu verifies, as Redis has it.",
    )
    assert pool.service.events("rounds")[-1]["data"]["digest"] in result.stdout
    assert "Verifying: 1 of" in result.stderr


def test_an_export_verifies_and_explains_with_no_servers(pool, tmp_path):
    file, rounds = tmp_path / "icu.jsonl", tmp_path / "rounds.jsonl"
    live = json.loads(run(pool, "verify", "icu", "--json", "--published", "--export", file).stdout)
    assert (live["rounds"], live["published_rounds"], live["flags"]) == (2, 2, 1)
    assert SEED not in file.read_text()
    rounds.write_bytes(b"\n".join(record.value for record in pool.service.records("rounds")))

    nowhere = f"{HOST}:{free_port()}"
    offline = {"lottery_seed": SEED, "redis_url": f"redis://{nowhere}", "kafka_brokers": nowhere}
    elsewhere = run_command("verify", file, "--json", "--rounds", rounds, env=offline)
    assert (elsewhere.returncode, json.loads(elsewhere.stdout)) == (0, live)
    answers = [run(pool, "explain", source, "third").stdout for source in (file, "icu")]
    assert answers[0] == answers[1] != ""

    rounds.write_text(rounds.read_text().replace(live["digest"], "0" * 64))
    forged = run(pool, "verify", file, "--rounds", rounds)
    assert (forged.exit_code, "round 2: the published digest" in forged.stdout) == (1, True)
    rounds.write_text("")
    assert run(pool, "verify", file, "--rounds", rounds).exit_code == 1


def test_altering_one_stored_event_makes_verify_fail(pool):
    rewrite(pool, "log", b'"sofa":5', b'"sofa":6')
    result = run(pool, "verify", "icu")
    assert result.exit_code == 1
    assert "the events of entr" in result.stdout
    assert "changed after being stored (after round 0)" in result.stdout
    assert run(pool, "explain", "icu", "third").exit_code == 1


def test_altering_a_stored_round_makes_verify_fail(pool):
    rewrite(pool, "journal", b'["fourth","open"', b'["third","open"')
    result = run(pool, "verify", "icu", "--json")
    failure = json.loads(result.stdout)
    assert (result.exit_code, failure["verified"], failure["failure"]) == (1, False, "difference")
    assert "round 2: 'third' is stored as served through open" in failure["message"]


def test_altering_the_snapshot_that_a_restart_would_use_makes_verify_fail(pool):
    key = pool.key(pool.state().shelf.saved[-1].name)
    block = decompress(pool.client.hget(key, "1"))
    pool.client.hset(key, "1", compress(block.replace(b"third", b"other")))
    result = run(pool, "verify", "icu")
    assert (result.exit_code, "(after round 1) changed after" in result.stdout) == (1, True)


def test_a_history_cut_back_to_an_earlier_state_is_caught_by_the_topic(pool):
    saved = pool.state().shelf.saved[-1]
    ((_, step),) = pool.client.xrange(pool.key("journal"), saved.steps + 1, saved.steps + 1)
    earlier = {"position": saved.position, "steps": saved.steps, "shelf": "{}"}
    earlier["trail"] = json.loads(step[b"record"])["trail"]
    pool.client.hset(pool.key(META), mapping=earlier)
    assert "round 2 has a digest" in run(pool, "verify", "icu").stdout
    pool.client.lpop(pool.key("rounds"))
    assert run(pool, "verify", "icu").exit_code == 0
    result = run(pool, "verify", "icu", "--published")
    assert (result.exit_code, "round 2 was published" in result.stdout) == (1, True)


def test_a_wrong_seed_is_named_as_such(pool):
    result = run(pool, "verify", "icu", lottery_seed="another")
    assert (result.exit_code, result.stdout[:10]) == (1, "Wrong seed")


@pytest.mark.parametrize(
    ("arguments", "variables", "cause"),
    [
        (["verify", "icy"], {}, "no history of 'icy'; the pools are icu"),
        (["verify", "missing.jsonl"], {}, "missing.jsonl: No such file"),
        (["verify", "icu"], {"lottery_seed": ""}, "set ALLOCATOR_LOTTERY_SEED"),
        (["explain", "icu", "third"], {"lottery_seed": "another"}, "Wrong seed"),
    ],
)
def test_bad_input_exits_2_with_its_cause(pool, arguments, variables, cause):
    result = pool.service.command(*arguments, **variables)
    assert (result.returncode, result.stdout) == (2, "")
    assert cause in result.stderr
    assert "Traceback" not in result.stderr


def test_an_unreachable_redis_exits_1(pool):
    result = run(pool, "verify", "icu", redis_url=f"redis://{HOST}:{free_port()}")
    assert (result.exit_code, result.stdout, "Redis at" in result.stderr) == (1, "", True)


@in_a_loop
async def test_a_reading_that_retention_cut_short_is_begun_again(pool):
    beginnings = []

    def read(archive, progress):
        beginnings.append(archive.starts[0].round)
        if len(beginnings) == 1:
            shelf = json.loads(pool.client.hget(pool.key(META), "shelf"))
            pool.client.hset(pool.key(META), "shelf", json.dumps(shelf | {"trimmed": True}))
            raise BrokenHistory("entry 1 is missing or unreadable")

    async with aclosing(Link(pool.service.settings)) as link:
        await consult(link, "icu", read)
    assert beginnings == [0, 1]


@in_a_loop
async def test_a_cancelled_reading_stops_its_thread(pool):
    began, ended = threading.Event(), threading.Event()

    def read(archive, progress):
        try:
            while True:
                began.set()
                progress("Reading", 0, 1)
        finally:
            ended.set()

    async with aclosing(Link(pool.service.settings)) as link:
        task = asyncio.create_task(consult(link, "icu", read))
        await asyncio.to_thread(began.wait, 60)
        task.cancel()
        with pytest.raises(asyncio.CancelledError):
            await task
    assert ended.is_set()
