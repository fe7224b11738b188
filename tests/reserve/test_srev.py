import pytest

from allocator.reserve import InvalidSystem, ReserveSystem, solve
from tests.reserve.cases import reserve, unreserved

RESERVE = reserve("reserve", 1, "a d")


def srev(*categories, patients=None):
    return solve(ReserveSystem(categories, patients), "srev").assignments


def test_open_units_first_put_the_reserve_over_and_above():
    assert srev(unreserved("open", 1, "a b c d"), RESERVE) == {"a": "open", "d": "reserve"}


def test_open_units_last_make_the_reserve_a_minimum_guarantee():
    assert srev(RESERVE, unreserved("open", 1, "a b c d")) == {"a": "reserve", "b": "open"}


def test_a_patient_whom_a_reserve_needs_is_left_to_it():
    first, last = unreserved("first", 1, "a b c d"), unreserved("last", 1, "a b c d")
    expected = {"b": "first", "a": "reserve", "c": "last"}
    assert srev(first, reserve("reserve", 1, "a"), last) == expected


@pytest.mark.parametrize(
    ("categories", "patients", "message"),
    [
        ([RESERVE], None, "an open category, first or last"),
        ([unreserved("open", 1, "a b"), RESERVE], None, "'open' to rank everyone"),
        ([unreserved("open", 1, "a d"), RESERVE], ["d", "a"], "'open' to rank everyone"),
        (
            [unreserved("one", 1, "a d"), RESERVE, unreserved("two", 1, "d a")],
            None,
            "'two' to rank",
        ),
        (
            [unreserved("one", 1, "a d"), unreserved("two", 1, "a d"), RESERVE],
            None,
            "'two' to come",
        ),
        ([unreserved("open", 1, "a", stage=0), reserve("r", 1, "a", stage=0)], None, "on its own"),
    ],
)
def test_any_other_shape_is_refused_with_the_cause(categories, patients, message):
    with pytest.raises(InvalidSystem, match=message):
        srev(*categories, patients=patients)
