import json

import numpy as np
import pytest
from hypothesis import given

from allocator.reserve import Category, ReserveSystem, solve
from tests.reserve.cases import reserve, unreserved
from tests.reserve.strategies import repeatable, systems


def test_assignments_are_ordered_by_precedence_then_priority():
    system = ReserveSystem(
        [reserve("late", 2, "b a", stage=1), reserve("early", 2, "z y", stage=0)]
    )
    assert list(solve(system).assignments) == ["z", "y", "b", "a"]


def test_the_unassigned_are_in_order_of_first_appearance():
    system = ReserveSystem([reserve("one", 1, "a z"), reserve("two", 0, "m z b")])
    assert solve(system).unassigned == ["z", "m", "b"]


def test_the_unassigned_follow_the_baseline_and_include_the_ineligible():
    system = ReserveSystem([reserve("one", 1, "a z")], patients=["nowhere", "z", "a"])
    assert solve(system).unassigned == ["nowhere", "z"]


def test_a_cutoff_counts_those_served_elsewhere():
    system = ReserveSystem(
        [
            reserve("closed", 0, "a"),
            reserve("ample", 3, "a b"),
            unreserved("open", 1, "a b c d"),
        ]
    )
    assert solve(system).cutoffs == {"closed": 0, "ample": None, "open": 3}


@repeatable
@given(systems())
def test_everyone_unassigned_is_below_each_of_their_cutoffs(system):
    matching = solve(system)
    for category in system.categories:
        admitted = category.priority[: matching.cutoffs[category.name]]
        assert not set(admitted) & set(matching.unassigned)


def test_arrays_give_plain_python_values():
    matching = solve(ReserveSystem([Category("open", np.int64(1), np.array([7, 3]))]))
    views = [matching.assignments, matching.unassigned, matching.cutoffs]
    assert json.dumps(views) == '[{"7": "open"}, [3], {"open": 1}]'


@pytest.mark.parametrize("priority", [[], np.array([]), np.array([], dtype=int)])
def test_a_system_without_patients_serves_no_one(priority):
    matching = solve(ReserveSystem([Category("open", 2, priority)], patients=[]))
    assert (matching.assignments, matching.unassigned, matching.cutoffs) == ({}, [], {"open": None})


def test_a_system_without_categories_serves_no_one():
    matching = solve(ReserveSystem([], patients=["a"]))
    assert (matching.assignments, matching.unassigned, matching.cutoffs) == ({}, ["a"], {})
