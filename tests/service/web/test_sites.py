"""A pool with sites in a running service, as the region's officer and as each site's."""

import json
import re

import pytest

from allocator.service.web.users import User, new_user, read_users
from tests.pool.region import regional, sites
from tests.pool.stories import PLAIN
from tests.servers.deployment import Deployment, arrived, event, updated
from tests.servers.processes import until
from tests.service.web.desk import Client, access_log
from tests.service.web.test_desk import act, row
from tests.service.web.test_occupants import forms

STOCK = sites(north=(1, "south"), south=1, clinic=(0, "north", "south"))
POOL = PLAIN | regional(sites=STOCK, offer_expires_after="10m", transfer_within="1h")
USERS = {
    "region": new_user("region", "officer"),
    "north": new_user("north", "officer", ["icu"], ["North"]),
    "south": new_user("south", "officer", sites=["south"]),
    "clinic": new_user("clinic", "officer", sites=["clinic"]),
}
"""A site's name may be in any case, and holds in every pool if none is given."""
PATIENTS = {"at-north": 1, "at-clinic-going": 2, "at-clinic-waits": 3, "at-south": 4}


def policy(**changes):
    pool = {key: value for key, value in (POOL | changes).items() if value is not None}
    return json.dumps({"version": 1, "pools": {"icu": pool}})


def deployed(broker, redis, folder):
    file = folder / "users.yaml"
    file.write_text("\n".join(["users:", *(entry for _, entry in USERS.values())]))
    return Deployment(broker, redis.url, folder, users_file=file)


@pytest.fixture
def service(broker, redis, tmp_path):
    with deployed(broker, redis, tmp_path) as service:
        yield service


def desks(service, **changes):
    """At first at-north has north's bed, and at-clinic-going has an offer of south's."""
    sent = [arrived(name, sofa=sofa, at=name.split("-")[1]) for name, sofa in PATIENTS.items()]
    # Without this edit at-south would have been served, so a flag names both.
    edit = arrived("at-clinic-going", sofa=9, at="clinic"), updated("at-clinic-going", sofa=2)
    service.send(sent[0], *edit, *sent[2:], partition=0)
    worker = service.start(policy(**changes)).ready()
    service.wait_for(1, "flags")
    return {name: Client(worker.address).sign_in(token) for name, (token, _) in USERS.items()}


def named(reply):
    return set(re.findall(r"at-(?:north|south|clinic-\w+)", reply.text))


def test_the_region_sees_each_site_and_its_lists(service):
    region = desks(service)["region"]
    pool = Client(region.address).ask("/api/pools/icu").json
    columns = "name", "units", "free", "waiting", "coming", "leaving"
    assert [tuple(map(site.get, columns)) for site in pool["sites"]] == [
        ("north", 1, 0, 0, 0, 0),
        ("south", 1, 0, 1, 1, 0),
        ("clinic", 0, 0, 1, 0, 1),
    ]
    listed = region.ask("/api/pools/icu/patients?site=SOUTH").json["patients"]
    assert [(one["patient"], one["rank"]) for one in listed] == [
        ("at-south", 2),
        ("at-clinic-going", None),
    ]
    assert (listed[0]["reach"], listed[1]["site"], listed[1]["units"][0]["site"]) == (
        ["south"],
        "clinic",
        "south",
    )
    first = region.ask("/api/pools/icu/patients?site=south&limit=1").json
    rest = region.ask(f"/api/pools/icu/patients?site=south&after={first['next']}").json
    assert first["patients"] + rest["patients"] == listed
    assert region.ask("/api/pools/icu/patients?site=west").status == 400
    page = region.ask("/?pool=icu&view=transfers&site=south").text
    assert "Coming and leaving at south" in page and "Has not left" in page
    printed = service.command("list", "icu", "--site", "clinic", "--status", "transfers").stdout
    assert re.search(r"at-clinic-going +offered +clinic +south", printed)
    assert re.search(r"icu +south +1 +1 +0 +1 +1 +0", service.command("status").stdout)

    act(region, region.form("capacity", site="clinic", units=1, reason="a bed in recovery"))
    until(lambda: row(region, "at-clinic-waits")["units"], "an offer at the clinic")
    service.send(event("capacity.set", units=5), event("capacity.set", units=5, site="west"))
    letters = until(lambda: len(found := service.records("dead-letters")) == 2 and found)
    assert {dict(one.headers)["allocator-reason"] for one in letters} == {b"unknown_site"}
    assert service.command("verify", "icu", "--published").returncode == 0


