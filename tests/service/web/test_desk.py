"""Who may see and do what, over HTTP, and what is recorded of it."""

import json
import re
from html import unescape

import pytest

from allocator.service.web.access import COOKIE, MOST_ATTEMPTS
from tests.servers.deployment import Deployment, arrived, event, updated
from tests.servers.processes import until
from tests.service.stored import Stored
from tests.service.web.desk import MARKUP, TOKEN, TOKENS, TWO_POOLS, Client, access_log, users_file
from tests.service.web.test_api import client_of, in_a_loop

WHO = None, "api-token", "viewer", "officer", "pharmacist"
OPEN, SEES, ACTS = (200,) * 5, (401, 200, 200, 200, 403), (401, 403, 403, 202, 403)
# The method, the route, what is sent, the status for each of WHO, and whether a viewer of the pool
# is shown patients. With None, a refusal shows them their usual page.
ROUTES = [
    *(("GET", path, None, OPEN, False) for path in ("/metrics", "/healthz", "/readyz")),
    *(("GET", path, None, OPEN, False) for path in ("/page.css", "/page.js", "/icon.svg")),
    ("GET", "/api/pools", None, OPEN, False),
    ("GET", "/api/pools/icu", None, OPEN, False),
    ("GET", "/api/pools/icu/rounds", None, OPEN, False),
    ("GET", "/api/pools/icu/flags", None, SEES, True),
    ("GET", "/api/pools/icu/conflicts", None, SEES, True),
    ("GET", "/session", None, OPEN, False),
    ("GET", "/api/pools/icu/patients", None, SEES, True),
    ("GET", "/api/pools/icu/explanation?patient=secret-3", None, SEES, True),
    ("POST", "/api/events", arrived("secret-9", sofa=24), ACTS, False),
    *(
        ("GET", f"/?pool=icu&view={view}", None, OPEN, True)
        for view in ("queue", "holders", "mend", "conflicts", "others", "print")
    ),
    ("POST", "/", {"pool": "icu", "q": "secret"}, SEES, True),
    ("POST", "/", {"pool": "icu", "patient": "secret-3"}, SEES, True),
    ("POST", "/act", {"patient": "secret-8", "value.sofa": 24}, (401, 403, 403, 303, 403), None),
    ("GET", "/sign-in?pass=wrong", None, (401,) * 5, None),
    ("POST", "/sign-in", {"token": TOKEN}, (303,) * 5, False),
    ("POST", "/sign-out", {}, (303,) * 5, False),
]


@pytest.fixture(scope="module")
def service(broker, redis, tmp_path_factory):
    """Two workers. Every id has `secret` in it."""
    folder = tmp_path_factory.mktemp("desk")
    named = {"api_token": TOKEN, "users_file": users_file(folder)}
    with Deployment(broker, redis.url, folder, **named) as service:
        service.send(arrived("secret-1", sofa=1, worker=True), arrived("secret-2", sofa=3))
        service.send(arrived("secret-3", sofa=5), arrived("secret-4"), arrived("secret-5", sofa=4))
        service.send(
            event("assignment.accepted", "secret-6"), event("patient.departed", "secret-7")
        )
        for worker in [service.start(TWO_POOLS), service.start(TWO_POOLS)]:
            worker.ready()
        Stored(service, redis).reaches(round=1, incomplete=1)
        yield service


@pytest.fixture
def officer(service):
    return Client(service.workers[0].address).sign_in(TOKENS["officer"])


def row(client, patient):
    rows = client.ask("/api/pools/icu/patients?limit=1000").json["patients"]
    return next((one for one in rows if one["patient"] == patient), {})


def act(client, form):
    """Returns the page that says that it has taken effect."""
    reply = client.ask("/act", form)
    assert reply.status == 303, reply.text
    address = reply.headers["Location"][1:]
    return until(lambda: "Taken effect" in (text := client.ask(address).text) and text)


@pytest.mark.parametrize("by", ["bearer", "cookie"])
@pytest.mark.parametrize("who", WHO)
def test_every_route_as_everyone(service, who, by):
    for method, path, sent, statuses, names in ROUTES:
        client = Client(service.workers[1].address, TOKENS.get(who) if by == "bearer" else None)
        if who and by == "cookie":
            client.sign_in(TOKENS[who])
        sent = client.form("add", **sent) if path == "/act" else sent
        reply = client.ask(path, **{"event" if path == "/api/events" else "form": sent})
        assert reply.status == statuses[WHO.index(who)], (method, path, reply.text)
        sees = who in ("api-token", "viewer", "officer")
        if names is not None or not sees:
            assert ("secret-" in reply.text) == bool(names and sees), (method, path)
        assert sees or "sofa" not in reply.text
        assert who == "officer" or 'id="open-pause"' not in reply.text or path.startswith("/sign")


@in_a_loop
async def test_the_table_has_every_route(service):
    async with client_of(service) as client:
        routes = {(one.method, one.resource.canonical) for one in client.app.router.routes()}
    tried = {
        (method, path.partition("?")[0].replace("icu", "{pool}")) for method, path, *_ in ROUTES
    }
    assert {route for route in routes if route[0] != "HEAD"} <= tried


