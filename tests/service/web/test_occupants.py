"""Those who lie in the unit without a unit, and the actions that a conflict advises."""

import json
import re

import pytest

from tests.servers.deployment import Deployment, arrived, event
from tests.servers.processes import until
from tests.service.policies import icu
from tests.service.web.desk import MARKUP, TOKENS, Client, access_log, users_file
from tests.service.web.test_desk import act, row


@pytest.fixture
def service(broker, redis, tmp_path):
    with Deployment(broker, redis.url, tmp_path, users_file=users_file(tmp_path)) as service:
        yield service


def entered(patient):
    return event("patient.priority_updated", patient, in_unit=True)


def notice(client):
    found = re.search(r'<p id="occupants".*?</p>', client.ask("/?pool=icu").text, re.DOTALL)
    return found[0] if found else ""


def forms(client, patient):
    page = client.ask("/", {"pool": "icu", "patient": patient}).text
    return re.findall(r'<summary id="open-(\w+)"', page)


def test_occupants_are_counted_for_all_named_to_viewers_and_settled_by_an_officer(service):
    names = ["secret-back", "secret-new", "secret-waits", MARKUP]
    left = arrived("secret-back"), event("patient.departed", "secret-back")
    service.send(*left, arrived("secret-waits"), *map(entered, names), partition=0)
    worker = service.start(icu(3)).ready()
    until(lambda: worker.metric("occupants_without_units", pool="icu") == 4, "four occupants")
    anyone = Client(worker.address)
    viewer, officer, pharmacist = (
        Client(worker.address).sign_in(TOKENS[name]) for name in ("viewer", "officer", "pharmacist")
    )
    assert anyone.ask("/api/pools/icu").json["occupants"] == 4
    assert "In the unit with no unit recorded: 4 in icu." in service.command("status").stdout
    listed = json.loads(service.command("list", "icu", "--status", "occupant", "--json").stdout)
    assert {one["patient"] for one in listed} == set(names)
    for client in (anyone, pharmacist):
        assert "4 patients lie in the unit" in notice(client) and "secret" not in notice(client)
    shown = notice(viewer)
    assert shown.count('form="open"') == 4 and "secret-new" in shown and MARKUP not in shown
    until(lambda: any(set(o["patients"]) == set(names) for o in access_log(service, user="viewer")))

    for name in names[:3]:
        assert {"record", "discharge"} <= set(forms(officer, name))
        act(officer, officer.form("record", patient=name, category="open", reason="in bed 4"))
        assert (row(officer, name)["status"], row(officer, name)["occupant"]) == ("assigned", False)
    assert "1 patient lies in the unit" in notice(viewer)
    act(officer, officer.form("discharge", patient=MARKUP, reason="has left"))
    assert (notice(viewer), anyone.ask("/api/pools/icu").json["free"]) == ("", 0)
    until(lambda: worker.metric("occupants_without_units", pool="icu") == 0, "no occupant")
    assert not service.events("flags")


def test_the_desk_has_the_actions_that_conflicts_advise(service):
    def recorded(patient, category="open"):
        return event("assignment.recorded", patient, category=category)

    merged = event("patient.merged", "two", replaces="other")
    service.send(recorded("typo", "opne"), recorded("two"), recorded("other"), merged, partition=0)
    officer = Client(service.start(icu(5)).ready().address).sign_in(TOKENS["officer"])
    flags = [flag["data"] for flag in service.wait_for(2, "flags")]
    listed = json.loads(service.command("list", "icu", "--conflicts", "--json").stdout)
    assert [one["kind"] for one in listed] == ["two_units", "unknown_category"]
    assert flags[1]["reason"][1:] in officer.ask("/?pool=icu&view=conflicts").text

    assert "record" not in forms(officer, "two")
    act(officer, officer.form("discharge", patient="two", reason="one bed"))
    for name in ("two", "typo"):
        assert "record" in forms(officer, name)
        act(officer, officer.form("record", patient=name, category="open", reason="one bed"))
        assert [unit["category"] for unit in row(officer, name)["units"]] == ["open"]
