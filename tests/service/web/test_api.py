"""The API and the page over HTTP, and what each gives away to whom."""

import asyncio
import json
import threading
from contextlib import aclosing, asynccontextmanager
from urllib.parse import urlencode

import pytest
from aiohttp import DummyCookieJar, web
from aiohttp.test_utils import TestClient, TestServer

from allocator.service.settings import Settings
from allocator.service.store.desk import digest
from allocator.service.store.link import Link
from allocator.service.web import queries
from allocator.service.web.access import COOKIE, Access
from allocator.service.web.routes import add_web
from tests.servers.deployment import Deployment, arrived, event, updated
from tests.servers.processes import HOST, free_port
from tests.service.looping import in_a_loop
from tests.service.stored import POLICY, Stored

TOKEN = "a-token-for-tests"
BEARER = {"Authorization": f"Bearer {TOKEN}"}
ODD = "secret|a/b ü&<i>"
ASK = "/api/pools/icu/explanation"
PUBLIC = ["/", "/api/pools", "/api/pools/icu", "/api/pools/icu/rounds"]
PRIVATE = ["/api/pools/icu/flags", f"{ASK}?{urlencode({'patient': ODD})}"]


@pytest.fixture(scope="module")
def service(broker, redis, tmp_path_factory):
    """Two workers, two rounds and a flag. Every id starts with `secret`."""
    with Deployment(broker, redis.url, tmp_path_factory.mktemp("web"), api_token=TOKEN) as service:
        pool = Stored(service, redis)
        service.send(arrived("secret-1", sofa=1, worker=True), arrived("secret-2", sofa=3))
        service.send(arrived("secret-3", sofa=5), arrived(ODD, sofa=7))
        for worker in [service.start(POLICY), service.start(POLICY)]:
            worker.ready()
        pool.reaches(round=1)
        service.send(updated(ODD, sofa=2))
        service.send(event("patient.departed", "secret-2"))
        pool.reaches(round=2)
        yield service


def settings_of(service, **changed):
    return Settings(**service.variables | changed)


@asynccontextmanager
async def client_of(service, **changed):
    """The routes alone, in this process, on the deployment's Redis."""
    settings, app = settings_of(service, **changed), web.Application()
    async with aclosing(Link(settings)) as link:
        add_web(app, link, settings)
        async with TestClient(TestServer(app, host=HOST), cookie_jar=DummyCookieJar()) as client:
            yield client


def test_every_worker_gives_the_same_answers_and_logs_no_id(service):
    def answers(worker):
        found = [worker.get(path, BEARER) for path in (*PUBLIC[2:], *PRIVATE)]
        assert [status for status, _ in found] == [200] * 4
        pool, *others = [json.loads(body) for _, body in found]
        return pool["waiting"], pool["categories"], *others

    first, second = map(answers, service.workers)
    assert first == second
    waiting, categories, rounds, flags, explanation = first
    assert (waiting, [(c["used"], c["free"]) for c in categories]) == (1, [(1, 0), (1, 0)])
    assert categories[0]["cutoff"]["values"]["sofa"] == 2
    assert rounds["rounds"] == service.events("rounds")[::-1]
    assert flags["flags"] == service.events("flags") != []
    assert (explanation["patient"], explanation["decision"]["served_through"]) == (ODD, "open")
    assert not any("secret" in worker.log or TOKEN in worker.log for worker in service.workers)


@pytest.mark.parametrize(("token", "refusal"), [(TOKEN, 401), (None, 403)])
@in_a_loop
async def test_without_the_token_nothing_about_a_patient_is_served(service, token, refusal):
    async with aclosing(Link(service.settings)) as link:
        begin = Access(link, service.settings).begin
        passes = [await begin(kind, digest("another")) for kind in ("session", "link")]
    passes += [TOKEN, "", "é.1"]
    credentials = [{}, *({"Cookie": f"{COOKIE}={one}"} for one in passes)]
    credentials += [{"Authorization": f"Bearer {one}"} for one in ("", "é", TOKEN[:-1], TOKEN * 2)]
    async with client_of(service, api_token=token) as client:
        for headers in credentials:
            search = {"pool": "icu", "patient": "secret-3"}
            replies = [await client.get(path, headers=headers) for path in PRIVATE]
            replies.append(await client.post("/", data=search, headers=headers))
            assert [reply.status for reply in replies] == [refusal] * 3
            replies += [await client.get(path, headers=headers) for path in PUBLIC]
            for reply in replies:
                text = await reply.text()
                assert not any(word in text for word in ("secret", "sofa", "lottery"))
        assert [(await client.get(path)).status for path in PUBLIC] == [200] * 4
        pool = await (await client.get("/api/pools/icu")).json()
        assert pool["categories"][0]["cutoff"] == {"rank": 1, "values": None}
        for offered in ("", "wrong"):
            assert not (await client.post("/sign-in", data={"token": offered})).cookies
        for offered in passes:
            reply = await client.get("/sign-in", params={"pass": offered}, allow_redirects=False)
            assert not reply.cookies


