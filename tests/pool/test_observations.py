"""Results that are corrected, withdrawn, refused or too old."""

from itertools import permutations

import pytest

from tests.pool.test_timeline import ARRIVE, MOVE, UPDATE, said
from tests.pool.ward import ATTRIBUTES, Ward, with_reserve


def result(name, time, recorded=None, sofa=None, **data):
    values = {} if sofa is None else {"attributes": {"sofa": sofa}}
    return said(UPDATE, time, recorded, observation=name, **values, **data)


CASES = {
    "a correction": ([result("x", 2, 3, 15), result("x", 2, 4, 5)], 5),
    "a correction to an earlier time": (
        [result("x", 5, 5, 15), result("y", 4, 4, 7), result("x", 3, 6, 5)],
        7,
    ),
    "a withdrawal": (
        [result("x", 2, 2, 5), result("y", 3, 3, 20), result("y", 3, 4, withdrawn=True)],
        5,
    ),
    "a withdrawal of the only result": ([result("x", 2, 2, 5), result("x", 3, withdrawn=True)], 9),
    "a result filed again": ([result("x", 3, withdrawn=True), result("x", 2, 4, 6)], 6),
    "a preliminary result sent again": (
        [
            result("x", 2, 3, 5, result_status="final"),
            result("x", 2, 9, 15, result_status="preliminary"),
        ],
        5,
    ),
    "a correction that is refused": ([result("x", 2, 2, 5), result("x", 2, 3, 99)], 9),
}


@pytest.mark.parametrize(("events", "sofa"), CASES.values(), ids=CASES)
def test_the_value_that_stands_after(events, sofa):
    for order in permutations([said(ARRIVE, 1, attributes={"sofa": 9}), *events]):
        ward = Ward()
        ward.deliver(*order)
        assert ward.waiting() == {"a": (1, {"sofa": sofa})}


def test_seven_withdrawals_uncover_the_eighth_result():
    ward = Ward()
    ward.deliver(said(ARRIVE, 1), *(result(str(n), n, sofa=n) for n in range(2, 22)))
    ward.deliver(*(result(str(n), 30 + n, withdrawn=True) for n in range(15, 22)))
    assert ward.waiting() == {"a": (1, {"sofa": 14})}


@pytest.mark.parametrize("late", [False, True])
def test_a_moved_stay_takes_its_values(late):
    ward = Ward()
    events = [
        said(ARRIVE, 1, stay="v", attributes={"sofa": 9}),
        said(UPDATE, 2, attributes={"worker": True}),
    ]
    move = said(MOVE, 3, who="b", from_patient="a", stay="v")
    ward.deliver(*([move, *events] if late else [*events, move]))
    ward.restart_from_snapshot()
    ward.arrive("a")
    assert ward.waiting() == {"b": (1, {"sofa": 9, "worker": True}), "a": (101, {})}


def test_no_default_stands_in_for_a_refused_value_and_the_patient_is_listed():
    ward = Ward(units=0, eligible={"not": {"worker": True}})
    ward.arrive("a", sofa=1, worker="perhaps")
    assert ward.pool.core.queue.groups.incomplete == ward.pool.core.queue.groups.refused == {"a"}
    ward.update("a", worker=False)
    assert ward.pool.core.queue.groups.incomplete == ward.pool.core.queue.groups.refused == set()


def test_a_refused_value_that_only_a_category_reads_costs_only_that_category():
    attributes = ATTRIBUTES | {"worker": {"type": "boolean", "default": True}}
    ward = Ward(units=2, categories=with_reserve(50), attributes=attributes)
    ward.arrive("a", sofa=2, worker="perhaps")
    ward.arrive("b", sofa=3, worker="perhaps")
    assert (ward.round(), ward.pool.core.queue.groups.refused) == ({"a": "open"}, {"b"})


def test_a_value_goes_stale_with_time_alone_and_that_raises_no_flag():
    ward = Ward(units=0, attributes={"sofa": {"type": "integer", "fresh_for": "60s"}})
    ward.arrive("old", sofa=1)
    ward.now += 30
    ward.arrive("new", sofa=2)
    ward.send("capacity.set", units=1)
    ward.restart_from_snapshot()
    assert (ward.round(after=30), ward.pool.core.queue.groups.incomplete) == (
        {"new": "open"},
        {"old"},
    )
    assert ward.published("improvement.flagged") == []
    ward.update("old", sofa=1)
    assert ward.pool.core.queue.groups.incomplete == set()
    ward.restart_from_history()


def test_an_age_is_ranked_as_of_the_round_and_a_birthday_raises_no_flag():
    ward = Ward(
        attributes={"born": {"type": "date"}},
        scores={"age": [{"years_since": "born"}]},
        eligible={"age": {"min": 18}},
        priority=["arrival"],
    )
    ward.arrive("a", born="1952-01-02")
    assert ward.round(after=86_000) == {}
    ward.restart_from_snapshot()
    assert (ward.round(after=400), ward.published("improvement.flagged")) == ({"a": "open"}, [])
    ward.restart_from_history()


def test_a_moved_stay_takes_its_arrivals_values_however_many_came_since():
    ward = Ward()
    ward.arrive("a", stay="v", sofa=10)
    ward.arrive("a", stay="w", sofa=15)
    for sofa in range(20):
        ward.update("a", sofa=sofa)
    ward.send(MOVE, "b", from_patient="a", stay="v")
    assert ward.waiting() == {"a": (102, {"sofa": 19}), "b": (101, {"sofa": 10})}
