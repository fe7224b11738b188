"""Offers, recorded units, cancelled departures and merges."""

import pytest

from allocator.pool.history.records import Unseen
from allocator.pool.view import View
from tests.pool.ward import Ward, with_reserve

ACCEPT, DECLINE, RECORD = "assignment.accepted", "assignment.declined", "assignment.recorded"
CANCEL, MERGE = "patient.departure_cancelled", "patient.merged"
OFFER = "icu-1"


def served(**sections):
    """At second 103, a is given the only unit. b waits."""
    ward = Ward(**sections)
    ward.arrive("a", sofa=1)
    ward.arrive("b", sofa=2)
    assert ward.round() == {"a": "open"}
    return ward


@pytest.fixture(params=["reusable", "consumable"])
def offered(request):
    return served(resource=request.param, offer_expires_after="10s")


@pytest.mark.parametrize("named", [{}, {"assignment": OFFER}])
def test_an_accepted_offer_is_confirmed_once_and_never_expires(offered, named):
    assert offered.published("assignment.made")[0]["expires_at"] == "1970-01-01T00:01:53Z"
    offered.send(ACCEPT, "a", **named)
    offered.send(ACCEPT, "a", **named)
    assert (offered.round(after=60), offered.holders()) == ({}, {"a": "open"})
    assert [one["assignment"] for one in offered.published("assignment.confirmed")] == [OFFER]


@pytest.mark.parametrize("reason", ["declined", "expired", "departed"])
def test_a_lapsed_offer_returns_its_unit_and_the_patient_is_out_until_they_arrive(offered, reason):
    if reason != "expired":
        offered.send(DECLINE if reason == "declined" else "patient.departed", "a")
    offered.update("a", sofa=0)
    assert offered.round(after=10) == {"b": "open"}
    assert (offered.releases(), offered.waiting()) == ([("a", reason)], {})
    offered.arrive("a")
    assert offered.waiting() == {"a": (offered.now, {"sofa": 0})}


@pytest.mark.parametrize(("time", "conflicts"), [(113, 0), (114, 1)])
def test_an_answer_is_judged_by_its_own_time(offered, time, conflicts):
    offered.now = 500
    offered.send(ACCEPT, "a", time=time)
    assert (offered.holders(), len(offered.conflicts())) == ({"a": "open"}, conflicts)


def test_an_acceptance_after_the_release_counts_as_a_unit_used(offered):
    offered.round(after=10)
    offered.send(ACCEPT, "a", assignment=OFFER)
    assert offered.conflicts() == ["late_acceptance"]
    offered.send(DECLINE, "b")
    assert (offered.holders(), View(offered.pool).free()) == ({"a": "open"}, {"open": 0})


def test_a_late_acceptance_confirms_a_newer_offer_and_takes_no_second_unit(offered):
    offered.expire(10)
    offered.arrive("a")
    assert offered.round() == {"a": "open"}
    offered.send(ACCEPT, "a", assignment=OFFER)
    offered.expire(60)
    assert (offered.holders(), offered.pool.core.stock.taken) == ({"a": "open"}, 1)


def test_a_late_acceptance_from_an_earlier_stay_does_not_confirm_the_offer_of_this_one(offered):
    offered.depart("a")
    offered.arrive("a", sofa=1)
    assert offered.round() == {"a": "open"}
    offered.send(ACCEPT, "a", time=103)
    offered.expire(10)
    assert offered.releases() == [("a", "departed"), ("a", "expired")]
    assert offered.pool.core.stock.taken == (offered.pool.policy.resource == "consumable")


def test_a_late_refusal_of_an_old_offer_leaves_the_new_one(offered):
    offered.expire(10)
    offered.arrive("a")
    offered.round()
    offered.send(DECLINE, "a", time=105)
    assert offered.holders() == {"a": "open"}


def test_an_answer_to_no_offer_and_a_refusal_of_a_final_unit_are_conflicts():
    ward = served()
    ward.send(ACCEPT, "b")
    ward.send(DECLINE, "a")
    assert (len(ward.conflicts()), ward.holders()) == (2, {"a": "open"})


@pytest.mark.parametrize("expired_first", [False, True])
def test_an_offer_that_nobody_could_see_puts_the_patient_back_in_their_place(
    offered, expired_first
):
    offered.expire(10 * expired_first)
    offered.restart_from_snapshot()
    offered.take(Unseen, offers=[("a", OFFER), ("stranger", OFFER)])
    offered.expire(10)
    assert offered.waiting()["a"] == (101, {"sofa": 1})
    assert "stranger" not in offered.pool.ledger.patients


@pytest.mark.parametrize("resource", ["reusable", "consumable"])
def test_a_cancelled_departure_restores_the_unit(resource):
    ward = served(resource=resource)
    ward.depart("a")
    ward.send(CANCEL, "a")
    assert (ward.round(), ward.holders(), ward.conflicts()) == ({}, {"a": "open"}, [])


