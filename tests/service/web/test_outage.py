"""The desk while Kafka is out of reach."""

from contextlib import aclosing

import pytest

from allocator.audit.phrases import Instant
from allocator.policy.fields import SECOND
from allocator.service.clock import now
from allocator.service.store.desk import DeskStore
from allocator.service.store.link import Link
from allocator.service.web.notices import notices
from tests.servers.deployment import Deployment, arrived, event
from tests.servers.kafka import Kafka
from tests.servers.processes import hung, until
from tests.service.looping import in_a_loop
from tests.service.stored import POLICY, Stored
from tests.service.web.desk import TOKENS, Client, access_log, users_file
from tests.service.web.night import night_of


@pytest.fixture(scope="module")
def kafka(apache_kafka, programs, tmp_path_factory):
    with Kafka(tmp_path_factory.mktemp("outage")) as kafka:
        yield kafka


def test_a_delivery_that_is_entered_while_the_broker_stalls_counts_once(
    kafka, redis, browser, tmp_path
):
    with night_of(kafka, redis, tmp_path, doses={"units": 0, "resource": "consumable"}) as night:
        night.open(browser, "doses", "&form=supply")
        officer = night.officer("first")
        form = officer.form("supply", "doses", units=5)
        form["form_id"] = browser.run("return document.querySelector('[name=form_id]').value")
        afresh = officer.form("supply", "doses", units=5, reason="second try")
        with hung(kafka):
            browser.submit("supply", units=5)
            assert browser.text("#receipt").startswith("Not confirmed yet: add supply (5).")
            warned = officer.ask("/act", afresh)
            assert (warned.status, "is not confirmed yet" in warned.text) == (409, True)
            assert officer.ask("/act", form | {"reason": "second try"}).status == 303
            browser.leave("#resend")
            assert browser.violations() == {}

        def is_there_twice():
            """The broker may have kept any number of the copies that were sent as it stalled."""
            officer.ask("/act", form | {"reason": "third try"})
            return len(night.service.records("events")) >= 2

        until(is_there_twice, "two copies to arrive")
        browser.shows("#receipt", "Taken effect: add supply (5).")
        until(lambda: night.service.workers[0].get("/readyz")[0] == 200, "the worker to be ready")
        night.send("doses", "supply.added", units=100)
        browser.shows("#free", "105 of 105")
        browser.leave("#tab-deliveries")
        assert browser.count("#deliveries tbody tr") == 2


def test_the_page_says_that_rounds_have_stopped_and_no_look_goes_unrecorded(kafka, redis, tmp_path):
    named = {"users_file": users_file(tmp_path)}
    with Deployment(kafka, redis.url, tmp_path, **named) as service:
        service.send(arrived("holder", sofa=1), arrived("waiter", sofa=2))
        worker = service.start(POLICY).ready()
        Stored(service, redis).reaches(round=1)
        officer = Client(worker.address).sign_in(TOKENS["officer"])
        until(lambda: "stopped" not in officer.ask("/").text, "the pool to run")

        kafka.kill()
        until(lambda: "Rounds have stopped: Kafka does not answer" in officer.ask("/").text)
        page = officer.ask("/")
        assert (page.status, "waiter" in page.text, ">running<" in page.text) == (200, True, False)
        assert worker.get("/readyz")[0] == 503
        assert officer.ask("/api/events", event=event("patient.departed", "holder")).status == 503
        assert "was not served" in officer.ask("/", {"pool": "icu", "patient": "waiter"}).text

        kafka.start()
        assert until(lambda: access_log(service, action="explain"))[0]["subject"] == "waiter"
        assert access_log(service, action="patient.departed")[0]["outcome"] == "failed"
        buffer = f"{service.settings.namespace}:{{service}}:access"
        until(lambda: not redis.client.xlen(buffer), "the buffer to be empty")
        until(lambda: ">running<" in officer.ask("/").text, "rounds to go on")


@in_a_loop
async def test_retention_erases_what_kafka_never_took(service):
    async with aclosing(Link(service.settings)) as link:
        store = DeskStore(link)
        await store.record(b"a record")
        assert await store.forget(now() - 60 * SECOND) == 0
        assert await store.forget(now() + SECOND) == 1
        assert await store.unsent(10) == []


def test_a_silent_feed_is_named_only_to_those_who_may_see():
    pool = {"state": "running", "last_tick": None, "taken": 0, "units": 1, "sites": []}
    sources, at = {"urn:lab": 0, "urn:ward": 7_000 * SECOND}, 7_200 * SECOND
    (named,), (unnamed,) = (list(notices(pool, True, sources, sees, at)) for sees in (True, False))
    assert named.title == "A feed has gone silent."
    since = "since 1970-01-01 00:00:00 UTC"
    assert str(named.text).startswith(f"Nothing from urn:lab {since}. Arrivals")
    assert Instant("1970-01-01T00:00:00Z") in named.text.parts
    assert str(unnamed.text).startswith("Nothing since 1970")
