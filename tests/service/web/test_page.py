"""The page in headless Chromium."""

import re
import shlex
import subprocess

import pytest

from tests.servers.deployment import (
    COMMAND,
    Deployment,
    arrived,
    environment,
    event,
    run_command,
    updated,
)
from tests.servers.processes import until
from tests.service.stored import POLICY, Stored
from tests.service.web import desk, test_sites
from tests.service.web.browser import ENTER, TAB
from tests.service.web.desk import TOKEN, TOKENS, TWO_POOLS, access_log, users_file

MARKUP = desk.MARKUP + "x" * 60


@pytest.fixture(scope="module")
def busy(chromium, broker, redis, tmp_path_factory):
    """Three rounds and two flags, one of them about an id that is markup."""
    with Deployment(broker, redis.url, tmp_path_factory.mktemp("page"), api_token=TOKEN) as service:
        pool = Stored(service, redis)
        service.send(*(arrived(f"p-{n}", sofa=n, worker=n % 4 == 1) for n in range(1, 20)))
        service.send(arrived(MARKUP, sofa=20), arrived("unscored"))
        service.start(TWO_POOLS).ready()
        pool.reaches(round=1)
        service.send(updated(MARKUP, sofa=0))
        service.send(event("capacity.set", units=8))
        pool.reaches(round=2)
        service.send(event("assignment.recorded", "walk-in", category="<b>hall</b>"))
        pool.reaches(taken=9)
        service.send(event("capacity.set", units=11))
        pool.reaches(round=3)
        yield service


def test_an_empty_page_fills_by_itself_and_says_when_it_is_out_of_date(browser, service, redis):
    worker, pool = service.start(POLICY).ready(), Stored(service, redis)
    pool.reaches(round=0)
    browser.driver.get(f"http://{worker.address}/")
    assert (browser.text("#waiting"), browser.text("#free")) == ("0", "2 of 2")
    assert "None to show" in browser.text("#chart")
    assert "Set ALLOCATOR_API_TOKEN" in browser.text("main")
    assert browser.fits("empty", 1200)

    service.send(*(arrived(f"p-{n}", sofa=n) for n in range(5)))
    browser.shows("#waiting", "4")
    browser.shows("#held", "1")
    assert browser.count("#chart .plot rect") == 2
    assert not re.search(r"p-\d|sofa", browser.driver.page_source)
    browser.tab_to("freeze")
    browser.press(ENTER)
    browser.shows("#stale", "The pool is not paused")
    worker.kill()
    browser.press(ENTER)
    browser.shows("#stale", "The worker does not answer")


def test_the_keyboard_alone_signs_in_asks_and_signs_out(browser, busy, redis):
    browser.driver.get(f"http://{busy.workers[0].address}/")
    assert browser.fits("signed-out", 820)
    browser.tab_to("token")
    browser.press("wrong", ENTER)
    browser.shows("#refusal", "not the token")
    browser.tab_to("token")
    browser.press(TOKEN, ENTER)
    browser.shows("#flags", "turning the outcome of")
    assert browser.driver.execute_script("return document.cookie") == ""

    browser.tab_to("q")
    browser.press("p-1")
    busy.send(arrived("one-more", sofa=24))
    browser.shows("#waiting", "11")
    assert browser.focused() == "q"
    browser.press(ENTER)
    browser.shows("#matches", "p-19")
    assert (browser.count("#matches tbody tr"), browser.text("#exact")) == (11, "p-1")
    assert [browser.fits("matches", width) for width in (1200, 360)] == [True] * 2
    browser.find("P-19", "p-19")
    assert ("p-19 was not served." in browser.text("#explanation"), browser.count("aside")) == (
        True,
        0,
    )
    browser.tab_to("what-if")
    browser.press("sofa=1", ENTER)
    browser.shows("#explanation", "In round 3, p-19 would have been served")
    assert "p-19" not in browser.driver.current_url
    assert [browser.fits("explained", width) for width in (1200, 820, 360)] == [True] * 3

    browser.tab_to("sign-out")
    browser.press(ENTER)
    browser.shows("#signing-in", "needs your token")
    assert "p-1" not in browser.driver.page_source


