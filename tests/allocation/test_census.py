import pytest

from allocator.allocation.census import Difference, Listed, compare
from allocator.events.incoming import read_cloudevent
from allocator.events.times import ON_RECEIPT
from allocator.policy.fields import SECOND
from allocator.pool.view import View
from tests.audit.fed_ward import FedWard
from tests.feeds.telling import T1, T2, adt
from tests.pool.ward import Ward, event


def listed(category=None, arrival=None, **values):
    return Listed(ON_RECEIPT if arrival is None else arrival * SECOND, values, category)


def reconcile(ward, census, taken=None):
    """Applies the difference, and shows that none is left, for this census or a later copy."""
    current = taken is None
    taken = (ward.now if current else taken) * SECOND
    found = compare(ward.pool, census, taken, lambda patient: True)
    ward.now += 1
    ward.deliver(*(read_cloudevent(event.as_cloudevent()) for event in found.events))
    assert compare(ward.pool, census, taken, lambda patient: True).events == []
    if current:
        assert compare(ward.pool, census, ward.at, lambda patient: True).events == []
    return found


def test_the_unlisted_leave_every_stay_and_give_up_their_units():
    ward = Ward()
    ward.arrive("holder", stay="V-1", sofa=1)
    ward.send("patient.arrived", "holder", stay="V-2", order="O-1")
    ward.arrive("ghost", stay="V-3", sofa=2)
    ward.arrive("unscored")
    ward.arrive("real", stay="V-4", sofa=9)
    ward.round()
    found = reconcile(ward, {"real": listed()})
    assert (found.present, found.holders, len(found.events)) == (4, 1, 3)
    assert ward.round() == {"real": "open"}
    assert ward.waiting() == {}


def test_a_unit_given_since_the_census_to_somebody_who_was_not_there_comes_back():
    ward = Ward()
    ward.arrive("ghost", sofa=1)
    ward.arrive("real", sofa=9)
    taken = ward.now
    assert ward.round(after=60) == {"ghost": "open"}
    reconcile(ward, {"real": listed()}, taken)
    assert ward.round() == {"real": "open"}


def test_on_the_first_day_no_occupied_bed_is_given_out_and_the_feed_takes_over():
    ward = Ward()
    census = {"a": listed(sofa=1, arrival=40), "b": listed(sofa=2), "in-bed": listed("open")}
    reconcile(ward, census)
    assert ward.round() == {}
    assert ward.waiting() == {"a": (40, {"sofa": 1}), "b": (100, {"sofa": 2})}
    assert ward.holders() == {"in-bed": "open"}
    ward.depart("in-bed", stay="V-1")
    assert ward.round() == {"a": "open"}
    assert ward.conflicts() == []


def test_a_recorded_bed_comes_back_when_its_holder_is_moved_out_of_the_unit():
    ward = Ward(feed={"release_on_leaving": ["ICU"]})
    reconcile(ward, {"in-bed": listed("open"), "waits": listed(sofa=1)})
    for name in ("in-bed", "waits"):
        ward.depart(name, stay="V-1", if_in_unit=True)
    assert ward.round() == {"waits": "open"}


@pytest.mark.parametrize("sections", [{}, {"offer_expires_after": "1h"}])
def test_a_bed_that_changed_hands_unseen_is_no_conflict(sections):
    ward = Ward(units=2, **sections)
    for name, sofa in ("gone", 1), ("stays", 2), ("waits", 3), ("in-bed", 9):
        ward.arrive(name, sofa=sofa)
    ward.round()
    reconcile(ward, {"stays": listed("open"), "in-bed": listed("open"), "waits": listed()})
    assert ward.round(after=7_200) == {}
    assert (ward.holders().keys(), ward.conflicts()) == ({"stays", "in-bed"}, [])


def test_whoever_changed_after_the_census_is_left_alone():
    ward = Ward(units=0)
    for name in ("left", "rescored", "seen"):
        ward.arrive(name, sofa=1)
    taken = ward.now
    ward.depart("left")
    ward.update("rescored", sofa=7)
    ward.update("seen", sofa=2)
    ward.arrive("new", sofa=3)
    late = ward.now * SECOND
    ward.deliver(event("patient.arrived", "backdated", 50)._replace(recorded=late))
    found = reconcile(ward, {"left": listed(sofa=1), "rescored": listed(sofa=4)}, taken)
    assert found.events == []
    assert [*found.left_alone.values()] == [["backdated", "new", "seen", "left", "rescored"]]


def test_a_later_result_does_not_keep_out_a_patient_whose_admission_was_dropped():
    ward = Ward(units=0)
    ward.update("a", sofa=7)
    reconcile(ward, {"a": listed(sofa=4, worker=True)}, taken=90)
    assert ward.waiting() == {"a": (90, {"sofa": 7, "worker": True})}


def test_what_the_feed_says_later_prevails_even_if_it_is_about_an_earlier_time():
    ward = Ward(units=0)
    reconcile(ward, {"a": listed(sofa=4, arrival=40)})
    ward.deliver(event("patient.departed", "a", 95, stay="V-1")._replace(recorded=ward.at))
    assert ward.waiting() == {}


