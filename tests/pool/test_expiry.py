"""Second tries, further doses, reviews and pauses."""

import pytest

from allocator.policy.fields import SECOND
from allocator.pool.history import records
from tests.pool.test_ledger import ACCEPT, DECLINE, RECORD, served
from tests.pool.ward import Ward


def test_an_expired_offer_is_counted_until_the_patient_has_their_place_back():
    ward = served(offer_expires_after="10s", retry_after="30s")
    assert (ward.round(after=10), ward.pool.core.queue.groups.expired) == ({"b": "open"}, {"a"})
    ward.send(ACCEPT, "b")
    ward.restart_from_snapshot()
    ward.expire(28)
    assert ward.waiting() == {}
    ward.expire(1)
    assert (ward.waiting(), ward.pool.core.queue.groups.expired) == (
        {"a": (101, {"sofa": 1})},
        set(),
    )


def test_a_refusal_that_was_in_time_but_came_late_allows_no_second_try():
    ward = served(offer_expires_after="10s", retry_after="30s")
    ward.expire(10)
    ward.send(DECLINE, "a", time=105)
    ward.expire(60)
    assert (list(ward.waiting()), ward.pool.core.queue.groups.expired) == (["b"], set())


def test_a_wait_that_timed_out_does_not_end_a_later_stay_that_is_learnt_of_afterwards():
    ward = Ward(units=0, max_wait="50s")
    ward.arrive("a", time=40, sofa=1)
    ward.expire()
    ward.depart("a", time=60)
    ward.arrive("a", time=80, sofa=1)
    assert ward.waiting() == {"a": (80, {"sofa": 1})}


@pytest.mark.parametrize("merged", [False, True])
def test_no_further_dose_is_given_within_the_period_whatever_the_stay_or_the_id(merged):
    ward, again = (
        Ward(resource="consumable", units=2, not_again_within="100s"),
        "b" if merged else "a",
    )
    ward.arrive("a", sofa=1)
    ward.round()
    ward.depart("a")
    ward.take(records.Forget, horizon=ward.at)
    ward.arrive(again, sofa=1)
    ward.send("patient.merged", again, replaces="a")
    ward.restart_from_snapshot()
    assert [ward.round(after) for after in (96, 1)] == [{}, {again: "open"}]
    assert ward.published("improvement.flagged") == []


def test_each_review_is_flagged_once_and_takes_no_unit():
    ward = served(review_after=["60s", "120s"])
    for after in 59, 1, 1:
        ward.expire(after)
    ward.send("patient.merged", "c", replaces="a")
    ward.restart_from_snapshot()
    ward.expire(1_000)
    ward.expire(1_000)
    due = [(one["patient"], one["held_for"]) for one in ward.published("review.due")]
    assert (due, ward.holders()) == ([("a", "1m"), ("c", "2m")], {"c": "open"})


def test_a_bed_that_was_occupied_long_before_go_live_is_flagged_once():
    ward = Ward(review_after=["10s", "20s"])
    ward.send(RECORD, "a", time=1, category="open")
    ward.expire()
    assert [one["held_for"] for one in ward.published("review.due")] == ["20s"]


def test_a_paused_pool_holds_no_round_and_gives_an_offer_its_time_back():
    ward = served(offer_expires_after="10s")
    ward.send("pool.paused", reason="drill")
    ward.send("capacity.set", units=2)
    assert (ward.round(after=98), ward.releases(), ward.pool.paused) == ({}, [], 104 * SECOND)
    ward.restart_from_snapshot()
    ward.send("pool.resumed")
    assert (ward.round(after=8), ward.releases()) == ({"b": "open"}, [])
    ward.expire(1)
    assert ward.releases() == [("a", "expired")]


def test_while_paused_an_answer_is_in_time_and_max_wait_runs_on():
    ward = served(offer_expires_after="10s", max_wait="50s")
    ward.send("pool.paused")
    ward.expire(60)
    ward.send(ACCEPT, "a")
    assert (ward.holders(), ward.conflicts(), ward.waiting()) == ({"a": "open"}, [], {})


def test_a_pause_that_is_delivered_after_its_end_changes_nothing():
    ward = Ward()
    ward.send("pool.resumed", time=5)
    ward.send("pool.paused", time=4)
    assert ward.pool.paused is None
