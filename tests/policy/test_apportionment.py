"""Sainte-Laguë against dealing one unit at a time."""

from fractions import Fraction

from hypothesis import given, settings
from hypothesis import strategies as st

from allocator.policy.apportionment import deal
from allocator.policy.model import PoolPolicy


def pool(*sizes):
    """Each size is a number of units and whether the category is preferential."""
    categories = [
        {"name": f"c{index}", "units": units, "preferential": preferential}
        for index, (units, preferential) in enumerate(sizes)
    ]
    return PoolPolicy.model_validate({"resource": "reusable", "categories": categories})


def one_at_a_time(sizes, used, free):
    dealt = [0] * len(sizes)
    for _ in range(free):
        claims = [
            (Fraction(units, 2 * (used[index] + dealt[index]) + 1), preferential, -index)
            for index, (units, preferential) in enumerate(sizes)
        ]
        dealt[claims.index(max(claims))] += 1
    return dealt


@settings(derandomize=True, deadline=None, database=None, max_examples=300)
@given(
    st.lists(st.tuples(st.integers(0, 12), st.booleans()), min_size=1, max_size=5).filter(
        lambda sizes: any(units for units, _ in sizes)
    ),
    st.lists(st.integers(0, 30), min_size=5, max_size=5),
    st.integers(0, 60),
)
def test_dealing_equals_giving_each_unit_to_the_greatest_claim(sizes, used, free):
    counts = {f"c{index}": used[index] for index in range(len(sizes))}
    assert list(deal(pool(*sizes), counts, free).values()) == one_at_a_time(sizes, used, free)


def test_a_tie_goes_to_a_preferential_category():
    assert deal(pool((70, False), (20, True), (10, True)), {}, 5) == {"c0": 3, "c1": 1, "c2": 1}


def test_a_huge_stock_is_dealt_exactly():
    assert deal(pool((4, False), (1, True)), {"c0": 5}, 10**9 - 5) == {
        "c0": 8 * 10**8 - 5,
        "c1": 2 * 10**8,
    }
