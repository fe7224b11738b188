"""The two clocks, orders, deaths and moves: what each order of delivery must agree on."""

from itertools import permutations

import pytest

from allocator.events.times import DAY
from allocator.policy.fields import SECOND
from allocator.pool.patients import first_pass, folding
from allocator.pool.patients import patient as patients
from tests.pool.ward import Ward, event

ARRIVE, DEPART, UPDATE = "patient.arrived", "patient.departed", "patient.priority_updated"
CANCEL, MERGE, MOVE = "patient.departure_cancelled", "patient.merged", "patient.stay_moved"


def said(kind, time, recorded=None, who="a", **data):
    told = event(kind, who, time, f"{time}/{recorded}", **data)
    return told._replace(recorded=None if recorded is None else recorded * SECOND)


def places(*events):
    """Who waits, and since when."""
    found = []
    for order in permutations(events):
        ward = Ward()
        ward.deliver(*order)
        found.append({name: since for name, (since, _) in ward.waiting().items()})
    assert found == [found[0]] * len(found)
    return found[0]


V, W = {"stay": "v"}, {"stay": "w"}
CASES = {
    "a discharge typed later closes its stay, though dated before the admission": (
        [said(ARRIVE, 10, **V), said(DEPART, 5, 20, **V)],
        {},
    ),
    "an unnamed discharge typed late leaves the stay that began after it": (
        [said(ARRIVE, 1), said(ARRIVE, 10), said(DEPART, 5, 20)],
        {"a": 10},
    ),
    "an unnamed arrival typed late is closed by the discharge that followed it": (
        [said(DEPART, 5), said(ARRIVE, 1, 20)],
        {},
    ),
    "an unnamed discharge can be cancelled and entered again": (
        [said(ARRIVE, 1), said(DEPART, 2, 3), said(CANCEL, 4), said(DEPART, 2, 5)],
        {},
    ),
    "an admission entered again waits from its new time": (
        [said(ARRIVE, 1, **V), said(DEPART, 9, **V), said(ARRIVE, 4, 10, **V)],
        {"a": 4},
    ),
    "a further arrival never moves the start later": (
        [said(ARRIVE, 1, **V), said(ARRIVE, 4, 10, **V)],
        {"a": 1},
    ),
    "one cancellation undoes a discharge that was sent twice": (
        [said(ARRIVE, 1, **V), said(DEPART, 2, **V), said(DEPART, 3, **V), said(CANCEL, 4, **V)],
        {"a": 1},
    ),
    "cancelling a discharge undoes the departure that it repeated, whatever the reasons": (
        [
            said(ARRIVE, 1, **V),
            said(DEPART, 2, reason="went home", **V),
            said(DEPART, 3, reason="discharged", **V),
            said(CANCEL, 4, **V),
        ],
        {"a": 1},
    ),
    "a cancellation finds its stay behind a later discharge": (
        [
            said(ARRIVE, 1, **V),
            said(DEPART, 2, **V),
            said(ARRIVE, 3, **W),
            said(DEPART, 4),
            said(CANCEL, 5, **V),
        ],
        {"a": 1},
    ),
    "a named departure under one id leaves the other's stay of that name": (
        [
            said(ARRIVE, 1, who="b", **V),
            said(ARRIVE, 2, **V),
            said(DEPART, 3, **V),
            said(MERGE, 4, replaces="b"),
        ],
        {"a": 1},
    ),
    "a departure recorded after a merge closes both, whenever it happened": (
        [
            said(ARRIVE, 1),
            said(ARRIVE, 1, who="b"),
            said(MERGE, 4, replaces="b"),
            said(DEPART, 3, 5),
        ],
        {},
    ),
    "a death outlasts a later word on the stay": (
        [
            said(ARRIVE, 1, **V),
            said(DEPART, 5, died=True),
            said(ARRIVE, 1, 8, **V),
            said(CANCEL, 9),
        ],
        {},
    ),
    "a stay that starts after a death is open": (
        [said(ARRIVE, 1), said(DEPART, 5, died=True), said(ARRIVE, 6)],
        {"a": 6},
    ),
    "a death can be taken back": (
        [said(ARRIVE, 1), said(DEPART, 5, died=True), said(CANCEL, 6, died=True)],
        {"a": 1},
    ),
    "deleting a merged id changes nothing": (
        [
            said(ARRIVE, 1, who="b"),
            said(MERGE, 2, replaces="b"),
            said(DEPART, 3, who="b", deleted=True),
        ],
        {"a": 1},
    ),
    "an order's end leaves the place to an order that overlaps it": (
        [said(ARRIVE, 1, order="1"), said(ARRIVE, 2, order="2"), said(DEPART, 3, order="1")],
        {"a": 1},
    ),
    "a discharge ends the orders of its stay": (
        [said(ARRIVE, 1, order="1", **V), said(DEPART, 3, **V)],
        {},
    ),
    "a renumbered stay ends under its new number": (
        [said(ARRIVE, 1, **V), said(MOVE, 2, from_stay="v", **W), said(DEPART, 3, **W)],
        {},
    ),
    "a discharge is cancelled under the stay's new number": (
        [
            said(ARRIVE, 1, **V),
            said(DEPART, 2, **V),
            said(MOVE, 3, from_stay="v", **W),
            said(CANCEL, 4, **W),
        ],
        {"a": 1},
    ),
    "a stay that is moved twice keeps its place": (
        [
            said(ARRIVE, 1, **V),
            said(MOVE, 2, who="b", from_patient="a", **V),
            said(MOVE, 3, who="c", from_patient="b", from_stay="v", **W),
        ],
        {"c": 1},
    ),
    "a closed stay is closed after a move": (
        [said(ARRIVE, 1, **V), said(DEPART, 2), said(MOVE, 3, who="b", from_patient="a", **V)],
        {},
    ),
    "an old departure of the right patient does not close a stay that is moved to them": (
        [
            said(ARRIVE, 1, **V),
            said(DEPART, 2, who="b"),
            said(MOVE, 3, who="b", from_patient="a", **V),
        ],
        {"b": 1},
    ),
    "a move leaves the patient's other stay": (
        [said(ARRIVE, 1, **V), said(ARRIVE, 2, **W), said(MOVE, 3, who="b", from_patient="a", **V)],
        {"a": 2, "b": 1},
    ),
}