def test_a_cancelled_departure_whose_unit_has_gone_is_a_conflict_and_the_patient_waits():
    ward = served()
    ward.depart("a")
    ward.round()
    ward.send(CANCEL, "a")
    assert ward.conflicts() == ["unit_gone"]
    assert (ward.holders(), ward.waiting()) == ({"b": "open"}, {"a": (101, {"sofa": 1})})


def test_a_restored_offer_can_be_declined_by_its_first_id(offered):
    offered.depart("a")
    offered.send(CANCEL, "a")
    offered.send(DECLINE, "a", assignment=OFFER)
    assert offered.round() == {"b": "open"}


def test_a_declined_offer_is_not_restored_when_a_departure_overtook_the_refusal(offered):
    offered.now = 110
    offered.depart("a", time=106)
    offered.send(DECLINE, "a", time=105)
    offered.send(CANCEL, "a")
    assert (offered.holders(), list(offered.waiting())) == ({}, ["b"])


def test_a_recorded_unit_needs_no_arrival_and_ends_with_a_departure():
    ward = Ward()
    ward.send(RECORD, "a", category="open", reason="occupied at go-live")
    (made,) = ward.published("assignment.made")
    assert (made["round"], made["reason"]) == (None, "occupied at go-live")
    assert (View(ward.pool).free(), ward.conflicts()) == ({"open": 0}, [])
    ward.depart("a")
    assert View(ward.pool).free() == {"open": 1}


@pytest.mark.parametrize(("category", "cause"), [("open", "overdrawn"), ("x", "unknown_category")])
def test_a_recorded_unit_that_does_not_fit_is_kept_and_flagged(category, cause):
    ward = served()
    ward.send(RECORD, "b", category=category)
    assert ward.holders() == {"a": "open", "b": category}
    assert ward.conflicts() == [cause]


@pytest.mark.parametrize("resource", ["reusable", "consumable"])
def test_a_record_under_an_unknown_category_is_mended_by_another(resource):
    ward = Ward(resource=resource)
    for category in "opne", "open":
        ward.send(RECORD, "a", category=category)
    assert (ward.holders(), ward.conflicts()) == ({"a": "open"}, ["unknown_category"])
    assert View(ward.pool).stock().used == {"open": 1}


def test_a_recorded_unit_replaces_an_offer(offered):
    offered.send(RECORD, "a", category="open")
    offered.expire(60)
    assert (offered.releases(), offered.conflicts()) == ([("a", "replaced")], [])
    assert offered.holders() == {"a": "open"}


def test_a_late_record_of_an_earlier_stay_does_not_take_the_unit_of_this_one(offered):
    offered.depart("a", time=50)
    offered.send(RECORD, "a", time=40, category="open")
    assert [held.id for held in offered.pool.ledger.patients["a"].held] == [OFFER]
    assert len(offered.conflicts()) == 1
    assert offered.pool.core.stock.taken == 1 + (offered.pool.policy.resource == "consumable")


def test_a_survivor_keeps_the_earlier_arrival_and_the_newer_values():
    ward = Ward()
    ward.arrive("old", time=1, sofa=9)
    ward.arrive("new", time=2, sofa=5, worker=False)
    ward.update("old", time=3, worker=True)
    ward.send(MERGE, "new", replaces="old")
    assert ward.waiting() == {"new": (1, {"sofa": 5, "worker": True})}


def test_a_survivor_keeps_the_unit_and_later_events_for_the_old_id_reach_them():
    ward = served()
    ward.send(MERGE, "b", replaces="a")
    assert (ward.holders(), ward.waiting()) == ({"b": "open"}, {})
    ward.depart("a")
    assert ward.releases() == [("a", "merged"), ("b", "departed")]


def test_merged_ids_with_a_unit_each_are_a_conflict_and_keep_both():
    ward = Ward(units=2, categories=with_reserve(50))
    ward.arrive("a", sofa=1)
    ward.arrive("b", sofa=2, worker=True)
    ward.round()
    ward.send(MERGE, "b", replaces="a")
    assert ward.conflicts() == ["two_units"]
    assert View(ward.pool).free() == {"open": 0, "workers": 0}
    ward.depart("b")
    assert sorted(ward.releases()) == [("a", "departed"), ("b", "departed")]


def test_closing_a_duplicate_record_before_the_merge_does_not_drop_the_survivor():
    ward = Ward()
    ward.arrive("new", sofa=1)
    ward.arrive("old", sofa=1)
    ward.depart("old")
    ward.send(MERGE, "new", replaces="old")
    assert list(ward.waiting()) == ["new"]


def test_a_merge_that_is_repeated_or_reversed_changes_nothing():
    ward = served()
    for survivor, old in ("c", "a"), ("c", "a"), ("a", "c"), ("c", "c"):
        ward.send(MERGE, survivor, replaces=old)
    assert (ward.holders(), ward.releases()) == ({"c": "open"}, [("a", "merged")])


