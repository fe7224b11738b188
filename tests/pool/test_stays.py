"""Who is waiting, and with which values."""

from itertools import permutations

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from allocator.events.times import ON_RECEIPT
from tests.pool.ward import Ward, event, repeatable

CANCEL = "patient.departure_cancelled"


def arrival(time, sofa=None, **data):
    values = {} if sofa is None else {"sofa": sofa}
    return event("patient.arrived", "a", time, attributes=values, **data)


def update(time, **attributes):
    return event("patient.priority_updated", "a", time, attributes=attributes)


def departure(time, **data):
    return event("patient.departed", "a", time, **data)


def in_any_order(*events):
    """The patient's place and values, which every order of delivery must agree on."""
    results = []
    for order in permutations(events):
        ward = Ward()
        ward.deliver(*order)
        results.append(ward.waiting().get("a"))
    assert results == [results[0]] * len(results)
    return results[0]


def test_each_attribute_keeps_its_latest_value():
    events = arrival(1, 9), update(3, sofa=4), update(2, sofa=6, worker=True)
    assert in_any_order(*events) == (1, {"sofa": 4, "worker": True})


def test_only_equal_times_go_by_the_log():
    ward = Ward()
    ward.deliver(arrival(1, 9), update(2, sofa=6), update(2, sofa=5))
    assert ward.waiting() == {"a": (1, {"sofa": 5})}


def test_null_clears_a_value():
    assert in_any_order(arrival(1, 9), update(2, sofa=None)) == (1, {})


def test_an_update_alone_puts_nobody_in_the_queue():
    assert in_any_order(update(2, sofa=3)) is None


@pytest.mark.parametrize("time", [1, 3])
def test_an_update_that_overtakes_its_arrival_is_kept_for_it(time):
    assert in_any_order(update(time, sofa=3), arrival(2)) == (2, {"sofa": 3})


def test_a_time_in_the_future_cannot_freeze_a_record():
    ward = Ward()
    ward.arrive("a", time=10**9, sofa=9)
    ward.update("a", sofa=2)
    assert ward.waiting() == {"a": (100, {"sofa": 2})}


def test_events_without_a_time_keep_their_order_within_one_batch():
    ward = Ward()
    events = arrival(1, 9), departure(1), arrival(1, 4), departure(1, id="2"), arrival(1, 2)
    ward.deliver(*(one._replace(time=ON_RECEIPT) for one in events))
    assert ward.waiting() == {"a": (100, {"sofa": 2})}


def test_a_late_discharge_from_the_sending_hospital_does_not_drop_the_patient():
    events = arrival(1, 9, stay="there"), arrival(2, stay="here"), departure(3, stay="there")
    assert in_any_order(*events) == (1, {"sofa": 9})


def test_a_named_departure_also_closes_an_unnamed_stay():
    assert in_any_order(arrival(1, 9), arrival(2, stay="x"), departure(3, stay="x")) is None


def test_an_unnamed_departure_closes_every_stay():
    assert in_any_order(arrival(1, stay="x"), arrival(2, stay="y"), departure(3)) is None


def test_at_equal_times_a_departure_follows_the_arrival_that_it_closes():
    assert in_any_order(arrival(1, 9), departure(1)) is None


def test_a_further_arrival_is_an_update_and_keeps_the_place():
    assert in_any_order(arrival(1, 9), arrival(5, 3)) == (1, {"sofa": 3})


def test_values_do_not_carry_into_a_new_stay():
    events = arrival(1, 9), update(2, worker=True), departure(3), arrival(4, 5)
    assert in_any_order(*events) == (4, {"sofa": 5})


def test_a_cancelled_departure_restores_values_and_place():
    assert in_any_order(arrival(1, 9), departure(2), event(CANCEL, "a", 3)) == (1, {"sofa": 9})


@pytest.mark.parametrize(
    ("again", "back"),
    [
        (event("patient.departed", "a", 3), True),
        (event("patient.departed", "a", 3, reason="another"), True),
        (event("patient.departed", "a", 3, stay="V-2"), True),
        (event("patient.departed", "a", 90_000), False),
    ],
)
def test_a_cancellation_undoes_an_unnamed_departure_whose_time_was_corrected(again, back):
    ward = Ward()
    ward.now = 100_000
    ward.deliver(arrival(1, 9), departure(2), again, event(CANCEL, "a", 90_001))
    assert ward.waiting() == ({"a": (1, {"sofa": 9})} if back else {})


