"""What a committee reads before it signs."""

import pytest

from allocator.policy.description import describe
from allocator.policy.model import Policy
from tests.policy.example import load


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