def test_a_dropped_readmission_begins_anew_and_the_dead_stay_dead():
    ward = Ward(units=0)
    for name in ("back", "dead"):
        ward.arrive(name, stay="V-1", sofa=1)
        ward.depart(name, stay="V-1", **({"died": True} if name == "dead" else {}))
    ward.now = 200
    found = reconcile(ward, {"back": listed(arrival=50, sofa=5), "dead": listed(sofa=5)})
    assert ward.waiting() == {"back": (200, {"sofa": 5})}
    assert found.left_alone == {"their death was recorded": ["dead"]}


def test_values_are_mended_but_never_cleared_and_no_place_is_given_back():
    ward = Ward(offer_expires_after="1h")
    ward.arrive("declined", sofa=0)
    ward.round()
    ward.send("assignment.declined", "declined")
    for name in "abc":
        ward.arrive(name, sofa=5)
    before = ward.waiting()
    census = {"a": listed(sofa=6), "b": listed(), "c": listed(sofa="high", worker="perhaps")}
    found = reconcile(ward, census | {"declined": listed(sofa=0)})
    assert [event.patient for event in found.events] == ["a", "c"]
    assert ward.waiting() == before | {
        "a": (before["a"][0], {"sofa": 6}),
        "c": (before["c"][0], {"sofa": 5, "worker": None}),
    }


@pytest.mark.parametrize(
    ("present", "leaving", "holders", "releasing", "drastic"),
    [
        (2, 1, 0, 0, False),
        (3, 2, 0, 0, True),
        (4, 1, 1, 1, False),
        (10, 3, 0, 0, True),
        (100, 20, 0, 0, False),
        (100, 19, 10, 2, True),
        (1_000, 0, 20, 5, True),
    ],
)
def test_removing_much_of_a_pool_or_of_its_holders_is_drastic(
    present, leaving, holders, releasing, drastic
):
    assert Difference(present, holders, [None] * leaving, [None] * releasing).drastic == drastic


@pytest.fixture
def first_day():
    """The census has T-1 in the only bed, and T-2 waiting. The feed has told of neither."""
    ward = FedWard(units=1)
    reconcile(ward, {T1: listed("open", sofa=9, age=55), T2: listed(sofa=3, age=55)})
    assert (ward.round(), ward.holders()) == ({}, {T1: "open"})
    return ward


def echo(who):
    visit = {"who": who, "stay": "ECHO-1", "kind": "O", "ward": "ECHO"}
    return [adt("A04", "0900", **visit), adt("A03", "0930", **visit)]


@pytest.mark.parametrize(
    "messages",
    [
        echo("T-1"),
        echo("T-1")[1:],
        echo("T-2"),
        [adt("A02", "0900", prior="ICU", ward="THEATRE")],
        [adt("A02", "0900", prior="ICU", ward="THEATRE"), adt("A02", "1100", prior="THEATRE")],
        [adt("A02", "0900", prior="ICU")],
        [adt("A02", "0900", who="T-2", stay="V-2", prior="WARD", ward="WARD-2")],
    ],
    ids=["echo", "end of an echo", "echo while waiting", "theatre", "back", "bed swap", "ward"],
)
def test_after_a_first_census_a_message_that_ends_no_need_changes_nothing(first_day, messages):
    ward = first_day.hear(*messages)
    assert (ward.round(), ward.holders(), list(ward.waiting())) == ({}, {T1: "open"}, [T2])
    census = {T1: listed("open", sofa=9, age=55), T2: listed(sofa=3, age=55)}
    assert (reconcile(ward, census).events, ward.conflicts()) == ([], [])


@pytest.mark.parametrize(
    "messages",
    [
        [adt("A03", "1000")],
        [adt("A03", "1000", f44="20260225120000")],
        [adt("A02", "1000", prior="ICU", ward="WARD")],
        [adt("A02", "1000", ward="WARD")],
        [*echo("T-1"), adt("A02", "1000", prior="ICU", ward="WARD")],
        [
            adt("A02", "0900", prior="ICU", ward="THEATRE"),
            adt("A02", "1000", prior="THEATRE", ward="WARD"),
        ],
    ],
    ids=["discharge", "dated", "step-down", "from nowhere", "after an echo", "after theatre"],
)
def test_after_a_first_census_a_discharge_or_a_step_down_frees_the_bed(first_day, messages):
    ward = first_day.hear(*messages)
    assert (ward.round(), ward.releases()) == ({T2: "open"}, [(T1, "departed")])
    ward.hear(adt("A02", "1100", who="T-2", stay="V-2", prior="WARD"))
    assert (reconcile(ward, {T2: listed("open", sofa=3, age=55)}).events, ward.conflicts()) == (
        [],
        [],
    )


def test_after_a_first_census_a_discharge_ends_a_wait(first_day):
    ward = first_day.hear(adt("A03", "1000", who="T-2", stay="V-2", ward="WARD"))
    assert (ward.holders(), ward.waiting()) == ({T1: "open"}, {})


def test_a_census_settles_those_who_lie_in_the_unit_without_a_unit():
    ward = FedWard(record_occupants=False)
    ward.hear(adt("A01", "0900"), adt("A01", "0900", who="T-2", stay="V-2"))
    assert View(ward.pool).occupants() == {T1, T2}
    reconcile(ward, {T1: listed("open")})
    assert (View(ward.pool).occupants(), ward.holders()) == (set(), {T1: "open"})
    ward.hear(adt("A02", "1000", prior="ICU", ward="WARD"))
    assert (ward.holders(), ward.waiting()) == ({}, {})