def test_a_busy_page_shows_feed_text_as_text_and_loads_nothing_from_elsewhere(browser, busy):
    address = busy.workers[0].address
    browser.sign_in(address, TOKEN)
    assert (browser.text("#held"), browser.text("#incomplete")) == ("3", "1")
    assert browser.count("#chart .queue") == browser.count("#rounds tr") == 3
    assert "sofa" in browser.text("#categories")
    assert MARKUP in browser.text("#flags")
    assert "'<b>hall</b>', which is not a category of the policy" in browser.text("#flags")
    browser.driver.execute_script("document.querySelector('details').open = true")
    assert [browser.fits("busy", width) for width in (1200, 820, 360)] == [True] * 3

    browser.tab_to("flag-")
    browser.press(TAB, ENTER)
    browser.shows("#explanation", f"{MARKUP} was served through open.")
    assert (browser.count("main img, main b"), browser.driver.title) == (0, "icu · allocator")
    assert browser.fits("markup", 360)
    script = "return performance.getEntriesByType('resource').map(entry => entry.name)"
    assert {name.split("/")[2] for name in browser.driver.execute_script(script)} == {address}
    assert browser.driver.get_log("browser") == []

    browser.tab_to("pool-2")
    browser.press(ENTER)
    browser.shows("h1", "doses")


def test_an_explanation_goes_when_the_sign_in_does(browser, busy):
    browser.sign_in(busy.workers[0].address, TOKEN)
    browser.tab_to("q")
    browser.press("unscored", ENTER)
    browser.shows("#explanation", "The policy requires sofa")
    browser.driver.delete_all_cookies()
    browser.shows("#signing-in", "needs your token")
    assert "unscored" not in browser.driver.page_source


def test_an_officer_runs_a_night_by_keyboard(browser, service, redis):
    service.variables["users_file"], pool = users_file(service.folder), Stored(service, redis)
    more = "    title: Adult ICU\n    offer_expires_after: 30m\n    review_after: [1s]\n"
    service.send(arrived("MRN-1001", sofa=3, worker=True), arrived("MRN-2002", sofa=6))
    service.send(arrived("MRN-3003", sofa=9), arrived("MRN-4004", sofa=99))
    address = service.start(POLICY + more).ready().address
    pool.reaches(round=1)
    browser.driver.execute_cdp_cmd("Emulation.setTimezoneOverride", {"timezoneId": "Asia/Tokyo"})
    browser.sign_in(address, TOKENS["officer"])
    assert (browser.text("h1"), browser.text("#zone")) == ("Adult ICU", "Asia/Tokyo")
    assert re.search(r"2\d min until .* GMT\+9", browser.text("#list-offered"))
    browser.follow("tab-mend", "#list-to_mend", "sofa (above the maximum of 24)")

    browser.find("400", "MRN-4004")
    browser.tab_to("mend-value-1")
    browser.press("4", TAB, TAB, "typed wrongly", ENTER)
    browser.shows("#receipt", "Taken effect: mend a value, for MRN-4004")
    assert "1st of 2" in browser.text("#explanation")
    browser.follow("close", "#list-to_mend", "Everyone has the values")
    browser.follow("tab-queue", "#list-waiting tbody tr", "MRN-4004")

    browser.follow("answer-", "#explanation-title", "MRN-1001")
    browser.follow("do-accept", "#receipt", "Taken effect: accept")
    assert "MRN-1001 has a unit" in browser.text("#explanation")
    browser.follow("close", "#list-offered", "MRN-2002")
    browser.follow("tab-reviews", "#list-review_due", "due at 1s")

    browser.follow("open-pause", "#form-title", "Pause the pool")
    browser.tab_to("pause-reason")
    browser.press("oxygen supply fault", ENTER)
    browser.shows("#notices", "This pool is paused")
    browser.find("2002", "MRN-2002")
    browser.follow("open-discharge", "aside", "Ends their stay")
    browser.press(TAB, "went to the ward", ENTER)
    browser.shows("#receipt", "Taken effect: discharge")
    assert (browser.text("#state"), browser.text("#free")) == ("paused", "1 of 2")
    browser.follow("open-resume", "#form-title", "Resume the pool")
    browser.follow("do-resume", "#receipt", "Taken effect: resume")
    browser.follow("tab-queue", "#list-offered", "MRN-4004")
    assert browser.text("#state") == "running"

    browser.follow("open-print", "#as-of", "after round 2")
    assert all(f"MRN-{n}00{n}" in browser.text("#lists") for n in (1, 3, 4))
    browser.follow("sign-out", "#signing-in", "needs your token")
    assert browser.driver.get_log("browser") == []

    pool.reaches(round=2)
    assert pool.verify("--published")["rounds"] == 2
    assert "officer" in service.command("explain", "icu", "MRN-2002").stdout
    until(lambda: access_log(service, action="sign_out"))
    steps = [(one["action"], one["subject"]) for one in access_log(service, user="officer")]
    assert [step for step in steps if step[0] not in ("list", "flags", "conflicts", "moves")] == [
        ("sign_in", None),
        ("search", None),
        ("explain", "MRN-4004"),
        ("patient.priority_updated", "MRN-4004"),
        ("explain", "MRN-4004"),
        ("explain", "MRN-1001"),
        ("assignment.accepted", "MRN-1001"),
        ("explain", "MRN-1001"),
        ("pool.paused", None),
        ("search", None),
        ("explain", "MRN-2002"),
        ("patient.departed", "MRN-2002"),
        ("explain", "MRN-2002"),
        ("pool.resumed", None),
        ("sign_out", None),
    ]


