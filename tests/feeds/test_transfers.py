"""Transfers between hospitals, from their HL7 or FHIR messages alone."""

from itertools import product

import pytest

from allocator.pool.view import View
from tests.feeds.days import (
    BEDS,
    ONLY_ICU,
    ONLY_IN,
    ORDERS,
    RECORDED,
    UNIT,
    A,
    B,
    Days,
    P,
    adt,
    enc,
    orm,
    oru,
    wait,
)

SITES = {
    "north": {"units": 0, "sends_to": ["south"]},
    "south": {"units": 1},
    "east": {"units": 1},
}
OFFERS = {"offer_expires_after": "30m"}


def at(site, step):
    """The same message, from another hospital."""
    time, (header, *segments) = step
    return time, [header.replace("|NORTH|", f"|{site.upper()}|"), *segments]


def south(trigger, time, ward, stay="V2", **more):
    return at("south", adt(trigger, time, ward, stay, **more))


class Hospitals(Days):
    def __init__(self, feed=BEDS, sites=SITES, **pool):
        pool = {"units": None, "sites": sites, "located_by": "at", "transfer_within": "6h"} | pool
        super().__init__(
            feed | {"attributes": {"at": "facility"}}, {"at": {"type": "text"}}, **pool
        )

    def beds(self):
        view = View(self.pool)
        return {one.id: one.units[0].site for one in view.patients(view.ids()) if one.units}

    def said(self, kind, field):
        return [one["data"][field] for one in self.published if one["type"].endswith(kind)]

    def holds_throughout(self, *steps, patient=A):
        for step in steps:
            assert self.tell(step).beds() == {patient: "south"}, step
        return self


NEEDS = adt("A01", "0800"), oru("0805", 7, "V1"), orm("NW", "0810")
NEXT = adt("A01", "0812", who="B", stay="V9"), orm("NW", "0813", who="B", stay="V9", number="O9")
LEAVES, COMES = adt("A03", "0830"), south("A01", "1130", "ICU")
STEPS_DOWN = south("A02", "3.0900", "WARD", prior="ICU")

LEAVING = {
    "is discharged": [LEAVES],
    "has the order stopped after the discharge": [LEAVES, orm("DC", "0831")],
    "is updated after the discharge": [LEAVES, adt("A08", "0900")],
    "is discharged twice": [LEAVES, adt("A03", "0835")],
    "is discharged again after a cancellation": [LEAVES, adt("A13", "0835"), adt("A03", "0900")],
}
ARRIVING = {
    "in the unit": [COMES],
    "on a ward": [
        south("A01", "1130", "WARD"),
        wait("1500"),
        south("A02", "1600", "ICU", prior="WARD"),
    ],
    "through the emergency department": [
        south("A04", "1130", "ED", "E2", kind="E"),
        south("A03", "1200", "ED", "E2", kind="E"),
        south("A01", "1230", "ICU"),
    ],
    "by a change of class": [south("A04", "1130", "ED", kind="E"), south("A06", "1500", "ICU")],
    "after a planned admission": [south("A05", "0930", "ICU", kind="P"), COMES],
    "with a new order": [COMES, at("south", orm("NW", "1140", "ICU", "V2", number="O2"))],
    "in the theatre": [
        south("A01", "1130", "THEATRE"),
        south("A02", "1500", "ICU", prior="THEATRE"),
    ],
    "after a cancelled admission": [
        south("A01", "1000", "WARD", "V3"),
        south("A11", "1010", "WARD", "V3"),
        COMES,
    ],
    "and the first hospital still writes": [COMES, adt("A08", "1200")],
}
FEEDS = {"orders": BEDS, "recorded": RECORDED, "leaving": UNIT, "inpatients": BEDS | ONLY_IN}


@pytest.mark.parametrize(
    ("leaving", "arriving", "feed", "offers"),
    [
        *product(["is discharged"], ARRIVING, FEEDS, [OFFERS]),
        *product(LEAVING, ["in the unit", "on a ward"], ["orders"], [OFFERS, {}]),
    ],
)
def test_the_bed_is_theirs_throughout_and_free_afterwards(leaving, arriving, feed, offers):
    region = Hospitals(FEEDS[feed], **offers).tell(*NEEDS)
    region.holds_throughout(*NEXT, *LEAVING[leaving], *ARRIVING[arriving], wait("2.2000"))
    assert (region.status(), region.seen().values["sofa"]) == ("assigned", 7)
    assert region.tell(STEPS_DOWN).beds() == {B: "south"}
    assert region.said("made", "from_site") == ["north", "north"]
    assert region.said("conflict.flagged", "kind") == []


