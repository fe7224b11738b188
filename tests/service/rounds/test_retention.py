"""Retention on real servers, with a period of seconds."""

import itertools
from datetime import UTC, datetime, timedelta

import pytest

from tests.servers.deployment import arrived, event, updated
from tests.servers.processes import until
from tests.service.stored import POLICY, Stored


@pytest.fixture
def pool(service, redis):
    service.variables["retention"] = "2s"
    return Stored(service, redis)


def lasting(pool):
    """What Redis holds, less the snapshots that have been dropped and are about to expire."""
    return "".join(text for key, text in pool.contents().items() if pool.client.ttl(key) == -1)


def test_an_idle_pool_keeps_only_those_who_still_need_it_and_resumes_from_that(service, pool):
    first = arrived("gone-home", sofa=1)
    service.send(first, arrived("holder", sofa=2, worker=True), arrived("waiter", sofa=9))
    service.send(arrived("next-up", sofa=8))
    worker = service.start(POLICY).ready()
    pool.reaches(round=1)
    service.send(updated("next-up", sofa=10))
    service.send(event("patient.departed", "gone-home"))
    pool.reaches(round=2, waiting=1)
    assert [flag["subject"] for flag in service.events("flags")] == ["next-up"]

    until(lambda: "gone-home" not in lasting(pool), "the departed patient to be erased")
    until(lambda: pool.client.xlen(pool.key("journal")) == 1, "one snapshot to be all the history")
    state = pool.state()
    assert state.shelf.trimmed
    assert all(name in lasting(pool) for name in ("holder", "waiter", "next-up"))
    assert not pool.client.exists(pool.key("seen"), pool.key("flags"))
    assert (pool.client.xlen(pool.key("log")), pool.client.llen(pool.key("rounds"))) == (0, 1)
    assert max(map(pool.client.ttl, pool.contents())) <= 30
    unknown = service.command("explain", "icu", "gone-home")
    assert (unknown.returncode, "retention has erased" in unknown.stderr) == (2, True)

    # With its fingerprint gone, this repeat would otherwise put them back in the queue.
    service.send(first)
    (letter,) = until(lambda: service.records("dead-letters"), "a dead letter")
    assert b"retention has erased" in dict(letter.headers)["allocator-error"]
    assert pool.state().trail == state.trail

    assert worker.stop() == 0
    service.start(POLICY, retention="1d").ready()
    service.send(event("patient.departed", "waiter"))
    pool.reaches(round=3, waiting=0)
    served = [(made["subject"], made["data"]["round"]) for made in service.events(kind="made")]
    assert served == [("gone-home", 1), ("holder", 1), ("waiter", 2), ("next-up", 3)]
    report = pool.verify("--published")
    assert (report["from_snapshot"], report["after_round"]) == (True, 2)
    assert (report["rounds"], report["published_rounds"]) == (1, 1)


def test_conflicts_outcomes_and_deliveries_are_erased_with_their_history(service, pool):
    why, desk = {"reason": "gone-note"}, {"source": "urn:allocator:desk"}
    service.send(
        *(event("assignment.accepted", f"gone-{n}", if_status="not_arrived") | desk for n in "ab"),
        event("conflict.resolved", conflict="icu-1", **why),
        event("supply.added", units=1, **why),
        partition=0,
    )
    policy = POLICY.replace("reusable", "consumable")
    worker = service.start(policy, retention="1d").ready()
    keys = [*map(pool.key, ("conflicts:open", "conflicts:resolved", "outcomes", "deliveries"))]
    until(lambda: pool.client.exists(*keys) == len(keys), "each to be stored")
    assert worker.stop() == 0
    service.start(policy)
    until(lambda: "gone-" not in lasting(pool), "each to be erased")
    assert not pool.client.exists(*keys, pool.key("actions"))


def test_redis_stops_growing_under_a_steady_flow_and_what_remains_verifies(service, pool):
    worker = service.start(POLICY, retention="1500ms").ready()
    numbers, bases, staying = itertools.count(), [], []

    def flow():
        """A hundred come and the last hundred go, each time that the pool takes a snapshot."""
        leaving = [event("patient.departed", name) for name in staying]
        staying[:] = [f"patient-{next(numbers):06}" for _ in range(100)]
        before = pool.state()
        service.send(*leaving, *(arrived(name, sofa=5) for name in staying))
        until(lambda: any(one.position > before.position for one in pool.state().shelf.saved))
        state = pool.state()
        if state.shelf.trimmed:
            bases.append(state.shelf.saved[0].position)
        return state

    def turned_over():
        flow()
        return len(set(bases)) >= 12 and "patient-000000" not in lasting(pool)

    until(turned_over, "history to be erased many times", 200)
    assert pool.verify()["from_snapshot"]
    flow()
    until(lambda: staying[-1] in lasting(pool), "the last batch to be stored")
    state, sent = pool.state(), next(numbers)
    assert worker.stop() == 0
    # A period has eight snapshots or fewer, and each batch waited for one.
    assert len(state.shelf.saved) <= 11
    assert pool.client.zcard(pool.key("seen")) <= 11 * 200
    stopped = pool.state()
    assert pool.client.xlen(pool.key("log")) == stopped.appended - stopped.shelf.saved[0].position
    kept = lasting(pool)
    assert 2 * sent > 11 * 200
    assert not any(f"patient-{number:06}" in kept for number in range(100))
    assert f"patient-{sent - 1:06}" in kept
    report = pool.verify("--published")
    assert report["after_round"] > 0
    assert report["rounds"] == report["published_rounds"] > 0


def test_a_patient_who_timed_out_after_the_last_event_is_erased(service, pool):
    service.start(POLICY.replace("units: 2", "units: 0\n    max_wait: 100ms")).ready()
    service.send(arrived("gave-up", sofa=1))
    service.wait_for(1, kind="timed_out")
    until(lambda: "gave-up" not in lasting(pool), "the patient to be erased", 30)
    assert pool.verify()["from_snapshot"]


def test_restarts_do_not_put_off_the_first_snapshot(service, pool):
    service.variables["retention"] = "90d"
    worker = service.start(POLICY).ready()
    service.send(arrived("a", sofa=1))
    pool.reaches(round=1)
    assert worker.stop() == 0
    assert not pool.state().shelf.saved
    service.start(POLICY).ready()
    until(lambda: pool.state().shelf.saved, "a snapshot", 30)
    assert pool.verify()["snapshots"] == 1


def test_a_wrong_clock_does_not_keep_a_fingerprint_for_good(service, pool):
    service.variables["retention"] = "90d"
    service.start(POLICY).ready()
    service.send(arrived("a", time="2999-01-01T00:00:00Z", sofa=1))
    pool.reaches(round=1)
    ((_, forgotten_at),) = pool.client.zrange(pool.key("seen"), 0, -1, withscores=True)
    assert forgotten_at / 1e6 <= (datetime.now(UTC) + timedelta(days=1)).timestamp()
