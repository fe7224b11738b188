"""Finding one's way about the page, printing it, and every screen as axe sees it."""

import base64
import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.servers.deployment import event
from tests.servers.processes import lacking, until
from tests.service.web.browser import ENTER, TAB
from tests.service.web.night import OFFERS, night_of

LONG = "NORTH-GENERAL|urn:oid:2.16.840.1.1138|0004471"
WARD = "ward: {type: text, default: 4B}"
POOLS = {
    "icu": {"units": 3, "more": f"{OFFERS}, review_after: [1s], show: [ward]", "attributes": WARD},
    "doses": {"units": 1, "resource": "consumable"},
    **{name: {"units": 0} for name in ("shrinking", "found", *(f"ward-{n}" for n in range(8)))},
}


@pytest.fixture(scope="module")
def night(chromium, broker, redis, tmp_path_factory):
    """A dozen pools. In icu, p-1 holds a unit and is due for review, and two have offers."""
    with night_of(broker, redis, tmp_path_factory.mktemp("about"), **POOLS) as night:
        night.admit("icu", "p-1", "p-2", LONG, *(f"p-{n}" for n in range(3, 130)))
        night.reaches("icu", **{"p-1": "offered"})
        night.send("icu", "assignment.accepted", "p-1")
        night.send("icu", "assignment.accepted", "p-7")
        night.send("icu", "patient.arrived", "unscored")
        night.send("doses", "supply.added", units=5, reason="weekly delivery")
        until(lambda: night.row("icu", "p-1")["units"][0]["review_due"])
        yield night


def test_find_s_results_follow_the_patients(night, browser):
    night.admit("found", "MRN-1", "MRN-2")
    night.open(browser, "found")
    browser.search("mrn")
    assert browser.text("#matches").count("waiting") == 2
    night.send("found", "patient.departed", "MRN-1", died=True)
    browser.shows("#matches", "departed died")


def test_a_page_beyond_the_end_of_a_list_that_has_shrunk_is_its_last(night, browser):
    night.admit("shrinking", *(f"p-{n}" for n in range(52)))
    night.open(browser, "shrinking", "&skip=50")
    assert browser.count("#list-waiting tbody tr") == 2
    night.service.send(*(event("patient.departed", f"p-{n}", "shrinking") for n in range(5)))
    until(lambda: browser.count("#list-waiting tbody tr") == 47)


def test_back_works_after_find_and_after_an_action_and_keeps_the_tab_and_the_page(night, browser):
    night.open(browser, "icu", "&view=queue&skip=50")
    browser.search("p-12")
    browser.leave("#exact")
    browser.run("document.getElementById('what-if').value = 'sofa=lots'")
    browser.leave("#explain")
    assert "what-if 'sofa=lots'" in browser.text("#refusal")
    assert "p-12 is waiting" in browser.text("#explanation")
    assert browser.run("return document.getElementById('what-if').value") == "sofa=lots"
    browser.submit("mend", reason="no value given")
    browser.submit("mend", value_1="13")
    browser.shows("#receipt", "Taken effect")
    browser.leave("#close")
    assert "51 to 100" in browser.text("#list-waiting")

    for selector in "#receipt", *["#explanation"] * 3, "#matches", "#list-waiting":
        browser.driver.back()
        until(lambda selector=selector: browser.count(selector), f"Back to show {selector}")
        assert "p-12" not in browser.driver.current_url
    browser.driver.forward()
    address = browser.driver.current_url.partition(night.address)[2]
    assert 'id="matches"' not in night.officer("second").ask(address).text


def test_a_dozen_pools_take_one_tab_and_little_of_a_phone(night, browser):
    night.open(browser, "icu")
    browser.fits("switcher", 360)
    assert browser.run("return document.querySelector('h1').getBoundingClientRect().top") < 200
    browser.press(TAB)
    assert browser.focused() == "skip"
    browser.press(ENTER, TAB)
    assert browser.focused() == "open-add"
    night.open(browser, "icu")
    browser.tab_to("switch")
    browser.press(TAB)
    assert browser.focused() == "open-add"
    browser.click("#switch")
    browser.follow("pool-2", "h1", "doses")


def test_print_begins_with_offers_and_holders_and_each_page_says_what_it_is(night, browser):
    if not shutil.which("pdftotext"):
        lacking("pdftotext on the PATH")
    night.open(browser, "icu", "&view=print")
    pdf = base64.b64decode(browser.driver.print_page())
    if folder := os.environ.get("SCREENSHOTS"):
        Path(folder, "print.pdf").write_bytes(pdf)
    text = subprocess.run(["pdftotext", "-layout", "-", "-"], input=pdf, capture_output=True).stdout
    first, *later = text.decode().split("\f")[:-1]
    assert all(words in first for words in ("Open offers", "Holders", LONG))
    assert len(later) > 2
    for page in later:
        assert re.search(r"icu · (Queue for open|Categories) · as of .*\d:\d", page)


def screens(night, browser):
    browser.driver.get(f"http://{night.address}/")
    yield "signed-out"
    for view in "queue", "offers", "holders", "mend", "expired", "reviews", "conflicts", "others":
        night.open(browser, "icu", f"&view={view}")
        yield view
    for pool, query in [
        *(("icu", f"form={form}") for form in ("add", "capacity", "pause")),
        ("icu", "view=print"),
        ("doses", "form=supply"),
        ("doses", "view=deliveries"),
        ("nowhere", "view=queue"),
    ]:
        night.open(browser, pool, f"&{query}")
        yield f"{pool}-{query.partition('=')[2]}"
    night.open(browser, "icu", "&view=conflicts")
    browser.click("#switch")
    yield "switcher-open"
    browser.leave("[id^=resolve-]")
    yield "resolve"
    browser.leave("#conflict-patient")
    yield "conflicted"
    browser.search("p-1")
    yield "matches"
    browser.leave("#exact")
    yield "review"
    browser.click("#open-withdraw")
    yield "withdraw"
    browser.search("unscored")
    browser.submit("mend", value_2="5A", reason="moved")
    browser.shows("#receipt", "Taken effect")
    browser.click("#mend-unknowns")
    yield "receipt"
    night.open(browser, "icu", "&form=add")
    browser.submit("add", patient="P-2")
    yield "doubt"
    browser.submit("add", patient="p-2")
    browser.shows("#receipt", "Not done")
    browser.click("#freeze")
    yield "not-done"


def test_every_screen_fits_and_axe_finds_nothing_on_it(night, browser):
    """With SCREENSHOTS each screen gets all four looks. Otherwise it gets one, to save time."""
    if not shutil.which("mvn"):
        lacking("Maven, to fetch axe-core")
    looks, faults = [("light", 1200), ("dark", 360), ("dark", 1200), ("light", 360)], {}
    for number, name in enumerate(screens(night, browser)):
        for scheme, width in looks if os.environ.get("SCREENSHOTS") else [looks[number % 4]]:
            features = [{"name": "prefers-color-scheme", "value": scheme}]
            browser.driver.execute_cdp_cmd("Emulation.setEmulatedMedia", {"features": features})
            found = {} if browser.fits(f"{name}-{scheme}", width) else {"width": width}
            if found := found | browser.violations():
                faults[name, scheme, width] = found
    assert faults == {}
