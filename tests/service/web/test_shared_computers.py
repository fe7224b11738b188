"""A session ends when its user leaves, and the page tells the truth while Redis hangs."""

import time

import pytest

from allocator.service.web.access import COOKIE
from tests.servers.deployment import Deployment, arrived
from tests.servers.processes import hung, until
from tests.servers.redis import Redis
from tests.service.stored import Stored
from tests.service.web.desk import TOKENS, TWO_POOLS, Client, users_file

IDLE = 6


@pytest.fixture(scope="module")
def impatient(broker, redis, tmp_path_factory):
    folder = tmp_path_factory.mktemp("idle")
    settings = {"users_file": users_file(folder), "session_idle": f"{IDLE}s"}
    with Deployment(broker, redis.url, folder, **settings) as service:
        service.send(arrived("holder", sofa=1), arrived("secret", sofa=2), partition=0)
        service.start(TWO_POOLS).ready()
        Stored(service, redis).reaches(round=1)
        yield service.workers[0].address


def test_use_keeps_a_session_going_and_refreshing_does_not(impatient):
    began = time.monotonic()
    working, away = (Client(impatient).sign_in(TOKENS["officer"]) for _ in range(2))

    def has_ended():
        assert working.ask("/?pool=icu").status == 200
        away.ask("/?pool=icu&auto=1")
        return "Sign out" not in away.ask("/?pool=icu&live=1").text

    until(has_ended, every=0.2)
    assert time.monotonic() - began >= IDLE
    assert working.ask("/session").json == {"user": "officer"}


@pytest.mark.parametrize("frozen", [False, True])
def test_a_screen_that_is_left_alone_does_not_outlive_its_session(impatient, browser, frozen):
    browser.driver.get(f"http://{impatient}/")
    browser.run("document.getElementById('token').value = arguments[0]", TOKENS["officer"])
    browser.leave("#sign-in")
    assert "secret" in browser.text("#lists")
    if frozen:
        browser.click("#freeze")
    browser.shows("#signing-in", "Your session has ended")
    assert "secret" not in browser.driver.page_source


def test_a_token_s_user_lands_on_a_pool_that_they_may_see(impatient, browser):
    browser.sign_in(impatient, TOKENS["pharmacist"])
    assert (browser.text("h1"), browser.count("#signing-in")) == ("doses", 0)


def test_a_hung_redis_is_named_in_sight_and_signing_out_meanwhile_holds(broker, browser, tmp_path):
    with (
        Redis(tmp_path / "redis") as redis,
        Deployment(broker, redis.url, tmp_path, users_file=users_file(tmp_path)) as service,
    ):
        service.send(*(arrived(f"p-{n}", "doses") for n in range(50)))
        address = service.start(TWO_POOLS).ready().address
        Stored(service, redis, "doses").reaches(waiting=50)
        browser.sign_in(address, TOKENS["pharmacist"])
        stolen, other = Client(address), Client(address).sign_in(TOKENS["viewer"])
        stolen.cookies[COOKIE] = browser.driver.get_cookie(COOKIE)["value"]
        browser.run("scrollTo(0, 1200)")

        with hung(redis):
            said = until(lambda: browser.text("#stale"), "a notice")
            box = browser.run("return document.getElementById('stale').getBoundingClientRect()")
            assert browser.run("return scrollY") > 1000 and 0 <= box["top"] < box["bottom"] < 100
            assert said.startswith("Redis does not answer")
            browser.leave("#sign-out")
            assert "Redis does not answer" in browser.text("#fault")
            assert browser.violations() == {}
        # The worker has now heard nothing from Redis for longer than it gives Kafka.
        page = until(lambda: (reply := other.ask("/?pool=icu")).status == 200 and reply.text)
        assert "Kafka does not answer" not in page
        browser.shows("#signing-in", "needs your token")
        assert browser.text("h1") == "doses"
        until(lambda: stolen.ask("/session").json == {"user": ""}, "the session to be dropped")