def test_those_whose_offer_expired_are_listed_and_explained(browser, service):
    service.variables["users_file"] = users_file(service.folder)
    service.send(arrived("MRN-1001", sofa=3, worker=True), arrived("MRN-2002", sofa=6))
    address = service.start(POLICY + "    offer_expires_after: 1s\n").ready().address
    service.wait_for(2, kind="released")
    browser.sign_in(address, TOKENS["officer"])
    browser.follow("tab-expired", "#list-expired", "MRN-2002")
    browser.shows("#list-expired", "MRN-1001")
    assert [browser.fits("expired", width) for width in (1200, 360)] == [True] * 2
    browser.follow("expired-", "#explanation", "expired")


def test_the_demo_prints_a_link_and_a_command_that_work(browser, tmp_path):
    said = tmp_path / "stderr"
    with said.open("w") as file:
        pipes = {"stdout": subprocess.DEVNULL, "stderr": file}
        demo = subprocess.Popen([*COMMAND, "demo", "--stay"], env=environment({}), **pipes)
    try:
        until(lambda: "Ctrl-C" in said.read_text() or demo.poll() is not None, "the demo", 120)
        text = said.read_text()
        command = shlex.split(re.search("^allocator (explain .*)", text, re.MULTILINE)[1])
        variables = dict(re.findall(r"export ALLOCATOR_(\w+)=(\S+)", text))
        assert f"{command[-1]} was not served." in run_command(*command, env=variables).stdout
        browser.driver.get(re.search(r"signed in: (\S+)", text)[1])
        assert "won them a unit" in browser.text("#flags")
        assert ("officer" in browser.text("#user"), "pass" in browser.driver.current_url) == (
            True,
            False,
        )
        assert browser.fits("demo", 1200)
    finally:
        demo.terminate()
        demo.wait(30)


def test_a_site_s_officer_refuses_an_offer_by_keyboard(browser, broker, redis, tmp_path):
    with test_sites.deployed(broker, redis, tmp_path) as service:
        address = test_sites.desks(service)["south"].address
        browser.sign_in(address, test_sites.USERS["south"][0])
        browser.shows("#user", "officer at south")
        assert "at-north" not in browser.driver.page_source
        for width in 1200, 360:
            assert (browser.fits("sites", width), browser.violations()) == (True, {})
        browser.follow("coming-", "#lists", "Coming and leaving at south")
        assert (browser.fits("transfers", 1200), browser.violations()) == (True, {})
        browser.follow("transfers-", "#explanation-title", "at-clinic-going")
        browser.follow("open-refuse", "#actions", "They keep their place")
        assert (browser.fits("refusing", 1200), browser.violations()) == (True, {})
        browser.tab_to("refuse-reason")
        browser.press("no isolation room", ENTER)
        browser.shows("#receipt", "Taken effect: refuse as the site")
        browser.follow("tab-queue", "#list-offered", "at-clinic-waits")
        assert "at-clinic-going" not in browser.driver.page_source