def test_an_offer_answers_to_its_first_id_after_two_merges(offered):
    offered.send(MERGE, "c", replaces="a")
    offered.send(MERGE, "d", replaces="c")
    offered.send(ACCEPT, "a", assignment=OFFER)
    offered.expire(60)
    assert (offered.holders(), offered.conflicts()) == ({"d": "open"}, [])


def test_after_a_merge_an_unnamed_answer_means_the_open_offer(offered):
    offered.send(DECLINE, "a")
    offered.round()
    offered.send(MERGE, "b", replaces="a")
    offered.send(DECLINE, "b")
    assert offered.releases() == [("a", "declined"), ("b", "declined")]


def test_a_rename_keeps_the_lottery_number_and_a_merge_of_two_patients_does_not():
    ward = Ward(priority=["lottery"])
    ward.arrive("a", sofa=1)
    ward.arrive("d", sofa=1)
    numbers = {name: View(ward.pool).ranks([name]).tickets[0, 0] for name in "ad"}
    ward.send(MERGE, "b", replaces="a")
    ward.send(MERGE, "c", replaces="b")
    ward.restart_from_snapshot()
    assert View(ward.pool).ranks(["c"]).tickets[0, 0] == numbers["a"]
    ward.send(MERGE, "d", replaces="c")
    assert View(ward.pool).ranks(["d"]).tickets[0, 0] == numbers["d"]


def test_a_refusal_reaches_the_survivor_from_an_open_stay(offered):
    offered.send(DECLINE, "a")
    offered.send(MERGE, "b", replaces="a")
    assert offered.waiting() == {}


def test_an_expiry_does_not_reach_the_survivor_once_the_duplicate_proves_to_be_closed(offered):
    offered.expire(10)
    offered.now += 5
    offered.send(MERGE, "b", replaces="a")
    offered.depart("a", time=offered.now - 1)
    assert offered.waiting() == {"b": (102, {"sofa": 2})}


def test_a_unit_goes_with_a_stay_that_was_under_the_wrong_patient():
    ward = served()
    ward.send("patient.stay_moved", "c", from_patient="a", stay="v")
    assert (ward.holders(), list(ward.waiting())) == ({"c": "open"}, ["b"])
    ward.depart("a")
    assert ward.round() == {}
    ward.depart("c", stay="v")
    ward.send(CANCEL, "c")
    assert ward.holders() == {"c": "open"}


@pytest.mark.parametrize("cancelled", [False, True])
def test_an_order_that_ends_takes_an_offer_and_never_a_bed(cancelled):
    ward = Ward(units=2, offer_expires_after="1h")
    for name in "ab":
        ward.send("patient.arrived", name, order="1", stay="v", attributes={"sofa": 1})
    ward.round()
    ward.send(ACCEPT, "a")
    for name in "ab":
        ward.send("patient.departed", name, order="1", cancelled=cancelled)
    assert (ward.holders(), ward.waiting(), len(ward.conflicts())) == ({"a": "open"}, {}, cancelled)
    ward.send("patient.arrived", "b", order="2", stay="v")
    ward.depart("a", stay="v")
    assert (ward.holders(), list(ward.waiting())) == ({}, ["b"])


def test_several_cancelled_departures_restore_an_overdrawn_pool():
    ward = Ward(units=2)
    for name in "abc":
        ward.send(RECORD, name, category="open")
    for kind in "patient.departed", CANCEL:
        for name in "abc":
            ward.send(kind, name)
    assert sorted(ward.holders()) == ["a", "b", "c"]


def test_a_record_after_a_rounds_dose_is_that_dose_unless_it_proves_to_be_from_another_stay():
    ward = served(resource="consumable")
    ward.now = 200
    ward.send(RECORD, "a", category="open")
    assert ward.pool.core.stock.taken == 1
    ward.depart("a", time=150)
    assert (ward.pool.core.stock.taken, ward.conflicts()) == (1, [])
    ward.arrive("a", time=160, sofa=1)
    assert ward.pool.core.stock.taken == 2


def test_an_offer_comes_back_if_the_record_that_replaced_it_was_of_an_earlier_stay(
    offered,
):
    offered.send(RECORD, "a", time=40, category="open")
    offered.send(
        "supply.added" if offered.pool.policy.resource == "consumable" else "capacity.set", units=1
    )
    offered.depart("a", time=50)
    (held,) = offered.pool.ledger.patients["a"].held
    assert (held.formerly, held.final) == ([OFFER], False)


def test_a_merge_of_the_dead_with_an_open_stay_is_a_conflict():
    ward = served()
    ward.send("patient.departed", "a", died=True)
    ward.send(MERGE, "b", replaces="a")
    assert ward.conflicts() == ["merged_with_the_dead"]


@pytest.mark.parametrize("named", [{}, {"assignment": OFFER}])
def test_an_answer_from_before_a_move_follows_the_offer(offered, named):
    offered.send("patient.stay_moved", "c", from_patient="a", stay="v")
    offered.send(ACCEPT, "a", time=103, **named)
    offered.expire(60)
    assert (offered.holders(), offered.conflicts()) == ({"c": "open"}, [])
