"""The pool against the reference model, on seeded random histories."""

import random
from dataclasses import replace
from math import inf

import pytest

from allocator.policy.fields import SECOND
from allocator.pool.clock import Clock
from allocator.pool.ledger.assignments import Assignments
from allocator.pool.ledger.links import Links
from allocator.pool.ledger.offers import Offers
from allocator.pool.patients import departures, observations
from allocator.pool.patients.record import Record
from allocator.pool.view import View
from tests.pool.reference import (
    ACCEPT,
    ARRIVE,
    CANCEL,
    DECLINE,
    DEPART,
    MERGE,
    MOVE,
    RECORD,
    UPDATE,
    Model,
    Told,
)
from tests.pool.ward import Ward, event

ROUND, STOCK, TICK, OFFER_LASTS = "round", "stock", 100, 450
WEIGHTS = {ARRIVE: 12, UPDATE: 6, DEPART: 8, CANCEL: 4, MERGE: 2, MOVE: 2, RECORD: 2, STOCK: 1}
WEIGHTS |= {ROUND: 10, ACCEPT: 3, DECLINE: 3}
SEEDS = range(300)


def history(seed, length=20, offers=True):
    """A pool's sections, and its steps as (when delivered, event). No two times are equal."""
    rng = random.Random(seed)
    reusable, offers = rng.random() < 0.5, offers and rng.random() < 0.5
    sections = {"resource": "reusable" if reusable else "consumable", "units": rng.randint(1, 2)}
    sections |= {"offer_expires_after": f"{OFFER_LASTS}s"} if offers else {}
    weights = {kind: w for kind, w in WEIGHTS.items() if offers or kind not in (ACCEPT, DECLINE)}
    ids = "abc"[: rng.randint(1, 3)]
    names = rng.choice([[None], ["v1", "v2"], [None, "v1", "v2"]])
    steps = []
    for number, kind in enumerate(rng.choices(list(weights), weights.values(), k=length), 1):
        patient, data = rng.choice(ids), data_of(kind, rng, ids, names)
        time = recorded = delivered = 1000 + TICK * number
        if kind == MERGE:
            patient, data["replaces"] = rng.sample(ids + "z", 2)
        if kind == STOCK:
            kind, patient = "capacity.set" if reusable else "supply.added", ""
            data["units"] = rng.randint(0, 3) if reusable else rng.choice([-1, 1, 2])
        elif kind != ROUND:
            time -= (TICK * rng.randint(0, 5) + number) * (rng.random() < 0.25)
            delivered += (TICK * rng.randint(1, 5) + number) * (rng.random() < 0.25)
        steps.append((delivered, Told(kind, patient, time, recorded, data)))
    return sections, sorted(steps, key=lambda step: step[0])


def data_of(kind, rng, ids, names):
    data = {}
    if kind in (ARRIVE, DEPART, CANCEL) and (name := rng.choice(names)):
        data["stay"] = name
    if kind in (ARRIVE, UPDATE):
        values = {"sofa": rng.randrange(25), "worker": rng.choice([True, False, None])}
        data["attributes"] = {name: v for name, v in values.items() if rng.random() < 0.7}
    if kind == UPDATE and rng.random() < 0.6:
        data = {"withdrawn": True} if rng.random() < 0.3 else data
        data["observation"] = rng.choice(["o1", "o2"])
    elif kind == MOVE:
        data = {"from_patient": rng.choice(ids), "from_stay": rng.choice(["v1", "v2"])}
        data["stay"] = rng.choice(["v1", "v2", "v3"])
    elif kind == RECORD:
        data["category"] = "open"
    elif kind in (ACCEPT, DECLINE) and rng.random() < 0.4:
        data["offers_back"] = rng.randint(1, 2)
    return data


class Player(Ward):
    """A ward that takes the steps of a history."""

    def __init__(self, sections):
        super().__init__(**sections)
        self.awards = []

    def play(self, now, told):
        """Returns the event as it was sent: an answer can name its offer only once there is one."""
        self.now = now
        self.expire(0)
        if told.kind == ROUND:
            if served := len(self.round(0)):
                made = self.published("assignment.made")[-served:]
                self.awards += [(one["id"], one["patient"], now) for one in made]
            return told
        data = dict(told.data)
        own = [id for id, patient, at in self.awards if patient == told.patient and at <= told.time]
        if (back := data.pop("offers_back", 0)) and own:
            data["assignment"] = own[-back:][0]
        sent = event(told.kind, told.patient, told.time, str(told.recorded), **data)
        self.deliver(sent._replace(recorded=told.recorded * SECOND))
        return replace(told, data=data)


def disagreement(sections, steps):
    """The first thing on which the pool and the model differ, if any."""
    ward, lasts = Player(sections), OFFER_LASTS if "offer_expires_after" in sections else inf
    model = Model(sections["units"], sections["resource"] == "consumable", lasts)
    for now, told in steps:
        told = ward.play(now, told)
        model.expire(now)
        if told.kind == ROUND:
            awards = [award for award in ward.awards if award[2] == now]
            served = {patient for _, patient, _ in awards}
            if served != model.next_served():
                return f"the pool served {served}, and the model {model.next_served()}"
            for award in awards:
                model.award(*award)
        else:
            model.deliver(told, now)
        pools = set(ward.holders()), View(ward.pool).free()["open"], ward.waiting()
        if pools != (models := (model.holders(), model.free(), model.waiting())):
            return f"holders, free units and the waiting: the pool {pools}, the model {models}"
    return None