def test_an_event_carries_its_sender_whatever_it_claims_and_both_workers_list_it(service):
    first, second = (Client(worker.address, TOKENS["officer"]) for worker in service.workers)
    sent = arrived("secret-claim", sofa=0) | {"authid": "somebody-else"}
    assert first.ask("/api/events", event=sent).status == 202
    (kept,) = [
        e for r in service.records("events") if (e := json.loads(r.value))["id"] == sent["id"]
    ]
    assert kept["authid"] == "officer"
    until(lambda: row(second, "secret-claim"))
    page = second.ask("/api/pools/icu/patients?category=open&limit=2").json
    assert page == first.ask("/api/pools/icu/patients?category=open&limit=2").json
    more = first.ask(f"/api/pools/icu/patients?category=open&limit=1&after={page['next']}").json
    found = [one["patient"] for one in page["patients"] + more["patients"]]
    assert found == ["secret-claim", "secret-5", "secret-3"]
    printed = service.command("list", "icu", "--category", "open", "--limit", 2, "--json")
    assert json.loads(printed.stdout) == page["patients"]


def test_the_command_prints_what_is_lacking_and_the_conflicts(service):
    lines = service.command("list", "icu", "--status", "incomplete").stdout.splitlines()
    assert (lines[0].split()[-1], lines[2].split()[0::5]) == ("lacks", ["secret-4", "sofa"])
    assert "secret-6" in service.command("list", "icu", "--conflicts").stdout
    refused = service.command("list", "icy")
    assert (refused.returncode, "'icy'" in refused.stderr) == (2, True)


@pytest.mark.parametrize(
    ("sent", "cause"),
    [
        ([1], "not a CloudEvent"),
        (event("patient.vanished", "a"), "unknown type"),
        (event("capacity.set", units=-1), "units"),
        (event("supply.added", units=1), "not for a reusable pool"),
        (updated("a", sofa=99), "sofa is above the maximum of 24"),
        (updated("a", SOFA=9), "attributes are sofa, worker"),
        (updated("\ud800", sofa=9), "not JSON"),
        (updated("a", sofa="9" * 2**20), "at most 1 MB"),
    ],
    ids=range(8),
)
def test_a_bad_event_gets_its_cause(officer, sent, cause):
    reply = officer.ask("/api/events", event=sent)
    assert (reply.status, cause in reply.json["error"]) == (400, True)


@pytest.mark.parametrize(
    ("form", "fields", "cause"),
    [
        ("pause", {"reason": " "}, "give a reason"),
        ("capacity", {"units": "2.5", "reason": "x"}, "units: Input should be a valid integer"),
        ("add", {"patient": " "}, "give the patient's id"),
        ("mend", {"patient": "secret-4", "reason": "x"}, "enter a new value"),
        ("mend", {"patient": "secret-4", "value.sofa": "99", "reason": "x"}, "above the maximum"),
        ("discharge", {"patient": "nobody", "reason": "x"}, "no longer has a patient"),
    ],
)
def test_a_bad_form_gets_its_cause(officer, form, fields, cause):
    reply = officer.ask("/act", officer.form(form, **fields))
    assert (reply.status in (400, 404), cause in unescape(reply.text)) == (True, True)


def test_a_form_sent_twice_counts_once_even_through_two_workers(service):
    client = Client(service.workers[0].address).sign_in(TOKENS["pharmacist"])
    form = client.form("supply", "doses", units=5)
    act(client, form)
    client.address = service.workers[1].address
    act(client, form)
    act(client, client.form("supply", "doses", units=-1, reason="dropped"))
    assert client.ask("/api/pools/doses").json["units"] == 4


def test_each_form_does_what_it_says_and_markup_stays_text(officer):
    patient, why = f"secret-{MARKUP}", {"reason": f"<b>{MARKUP}</b>"}
    steps = [
        ("add", {}, "incomplete"),
        ("mend", {"value.sofa": "23"}, "waiting"),
        ("discharge", {}, "departed"),
        ("undo", {}, "waiting"),
        ("record", {"category": "open"}, "assigned"),
    ]
    for form, fields, status in steps:
        page = act(officer, officer.form(form, patient=patient, **fields, **why))
        assert row(officer, patient)["status"] == status
        assert ("<img src=x" in page, "<b>" in page, patient in unescape(page)) == (
            False,
            False,
            True,
        )
    assert why["reason"] in unescape(page)
    assert "overdrawn by 1" in page
    for reply in officer.ask("/?view=print"), officer.ask("/", {"pool": "icu", "q": MARKUP[:9]}):
        assert ("<img src=x" in reply.text, patient in unescape(reply.text)) == (False, True)
    assert "overdrawn" not in act(officer, officer.form("discharge", patient=patient, **why))


