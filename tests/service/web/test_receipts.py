"""A receipt says what happened, and an officer can close whatever asks for attention."""

import json
import re
from concurrent.futures import ThreadPoolExecutor
from html import unescape

import pytest

from tests.servers.deployment import event, updated
from tests.servers.processes import until
from tests.service.stored import Stored
from tests.service.web.night import OFFERS, night_of

WHY = {"reason": "the team decided"}
POOLS = {
    **{name: {"units": 1, "more": OFFERS} for name in ("accepted", "undone", "race")},
    **{name: {"units": 0} for name in ("dead", "added", "conflicts", "earlier", "paused")},
    "expired": {"units": 1, "more": "offer_expires_after: 2s"},
    "doses": {"units": 3, "resource": "consumable"},
    "reviews": {"units": 1, "more": "review_after: [1s, 1h]"},
    "values": {
        "units": 0,
        "more": "show: [ward]",
        "attributes": "ward: {type: text, required: false}, "
        "weight: {type: integer, max: 400, required: false}, "
        "fio2: {type: integer, default: 21}, lactate: {type: number, fresh_for: 1h}",
    },
}


@pytest.fixture(scope="module")
def night(broker, redis, tmp_path_factory):
    with night_of(broker, redis, tmp_path_factory.mktemp("receipts"), **POOLS) as night:
        yield night


def page_of(night, browser, pool, patient):
    night.open(browser, pool)
    browser.search(patient)


def receipt(browser):
    until(lambda: re.match("(?!Not confirmed).", browser.text("#receipt")), "the outcome")
    return browser.text("#receipt")


def test_accepting_an_offer_that_has_expired_is_not_done(night, browser):
    def offer_is_held_open():
        """A pause stops the offer's clock, if it comes in time, so that the page can be opened."""
        held = night.api.ask("/api/pools/expired").json["round"]
        night.send("expired", "pool.resumed")
        night.send("expired", "patient.arrived", "a", attributes={"sofa": 1})
        until(lambda: night.api.ask("/api/pools/expired").json["round"] > held)
        night.send("expired", "pool.paused")
        until(lambda: night.api.ask("/api/pools/expired").json["paused"])
        return night.row("expired", "a")["status"] == "offered"

    until(offer_is_held_open)
    page_of(night, browser, "expired", "a")
    night.send("expired", "pool.resumed")
    night.reaches("expired", a="expired")
    night.send("expired", "assignment.recorded", "b", category="open")
    browser.shows("#changed", "They are now out of the queue, since the offer expired.")
    assert (browser.fits("changed", 360), browser.violations()) == (True, {})
    browser.submit("accept")
    assert re.match("Not done: accept the offer, for a. .* offer expired on .*:", receipt(browser))
    assert night.api.ask("/api/pools/expired").json["taken"] == 1
    browser.shows("#explanation", "Not done, because by then the patient was out of the queue")


def test_declining_after_a_colleague_has_accepted_is_not_done(night, browser):
    night.admit("accepted", "a")
    night.reaches("accepted", a="offered")
    page_of(night, browser, "accepted", "a")
    night.send("accepted", "assignment.accepted", "a")
    browser.submit("decline", **WHY)
    assert receipt(browser).endswith("for a. By then the patient was holding a unit.")
    assert browser.count("#receipt.bad") == 1
    assert night.api.ask("/api/pools/accepted/conflicts").json["conflicts"] == []


@pytest.mark.parametrize(
    ("patient", "since", "found"),
    [("died", {"died": True}, "on record as having died"), ("left", {}, "having departed")],
)
def test_somebody_who_has_gone_since_is_not_put_back(night, browser, patient, since, found):
    night.send("dead", "patient.arrived", patient, order="1", attributes={"sofa": 1})
    night.send("dead", "patient.departed", patient, order="1")
    until(lambda: night.row("dead", patient).get("ended_by") == "order")
    page_of(night, browser, "dead", patient)
    night.send("dead", "patient.departed", patient, **since)
    browser.submit("return", **WHY)
    assert re.match(f"Not done: .*{found}", receipt(browser))
    assert night.row("dead", patient)["status"] == "departed"


