"""Wherever a person reads how many are waiting, it is the length of the queue."""

import json
import re

import pytest

from tests.servers.deployment import Deployment, arrived, run_command
from tests.service.stored import Stored
from tests.service.web.desk import TOKEN, Client

POLICY = """
version: 1
pools:
  icu:
    resource: reusable
    round_every: 100ms
    attributes: {age: {type: integer}}
    eligible: {age: {min: 18}}
    priority: [{highest: age}]
    categories: [{name: elders, units: 1, eligible: {age: {min: 65}}}]
  soft:
    resource: reusable
    round_every: 100ms
    attributes: {age: {type: integer}}
    eligible: {age: {min: 18}}
    priority: [{highest: age}]
    categories: [{name: elders, units: 1, eligible: {age: {min: 65}}, spill_after: 1h}]
"""
AGES = {"served": 90, "next": 80, "adult": 40, "child": 9}


def arrivals(pool):
    return [arrived("ageless", pool), *(arrived(name, pool, age=n) for name, n in AGES.items())]


@pytest.fixture(scope="module")
def service(broker, redis, tmp_path_factory):
    """No category could serve the child. Only spillover, in `soft`, could serve the adult."""
    folder = tmp_path_factory.mktemp("counts")
    with Deployment(broker, redis.url, folder, api_token=TOKEN) as service:
        service.send(*arrivals("icu"), *arrivals("soft"), partition=0)
        service.start(POLICY).ready()
        for pool in ("icu", "soft"):
            Stored(service, redis, pool).reaches(round=1, waiting=3)
        yield service


def page(service, path):
    """Gives the page's text, without its markup."""
    html = Client(service.workers[0].address).sign_in(TOKEN).ask(path).text
    return " ".join(re.sub("<[^>]*>", " ", html).split())


@pytest.mark.parametrize(
    ("pool", "waiting", "ineligible", "link"),
    [("icu", 1, 2, "2 others are eligible for no"), ("soft", 2, 1, "1 other is eligible for no")],
)
def test_the_figures_agree_with_the_lists(service, pool, waiting, ineligible, link):
    figures = f"Waiting {waiting} and {ineligible} ineligible Free units 0 of 1 Incomplete 1"
    queue, printed = (page(service, f"/?pool={pool}&view={view}") for view in ("queue", "print"))
    for words in (figures, f"{pool} {waiting} waiting ·", f"Queue {waiting} By highest", link):
        assert words in queue
    assert figures in printed
    assert f"Eligible for no category {ineligible}" in printed


def test_a_round_counts_the_ranked_and_does_not_call_them_waiting(service):
    text = page(service, "/?pool=icu")
    assert "Ranked before the round (waiting or ineligible) at most 4 Round 1: 4 ranked" in text
    assert re.search(r"Round Time Ranked Served Digest 1 \S+ \S+ UTC 4 1 elders", text)


def test_status_counts_the_ineligible_apart(service):
    heading, _, *lines = service.command("status").stdout.splitlines()
    assert heading.split()[:3] == ["pool", "waiting", "incomplete"]
    assert [line.split()[:3] for line in lines[:2]] == [["icu", "1", "1"], ["soft", "2", "1"]]
    assert lines[2] == "Ineligible, and not counted as waiting: 2 in icu, 1 in soft."


def test_the_fields_called_waiting_count_the_ineligible_too(service):
    worker = service.workers[0]
    client, printed = Client(worker.address), service.command("status", "--json").stdout
    for found in (client.ask("/api/pools").json, json.loads(printed)):
        assert [(p["waiting"], p["ineligible"]) for p in found["pools"]] == [(3, 2), (3, 1)]
    assert client.ask("/api/pools/icu/rounds").json["rounds"][0]["data"]["waiting"] == 4
    assert [worker.metric(f"patients_{n}", pool="icu") for n in ("waiting", "ineligible")] == [3, 2]


@pytest.mark.parametrize(("pool", "ineligible"), [("icu", 2), ("soft", 1)])
def test_explain_says_how_many_of_the_ranked_were_ineligible(service, pool, ineligible):
    printed = service.command("explain", pool, "next").stdout
    assert f"4 ranked patients ({ineligible} eligible for no category), and served 1" in printed
    decision = json.loads(service.command("explain", pool, "next", "--json").stdout)["decision"]
    assert (decision["waiting"], decision["ineligible"]) == (4, ineligible)


def test_the_demo_says_how_many_a_round_ranked(programs, tmp_path):
    policy, events = tmp_path / "policy.yaml", tmp_path / "events.jsonl"
    policy.write_text(POLICY)
    events.write_text("\n".join(map(json.dumps, arrivals("icu"))))
    printed = run_command("demo", "--policy", policy, "--events", events).stdout
    assert "icu: 1 of 4 ranked patients were served" in printed
    assert re.search(r"icu +1 +1 ", printed)
    assert "not counted as waiting: 2 in icu." in printed