@pytest.mark.parametrize("first", ["ICU", "WARD"])
@pytest.mark.parametrize("lies_in", ["ICU", "WARD"])
@pytest.mark.parametrize(
    "discharge", [[], [adt("A03", "0900", f45="202603010830")], [adt("A03", "0900")]]
)
def test_the_first_hospital_may_discharge_late_or_never(discharge, lies_in, first):
    region = Hospitals().tell(adt("A01", "0800", lies_in), orm("NW", "0810", lies_in))
    moved_in = [south("A02", "1000", "ICU", prior="WARD")] * (first == "WARD")
    region.holds_throughout(south("A01", "0850", first), *discharge, *moved_in, wait("2.2000"))
    assert region.tell(STEPS_DOWN).beds() == {}
    assert region.said("conflict.flagged", "kind") == []


def test_somebody_in_their_own_hospitals_full_unit_does_not_accept_an_offer_by_lying_there():
    region = Hospitals(**OFFERS).tell(adt("A01", "0800", "ICU"), orm("NW", "0810", "ICU"))
    region.holds_throughout(adt("A02", "0815", "ICU", prior="ICU"))
    assert region.status() == "offered"
    region.holds_throughout(adt("A03", "0830", "ICU"), south("A01", "1130", "WARD"), wait("2.2000"))


def test_from_an_emergency_department_the_time_counts_from_the_discharge():
    region = Hospitals().tell(adt("A04", "0800", "ED", kind="E"), orm("NW", "0810", "ED", kind="E"))
    region.holds_throughout(adt("A03", "0830", "ED", kind="E"), wait("1429"))
    assert region.tell(wait("1431")).beds() == {}
    assert region.said("conflict.flagged", "kind") == ["never_arrived"]


def test_a_cancelled_admission_is_no_arrival():
    region = Hospitals().tell(*NEEDS, LEAVES, south("A01", "1000", "WARD"))
    region.holds_throughout(south("A11", "1010", "WARD"), wait("1429"))
    assert region.tell(wait("1431")).beds() == {}
    assert region.said("conflict.flagged", "kind") == ["never_arrived"]


def test_from_a_clinic():
    region = Hospitals().tell(
        adt("A04", "0800", "OPD", kind="O"), orm("NW", "0810", "OPD", kind="O")
    )
    region.holds_throughout(adt("A03", "0830", "OPD", kind="O"), COMES, wait("2.2000"))
    assert region.tell(STEPS_DOWN).beds() == {}


def test_a_visit_outside_only_still_says_where_the_patient_is():
    region = Hospitals(ONLY_ICU).tell(adt("A01", "0800", "ICU"), adt("A03", "0830", "ICU"))
    region.holds_throughout(south("A04", "1400", "ED", kind="E"), wait("1500"))
    region.holds_throughout(south("A06", "1530", "ICU"), wait("2.2000"))
    assert region.tell(STEPS_DOWN).beds() == {}


@pytest.mark.parametrize("end", [south("A03", "1300", "WARD"), ("1300", "desk")])
def test_a_discharge_from_the_second_hospital_frees_the_bed_at_once(end):
    region = Hospitals().tell(*NEEDS, LEAVES, south("A01", "1130", "WARD"))
    region.send("patient.departed", A, "1300") if end[1] == "desk" else region.tell(end)
    assert (region.beds(), region.said("conflict.flagged", "kind")) == ({}, [])


@pytest.mark.parametrize(
    "steps",
    [[adt("A03", "0830", pid={"f30": "Y"})], [LEAVES, adt("A08", "0900", pid={"f30": "Y"})]],
)
def test_a_death_frees_the_bed(steps):
    region = Hospitals().tell(*NEEDS, *steps)
    assert (region.beds(), region.tell(wait("2.0900")).said("conflict.flagged", "kind")) == ({}, [])