def test_a_sites_officer_sees_only_their_own_patients(service):
    clients = desks(service)
    theirs = {
        "north": {"at-north"},
        "south": {"at-south", "at-clinic-going"},
        "clinic": {"at-clinic-going", "at-clinic-waits"},
    }
    views = "queue", "offers", "holders", "transfers", "mend", "conflicts", "others", "print"
    paths = [f"/?pool=icu&view={view}{site}" for view in views for site in ("", "&site=clinic")]
    paths += [
        f"/api/pools/icu{route}"
        for route in ("", "/rounds", "/flags", "/patients", "/patients?q=at")
    ]
    for name, own in theirs.items():
        client = clients[name]
        replies = [*map(client.ask, paths), client.ask("/", {"pool": "icu", "q": "at-"})]
        for patient in PATIENTS:
            explained = client.ask(f"/api/pools/icu/explanation?patient={patient}&what_if=sofa=20")
            opened = client.ask("/", {"pool": "icu", "patient": patient})
            assert {explained.status, opened.status} == {200 if patient in own else 403}
            replies += [explained, opened] * (patient in own)
        assert set().union(*map(named, replies)) == own
        assert client.ask("/api/pools/icu").json["categories"][0]["cutoff"]["values"] is None
    (flag,) = clients["south"].ask("/api/pools/icu/flags").json["flags"]
    assert flag["data"]["others"] == ["another patient"]
    until(lambda: access_log(service, user="north", outcome="denied", subject="at-south"))


def test_a_sites_officer_acts_only_for_their_own_site(service):
    clients = desks(service)
    south, clinic = clients["south"], clients["clinic"]
    denied = [
        event("patient.departed", "at-north"),
        event("patient.departed", "stranger"),
        event("patient.merged", "at-south", replaces="at-north"),
        event("patient.stay_moved", "at-south", stay="v1", from_patient="at-north"),
        event("patient.priority_updated", "at-south", resource="Encounter/1", attributes={}),
        arrived("at-north", sofa=24, at="south"),
        arrived("new", sofa=1, at="north"),
        arrived("new", sofa=1),
        event("assignment.recorded", "at-south", category="open", site="north"),
        event("assignment.recorded", "at-clinic-going", category="open"),
        event("capacity.set", units=9, site="north"),
        event("pool.paused"),
        event("record.deleted", resource="Encounter/1"),
    ]
    assert [south.ask("/api/events", event=one).status for one in denied] == [403] * len(denied)
    assert south.ask("/act", south.form("discharge", patient="at-north", reason="x")).status == 403
    assert "open-pause" not in south.ask("/").text
    assert re.findall(r'<option value="(\w+)"', south.ask("/?pool=icu&form=capacity").text) == [
        "south"
    ]

    refusal = {"patient": "at-clinic-going", "reason": "no isolation room"}
    assert "refuse" not in forms(clinic, "at-clinic-going") and "refuse" in forms(
        south, "at-clinic-going"
    )
    assert clinic.ask("/act", clinic.form("refuse", **refusal)).status == 403
    act(south, south.form("refuse", **refusal))
    assert (row(south, "at-clinic-going"), row(clinic, "at-clinic-going")["reach"]) == (
        {},
        ["clinic", "north"],
    )
    until(lambda: row(south, "at-clinic-waits"), "the next offer")
    act(south, south.form("accept", patient="at-clinic-waits"))
    act(south, south.form("add", **{"patient": "new", "value.sofa": 9, "value.at": "south"}))
    act(south, south.form("discharge", patient="new", reason="a slip"))
    assert "undo" in forms(south, "new")
    act(south, south.form("capacity", site="south", units=2, reason="one more"))
    until(lambda: row(south, "at-south")["status"] == "offered", "the new bed's offer")
    worker = service.workers[0]
    assert worker.metric("site_refusals_total", pool="icu", site="south") == 1
    assert worker.metric("site_assignments_total", pool="icu", site="south", transfer="true") == 2