def test_adding_an_id_that_exists_is_refused_and_one_like_it_is_questioned(night, browser):
    def add(patient):
        night.open(browser, "added", "&form=add")
        browser.submit("add", patient=patient, value_1="20")

    night.admit("added", "MRN-1", "MRN-2", "MRN-10")
    night.send("added", "patient.departed", "MRN-2")
    add("MRN-1")
    assert "Not done: add a patient, for MRN-1. The pool has a patient" in receipt(browser)
    assert night.row("added", "MRN-1")["values"]["sofa"] == 1

    for patient, doubt in ("mrn-1", "'MRN-1', whose id differs"), ("MRN-2", "who has departed"):
        add(patient)
        browser.submit("add")
        assert doubt in browser.text("#refusal")
        assert night.row("added", patient).get("status") != "waiting"
        browser.submit("add", sure=True)
        assert receipt(browser).endswith("That left them waiting in the queue.")
    add("MRN")
    assert receipt(browser).startswith("Taken effect")


def test_undoing_a_discharge_says_that_the_bed_is_gone_and_offers_to_take_it_back(night, browser):
    night.admit("undone", "a", "b")
    night.reaches("undone", a="offered")
    night.send("undone", "assignment.accepted", "a")
    night.send("undone", "patient.departed", "a")
    night.reaches("undone", b="offered")
    page_of(night, browser, "undone", "a")
    browser.submit("undo", **WHY)
    assert receipt(browser).startswith("Their unit is gone: undo the discharge, for a.")
    assert (browser.count("#receipt.warn"), browser.text("#take-back").split()[-1]) == (1, "b")
    assert (browser.fits("unit-gone", 360), browser.violations()) == (True, {})
    browser.leave("#take-back")
    browser.submit("withdraw", **WHY)
    assert receipt(browser).startswith("Taken effect: withdraw or hand over, for b.")
    assert [night.row("undone", name)["status"] for name in "ab"] == ["assigned", "waiting"]
    verified = night.service.command("verify", "undone", "--json")
    assert json.loads(verified.stdout)["decisions"] == 1


def test_two_officers_who_race_on_an_offer_leave_one_holder_and_each_is_told_the_truth(night):
    officers = night.officer("first"), night.officer("second")
    meant = {"accept": ("assigned", "waiting"), "decline": ("declined", "offered")}
    meant["withdraw"] = "withdrawn", "assigned"

    def submit(officer, form):
        address = officer.ask("/act", form).headers["Location"][1:]
        title = r'id="receipt".*?<strong>((?!Not confirmed).*?)</strong>'
        return until(lambda: re.search(title, officer.ask(address).text, re.DOTALL))[1]

    pairs = [("accept", other) for other in meant] + [("decline", "withdraw")]
    for number, pair in enumerate([*pairs, *(pair[::-1] for pair in pairs)]):
        a, b = f"a{number}", f"b{number}"
        night.admit("race", a, b)
        night.reaches("race", **{a: "offered"})
        seen = {"patient": a, "seen": "offered", **WHY}
        forms = [
            officer.form(form, "race", **seen, to=b * (form == "withdraw"))
            for officer, form in zip(officers, pair, strict=True)
        ]
        with ThreadPoolExecutor(2) as threads:
            titles = list(threads.map(submit, officers, forms))
        assert sorted(titles) == ["Not done:", "Taken effect:"]
        night.reaches(
            "race", **dict(zip((a, b), meant[pair[titles[0] == "Not done:"]], strict=True))
        )
        assert night.api.ask("/api/pools/race").json["taken"] == 1
        for name in b, a:
            night.send("race", "patient.departed", name)
        night.reaches("race", **{a: "departed"})
    assert night.api.ask("/api/pools/race/conflicts").json == {"conflicts": [], "next": None}


