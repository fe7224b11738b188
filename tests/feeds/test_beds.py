"""Beds, doses and flags, with a clock that follows the messages and rounds between them."""

import json
from datetime import datetime

import pytest

from allocator.events.incoming import Event
from allocator.events.times import to_micros
from allocator.policy.model import Policy
from allocator.pool.history import snapshot
from allocator.pool.machine import Pool
from allocator.pool.view import View
from tests.feeds.hospital import segment
from tests.feeds.resources import bundle
from tests.feeds.siblings import DEAD, ORDERS, UNIT
from tests.feeds.telling import (
    DAY,
    P1,
    T1,
    T2,
    Listener,
    adt,
    iso,
    orm,
    oru,
    policy_of,
    result,
    visit,
)

BEDS = ORDERS | UNIT
RECORDED = BEDS | {"record_occupants": True}
OFFERS = {"offer_expires_after": "30m"}
IN_ED, ON_WARD = adt("A04", "0800", kind="E", ward="ED"), adt("A01", "0800", ward="WARD")
ORDERED, MOVED_IN = orm("NW", "0900"), adt("A02", "0910", prior="WARD")
MOVED_BACK = adt("A12", "0920", ward="WARD", prior="ICU")
LEFT_ED = adt("A03", "1000", kind="E", ward="ED")
NEXT = (
    adt("A01", "0905", who="T-2", stay="V-9", ward="WARD"),
    orm("NW", "0906", who="T-2", stay="V-9"),
)


def instant(at):
    return to_micros(datetime.fromisoformat(iso(at)))


class Day(Listener):
    """One bed, for whoever has waited longest. It restarts from a snapshot at every step."""

    def __init__(self, feed=BEDS, attributes=(), **pool):
        pool = {"units": 1, "priority": ["arrival"]} | pool
        super().__init__({"feed": feed, "pool": pool, "attributes": dict(attributes)})
        self.now, self.published = instant("0000"), []
        self.pool = Pool.create("icu", "seed", self.policy.pools["icu"], 1, self.now)

    def tell(self, *messages):
        for message in messages:
            self.now = max(self.now, instant(message[0].split("|")[6][-4:]))
            self.hear(message).until()
        return self

    def send(self, kind, patient, at, **data):
        self.now = instant(at)
        self.take([Event(kind, "icu", patient, self.now, "desk", at, data)])
        return self.until()

    def until(self, at=None):
        self.now = instant(at) if at else self.now
        self.take([])
        if self.pool.has_work(self.now):
            self.round().pool.run_checks(self.now)
        self.published += [json.loads(output.encode()) for output in self.pool.drain()[1]]
        self.pool = snapshot.restore("icu", "seed", list(snapshot.dump(self.pool)))
        return self

    def told(self, kind, field):
        return [one["data"].get(field) for one in self.published if one["type"].endswith(kind)]

    def status(self, patient=T1):
        view = View(self.pool)
        return view.status(view.patient(patient))[0]


def test_an_assignment_names_the_visit_and_the_order():
    day = Day().tell(ON_WARD, ORDERED)
    assert (day.told("made", "stay"), day.told("made", "order")) == (["V-1"], ["O-1"])


def test_an_assignment_names_the_visit_that_carried_the_order_on():
    day = Day(units=0).tell(IN_ED, ORDERED, LEFT_ED, adt("A01", "1010", stay="V-2", ward="WARD"))
    assert day.send("capacity.set", "", "1020", units=1).told("made", "stay") == ["V-2"]


@pytest.mark.parametrize("feed", [BEDS, UNIT])
def test_a_bed_is_kept_for_an_hour_after_an_emergency_visit(feed):
    day = Day(feed).tell(IN_ED, ORDERED, *NEXT, LEFT_ED)
    assert day.until("1059").holders == [T1]
    assert day.until("1101").holders == [T2]


def test_an_admission_within_the_hour_keeps_the_same_assignment():
    day = Day().tell(IN_ED, ORDERED, *NEXT, LEFT_ED, adt("A01", "1050", stay="V-2"))
    assert (day.until("1400").holders, day.told("released", "reason")) == ([T1], [])


@pytest.mark.parametrize(
    ("came", "end"),
    [
        (ON_WARD, adt("A03", "1000", ward="WARD")),
        (IN_ED, adt("A03", "1000", kind="E", ward="ED", pid=DEAD | {"f29": DAY + "0955"})),
        (IN_ED, adt("A11", "1000", kind="E", ward="ED")),
    ],
)
def test_any_other_end_frees_the_bed_at_once(came, end):
    assert Day().tell(came, ORDERED, *NEXT, end).holders == [T2]


def test_a_discharge_from_the_desk_ends_the_gap():
    day = Day().tell(IN_ED, ORDERED, *NEXT, LEFT_ED)
    assert day.send("patient.departed", T1, "1010").holders == [T2]


