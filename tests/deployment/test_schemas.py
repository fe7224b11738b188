"""The published schemas against the real topics, and the example consumer."""

import json
import sqlite3
import subprocess
import sys
from contextlib import closing, contextmanager
from functools import reduce

import pytest
from jsonschema import Draft7Validator

from allocator.events.incoming import Refusal, read_cloudevent
from allocator.pool.history.records import Expire
from allocator.service.schemas import documents
from tests.deployment.tools import ROOT, run
from tests.pool.ward import Ward, with_reserve
from tests.servers.deployment import Deployment, arrived, event, updated
from tests.servers.processes import until
from tests.service.policies import icu, pool
from tests.service.web.desk import TOKENS, Client, access_log, users_file

FOLDER = ROOT / "docs/schemas"
CHANNELS = json.loads((FOLDER / "asyncapi.json").read_text())["channels"]


def validator(topic):
    """Stricter than what is published, which leaves room for fields to be added."""
    schema = json.loads((FOLDER / f"{topic}.json").read_text())
    Draft7Validator.check_schema(schema)
    for definition in schema["definitions"].values():
        definition["additionalProperties"] = False
    return Draft7Validator(schema)


def types(topic):
    return {message["name"] for message in CHANNELS[topic]["messages"].values()}


@pytest.fixture(scope="module")
def finished(broker, redis, tmp_path_factory):
    """A service that has published every type of event. In the end `c` holds the one bed."""
    policy = icu(units=1, more="offer_expires_after: 1h") + pool("none", 0, more="max_wait: 1s")
    folder = tmp_path_factory.mktemp("finished")
    with Deployment(broker, redis.url, folder, users_file=users_file(folder)) as service:
        service.send(arrived("a", sofa=1), arrived("b", sofa=2), arrived("c", sofa=3), b"{")
        service.send(arrived("d", pool="none", sofa=1))
        worker = service.start(policy).ready()
        service.wait_for(1, kind="made")
        service.send(updated("c", sofa=0), event("assignment.accepted", "a"))
        service.send(event("patient.departed", "a"), event("assignment.accepted", "stranger"))
        service.wait_for(5)
        service.wait_for(2, "flags")
        Client(worker.address).sign_in(TOKENS["viewer"]).ask("/api/pools/icu/explanation?patient=c")
        until(lambda: access_log(service, subject="c"))
        assert worker.stop() == 0
        yield service


def test_the_committed_copies_are_current(tmp_path):
    run(sys.executable, "-m", "allocator.service.schemas", tmp_path)
    assert {file.name for file in tmp_path.iterdir()} == set(documents())
    for file in tmp_path.iterdir():
        assert (FOLDER / file.name).read_text() == file.read_text(), "run `make schemas`"


def test_each_message_of_the_asyncapi_document_leads_to_the_schema_of_its_type():
    for topic in CHANNELS.keys() - {"dead-letters"}:
        for message in CHANNELS[topic]["messages"].values():
            file, pointer = message["payload"]["$ref"].split("#/")
            schema = reduce(dict.get, pointer.split("/"), json.loads((FOLDER / file).read_text()))
            assert schema["properties"]["type"]["const"] == message["name"]


def rarer_events(topic):
    """A move and a review, from a pool with no servers."""
    ward = Ward(units=2, rounds="cumulative", categories=with_reserve(50), review_after=["1s"])
    ward.send("patient.arrived", "a", attributes={"sofa": 1, "worker": True})
    ward.send("assignment.recorded", "a", category="open")
    ward.send("patient.arrived", "b", attributes={"sofa": 1})
    ward.pool.take(ward.pool.plan(ward.at))
    ward.pool.take(Expire(at=ward.at, due=ward.at))
    ward.collect()
    return [one for one in map(json.loads, ward.outputs) if one["type"] in types(topic)]


ADDED = ("stay", "order", "kind")


@pytest.mark.parametrize("topic", ["assignments", "rounds", "flags", "access"])
def test_real_output_conforms(finished, topic):
    records = finished.records(topic)
    address = CHANNELS[topic]["address"].format(namespace=finished.settings.namespace)
    assert {record.topic for record in records} == {address}
    events = [json.loads(record.value) for record in records] + rarer_events(topic)
    assert {one["type"] for one in events} == types(topic)
    for one in events:
        validator(topic).validate(one)
        for name in one["data"]:
            less = {key: value for key, value in one["data"].items() if key != name}
            # Events that an earlier release left on a topic lack the fields added since.
            assert validator(topic).is_valid(one | {"data": less}) == (name in ADDED), name


def test_a_dead_letter_has_the_headers_described(finished):
    (letter,) = finished.records("dead-letters")
    headers = CHANNELS["dead-letters"]["messages"]["DeadLetter"]["headers"]
    assert sorted(name for name, _ in letter.headers) == sorted(headers["required"])


def test_the_input_schema_and_the_service_take_every_type():
    events = [
        arrived("a", sofa=1),
        updated("a", sofa=None),
        event("patient.departed", "a", stay="s", reason="home"),
        event("patient.departure_cancelled", "a"),
        event("patient.merged", "a", replaces="b"),
        event("patient.stay_moved", "a", stay="t", from_stay="s"),
        event("pool.paused", reason="a fault") | {"authid": "officer"},
        event("pool.resumed"),
        event("record.deleted", resource="Encounter/e1"),
        event("capacity.set", units=0),
        event("supply.added", units=-3),
        event("assignment.accepted", "a", assignment="icu-1"),
        event("assignment.declined", "a"),
        event("assignment.recorded", "a", category="open", reason="override"),
        event("assignment.withdrawn", "a", reason="decided", to="b", if_status="offered"),
        event("review.completed", "a", reason="held", if_status=["assigned", "offered"]),
        event("conflict.resolved", conflict="icu-2", reason="put right"),
    ]
    assert {f"allocator.{read_cloudevent(one).kind}" for one in events} == types("events")
    for one in events:
        validator("events").validate(one)


@pytest.mark.parametrize(
    "bad",
    [
        event("patient.arrived"),
        event("patient.vanished", "a"),
        event("patient.merged", "a"),
        event("capacity.set", units=-1),
        event("supply.added", units=10**12),
        arrived("a") | {"specversion": "0.3"},
    ],
)
def test_the_input_schema_and_the_service_refuse_the_same_mistakes(bad):
    assert not validator("events").is_valid(bad)
    with pytest.raises(Refusal):
        read_cloudevent(bad)


@contextmanager
def example(*arguments):
    command = [sys.executable, ROOT / "docs/examples/holders.py", *arguments]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


def test_the_example_consumer_drops_repeats_in_any_order(finished, service, tmp_path):
    events, topic = finished.events(), service.settings.topic("assignments")
    last = next(one for one in events if one["type"].endswith("timed_out"))
    rest = [one for one in events if one is not last]
    # Backwards, so that a release comes before its assignment, and then all of it again.
    service.send(*reversed(rest), *rest, last, topic=topic, partition=0)
    with example(service.broker.address, topic, tmp_path / "holders.db") as process:
        printed = [process.stdout.readline().split()[0] for _ in events]
    assert printed == [one["id"] for one in [*reversed(rest), last]]
    with closing(sqlite3.connect(tmp_path / "holders.db")) as database:
        holders = database.execute("SELECT pool, patient, category FROM holders").fetchall()
    assert holders == [("icu", "c", "open")]