def test_waste_beyond_the_stock_is_not_done_and_deliveries_are_listed(night, browser):
    for units, outcome in (-40, "Not done"), (5, "Taken effect"), (-2, "Taken effect"):
        night.open(browser, "doses", "&form=supply")
        browser.submit("supply", units=units, reason=f"note {units}")
        assert receipt(browser).startswith(f"{outcome}: add supply ({units})")
        assert units != -40 or receipt(browser).endswith("which was 3 units.")
    assert browser.text("#free") == "6 of 6"
    browser.leave("#tab-deliveries")
    assert re.findall(r"(\d \w+)\t.*\tfirst\t(.*)", browser.text("#deliveries")) == [
        ("2 wasted", "note -2"),
        ("5 delivered", "note 5"),
    ]

    officer = night.officer("first")
    form = officer.form("supply", "doses", units=1)
    replies = [officer.ask("/act", form | more) for more in ({}, WHY, {"units": 2})]
    assert [reply.status for reply in replies] == [303, 303, 410]
    assert form["form_id"] not in replies[2].text
    until(lambda: night.api.ask("/api/pools/doses").json["units"] == 7)


def test_a_review_is_completed_with_the_present_values_in_sight(night, browser):
    night.admit("reviews", "a")
    night.reaches("reviews", a="assigned")
    night.send("reviews", "patient.priority_updated", "a", attributes={"sofa": 17})
    path = "/api/pools/reviews/explanation?patient=a"
    until(lambda: night.api.ask(path).json["now"]["values"] == {"sofa": 17})
    night.open(browser, "reviews", "&view=reviews")
    browser.leave("[id^=answer-]")
    assert browser.text("#review-values") == "Their values now: sofa 17."
    colleague = night.officer("second")
    late = colleague.form("review", "reviews", patient="a", seen="assigned", **WHY)
    browser.submit("review", reason="goes on for two days")
    assert receipt(browser).startswith("Taken effect: complete the review")
    browser.shows("#explanation", "A review was completed: goes on for two days. Entered by first.")
    browser.leave("#close")
    assert (browser.text("#tab-reviews"), browser.count("#list-review_due")) == ("Reviews 0", 1)
    address = colleague.ask("/act", late).headers["Location"][1:]
    until(lambda: "it had been completed already" in colleague.ask(address).text)


def test_every_open_conflict_is_counted_until_somebody_resolves_it(night, browser):
    def listed(query=""):
        return night.api.ask(f"/api/pools/conflicts/conflicts?{query}").json

    sent = [event("assignment.accepted", f"p-{n}", "conflicts") for n in range(101)]
    night.service.send(*sent, partition=0)
    page = until(lambda: (found := listed())["next"] and found)
    (oldest,) = listed(f"after={page['next']}")["conflicts"]
    assert (page["conflicts"][0]["patient"], oldest["patient"], oldest["open"]) == (
        "p-100",
        "p-0",
        True,
    )
    night.open(browser, "conflicts", "&view=conflicts&skip=100")
    assert browser.text("#tab-conflicts") == "Conflicts 101"
    browser.leave("[id^=resolve-]")
    browser.submit("resolve", reason="meant for another pool")
    assert receipt(browser).startswith("Taken effect: resolve the conflict.")
    assert "51 to 100 of 100" in browser.text("#conflicts")
    assert re.search("Resolved by first on .*: meant for another pool", browser.text("#resolved"))
    assert [one["id"] for one in listed("open=false")["conflicts"]] == [oldest["id"]]
    night.open(browser, "conflicts", f"&form=resolve&conflict={oldest['id']}")
    browser.submit("resolve", **WHY)
    assert receipt(browser).endswith("That conflict was no longer open.")

    rest = [one["id"] for one in listed("open=true")["conflicts"]]
    night.service.send(
        *(event("conflict.resolved", None, "conflicts", conflict=n, **WHY) for n in rest)
    )
    browser.shows("#tab-conflicts", "Conflicts 0")
    explained = night.service.command("explain", "conflicts", "p-0").stdout
    assert "was resolved: meant for another pool. Entered by first." in explained
    for query in "after=7", "open=maybe":
        assert night.api.ask(f"/api/pools/conflicts/conflicts?{query}").status == 400