@in_a_loop
async def test_signing_in_sets_a_cookie_that_any_worker_takes_and_no_script_reads(service):
    async with client_of(service) as client:
        form, proxied = {"token": TOKEN, "pool": "icu"}, {"X-Forwarded-Proto": "https"}
        reply = await client.post("/sign-in", data=form, headers=proxied, allow_redirects=False)
        cookie = reply.cookies[COOKIE]
        assert (reply.status, reply.headers["Location"]) == (303, "./?pool=icu")
        assert (cookie["httponly"], cookie["secure"], cookie["samesite"]) == (True, True, "Lax")
        assert TOKEN not in cookie.value
        for path in (*PUBLIC, *PRIVATE, "/api/pools/none"):
            headers = (await client.get(path, headers=BEARER)).headers
            assert headers["Cache-Control"] == "no-store"
    assert service.workers[0].get(PRIVATE[0], {"Cookie": f"{COOKIE}={cookie.value}"})[0] == 200


@pytest.mark.parametrize(
    ("path", "status", "cause"),
    [
        ("/api/pools/icy", 404, "no pool 'icy'"),
        ("/api/pools/icy/explanation?patient=a", 404, "no history of 'icy'"),
        ("/api/pools/icy/patients", 404, "no pool 'icy'"),
        ("/api/pools/icu/patients?limit=0", 400, "a whole number"),
        ("/api/pools/icu/patients?status=lost", 400, "one of waiting"),
        (ASK, 400, "give a patient's id"),
        (f"{ASK}?patient=nobody", 404, "no patient 'nobody'"),
        (f"{ASK}?patient=secret-3&round=x", 400, "a whole number"),
        (f"{ASK}?patient=secret-3&round=0", 400, "a whole number"),
        (f"{ASK}?patient=secret-3&round=9", 404, "no round 9"),
        (f"{ASK}?patient=secret-3&what_if=sofa=99", 400, "above the maximum"),
    ],
)
def test_a_bad_question_gets_its_cause(service, path, status, cause):
    found, body = service.workers[0].get(path, BEARER)
    assert (found, cause in json.loads(body)["error"]) == (status, True)


@in_a_loop
async def test_the_form_takes_several_changes(service):
    form = {"pool": "icu", "patient": "secret-3", "round": "1", "what_if": "sofa=0, worker=yes"}
    async with client_of(service) as client:
        text = await (await client.post("/", data=form, headers=BEARER)).text()
    assert "If sofa were 0 and worker were true" in text
    assert "In round 1, secret-3 would have been served through open." in text


@in_a_loop
async def test_without_redis_the_answer_is_503_and_names_no_server(service):
    port = free_port()
    async with client_of(service, redis_url=f"redis://{HOST}:{port}") as client:
        for path in (*PUBLIC, *PRIVATE):
            reply = await client.get(path, headers=BEARER)
            assert (reply.status, str(port) in await reply.text()) == (503, False)


@in_a_loop
async def test_replays_take_turns_off_the_event_loop_and_a_crowd_is_turned_away(
    service, monkeypatch
):
    investigate, release, running, most = queries.investigate, threading.Event(), [], []

    def held_up(*arguments):
        running.append(None)
        most.append(len(running))
        assert release.wait(60)
        found = investigate(*arguments)
        running.pop()
        return found

    monkeypatch.setattr(queries, "investigate", held_up)
    async with client_of(service) as client:
        crowd = range(queries.MOST_QUESTIONS + 1)
        asked = [asyncio.ensure_future(client.get(PRIVATE[1], headers=BEARER)) for _ in crowd]
        assert (await next(asyncio.as_completed(asked))).status == 429
        assert (await client.get("/api/pools")).status == 200
        release.set()
        statuses = sorted(reply.status for reply in await asyncio.gather(*asked))
    assert statuses == [200] * queries.MOST_QUESTIONS + [429]
    assert most == [1] * queries.MOST_QUESTIONS


@pytest.mark.parametrize(("limit", "status"), [("MOST_BYTES", 422), ("MOST_SECONDS", 503)])
@in_a_loop
async def test_a_replay_beyond_a_worker_is_left_to_the_command(service, monkeypatch, limit, status):
    async with client_of(service) as client:
        with monkeypatch.context() as patch:
            patch.setattr(queries, limit, 0)
            reply = await client.get(PRIVATE[1], headers=BEARER)
        assert (reply.status, "allocator explain" in await reply.text()) == (status, True)
        assert (await client.get(PRIVATE[1], headers=BEARER)).status == 200