def test_in_the_gap_a_patient_keeps_their_place_and_gets_no_offer():
    day = Day(units=0).tell(IN_ED, ORDERED, LEFT_ED).send("capacity.set", "", "1010", units=1)
    assert (day.holders, View(day.pool).patient(T1).between_visits) == ([], instant("1100"))
    day.send("capacity.set", "", "1015", units=0).tell(
        *NEXT, adt("A01", "1030", stay="V-2", ward="WARD")
    )
    assert day.send("capacity.set", "", "1040", units=1).holders == [T1]


def test_an_order_for_later_begins_then():
    day = Day().tell(ON_WARD, [*ORDERED, segment("TQ1", f7=DAY + "1400")])
    assert (day.until("1359").holders, day.until("1400").holders) == ([], [T1])


def test_entering_the_unit_accepts_the_offer_and_nothing_but_leaving_frees_the_bed():
    day = Day(**OFFERS).tell(ON_WARD, ORDERED, *NEXT, MOVED_IN, orm("CA", "0915"))
    day.tell(
        *(
            adt(t, at, kind="O", stay="C-1", ward="ECHO")
            for t, at in (("A04", "1000"), ("A03", "1030"))
        )
    )
    assert (day.until("1200").holders, len(day.told("confirmed", "assignment"))) == ([T1], 1)
    assert day.tell(adt("A02", "1300", ward="WARD")).holders == [T2]


def test_a_move_in_that_is_typed_after_the_expiry_counts_the_bed():
    day = Day(**OFFERS).tell(ON_WARD, ORDERED).until("1000")
    day.tell(adt("A02", "1010", occurred="0920", prior="WARD"), *NEXT)
    assert (day.holders, day.told("flagged", "kind")) == ([T1], ["late_acceptance"])


def test_a_step_down_that_is_typed_after_the_return_frees_no_bed():
    day = Day(UNIT).tell(adt("A01", "0800"), NEXT[0], adt("A02", "1500", prior="WARD"))
    day.tell(adt("A02", "1520", occurred="1000", ward="WARD", prior="ICU"))
    assert (day.holders, day.told("released", "reason")) == ([T1], [])


def test_a_cancelled_move_in_makes_it_an_offer_again_and_the_order_stands():
    day = Day(**OFFERS).tell(ON_WARD, ORDERED, MOVED_IN, MOVED_BACK)
    assert (day.status(), len(set(day.told("made", "expires_at")))) == ("offered", 1)
    assert day.until("0931").status() == "expired"


def test_whoever_lies_in_the_unit_without_one_is_counted():
    day = Day().tell(ON_WARD, MOVED_IN)
    assert (View(day.pool).occupants(), day.holders) == ({T1}, [])
    day.send("assignment.recorded", T1, "0930", category="open")
    assert (View(day.pool).occupants(), day.holders) == (set(), [T1])
    assert day.tell(adt("A02", "1000", ward="WARD")).holders == []


@pytest.mark.parametrize(
    "out", [adt("A02", "1000", ward="WARD"), adt("A03", "1000"), adt("A12", "1000", ward="WARD")]
)
def test_an_occupant_is_recorded_until_they_leave(out):
    day = Day(RECORDED).tell(ON_WARD, MOVED_IN, *NEXT, adt("A02", "0930", ward="THEATRE"))
    assert (day.holders, day.told("made", "reason")) == ([T1], ["entered the unit"])
    day.tell(*([adt("A12", "0950")] if "A12" in out[0] else []), out)
    assert day.holders == [T2]


def test_a_cancelled_move_undoes_the_record_and_the_patient_has_their_place():
    day = Day(RECORDED, units=0).tell(ON_WARD, ORDERED, MOVED_IN)
    assert (day.holders, day.told("flagged", "kind")) == ([T1], ["overdrawn"])
    assert View(day.tell(MOVED_BACK).pool).patient(T1).waiting_since == instant("0900")


@pytest.mark.parametrize("feed", [BEDS, RECORDED])
def test_a_bed_that_was_given_away_before_a_discharge_was_cancelled_is_counted_again(feed):
    day = Day(feed).tell(ON_WARD, ORDERED, *NEXT, MOVED_IN, adt("A03", "1000"), adt("A13", "1010"))
    assert (day.holders, day.told("flagged", "kind")) == ([T1, T2], ["bed_given_twice"])
    day.tell(orm("NW", "1020", who="T-3", stay="V-3"), adt("A03", "1030", who="T-2", stay="V-9"))
    assert day.holders == [T1]


def test_an_occupant_whom_the_desk_discharges_is_not_recorded_again():
    day = Day(RECORDED).tell(ON_WARD, MOVED_IN).send("patient.departed", T1, "1000")
    assert day.tell(oru("1100", "5")).holders == []
    assert day.send("patient.departure_cancelled", T1, "1200").holders == [T1]


def test_the_desk_can_undo_a_transfer_out():
    day = Day().tell(ON_WARD, ORDERED, MOVED_IN, adt("A02", "1000", ward="WARD", prior="ICU"))
    assert day.send("patient.departure_cancelled", T1, "1010").holders == [T1]
    assert day.tell(adt("A02", "1100", ward="WARD")).holders == []