def test_the_conflicts_that_an_earlier_release_listed_can_be_resolved(night, redis):
    path, key = "/api/pools/earlier/conflicts", Stored(night.service, redis, "earlier").key
    flag = event("conflict.flagged", "a", "earlier", sequence=7, reason="it disagreed")
    redis.client.lpush(key("conflicts"), json.dumps(flag | {"id": "earlier-7"}))
    assert [one["open"] for one in night.api.ask(path).json["conflicts"]] == [True]
    night.send("earlier", "conflict.resolved", conflict="earlier-7", **WHY)
    until(lambda: [one["open"] for one in night.api.ask(path).json["conflicts"]] == [False])


def test_the_next_round_a_pause_and_an_overdraft_are_shown(night, browser):
    night.open(browser, "paused", "&form=pause")
    browser.shows("#next-round", "Next round in")
    assert night.api.ask("/api/pools/paused").json["next_round_at"].endswith("Z")
    browser.submit("pause", reason="oxygen fault")
    night.send("paused", "pool.paused", reason="a second word")
    night.send("paused", "assignment.recorded", "extra", category="open")
    browser.shows("#notices", "overdrawn by 1")
    assert re.search("It was paused by first on .*: oxygen fault", browser.text("#notices"))
    assert (
        browser.count("#next-round"),
        night.api.ask("/api/pools/paused").json["next_round_at"],
    ) == (0, None)
    for path in "/?pool=paused", "/api/pools/paused", "/api/pools":
        assert "oxygen" not in night.service.workers[0].get(path)[1]
    printed = night.service.command("status").stdout
    assert re.search(r"^paused +0 +0 +0 +0 +-1 ", printed, re.MULTILINE)
    assert "than there are: 1 in paused." in printed
    assert re.search("paused was paused by first at .*: oxygen fault", printed)
    assert "The next round of doses is due at" in printed


def test_refused_and_stale_values_are_to_be_mended_and_the_ward_is_shown(night, browser):
    good = {"sofa": 3, "lactate": 2, "ward": "4B"}
    night.service.send(
        event("patient.arrived", "refused", "values", attributes=good | {"weight": 900}),
        updated("refused", "values", sofa=99),
        event("patient.arrived", "stale", "values", "2026-01-01T00:00:00Z", attributes=good),
        partition=0,
    )
    night.open(browser, "values", "&view=mend")
    browser.shows("#list-to_mend", "stale\t4B\tlactate (out of date: last given on")
    assert "refused\t4B\tweight (above the maximum of 400), sofa (above" in browser.text("#lists")
    browser.search("refused")
    assert "from urn:test" in browser.text("#explanation")
    label = "return [...document.querySelectorAll('.tick')].map(one => one.textContent.trim())"
    number = browser.run(label).index("weight") + 1
    browser.submit("mend", value_1="3", **{f"unknown_{number}": True}, **WHY)
    assert receipt(browser).startswith("Taken effect")
    assert night.row("values", "refused")["missing"] == []
    assert "ward 4B" in night.service.command("list", "values").stdout


def test_a_handover_to_somebody_who_is_not_in_the_queue_is_refused_at_once(night):
    night.send("dead", "assignment.recorded", "holder", category="open")
    night.reaches("dead", holder="assigned")
    officer = night.officer("first")
    reply = officer.ask("/act", officer.form("withdraw", "dead", patient="holder", to="x", **WHY))
    assert (reply.status, "'x' is in the queue" in unescape(reply.text)) == (400, True)
    night.send("dead", "patient.departed", "holder")