@pytest.mark.parametrize(
    ("departure", "form", "offered"),
    [
        ({}, "undo", ["undo", "record"]),
        ({"died": True}, "revive", ["revive"]),
        ({"order": "1"}, "return", ["return", "record"]),
    ],
)
def test_each_kind_of_departure_is_offered_the_action_that_undoes_it(
    service, officer, departure, form, offered
):
    patient = f"secret-{form}"
    came = event("patient.arrived", patient, order="1", attributes={"sofa": 24})
    service.send(came, event("patient.departed", patient, **departure), partition=0)
    until(lambda: row(officer, patient).get("status") == "departed")
    page = officer.ask("/", {"pool": "icu", "patient": patient}).text
    assert re.findall(r'id="do-(\w+)', page) == offered
    act(officer, officer.form(form, patient=patient, reason="sent in error"))
    assert row(officer, patient)["status"] == "waiting"


def test_another_site_cannot_act_with_an_officer_s_cookie(service, officer):
    form, sent = officer.form("pause", reason="forged"), event("pool.paused", reason="forged")
    elsewhere = [{"Origin": "http://other.example"}, {"Origin": "null"}]
    for headers in (*elsewhere, {"Sec_Fetch_Site": "cross-site"}, {"Sec_Fetch_Site": "same-site"}):
        assert officer.ask("/act", form, **headers).status == 403
        assert officer.ask("/api/events", event=sent, **headers).status == 403
        assert officer.ask("/sign-out", {}, **headers).status == 403
    assert officer.ask("/api/events", event=sent, Content_Type="text/plain").status == 403
    other = Client(officer.address).sign_in(TOKENS["officer"]).form("pause")["form_key"]
    for key in ("", other, "é"):
        assert officer.ask("/act", form | {"form_key": key}).status == 403
    assert not any(b"forged" in record.value for record in service.records("events"))
    own = {"Origin": f"http://{officer.address}"}
    assert officer.ask("/", {"pool": "icu", "q": "secret"}, **own).status == 200


def test_signing_out_ends_the_session_on_every_worker(service, officer):
    copy = Client(service.workers[1].address)
    copy.cookies = dict(officer.cookies)
    assert copy.ask("/api/pools/icu/patients").status == 200
    officer.ask("/sign-out", {})
    assert copy.ask("/api/pools/icu/patients").status == 401


def test_a_change_to_the_users_file_holds_at_once_and_a_slip_locks_nobody_else_out(
    service, officer
):
    viewer = Client(officer.address).sign_in(TOKENS["viewer"])
    program = Client(officer.address, TOKENS["viewer"])

    def statuses():
        return [one.ask("/api/pools/icu/patients").status for one in (officer, viewer, program)]

    try:
        file = users_file(service.folder, "officer")
        file.write_text(file.read_text() + "  - {name: [\n")
        assert statuses() == [200, 401, 401]
        assert "the users file is not usable" in service.workers[0].log
    finally:
        users_file(service.folder)
    assert statuses() == [200, 401, 200]


def test_guesses_are_limited_across_workers_and_a_stale_token_is_no_guess(service, redis, officer):
    clients = [Client(worker.address) for worker in service.workers]
    stale, right = Client(officer.address, "stale"), Client(officer.address, TOKEN)
    try:
        assert {stale.ask("/api/pools").status for _ in range(2 * MOST_ATTEMPTS)} == {401}
        for n in range(MOST_ATTEMPTS):
            assert clients[n % 2].ask("/sign-in", {"token": "wrong"}).status == 401
        assert clients[0].ask("/sign-in", {"token": TOKEN}).status == 429
        assert COOKIE not in clients[0].cookies
        assert [one.ask("/api/pools/icu/flags").status for one in (officer, right)] == [200, 200]
        for n in range(MOST_ATTEMPTS):
            Client(officer.address, f"guess-{n}").ask("/api/pools")
        assert right.ask("/api/pools/icu/flags").status == 429
    finally:
        keys = list(redis.client.scan_iter(f"{service.settings.namespace}:*:attempts:*", 10_000))
        lives = [redis.client.ttl(key) for key in keys]
        redis.client.delete(*keys)
    assert all(0 < life <= 60 for life in lives)


def test_the_log_says_who_saw_whom_and_a_refresh_adds_nothing(service):
    def mark(patient):
        pharmacist.ask(f"/api/pools/icu/explanation?patient={patient}")
        until(lambda: access_log(service, subject=patient))
        return len(access_log(service))

    pharmacist = Client(service.workers[0].address, TOKENS["pharmacist"])
    before = mark("first")
    viewer = Client(pharmacist.address).sign_in(TOKENS["viewer"])
    for _ in range(3):
        viewer.ask("/?view=mend")
    viewer.ask("/", {"pool": "icu", "patient": "secret-4"})
    mark("last")
    records = [one for one in access_log(service)[before:] if one["action"] != "flags"]
    assert [tuple(one.values()) for one in records] == [
        (None, "viewer", "sign_in", "allowed", [], None),
        ("icu", "viewer", "list", "allowed", ["secret-4"], None),
        ("icu", "viewer", "explain", "allowed", ["secret-4"], "secret-4"),
        ("icu", "pharmacist", "explain", "denied", [], "last"),
    ]
    printed = service.command("tail", "access", "--no-follow").stdout.splitlines()
    assert json.loads(printed[-1])["subject"] == "last"
    assert not any("secret" in worker.log for worker in service.workers)