@pytest.mark.parametrize(
    ("born", "taken", "category"),
    [
        ("2020", "", "children"),
        ("2020", "children", "open"),
        ("1970", "", "open"),
        ("1970", "open", "children"),
    ],
)
def test_an_occupant_is_charged_to_the_first_category_that_fits_and_else_to_the_first(
    born, taken, category
):
    children = {"name": "children", "share": "50%", "eligible": {"age": {"max": 17}}}
    attributes = {"age": {"type": "integer"}, "sofa": {"type": "integer"}}
    categories = [children, {"name": "open", "share": "50%"}]
    day = Day(RECORDED | {"attributes": {"age": "age"}}, attributes, units=2, categories=categories)
    if taken:
        day.send("assignment.recorded", "other", "0700", category=taken)
    assert day.tell(adt("A01", "0800", pid={"f7": born})).told("made", "category")[-1] == category


def test_a_policy_that_begins_to_record_occupants_records_those_who_are_there():
    day = Day().tell(ON_WARD, MOVED_IN)
    recording = policy_of({"feed": RECORDED, "pool": {"units": 1, "priority": ["arrival"]}})
    day.pool.adopt(recording.pools["icu"], 2, day.now)
    assert day.tell(*NEXT).holders == [T1]


@pytest.mark.parametrize(
    ("pool", "cause"),
    [
        ({"feed": {"record_occupants": True}}, "needs release_on_leaving"),
        ({"feed": {"classes": {"1": "ward"}}}, "is not one of inpatient"),
    ],
)
def test_a_feed_that_makes_no_sense_is_refused(pool, cause):
    plain = {"resource": "reusable", "categories": [{"name": "open", "units": 1}]}
    with pytest.raises(ValueError, match=cause):
        Policy.model_validate({"version": 1, "pools": {"icu": plain | pool}})


@pytest.mark.parametrize(("ward", "holders"), [("REHAB", []), ("ICU", [T1])])
def test_a_bed_from_a_census_goes_on_to_a_new_visit_only_inside_only(ward, holders):
    day = Day({"only": {"location": "ICU"}}).send(
        "assignment.recorded", T1, "0700", category="open"
    )
    day.tell(adt("A03", "1000"), adt("A01", "1010", stay="V-2", ward=ward))
    assert day.holders == holders


def test_one_episode_has_one_dose_whatever_its_needs():
    day = Day({"only": {"location": "ICU"}}, resource="consumable", units=5)
    day.tell(adt("A01", "0800"), adt("A02", "0900", ward="WARD"), adt("A02", "1000"))
    day.tell(adt("A03", "1100"), adt("A01", "1130", stay="V-2"))
    assert len(day.told("made", "round")) == 1
    day.tell(adt("A03", "1200", stay="V-2"), adt("A01", "1400", stay="V-3"))
    assert len(day.told("made", "round")) == 2


def test_a_dose_that_is_charted_before_its_order_goes_with_a_moved_visit():
    day = Day(ORDERS, resource="consumable", units=5).tell(ON_WARD, ORDERED)
    day.take(
        [
            Event(
                "assignment.recorded",
                "icu",
                T1,
                instant("0830"),
                "chart",
                "1",
                {"category": "open"},
                day.now + 1,
            )
        ]
    )
    day.tell(adt("A45", "1000", "MRG|T-1^^^HOSP||||V-1", who="T-2", ward="WARD"))
    assert (day.holders, View(day.pool).stock().taken) == ([T2], 1)


def test_an_order_that_overtakes_its_admission_gets_no_second_dose():
    day = Day(ORDERS, resource="consumable", units=5).tell(IN_ED, ORDERED, LEFT_ED)
    day.tell(orm("NW", "1300", stay="V-2", number="O-2"))
    assert View(day.pool).stock().taken == 1
    assert View(day.tell(adt("A01", "1330", occurred="1250", stay="V-2")).pool).stock().taken == 2


SCORE = segment("OBX", f2="NM", f3="96790-1", f5="1", f11="F", f14=DAY + "0855")
SCORED = [*adt("A01", "0900", occurred="0850"), SCORE]


@pytest.mark.parametrize(
    ("messages", "flagged"),
    [
        ([SCORED], []),
        ([bundle(result("0905", 1, taken="0905"), visit("0900"))], []),
        ([SCORED[:-1], oru("0901", "1", taken="0855")], [T1]),
        ([visit("0900"), bundle(visit("0905"), result("0905", 1, taken="0905"))], [P1]),
    ],
)
def test_values_that_come_in_one_message_with_an_arrival_are_no_edit(messages, flagged):
    day = Day({}, units=0, priority=[{"lowest": "sofa"}])
    day.send("patient.arrived", "other", "0800", attributes={"sofa": 5})
    day.now = instant("0910")
    day.hear(*messages).send("capacity.set", "", "1000", units=1)
    assert [one["subject"] for one in day.published if "improvement" in one["type"]] == flagged
