from dataclasses import FrozenInstanceError

import numpy as np
import pytest

from allocator.reserve import MAX_CATEGORIES, Category, InvalidSystem, ReserveSystem
from tests.reserve.cases import reserve


@pytest.mark.parametrize(
    ("field", "value", "message"),
    [
        ("name", "", "name must be a non-empty string"),
        ("name", 3, "name must be a non-empty string, not 3"),
        ("units", -1, "'icu': units .* not -1"),
        ("units", 1.5, "'icu': units .* not 1.5"),
        ("units", float("nan"), "'icu': units .* not nan"),
        ("units", "2", "'icu': units .* not '2'"),
        ("units", True, "'icu': units .* not True"),
        ("preferential", "no", "'icu': preferential .* not 'no'"),
        ("stage", 0.5, "'icu': stage .* not 0.5"),
        ("priority", ["a", "b", "b"], "'icu': priority lists 'b' more than once"),
        ("priority", [4, np.int32(4)], "lists 4 more than once"),
        ("priority", np.array([1, 4, 4]), "lists 4 more than once"),
        ("priority", np.array([-4, 10**12, -4]), "lists -4 more than once"),
        ("priority", "abc", "must be a list, not str"),
        ("priority", {"a", "b"}, "must be a list, not set"),
        ("priority", None, "must be a list, not NoneType"),
        ("priority", ["a", None], "a string or an integer, not None"),
        ("priority", [["a"]], "a string or an integer"),
        ("priority", [True], "a string or an integer, not True"),
        ("priority", np.array([1.5]), "a string or an integer, not 1.5"),
        ("priority", np.zeros((2, 2), dtype=int), "one dimension"),
    ],
)
def test_a_malformed_category_is_refused_with_the_cause(field, value, message):
    with pytest.raises(InvalidSystem, match=message):
        Category(**{"name": "icu", "units": 1, "priority": ["a"], field: value})


@pytest.mark.parametrize(
    ("categories", "patients", "message"),
    [
        ([reserve("icu", 1, "a"), reserve("icu", 1, "b")], None, "'icu' is listed more than once"),
        ([reserve("icu", 1, "a")], ["a", "a"], "patients lists 'a' more than once"),
        ([reserve("icu", 1, "a b")], ["a"], "'icu' ranks 'b', who is not among the patients"),
        ([Category("icu", 1, np.array([1, 9]))], np.arange(3), "'icu' ranks 9, who is not among"),
        ([reserve("icu", 1, "a", stage=0), reserve("ward", 1, "a")], None, "'ward' has no stage"),
        ([{"name": "icu"}], None, "must hold Category values"),
        (None, None, "categories must be a list"),
    ],
)
def test_a_malformed_system_is_refused_with_the_cause(categories, patients, message):
    with pytest.raises(InvalidSystem, match=message):
        ReserveSystem(categories, patients)


def test_too_many_categories_are_refused_with_the_limit():
    with pytest.raises(InvalidSystem, match=f"at most {MAX_CATEGORIES} categories"):
        ReserveSystem([reserve(f"c{n}", 1, "a") for n in range(MAX_CATEGORIES + 1)])


@pytest.mark.parametrize("container", [list, np.array])
def test_a_category_keeps_its_own_copy_of_the_priority(container):
    priority = container([1, 2])
    category = Category("icu", 1, priority)
    priority[0] = 2
    assert list(category.priority) == [1, 2]


def test_a_category_cannot_be_changed():
    category = Category("icu", 1, np.array([1, 2]))
    with pytest.raises(FrozenInstanceError):
        category.units = 2
    with pytest.raises(ValueError, match="read-only"):
        category.priority[0] = 2


def test_systems_compare_by_value_however_the_patients_are_stored():
    from_lists = ReserveSystem([Category("icu", 1, [1, 2])], [2, 1])
    from_arrays = ReserveSystem([Category("icu", 1, np.array([1, 2]))], np.array([2, 1]))
    assert len({from_lists, from_arrays}) == 1
    assert from_lists != ReserveSystem([Category("icu", 1, [2, 1])], [2, 1])
    assert from_lists != ReserveSystem([Category("icu", 1, [1, 2])], [1, 2])
