"""However many moves, merges or open stays a sender makes, the next one costs no more."""

import sys

import pytest

from allocator.pool.history import snapshot
from allocator.pool.history.records import Forget
from allocator.pool.view import View
from tests.pool.ward import Ward

MOVE, MERGE = "patient.stay_moved", "patient.merged"


def from_a_placeholder(ward, n):
    ward.arrive("unknown", stay=f"v{n}", sofa=n % 24)
    ward.update("unknown", worker=True)
    ward.send(MOVE, f"p{n}", from_patient="unknown", stay=f"v{n}")


def along_a_chain(ward, n):
    ward.send(MOVE, f"p{n + 1}", from_patient=f"p{n}", stay="v") if n else ward.arrive(
        "p1", stay="v"
    )


def merged_in_a_chain(ward, n):
    ward.arrive(f"p{n + 1}", sofa=1)
    ward.send(MERGE, f"p{n + 1}", replaces=f"p{n}")


def left_open(ward, n):
    ward.arrive("a", stay=f"v{n}", sofa=1)


def moved_about(ward, n):
    visit = {"step": "moved", "need": "bed", "place": ["unit", "kept"][n % 2]}
    ward.send("patient.priority_updated", "a", stay="v", visit=visit)


def calls(act, ward, numbers):
    """Counts the function calls that some acts take, which no other load on the machine moves."""
    count = 0

    def note(*_):
        nonlocal count
        count += 1

    sys.setprofile(note)
    try:
        for number in numbers:
            act(ward, number)
    finally:
        sys.setprofile(None)
    return count


@pytest.mark.parametrize(
    "act", [from_a_placeholder, along_a_chain, merged_in_a_chain, left_open, moved_about]
)
def test_the_work_stops_growing(act):
    ward, work = Ward(units=0), []
    for start in 0, 256:
        for number in range(start, start + 192):
            act(ward, number)
        work.append(calls(act, ward, range(start + 192, start + 256)))
    assert work[1] < 1.15 * work[0]


def test_each_stay_that_is_moved_from_a_placeholder_has_its_values_and_can_be_erased():
    ward = Ward(units=0)
    for number in range(50):
        from_a_placeholder(ward, number)
    values = {name: values for name, (_, values) in ward.waiting().items()}
    assert values == {f"p{n}": {"sofa": n % 24, "worker": True} for n in range(50)}
    for number in range(1, 50):
        ward.depart(f"p{number}")
    horizon = ward.at
    ward.arrive("unknown", stay="new")
    ward.take(Forget, horizon=horizon)
    assert sorted(View(ward.pool).ids()) == ["p0", "unknown"]
    assert b"p49" not in b"".join(snapshot.dump(ward.pool))
    assert ward.waiting()["p0"][1] == {"sofa": 0, "worker": True}


def test_a_merge_beyond_the_limit_is_a_conflict_and_loses_nobody():
    ward = Ward(units=0)
    for number in range(64):
        merged_in_a_chain(ward, number)
    assert (ward.conflicts(), sorted(ward.waiting())) == (["too_many_ids"], ["p63", "p64"])


def test_stays_beyond_the_limit_are_a_conflict_and_cost_no_place_and_no_unit():
    ward = Ward()
    ward.arrive("b", stay="first", sofa=0)
    ward.round()
    for number in range(150):
        left_open(ward, number)
        ward.arrive("b", stay=f"v{number}")
    assert set(ward.conflicts()) == {"too_many_stays"}
    assert (ward.holders(), ward.waiting()) == ({"b": "open"}, {"a": (103, {"sofa": 1})})


def test_a_long_stay_keeps_its_bed_and_gives_it_back():
    ward = Ward(priority=["arrival"], attributes={})
    for number in range(300):
        moved_about(ward, number)
        ward.round()
    assert (ward.holders(), ward.releases()) == ({"a": "open"}, [])
    out = {"step": "moved", "need": "bed", "place": "elsewhere"}
    ward.send("patient.priority_updated", "a", stay="v", visit=out)
    assert (ward.holders(), ward.waiting()) == ({}, {})
