"""What a committee reads before it signs."""

import pytest

from allocator.policy.description import describe, describe_pool
from allocator.policy.model import Policy
from tests.policy.example import load, pool_of


@pytest.mark.parametrize(
    "sentence",
    [
        "The opening stock is 20. A unit returns when its holder leaves.",
        "Free units are given out every 1500ms.",
        "worker: boolean, taken as false if unknown",
        "svi is looked up by postal_code in svi.csv (2 rows).",
        "2 if sofa is at least 6 and at most 8",
        "-1 if worker is true",
        "A patient qualifies only if age is at least 18.",
        "2. vulnerable (20%, 4 of the opening stock, preferential)",
        "Only if (svi is at least 0.75, or postal_code is 02139) and not (frailty is frail).",
        "Ranked by highest svi, then earliest arrival, then lottery.",
        "A unit unused for 90m goes to others, by lowest triage, then lottery.",
        "A unit that none of them needs stays idle.",
        "Their weight in the draw is multiplied by 2 if svi is above 0.5.",
        "An assignment is an offer, which lapses unless accepted within 2h.",
        "A patient leaves the queue 10d after arriving.",
    ],
)
def test_every_part_of_the_policy_is_put_into_words(tmp_path, sentence):
    assert sentence in [line.strip() for line in describe(load(tmp_path)).splitlines()]


NEWER = (
    ("    units: 20\n", "    units: 20\n    title: Adult\xa0ICU\n    review_after: [12h, 36h]\n"),
    ("max: 24}", "max: 24, fresh_for: 6h}\n      born: {type: date}"),
    ("svi.csv", "svi.csv, key: postal_code, column: svi, missing: -999"),
    ("points: 3}]", "points: 3}]\n          missing: 2\n        - {years_since: born, times: 0.1}"),
    ("points: -1}", "points: -1}\n        - {ratio: [sofa, age], missing: 0}"),
    ("{age: {min: 18}}", "{all: [{age: {min: 18}}, {postal_code: {starts_with: [02, 1.10]}}]}"),
    ("times: 2}", "times: 2}, {when: {worker: true}, plus: -0.25}"),
    ("max_wait: 10d", "retry_after: 30m\n    rounds: cumulative"),
    ("70%", "7 / 10"),
)
DOSES = (("reusable", "consumable\n    not_again_within: 90d\n    rounds: cumulative"),)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (NEWER, "Pool icu: Adult ICU"),
        (NEWER, "at most 24, unknown once older than 6h, required"),
        (NEWER, "(2 rows, keys under postal_code, values under svi, -999 for none)"),
        (NEWER, "2 if sofa is unknown"),
        (NEWER, "0.1 times the whole years since born"),
        (NEWER, "sofa divided by age, or 0 if that is unknown"),
        (NEWER, "counted to the date of each round, in UTC"),
        (NEWER, "only if age is at least 18 and postal_code starts with 02 or 1.10."),
        (NEWER, "1. open (7/10, 14 of the opening stock)"),
        (NEWER, "which starts at 1, is lowered by 0.25 if worker is true"),
        (NEWER, "has their place back after 30m"),
        (NEWER, "flagged for review after 12h and 36h"),
        (NEWER, "solved over the whole stock"),
        (DOSES, "further dose within 90d"),
        (DOSES, "takes part for 14d, or for the retention"),
        ((*DOSES, ("max_wait", "lookback")), "takes part for 10d."),
    ],
)
def test_each_optional_key_is_put_into_words_and_survives_storage(tmp_path, changes, words):
    stored = load(tmp_path, *changes).model_dump_json()
    assert words in describe(Policy.model_validate_json(stored))


def test_only_a_separate_pool_with_reserves_is_told_of_cumulative_rounds(tmp_path):
    plain = Policy(version=1, pools={"icu": pool_of()})
    policies = load(tmp_path), load(tmp_path, *DOSES), plain
    assert ["`rounds: cumulative`" in describe(one) for one in policies] == [True, False, False]


def test_stages_decide_the_order_of_the_categories(tmp_path):
    stages = ("70%}", "70%, stage: 2}"), ("10%,", "10%, stage: 0,")
    text = describe(load(tmp_path, *stages, ("20%\n", "20%\n        stage: 1\n")))
    assert text.index("1. workers") < text.index("2. vulnerable") < text.index("3. open")


def test_the_hash_names_the_content_and_not_the_layout(tmp_path):
    def heading(policy):
        return describe(policy).splitlines()[0]

    policy = load(tmp_path)
    assert heading(Policy.model_validate_json(policy.model_dump_json())) == heading(policy)
    assert heading(load(tmp_path, ("90m", "1.5h  # agreed"))) == heading(policy)
    assert heading(load(tmp_path, ("{min: 18}", "{min: 16}"))) != heading(policy)
    assert heading(load(tmp_path, table="02139,0.3\nSW1A 1AA,0.8\n")) != heading(policy)


def test_one_pool_is_described_under_the_hash_of_the_whole_policy():
    pools = {"icu": pool_of(), "ward": pool_of(title="The ward", resource="consumable")}
    policy = Policy(version=3, pools=pools)
    heading, icu, ward = describe(policy).split("\n\n")
    assert describe(policy, only="icu") == f"{heading}\n\n{icu}"
    assert describe(policy, only="ward") == f"{heading}\n\n{ward}"
    lines = [f"  {line}" for line in describe_pool(pools["ward"])]
    assert ward.splitlines() == ["Pool ward: The ward", *lines]
