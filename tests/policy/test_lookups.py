"""Which row of a table a patient's value finds."""

import pytest

from allocator.policy.ranking import Ranking
from allocator.pool.history.format1.ranking import Format1Ranking
from tests.policy.example import pool_of


def ranking(rows, kind=Ranking):
    lookups = {"svi": {"from": "zip", "table": "svi.csv", "rows": rows}}
    return kind("icu", pool_of(attributes={"zip": {"type": "text"}}, lookups=lookups), "")


@pytest.mark.parametrize(
    ("rows", "key", "found"),
    [
        ({"02139": 1}, "2139", 1),
        ({"2139": 1}, "02139", 1),
        ({"02139": 1, "2139": 2}, "2139", 2),
        ({"07": 1, "007": 2}, "7", None),
        ({"02139": 1}, "02139-4307", 1),
        ({"2139": 1}, "02139 4307", 1),
        ({"02139": 1}, "21394307", 1),
        ({"02139": 1, "02139-4307": 2}, "02139-4307", 2),
        ({"02139": 1, "02139-4307": 2}, "021394307", 2),
        ({"02139": 1, "02139-4307": 2}, "02139-0001", 1),
        ({"25017": 1, "250173531": 2}, "250170000", None),
        ({"25017": 1}, "25017353101", None),
        ({"0a1": 1}, "a1", None),
        ({"0": 1}, "none", None),
    ],
)
def test_digits_match_without_their_zeros_and_a_zip_plus_4_by_its_zip(rows, key, found):
    assert ranking(rows).facts({"zip": key}).get("svi") == found


@pytest.mark.parametrize("key", ["2139", "02139-4307"])
def test_format_1_matches_only_the_whole_key(key):
    assert "svi" not in ranking({"02139": 1}, Format1Ranking).facts({"zip": key})


def test_a_key_that_the_table_lacks_is_named():
    ranked = ranking({"02139": 1})
    assert ranked.unvalued(ranked.facts({"zip": "99999"})) == ["svi"]
    assert [ranked.working("svi", v) for v in ({"zip": "99999"}, {"zip": "2139"}, {})] == [
        "zip 99999 has no value in svi.csv",
        "zip 2139 is in svi.csv",
        "zip is unknown",
    ]


def test_a_long_code_that_one_table_gives_as_a_number_finds_its_row_in_the_next():
    lookups = {
        "svi": {"from": "block", "table": "b.csv", "rows": {"010010201001000": 0.5}},
        "block": {"from": "zip", "table": "a.csv", "rows": {"1": 10010201001000}},
    }
    policy = pool_of(attributes={"zip": {"type": "text"}}, lookups=lookups)
    assert Ranking("icu", policy, "").facts({"zip": "1"})["svi"] == 0.5
