"""Among dated messages with distinct recorded times, the order of delivery changes nothing.

The messages are drawn at random, so they contradict each other as no hospital's would.
"""

import random

import pytest

from allocator.pool.history import snapshot
from allocator.pool.patients.patient import Patient
from allocator.pool.view import View
from tests.feeds.siblings import ORDERS, UNIT
from tests.feeds.telling import Listener, adt, deletion, orm, oru, pv1, request, result, visit
from tests.feeds.twins import IN_ICU, INPATIENT

FEEDS = [{}, ORDERS, UNIT, ORDERS | UNIT, IN_ICU, INPATIENT]
WARDS, SEEDS = ["ICU", "ICU", "WARD", "THEATRE"], range(150)
TRIGGERS = "A01 A01 A01 A04 A02 A02 A02 A03 A03 A06 A11 A12 A13 A40 A45 A45 NW NW CA XO ORU ORU ORU"


def clock(minutes):
    return f"{minutes // 60:02}{minutes % 60:02}"


def hl7(draw, at, happened):
    who, other = draw.sample(["T-1", "T-2", "T-3"], 2) if draw.random() < 0.4 else ("T-1", "T-2")
    kind, stay = draw.choice(TRIGGERS.split()), draw.choice(["V-1", "V-1", "V-2", ""])
    if kind in ("NW", "CA", "XO"):
        return orm(kind, at, who=who, stay=stay, number=draw.choice(["O-1", "O-2"]))
    if kind == "ORU":
        value, status, order = str(draw.randrange(24)), draw.choice("FFPCW"), draw.choice("12")
        header, person, *rest = oru(at, value, status, happened, order, at, who)
        return [header, person, pv1(stay=stay), *rest]
    merge = [f"MRG|{other}^^^HOSP||||{stay * (kind == 'A45')}"] * (kind in ("A40", "A45"))
    where = {"ward": draw.choice(WARDS), "kind": draw.choice("IIEO"), "stay": stay}
    return adt(kind, at, *merge, who=who, occurred=happened, **where)


def fhir(draw, at, happened):
    who, stay, kind = draw.choice(["p1", "p1", "p2"]), draw.choice(["e1", "e2"]), draw.randrange(10)
    if kind < 5:
        status = draw.choice(["in-progress"] * 3 + ["finished", "entered-in-error"])
        start, end = {"e1": "0100", "e2": "0330"}[stay], happened * (status == "finished")
        place, code = (draw.choice(WARDS), happened), draw.choice(["IMP", "IMP", "EMER"])
        return visit(at, status, place, id=stay, who=who, start=start, end=end, kind=code)
    if kind < 7:
        return request(
            at, draw.choice(["active", "active", "revoked"]), stay=stay, who=who, authoredOn=None
        )
    if kind < 9:
        return result(at, draw.randrange(24), taken=happened, id=draw.choice(["o1", "o2"]), who=who)
    return deletion(at, draw.choice([f"Encounter/{stay}", "Observation/o1", "ServiceRequest/r1"]))


def story(seed, write):
    draw = random.Random(seed)
    times = [400 + 37 * number for number in range(14)]
    late = [time - draw.choice([0, 0, 5, 150]) for time in times]
    messages = [write(draw, clock(at), clock(time)) for at, time in zip(times, late, strict=True)]
    return {"feed": draw.choice(FEEDS)}, messages


def needs(told, messages, restarts=False):
    listener = Listener(told)
    for message in messages:
        listener.hear(message)
        if restarts:
            listener.pool = snapshot.restore("icu", "seed", list(snapshot.dump(listener.pool)))
    view = View(listener.pool)
    waiting = (one for one in view.patients(view.ids()) if one.waiting_since is not None)
    return {frozenset((one.id, *one.merged)): (one.waiting_since, one.values) for one in waiting}


def depends_on_order(told, messages):
    shuffled = random.Random(0).sample(messages, len(messages))
    return not needs(told, messages) == needs(told, messages[::-1]) == needs(told, shuffled, True)


@pytest.mark.parametrize("write", [hl7, fhir])
def test_the_order_of_delivery_changes_no_need_no_place_and_no_value(write):
    assert [seed for seed in SEEDS if depends_on_order(*story(seed, write))] == []


@pytest.mark.parametrize("write", [hl7, fhir])
def test_facts_that_count_as_delivered_are_caught(write, monkeypatch):
    def add(patient, fact):
        patient.facts.append(fact)
        patient._record, patient._changed = None, True

    monkeypatch.setattr(Patient, "add", add)
    assert any(depends_on_order(*story(seed, write)) for seed in SEEDS)