@pytest.mark.parametrize(("events", "waiting"), CASES.values(), ids=CASES)
def test_who_waits(events, waiting):
    assert places(*events) == waiting


def test_equal_recorded_times_go_by_receipt():
    ward = Ward()
    ward.deliver(said(ARRIVE, 1, **V), said(DEPART, 2, 5, **V), said(ARRIVE, 2, 5, **V))
    assert list(ward.waiting()) == ["a"]


@pytest.mark.parametrize(("ahead", "waiting"), [(DAY, ["a"]), (DAY + SECOND, [])])
def test_a_recorded_time_is_that_of_receipt_up_to_a_day_ahead_and_then_ignored(ahead, waiting):
    ward = Ward()
    ward.deliver(said(ARRIVE, 1, ward.now + ahead // SECOND, **V), said(DEPART, 2, **V))
    assert list(ward.waiting()) == waiting


def test_a_long_chain_of_transfers_keeps_the_place_and_the_unit():
    ward = Ward()
    for name in "ab":
        ward.arrive(name, stay="0", sofa=1)
    ward.round()
    for number in range(100):
        for name in "ab":
            ward.arrive(name, stay=str(number + 1))
            ward.depart(name, stay=str(number))
    assert (ward.holders(), ward.waiting()) == ({"a": "open"}, {"b": (102, {"sofa": 1})})


@pytest.mark.parametrize("late", [0, 5])
def test_an_event_costs_no_more_after_thousands(monkeypatch, late):
    ward, applied, apply = Ward(), [], first_pass.apply

    def counted(record, one):
        applied.append(len(record.stays) + len(record.departures))
        apply(record, one)

    def work(cycles):
        applied.clear()
        for _ in range(cycles):
            ward.arrive("a", stay=str(ward.now), sofa=1)
            ward.send(UPDATE, "a", attributes={"sofa": 2}, observation=str(ward.now))
            ward.round()
            ward.depart("a")
            ward.depart("a", time=ward.now - late, stay="another")
        patient = ward.pool.ledger.patients["a"]
        return sum(applied) / cycles + len(patient.assignments) + len(patient.observations)

    for module in patients, folding:
        monkeypatch.setattr(module, "apply", counted)
    work(48)
    early = work(48)
    work(400)
    assert work(48) == pytest.approx(early, rel=0.1)