def test_an_order_that_ended_long_before_the_discharge_keeps_no_offer():
    region = Hospitals(offer_expires_after="9h").tell(*NEEDS, orm("DC", "0820"))
    assert region.tell(adt("A03", "1200")).beds() == {}


def test_an_order_that_is_stopped_for_the_discharge_gets_its_offer_back():
    region = Hospitals(**OFFERS).tell(*NEEDS, orm("DC", "0828"))
    region.holds_throughout(LEAVES, COMES)


@pytest.mark.parametrize("leaves", [[LEAVES], []])
def test_whoever_enters_a_third_hospitals_unit_has_a_bed_there_instead(leaves):
    region = Hospitals(**OFFERS).tell(*NEEDS, *NEXT, *leaves)
    region.tell(at("east", adt("A01", "0835", "ICU", "V3")))
    assert region.beds() == {A: "east", B: "south"}
    assert A not in region.tell(at("east", adt("A02", "0900", "WARD", "V3", prior="ICU"))).beds()


def test_a_bed_is_not_kept_for_somebody_who_went_to_a_third_hospitals_ward():
    region = Hospitals().tell(*NEEDS)
    region.holds_throughout(LEAVES, at("east", adt("A01", "0900", "WARD", "V3")), wait("1400"))
    assert region.tell(wait("1501")).beds() == {A: "east"}
    assert region.said("conflict.flagged", "kind") == ["never_arrived"]


def test_a_bed_at_their_own_hospital_after_all_gives_the_other_back():
    region = Hospitals().tell(*NEEDS, adt("A02", "0820", "ICU", prior="WARD"))
    assert (region.beds(), region.said("conflict.flagged", "kind")) == (
        {A: "north"},
        ["site_overdrawn"],
    )


@pytest.mark.parametrize("order", [1, -1])
def test_a_patient_who_moves_from_one_unit_to_another_has_one_bed(order):
    region = Hospitals(RECORDED).tell(at("east", adt("A01", "0800", "ICU")))
    assert region.beds() == {A: "east"}
    region.tell(*[at("east", adt("A03", "0900", "ICU")), south("A01", "0920", "ICU")][::order])
    assert (region.beds(), region.said("made", "site")) == ({A: "south"}, ["east", "south"])
    assert region.said("conflict.flagged", "kind") == []


def test_a_ward_elsewhere_takes_no_bed_while_the_first_hospital_has_yet_to_discharge():
    region = Hospitals(RECORDED).tell(
        at("east", adt("A01", "0800", "ICU")), south("A01", "0900", "WARD")
    )
    assert region.beds() == {A: "east"}
    assert region.tell(at("east", adt("A03", "0930", "ICU"))).beds() == {}


def test_a_discharge_from_the_second_hospital_is_enough():
    region = Hospitals().tell(*NEEDS, south("A01", "1130", "WARD"))
    assert region.tell(south("A03", "2.1010", "WARD")).beds() == {}


def asks(time):
    """Another patient, who would take the bed."""
    return adt("A01", time, who="B", stay="V9"), orm("NW", time, who="B", stay="V9", number="O9")


def east(trigger, time, ward):
    return at("east", adt(trigger, time, ward, "V3"))


MERGE = {"more": ["MRG|L^^^HOSP^MR"]}
KEPT = {
    "no visit has a number, and the first hospital discharges last": [
        *(adt("A01", "0800", stay=""), orm("NW", "0810", stay=""), south("A01", "0825", "ICU", "")),
        adt("A03", "1200", stay=""),
    ],
    "a move into their own hospital's unit is cancelled": [
        *NEEDS,
        *(adt("A02", "0820", "ICU", prior="WARD"), adt("A12", "0825", "WARD", prior="ICU"), LEAVES),
    ],
    "an admission to a third unit is cancelled": [
        *(*NEEDS, LEAVES, east("A01", "0900", "ICU"), east("A11", "0905", "ICU")),
    ],
    "the second hospital never closed an old visit": [
        south("A01", "0100", "WARD", "V0"),
        *NEEDS,
        LEAVES,
    ],
    "the discharge is typed after the offer expired": [*NEEDS, adt("A03", "0900", occurred="0830")],
}


