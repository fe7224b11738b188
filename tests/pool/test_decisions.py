"""Events with conditions, and what people decide: withdrawals, handovers and reviews."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from allocator.events.incoming import Refusal, read_cloudevent
from allocator.pool.history import records, snapshot
from allocator.pool.view import STATUSES, View
from tests.pool.region import regional, sites
from tests.pool.ward import Ward, repeatable
from tests.servers.deployment import event

WHY = {"reason": "the team decided"}
OCCUPANTS = {"feed": {"release_on_leaving": ["ICU"], "record_occupants": True}}


def status(ward, patient):
    view = View(ward.pool)
    return view.status(view.patient(patient))[0] if patient in view else "not_arrived"


def not_done(ward):
    outcome = ward.pool.outcomes.get(0)
    return outcome and outcome.not_done and outcome.not_done.why


def served(**sections):
    """a has the one unit, or an offer of it, and b and c wait."""
    ward = Ward(**sections)
    for sofa, name in enumerate("abc"):
        ward.arrive(name, sofa=sofa)
    assert ward.round() == {"a": "open"}
    return ward


def withdraw(ward, patient="a", **data):
    ward.send("assignment.withdrawn", patient, **WHY, **data)


def patients(ward):
    return list(snapshot.dump(ward.pool))[1:]


EVENTS = [
    ("patient.arrived", {"attributes": {"sofa": 0}}),
    ("patient.priority_updated", {"attributes": {"sofa": 9}}),
    ("patient.departed", {}),
    ("patient.departure_cancelled", {}),
    ("patient.merged", {"replaces": "c"}),
    ("patient.stay_moved", {"stay": "2", "from_patient": "c"}),
    ("assignment.accepted", {}),
    ("assignment.declined", {}),
    ("assignment.recorded", {"category": "open"}),
    ("assignment.withdrawn", WHY),
    ("review.completed", WHY),
]


@pytest.mark.parametrize(("kind", "data"), EVENTS)
@pytest.mark.parametrize("patient", ["a", "b", "stranger"])
def test_an_event_counts_only_if_the_status_is_one_that_it_names(kind, data, patient):
    plain, ward = (served(offer_expires_after="10m") for _ in range(2))
    before, own = (patients(ward), list(ward.outputs)), status(ward, patient)

    def send(statuses):
        read = read_cloudevent(event(kind, patient, if_status=statuses, **data))
        ward.send(kind, patient, ward.now, **read.data)

    send([other for other in STATUSES if other != own])
    assert (patients(ward), ward.outputs) == before
    assert ward.pool.outcomes[0].not_done.found.status == own
    send(own)
    plain.send(kind, patient, plain.now, **data)
    assert (patients(ward), ward.outputs) == (patients(plain), plain.outputs)


@pytest.mark.parametrize(
    ("kind", "data", "cause"),
    [
        ("patient.departed", {"if_status": "gone"}, "if_status"),
        ("patient.departed", {"if_status": []}, "if_status"),
        ("assignment.withdrawn", {}, "reason"),
        ("review.completed", {"reason": " "}, "reason"),
        ("conflict.resolved", WHY, "conflict"),
    ],
)
def test_a_bad_condition_or_a_decision_with_no_reason_is_refused(kind, data, cause):
    with pytest.raises(Refusal, match=cause):
        read_cloudevent(event(kind, "a", **data))


@pytest.mark.parametrize("ended", [False, True])
def test_an_offer_that_has_run_out_cannot_be_accepted_as_an_open_one(ended):
    ward = served(offer_expires_after="10s")
    ward.now += 20
    if ended:
        assert ward.round() == {"b": "open"}
    ward.send("assignment.accepted", "a", if_status=["offered"])
    assert ward.pool.outcomes[0].not_done.found.status == "expired"
    ward.round()
    assert (ward.holders(), ward.conflicts()) == ({"b": "open"}, [])


def test_an_answer_with_a_condition_does_not_reach_a_later_offer():
    ward = Ward(offer_expires_after="10s", retry_after="0s")
    ward.arrive("a", sofa=1)
    ward.round()
    ward.expire(20)
    assert ward.round() == {"a": "open"}
    ward.send("assignment.accepted", "a", if_status=["offered"], assignment="icu-1")
    assert (not_done(ward), status(ward, "a"), ward.conflicts()) == ("other_unit", "offered", [])


@pytest.mark.parametrize("known", [True, False])
def test_the_dead_are_told_apart_from_others_who_have_departed(known):
    ward = Ward(units=0)
    if known:
        ward.arrive("a", sofa=1)
    ward.depart("a", died=True)
    ward.send("patient.arrived", "a", if_status=["departed"], if_ended_by=["discharge", "order"])
    assert (status(ward, "a"), ward.pool.outcomes[0].after.ended_by) == ("departed", "death")


@pytest.mark.parametrize("offers", [{}, {"offer_expires_after": "10m"}])
def test_a_withdrawn_patient_is_out_until_they_arrive_again(offers):
    ward = served(**offers)
    withdraw(ward)
    assert (ward.releases(), status(ward, "a")) == ([("a", "withdrawn")], "withdrawn")
    ward.restart_from_snapshot()
    ward.update("a", sofa=0)
    ward.send("assignment.accepted", "a")
    assert (ward.round(), status(ward, "a")) == ({"b": "open"}, "withdrawn")
    assert ward.conflicts() == ["accepted_when_withdrawn"] * bool(offers)
    ward.depart("a")
    ward.send("patient.departure_cancelled", "a")
    assert status(ward, "a") == "withdrawn"
    ward.arrive("a")
    assert ward.waiting()["a"][0] == ward.now
    ward.restart_from_history()


def test_a_handover_is_one_step_and_the_first_patient_may_keep_their_place():
    ward = served(max_wait="1h")
    ward.send("patient.merged", "c", replaces="c-before")
    ward.now += 7_200
    ward.arrive("d", sofa=9)
    ward.send("patient.merged", "d", replaces="d-before")
    withdraw(ward, requeue=True, to="d-before")
    released, made = ward.published("assignment.released", "assignment.made")[1:]
    assert (released["requeue"], made["patient"], made["round"]) == (True, "d", None)
    assert (ward.round(), ward.holders(), ward.conflicts()) == ({}, {"d": "open"}, [])
    # The time for which they held the unit does not count as waiting.
    assert ward.waiting() == {"a": (101, {"sofa": 0})}
    ward.restart_from_history()


@pytest.mark.parametrize(
    ("sections", "patient", "data", "kind"),
    [
        ({}, "b", {"to": "c"}, "nothing_to_withdraw"),
        ({}, "a", {"assignment": "icu-99"}, "nothing_to_withdraw"),
        ({}, "a", {"time": 102}, "nothing_to_withdraw"),
        ({}, "a", {"to": "stranger"}, "nobody_to_hand_to"),
        ({}, "a", {"to": "a", "requeue": True}, "nobody_to_hand_to"),
        ({"resource": "consumable"}, "a", {}, "dose_already_given"),
    ],
)
def test_a_withdrawal_that_cannot_all_be_done_is_only_a_conflict(sections, patient, data, kind):
    ward = served(**sections)
    withdraw(ward, patient, **data)
    assert (ward.conflicts(), not_done(ward), ward.releases()) == ([kind], "conflict", [])
    assert (ward.holders(), set(ward.waiting())) == ({"a": "open"}, {"b", "c"})
    assert "stranger" not in View(ward.pool)


def test_a_holder_whose_order_has_ended_has_no_place_to_go_back_to():
    ward = Ward()
    ward.send("patient.arrived", "a", order="1", attributes={"sofa": 1})
    ward.round()
    ward.depart("a", order="1")
    withdraw(ward, requeue=True)
    assert (ward.conflicts(), status(ward, "a")) == (["no_place_to_return_to"], "assigned")
    withdraw(ward)
    assert status(ward, "a") == "withdrawn"


def test_the_offer_that_a_withdrawn_unit_replaced_does_not_come_back():
    ward = served(offer_expires_after="10m")
    ward.send("assignment.recorded", "a", category="open")
    withdraw(ward, requeue=True)
    ward.update("a", sofa=3)
    assert (ward.holders(), status(ward, "a")) == ({}, "waiting")


def test_withdrawing_one_of_two_units_leaves_the_other():
    ward = served(units=1)
    ward.send("assignment.recorded", "b", category="open")
    ward.send("patient.merged", "a", replaces="b")
    withdraw(ward, assignment="icu-1")
    assert (status(ward, "a"), View(ward.pool).stock().taken) == ("assigned", 1)


@pytest.mark.parametrize(("requeue", "after"), [(None, "withdrawn"), (True, "waiting")])
def test_lying_in_the_unit_does_not_give_back_a_withdrawn_bed(requeue, after):
    ward = Ward(**OCCUPANTS)
    ward.arrive("a", sofa=1)
    ward.arrive("b", sofa=2)
    ward.send("patient.priority_updated", "a", in_unit=True)
    withdraw(ward, to="b", requeue=requeue)
    ward.update("a", sofa=4)
    ward.expire()
    assert (ward.holders(), status(ward, "a")) == ({"b": "open"}, after)
    assert (View(ward.pool).occupants(), ward.pool.next_deadline()) == ({"a"}, None)
    ward.depart("a")
    ward.send("patient.priority_updated", "a", in_unit=True)
    assert status(ward, "a") == "assigned"


def test_a_unit_that_is_handed_on_stays_at_its_site():
    ward = Ward(**regional(sites=sites(north=1, south=(0, "north"))))
    ward.arrive("a", sofa=1, at="north")
    ward.arrive("b", sofa=2, at="south")
    ward.round()
    withdraw(ward, to="b")
    made = ward.published("assignment.made")[-1]
    assert (made["patient"], made["site"], made["from_site"]) == ("b", "north", "south")
    assert (View(ward.pool).free_at_sites(), ward.conflicts()) == ({}, [])


def test_a_review_closes_those_that_were_due_at_its_time():
    ward = served(review_after=["10s", "20s"])
    given = ward.now

    def reviewed(time=None):
        ward.send("review.completed", "a", time, **WHY)
        return not_done(ward) or View(ward.pool).patient("a").units[0].reviewed // 10**6 - given

    assert reviewed() == "no_review_due"
    ward.expire(30)
    assert [reviewed(given + 15), reviewed(given + 16)] == [10, "no_review_due"]
    ward.send("patient.merged", "new", replaces="a")
    ward.restart_from_snapshot()
    assert [reviewed(), reviewed()] == [20, "no_review_due"]


def test_a_change_to_the_whole_pool_that_does_nothing_says_why():
    ward, doses = Ward(), Ward(resource="consumable", units=3)
    found = []
    for kind in ("pool.resumed", "pool.paused", "pool.paused"):
        ward.send(kind)
        found.append(not_done(ward))
    for time in (None, 50):
        ward.send("capacity.set", time=time, units=5)
        found.append(not_done(ward))
    for units in (-40, -3):
        doses.send("supply.added", units=units, if_free=True)
        found.append(not_done(doses))
    assert found == ["not_paused", None, "already_paused", None, "superseded", "too_few_free", None]
    assert View(doses.pool).stock().total == 0


def test_a_cancelled_discharge_names_whoever_has_the_unit_now():
    ward = Ward(units=2, offer_expires_after="10m")
    for sofa, name in enumerate("abcd"):
        ward.arrive(name, sofa=sofa)
    ward.round()
    for name in "ba":
        ward.depart(name)
        ward.round()
    ward.send("patient.departure_cancelled", "a", if_status=["departed"])
    outcome = ward.pool.outcomes[0]
    assert (list(outcome.conflicts), outcome.successor) == (["unit_gone"], "d")


def test_decisions_and_conditions_outlast_the_loss_of_the_store():
    ward = Ward(units=3, offer_expires_after="10m")
    for sofa, name in enumerate("abcd"):
        ward.send("patient.arrived", name, attributes={"sofa": sofa}, if_status=["not_arrived"])
    ward.round()
    ward.depart("a", if_status=["offered"])
    ward.depart("b", if_status=["waiting"])
    withdraw(ward, "c", to="d", requeue=True, if_status=["offered"])

    lost = Ward(units=3, offer_expires_after="10m")
    lost.now = ward.now + 5
    events = [one for one in map(json.loads, ward.outputs) if ".assignment." in one["type"]]
    chain = {"sequence": ward.pool.sequence, "round": 1, "digest": ward.pool.digest, "checked": 1}
    lost.take(records.Recover, events=events, **chain)
    for raw in ward.entries:
        lost.deliver(*records.Entry.decode("icu", raw).events)
    lost.expire()
    assert [status(lost, name) for name in "abcd"] == ["departed", "offered", "waiting", "assigned"]
    assert (lost.waiting(), lost.outputs) == (ward.waiting(), [])


NAMES = st.sampled_from("abcd")
STEPS = st.one_of(
    st.tuples(st.just("round"), st.integers(1, 12)),
    st.tuples(st.sampled_from([kind for kind, _ in EVENTS[:4] + EVENTS[6:8]]), NAMES),
    st.tuples(st.just("assignment.withdrawn"), NAMES, st.booleans(), st.none() | NAMES),
)


@repeatable
@given(st.lists(STEPS, max_size=30))
def test_actions_that_name_what_they_expect_never_overdraw_the_pool(steps):
    ward = Ward(units=2, offer_expires_after="10s")
    for sofa, name in enumerate("abcd"):
        ward.arrive(name, sofa=sofa)
    for kind, name, *more in steps:
        if kind == "round":
            ward.round(name)
        elif more:
            taken, to = View(ward.pool).stock().taken, {"to": more[1]} if more[1] else {}
            withdraw(ward, name, requeue=more[0], **to)
            assert View(ward.pool).stock().taken == taken - (not to and not not_done(ward))
        else:
            answers = {"if_status": ["offered"]} if kind.startswith("assignment") else {}
            ward.send(kind, name, **dict(EVENTS)[kind], **answers)
        assert len(ward.holders()) == View(ward.pool).stock().taken <= 2
    ward.restart_from_snapshot()
    ward.restart_from_history()
