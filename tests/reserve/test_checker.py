from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from allocator.reserve import Category, InvalidSystem, ReserveSystem, check
from tests.reserve import oracle
from tests.reserve.cases import reserve, unreserved
from tests.reserve.strategies import repeatable, systems

WARD = ReserveSystem([unreserved("open", 1, "a b c"), reserve("reserve", 1, "a")])


def found(system, assignments, *axioms):
    violations = check(system, assignments, axioms) if axioms else check(system, assignments)
    return [(v.axiom, v.patients, v.category) for v in violations]


def test_a_sound_matching_has_no_violations():
    assert found(WARD, {"a": "reserve", "b": "open"}) == []
    assert found(ReserveSystem([]), {}) == []


def test_an_overdrawn_category_violates_capacity():
    assignments = {"a": "reserve", "b": "open", "c": "open"}
    assert found(WARD, assignments) == [("capacity", ("b", "c"), "open")]


@pytest.mark.parametrize(
    ("patient", "category"), [("b", "reserve"), ("stranger", "open"), ("a", "missing")]
)
def test_a_patient_outside_the_priority_violates_eligibility(patient, category):
    expected = ("eligibility", (patient,), category)
    assert expected in found(WARD, {patient: category})


def test_passing_over_an_unserved_patient_violates_priorities():
    violation, also = check(WARD, {"a": "reserve", "c": "open"})
    assert (also.axiom, also.patients) == ("precedence", ("b", "c"))
    assert (violation.axiom, violation.patients) == ("priorities", ("b", "c"))
    assert violation.message == "'open' serves 'c' but not 'b', who ranks higher"


def test_patient_zero_of_an_array_can_be_passed_over():
    system = ReserveSystem([Category("open", 1, np.arange(2))])
    expected = [("priorities", (0, 1), "open"), ("precedence", (0, 1), "open")]
    assert found(system, {1: "open"}) == expected


def test_an_idle_unit_with_a_patient_waiting_is_wasteful():
    expected = [("non-wastefulness", ("b",), "open")]
    assert found(WARD, {"a": "reserve"}, "non-wastefulness") == expected


def test_a_matching_that_wastes_nothing_can_still_miss_both_maxima():
    assert found(WARD, {"a": "open"}) == [
        ("maximum-cardinality", ("b",), None),
        ("maximum-beneficiary", ("a",), None),
    ]


def test_an_ineligible_patient_does_not_count_towards_a_maximum():
    violations = found(WARD, {"a": "open", "b": "reserve"}, "maximum-beneficiary")
    assert violations == [("maximum-beneficiary", ("a",), None)]


@pytest.mark.parametrize(("axioms", "named"), [(["fairness"], "fairness"), ("capacity", "a list")])
def test_malformed_axioms_are_refused(axioms, named):
    with pytest.raises(InvalidSystem, match=named):
        check(WARD, {}, axioms)


@repeatable
@given(systems(), st.data())
def test_the_checker_agrees_with_the_definitions_on_any_matching(system, data):
    candidates = oracle.matchings(system)
    matching = data.draw(st.sampled_from(candidates))
    most_served, most_beneficiaries = oracle.maxima(system, candidates)
    load = Counter(matching.values())
    waiting = [(c, p) for c in system.categories for p in c.priority if p not in matching]
    broken = {
        "priorities": any(
            matching.get(lower) == c.name
            for c, patient in waiting
            for lower in c.priority[c.priority.index(patient) :]
        ),
        "non-wastefulness": any(load[c.name] < c.units for c, _ in waiting),
        "maximum-cardinality": len(matching) < most_served,
        "maximum-beneficiary": len(oracle.beneficiaries(system, matching)) < most_beneficiaries,
        "order-preservation": bool(oracle.swaps(system, matching)),
        "precedence": bool(oracle.passed_over(system, matching)),
    }
    assert {v.axiom for v in check(system, matching)} == {a for a in broken if broken[a]}


@repeatable
@given(systems(), st.data())
def test_the_patients_named_complete_a_largest_matching(system, data):
    candidates = oracle.matchings(system)
    matching = data.draw(st.sampled_from(candidates))
    named = {p for v in check(system, matching, ["maximum-cardinality"]) for p in v.patients}
    largest = max(map(len, candidates))
    assert named | set(matching) in [set(m) for m in candidates if len(m) == largest]