@pytest.mark.parametrize("offers", [{}, OFFERS])
@pytest.mark.parametrize("story", KEPT)
def test_the_bed_is_kept_though(story, offers):
    region = Hospitals(**offers).tell(*KEPT[story])
    region.holds_throughout(*asks("1300"), wait("1400"))


def test_somebody_who_enters_the_unit_just_too_late_has_a_bed_there():
    region = Hospitals().tell(*NEEDS, LEAVES, wait("1435"))
    region.holds_throughout(south("A01", "1440", "ICU"), *asks("1450"))
    assert region.tell(STEPS_DOWN).beds() == {B: "south"}


def test_a_merge_after_the_time_ran_out_shows_that_the_bed_was_given_twice():
    region = Hospitals().tell(*NEEDS, *NEXT, LEAVES, south("A01", "1130", "ICU", who="L"))
    assert region.tell(south("A40", "1600", "ICU", **MERGE)).beds() == {A: "south", B: "south"}
    assert region.said("conflict.flagged", "kind") == ["never_arrived", "site_overdrawn"]


@pytest.mark.parametrize("feed", [RECORDED, UNIT])
def test_an_id_that_the_second_hospital_gave_them_costs_no_second_bed(feed):
    region = Hospitals(feed, SITES | {"south": {"units": 1, "sends_to": ["east"]}})
    region.tell(*NEEDS, LEAVES, south("A01", "1130", "ICU", who="L"))
    region.holds_throughout(south("A40", "1150", "ICU", **MERGE), wait("2.2000"))
    assert (region.taken, region.tell(STEPS_DOWN).beds()) == (1, {})


def test_a_merge_shows_that_a_holder_has_gone_on_to_another_unit():
    region = Hospitals(RECORDED).tell(
        east("A01", "0800", "ICU"), south("A01", "1130", "ICU", who="L")
    )
    assert (region.tell(south("A40", "1150", "ICU", **MERGE)).beds(), region.taken) == (
        {A: "south"},
        1,
    )


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("feed", [BEDS, ORDERS])
def test_going_back_to_the_first_hospital_frees_the_bed(feed, order):
    back = [south("A03", "2.1000", "ICU"), adt("A01", "2.1010", "WARD", "V4")][::order]
    region = Hospitals(feed).tell(*NEEDS, LEAVES, COMES)
    assert region.tell(*back).beds() == {}
    assert region.tell(wait("3.1000")).said("conflict.flagged", "kind") == []


def test_a_bed_is_not_kept_at_a_hospital_that_has_sent_its_own_patient_elsewhere():
    region = Hospitals(ORDERS, SITES | {"east": {"units": 0}})
    region.tell(south("A01", "0800", "WARD"))
    region.holds_throughout(at("south", orm("NW", "0810", stay="V2")))
    assert region.tell(east("A01", "0900", "WARD"), south("A03", "0910", "WARD")).beds() == {}


def test_a_patient_is_where_their_latest_open_visit_is():
    region = Hospitals(sites={name: {"units": 0} for name in SITES})
    steps = [
        (adt("A01", "0800"), "north"),
        (at("east", adt("A04", "0900", "OPD", "C1", kind="O")), "north"),
        (south("A01", "1000", "WARD"), "south"),
        (adt("A02", "1010", "WARD2"), "south"),
        (south("A11", "1020", "WARD"), "north"),
        (at("west", adt("A01", "1100", "WARD", "V5")), None),
    ]
    for step, site in steps:
        assert region.tell(step).seen().values["at"] == site, step


def test_the_same_from_fhir():
    def visit(time, site, *places, **more):
        return enc(time, *places, serviceProvider={"display": site}, **more)

    region = Hospitals(UNIT, **OFFERS).holds_throughout(
        visit("0800", "North", "WARD"),
        visit("0820", "North", "WARD", status="finished", end="0820"),
        visit("1130", "South", "ICU", id="e2", start="1130"),
        wait("2.2000"),
        patient=P,
    )
    down = ("ICU", "1130", "3.0900"), ("WARD", "3.0900")
    assert region.tell(visit("3.0900", "South", *down, id="e2", start="1130")).beds() == {}