def shortest(sections, steps, check):
    """The failure in words, with no step that it does not need."""
    for at in reversed(range(len(steps))):
        if check(sections, fewer := steps[:at] + steps[at + 1 :]):
            return shortest(sections, fewer, check)
    lines = [f"at {now}: {'round' if told.kind == ROUND else told}" for now, told in steps]
    return "\n".join([str(sections), *lines, check(sections, steps)])


def hold(check, histories):
    for sections, steps in histories:
        assert not check(sections, steps), shortest(sections, steps, check)


def test_the_pool_agrees_with_the_model():
    hold(disagreement, map(history, SEEDS))


def nothing(*_, **__):
    pass


@pytest.mark.parametrize(
    ("owner", "name", "fault"),
    [
        (Clock, "times_of", lambda _, event, last: (event.time, event.time)),
        (departures, "cancel", nothing),
        (Record, "undo", nothing),
        (Record, "put_out", nothing),
        (Assignments, "_restore", nothing),
        (Assignments, "_untouched", lambda *_: True),
        (Assignments, "hand_over", nothing),
        (Offers, "accept", nothing),
        (Links, "_pass_on", lambda *_: []),
        (observations, "standing", list),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_model_catches_a_fault(monkeypatch, owner, name, fault):
    monkeypatch.setattr(owner, name, fault)
    assert any(disagreement(*history(seed)) for seed in SEEDS)


def test_a_moved_stay_takes_no_unit_that_was_given_for_a_later_one():
    ward = Ward()
    ward.arrive("a", stay="v1")
    ward.send(MOVE, "b", stay="v1", from_patient="a")
    ward.arrive("a", stay="v2", sofa=5)
    assert ward.round(after=10) == {"a": "open"}
    ward.depart("a", time=105, stay="v2")
    assert (ward.holders(), ward.releases()) == ({}, [("a", "departed")])


def test_a_renumbered_stay_takes_the_values_of_its_arrival_along():
    ward = Ward()
    ward.arrive("a", stay="v0", sofa=2)
    ward.arrive("a", stay="v1", sofa=20)
    ward.send(MOVE, "a", stay="v2", from_stay="v1")
    ward.send(MOVE, "b", stay="v2", from_patient="a")
    assert ward.waiting() == {"a": (101, {"sofa": 2}), "b": (102, {"sofa": 20})}


def offered(**sections):
    """At second 102, a has an offer until 112, in the stay v1."""
    ward = Ward(offer_expires_after="10s", **sections)
    ward.arrive("a", stay="v1", sofa=1)
    assert ward.round() == {"a": "open"}
    return ward


def test_an_expiry_does_not_end_the_wait_of_what_proves_to_be_a_later_period():
    ward = offered()
    ward.now = 105
    ward.arrive("a", stay="v2", sofa=2)
    ward.expire(20)
    ward.depart("a", time=104, stay="v1")
    assert ward.waiting() == {"a": (106, {"sofa": 2})}


def test_a_refusal_does_not_end_the_wait_of_a_later_period_that_it_overtook():
    ward = offered()
    ward.depart("a", stay="v1")
    ward.now = 110
    ward.send(DECLINE, "a", assignment="icu-1")
    ward.arrive("a", time=105, stay="v2", sofa=2)
    assert ward.waiting() == {"a": (105, {"sofa": 2})}


def test_a_refusal_after_the_expiry_rules_out_a_second_try():
    ward = offered(retry_after="10s")
    ward.expire(11)
    ward.send(DECLINE, "a")
    assert (ward.round(after=20), ward.waiting()) == ({}, {})


def test_a_late_acceptance_undoes_no_expiry_but_the_patients_own():
    ward = Ward(offer_expires_after="10s", units=2)
    ward.arrive("a", stay="v0", sofa=1)
    ward.arrive("a", stay="v1", sofa=1)
    ward.send(MOVE, "b", stay="v1", from_patient="a")
    assert set(ward.round()) == {"a", "b"}
    ward.expire(20)
    ward.send(ACCEPT, "a")
    assert (ward.holders(), ward.waiting()) == ({"a": "open"}, {})


def test_a_cancellation_does_not_undo_a_departure_that_named_another_stay():
    ward = Ward()
    ward.arrive("a", sofa=1)
    ward.depart("a", stay="v1")
    ward.send(CANCEL, "a", stay="v2")
    assert ward.waiting() == {}


@pytest.mark.parametrize("linked", [MERGE, MOVE])
def test_a_late_refusal_keeps_the_patient_out_under_their_new_id(linked):
    ward = offered()
    if linked == MERGE:
        ward.now = 105
        ward.send(MERGE, "b", replaces="a")
        ward.expire(20)
        ward.send(DECLINE, "a", time=104)
    else:
        ward.expire(20)
        ward.send(MOVE, "b", stay="v1", from_patient="a")
        ward.send(DECLINE, "b")
    assert (ward.holders(), ward.waiting()) == ({}, {})


def test_a_record_that_a_move_overtook_follows_the_stay():
    ward = Ward()
    ward.arrive("a", stay="v1", sofa=1)
    ward.now = 110
    ward.send(MOVE, "b", stay="v1", from_patient="a")
    ward.send(RECORD, "a", time=105, category="open")
    assert (ward.holders(), ward.waiting()) == ({"b": "open"}, {})


def test_a_place_that_is_older_than_its_period_times_out():
    ward = Ward(max_wait="20s")
    ward.arrive("a", stay="v1")
    ward.arrive("a", stay="v2")
    ward.depart("a", order="r1")
    ward.send(MOVE, "b", stay="v2", from_patient="a")
    # Were the time-out to miss, `expire` would try it again for ever.
    patient = ward.pool.ledger.patients["b"]
    ward.pool.ledger.register.put_out(
        patient, "timed_out", ward.pool.ledger.deadline("b"), patient.since
    )
    assert patient.since is None