def test_an_overdue_transfer_shows_in_the_metrics_and_at_the_desk(service):
    region = desks(service, transfer_within="1s")["region"]
    worker = service.workers[0]
    until(
        lambda: worker.metric("site_transfer_overdue_seconds", pool="icu", site="south"), "lateness"
    )
    assert worker.metric("site_transfer_overdue_seconds", pool="icu", site="north") == 0
    assert "A transfer to south is overdue." in region.ask("/").text
    service.send(updated("at-clinic-going", at="south"))
    until(
        lambda: not worker.metric("site_patients_coming", pool="icu", site="south"), "the arrival"
    )
    assert "overdue" not in region.ask("/").text


@pytest.mark.parametrize(
    ("grants", "role", "pool", "expected"),
    [
        (["officer:icu/north"], "viewer", "icu", {"north"}),
        (["officer:icu/north"], "viewer", "doses", set()),
        (["officer:icu/north", "viewer:icu"], "viewer", "icu", None),
        (["officer:icu/north", "viewer:icu"], "officer", "icu", {"north"}),
        (["viewer:/a/b", "viewer:icu/c"], "viewer", "icu", {"a/b", "c"}),
        (["officer:"], "officer", "icu", set()),
    ],
)
def test_a_role_may_be_limited_to_sites(grants, role, pool, expected):
    assert User("u", tuple(grants)).sites(role, pool) == expected


def test_an_empty_list_of_sites_admits_to_nothing(tmp_path):
    (tmp_path / "users.yaml").write_text("users:\n" + USERS["south"][1].replace("[south]", "[]"))
    assert [user.may("viewer", None) for user in read_users(tmp_path / "users.yaml").values()] == [
        False
    ]


def test_a_site_s_officer_decides_only_about_their_own_patients_units_and_conflicts(service):
    officers = desks(service)
    south, clinic, why = officers["south"], officers["clinic"], {"reason": "decided"}

    def status(officer, kind, patient=None, **data):
        return officer.ask("/api/events", event=event(kind, patient, **data, **why)).status

    service.send(*(event("assignment.declined", name, assignment="icu-99") for name in PATIENTS))
    path = "/api/pools/icu/conflicts"
    found = until(lambda: len(f := officers["region"].ask(path).json["conflicts"]) == 4 and f)
    ids = {one["patient"]: one["id"] for one in found}
    assert named(south.ask(path)) == {"at-south", "at-clinic-going"}
    assert named(south.ask(f"/?pool=icu&form=resolve&conflict={ids['at-north']}")) <= named(
        south.ask(path)
    )
    assert [
        status(south, "conflict.resolved", conflict=ids["at-north"]),
        status(south, "conflict.resolved", conflict="icu-999"),
        status(south, "assignment.withdrawn", "at-north"),
        status(south, "assignment.withdrawn", "at-clinic-going", to="at-clinic-waits"),
        status(clinic, "assignment.withdrawn", "at-clinic-going", to="at-clinic-waits"),
    ] == [403] * 5
    act(south, south.form("resolve", conflict=ids["at-south"], **why))
    page = act(south, south.form("withdraw", patient="at-clinic-going", to="at-south", **why))
    assert ("at-clinic-going" in page, row(south, "at-south")["status"]) == (False, "assigned")
    assert "at-south" not in clinic.ask("/", {"pool": "icu", "patient": "at-clinic-going"}).text