def test_a_cancellation_that_is_sent_again_does_not_reopen_the_stay_before():
    ward = Ward()
    ward.deliver(arrival(1, 9), departure(2), arrival(3), departure(4))
    ward.deliver(event(CANCEL, "a", 5), event(CANCEL, "a", 6))
    assert ward.waiting() == {"a": (3, {})}


def test_a_repeat_changes_nothing_but_a_reused_id_is_applied():
    ward = Ward()
    ward.deliver(arrival(1, 9), update(2, sofa=6), update(2, sofa=5))
    ward.deliver(update(2, sofa=6))
    assert ward.waiting() == {"a": (1, {"sofa": 5})}


@pytest.mark.parametrize("sofa", [None, 25, -1, 2.5, "high", True, []])
def test_a_bad_value_never_loses_a_patient(sofa):
    ward = Ward()
    ward.arrive("a", sofa=sofa)
    assert (ward.round(), ward.pool.core.queue.groups.incomplete) == ({}, {"a"})
    ward.update("a", sofa=3)
    assert (ward.round(), ward.pool.core.queue.groups.incomplete) == ({"a": "open"}, set())


def test_an_update_applies_its_good_values_and_counts_its_bad_ones():
    ward = Ward()
    ward.deliver(arrival(1, 9), update(2, sofa=99, worker="yes"))
    assert ward.waiting() == {"a": (1, {"sofa": 9, "worker": True})}
    assert ward.pool.bad_values == 1


def test_a_round_does_not_count_incomplete_patients_as_waiting():
    ward = Ward()
    ward.arrive("a", sofa=1)
    ward.arrive("b")
    ward.round()
    assert ward.published("round.completed")[0]["waiting"] == 1


def test_a_patient_leaves_the_queue_after_max_wait_until_they_arrive_again():
    ward = Ward(units=0, max_wait="10s")
    ward.arrive("a", time=100, sofa=1)
    ward.arrive("a", time=100, sofa=2)
    ward.expire(9)
    assert "a" in ward.waiting()
    ward.expire(1)
    ward.update("a", sofa=3)
    assert ward.waiting() == {}
    assert [one["patient"] for one in ward.published("patient.timed_out")] == ["a"]
    ward.arrive("a")
    assert ward.waiting() == {"a": (112, {"sofa": 3})}


def test_a_holder_never_times_out():
    ward = Ward(max_wait="10s")
    ward.arrive("a", sofa=1)
    ward.round()
    ward.expire(60)
    assert (ward.holders(), ward.published("patient.timed_out")) == ({"a": "open"}, [])


@st.composite
def timed_events(draw):
    """Events at distinct times. The ids c and d may be merged into a, or d into c."""
    events = []
    kinds = ["patient.arrived", "patient.priority_updated", "patient.departed", CANCEL]
    for time in range(draw(st.integers(2, 12))):
        kind, data = draw(st.sampled_from(kinds)), {}
        if kind in kinds[:2]:
            values = st.sampled_from([1, 0, None, 99])
            data["attributes"] = draw(st.dictionaries(st.sampled_from(["sofa", "worker"]), values))
        if kind != kinds[1] and (stay := draw(st.sampled_from(["", "x", "y"]))):
            data["stay"] = stay
        events.append(event(kind, draw(st.sampled_from("aacd")), 2 * time, **data))
    for old, survivor in ("c", "a"), ("d", draw(st.sampled_from("ac"))):
        if draw(st.booleans()):
            time = 2 * draw(st.integers(0, 12)) + 1
            events.append(event("patient.merged", survivor, time, replaces=old))
    return events


@settings(repeatable, max_examples=200)
@given(timed_events(), st.data())
def test_the_order_of_delivery_changes_neither_who_waits_nor_their_values(events, data):
    orderly, shuffled = Ward(), Ward()
    orderly.deliver(*sorted(events, key=lambda one: one.time))
    for one in data.draw(st.permutations(events + events[:3])):
        shuffled.deliver(one)
    assert shuffled.waiting() == orderly.waiting()
    assert shuffled.pool.core.queue.groups.incomplete == orderly.pool.core.queue.groups.incomplete
