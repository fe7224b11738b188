"""Values to eligibility and order: conditions, scores, lookups and lotteries."""

import hmac
import itertools
from datetime import UTC, date, datetime

import pytest

from allocator.policy.attributes import Attribute, BadValue
from allocator.policy.lottery import draw
from allocator.policy.ranking import Ranking
from allocator.pool.history.format1.ranking import Format1Ranking
from tests.policy.example import load, pool_of

ADULT = {"sofa": 7, "age": 40}
OPEN, VULNERABLE, WORKERS = range(3)
BY_LOTTERY = ("[{lowest: triage}, lottery]", "[lottery]")


def ranking(folder, *changes):
    return Ranking("icu", load(folder, *changes).pools["icu"], "seed")


def order(ranked, patients, category=OPEN, round_number=1):
    def key(name):
        return ranked.key(ranked.standing(name, ADULT | patients[name], 0, round_number), category)

    return sorted(patients, key=key)


@pytest.mark.parametrize(
    ("kind", "sent", "value"),
    [
        ("integer", " 7 ", 7),
        ("integer", 7.0, 7),
        ("number", "1e-2", 0.01),
        ("boolean", "Y", True),
        ("boolean", 0, False),
        ("text", 2139, "2139"),
    ],
)
def test_a_value_is_read_in_any_plain_spelling(kind, sent, value):
    found = Attribute(type=kind).read(sent)
    assert (found, type(found)) == (value, type(value))


@pytest.mark.parametrize("sent", ["nan", "1_000", "1,5", "", 7.5, True, 2**60, float("inf")])
def test_a_doubtful_integer_is_not_guessed_at(sent):
    with pytest.raises(BadValue):
        Attribute(type="integer").read(sent)


@pytest.mark.parametrize(
    ("values", "points"),
    [({"sofa": 5}, 1), ({"sofa": 6}, 2), ({"sofa": 24}, 3), ({"sofa": 8, "worker": True}, 1)],
)
def test_a_score_adds_its_band_and_its_bonuses(tmp_path, values, points):
    assert ranking(tmp_path).facts(values)["triage"] == points


def test_a_score_is_missing_while_its_attribute_is(tmp_path):
    assert ranking(tmp_path).facts({"worker": True}) == {"worker": True}


def test_a_lookup_ignores_case_and_spaces_and_yields_to_a_value_that_was_sent(tmp_path):
    ranked = ranking(tmp_path, ("    lookups:", "      svi: {type: number}\n    lookups:"))
    assert ranked.facts({"postal_code": "sw1a1aa"})["svi"] == 0.8
    assert ranked.facts({"postal_code": "sw1a1aa", "svi": 0.1})["svi"] == 0.1
    assert ranked.missing(ranked.facts(ADULT | {"postal_code": "elsewhere"})) == ["svi"]


@pytest.mark.parametrize(
    ("values", "eligible"),
    [
        ({}, [True, False, False]),
        ({"age": 18, "worker": True}, [True, False, True]),
        ({"age": 17, "worker": True}, [False, False, False]),
        ({"postal_code": "SW1A 1AA"}, [True, True, False]),
        ({"postal_code": "02139", "frailty": "fit"}, [True, True, False]),
        ({"postal_code": "02139", "frailty": "frail"}, [True, False, False]),
    ],
)
def test_a_patient_must_meet_the_conditions_of_pool_and_category(tmp_path, values, eligible):
    assert list(ranking(tmp_path).standing("a", ADULT | values, 0, 1).eligible[:3]) == eligible


@pytest.mark.parametrize(("end", "first"), [("lowest", "ab"), ("highest", "ba")])
def test_text_ranks_by_its_listed_order_and_a_missing_value_ranks_last(tmp_path, end, first):
    ranked = ranking(tmp_path, ("lowest: triage", f"{end}: frailty"))
    patients = {"c": {}, "a": {"frailty": "fit"}, "b": {"frailty": "frail"}}
    assert order(ranked, patients) == [*first, "c"]


def test_ties_go_to_the_lottery_and_not_to_the_id_or_the_input(tmp_path):
    names = [f"p{number}" for number in range(10)]
    tied = ranking(tmp_path, (BY_LOTTERY[0], "[arrival]"))
    drawn = order(tied, {name: {} for name in names})
    assert drawn == order(ranking(tmp_path, BY_LOTTERY), {name: {} for name in names[::-1]})
    assert drawn not in (names, names[::-1])


@pytest.mark.parametrize(
    ("setting", "same"),
    [
        ("draw: once", [True, True]),
        ("per_category: true", [False, True]),
        ("draw: each_round", [True, False]),
    ],
)
def test_a_draw_may_be_made_for_each_category_or_each_round(tmp_path, setting, same):
    ranked = ranking(tmp_path, ("    lottery:\n", f"    lottery:\n      {setting}\n"))
    patients = {f"p{number}": {"worker": True} for number in range(10)}
    others = order(ranked, patients, WORKERS), order(ranked, patients, round_number=2)
    assert [other == order(ranked, patients) for other in others] == same


def test_weights_multiply_and_draw_in_proportion_without_replacement(tmp_path):
    more = ("times: 2}]", "times: 2}, {when: {worker: true}, times: 1.5}]")
    ranked = ranking(tmp_path, BY_LOTTERY, more)
    deprived = {"postal_code": "SW1A 1AA"}
    by_weight = {"1": {}, "2": deprived, "3": deprived | {"worker": True}}
    draws = [
        "".join(name[0] for name in order(ranked, {f"{w}-{n}": v for w, v in by_weight.items()}))
        for n in range(4_000)
    ]
    chances = {"321": 1 / 3, "312": 1 / 6, "231": 1 / 4, "213": 1 / 12, "132": 0.1, "123": 1 / 15}
    assert {o: draws.count(o) / len(draws) for o in chances} == pytest.approx(chances, abs=0.025)


def test_text_matches_in_any_case_except_under_format_1():
    policy = pool_of(attributes={"code": {"type": "text"}}, eligible={"not": {"code": "DNR"}})
    admitted = [
        kind("icu", policy, "").standing("a", {"code": "dnr"}, 0, 1).eligible[-1]
        for kind in (Ranking, Format1Ranking)
    ]
    assert admitted == [False, True]


def test_text_pasted_from_a_document_matches_text_that_was_typed():
    pasted = "E\N{COMBINING ACUTE ACCENT}vry\N{NO-BREAK SPACE}nord"
    policy = pool_of(attributes={"area": {"type": "text"}}, eligible={"area": pasted})
    assert Ranking("icu", policy, "").standing("a", {"area": "évry  Nord"}, 0, 1).eligible[-1]


def chained(*names):
    lookups = {
        "tract": {"from": "zip", "table": "t.csv", "rows": {"z": "T"}},
        "county": {"from": "tract", "table": "c.csv", "rows": {"t": "C"}},
        "zip": {"from": "county", "table": "z.csv", "rows": {"c": "Z"}},
    }
    attributes = {name: {"type": "text", "required": False} for name in lookups}
    return pool_of(attributes=attributes, lookups={name: lookups[name] for name in names})


@pytest.mark.parametrize("names", list(itertools.permutations(["tract", "county", "zip"])))
def test_lookups_feed_each_other_in_any_order_and_even_in_a_circle(names):
    whole = {"zip": "Z", "tract": "T", "county": "C"}
    ranked = Ranking("icu", chained(*names), "")
    assert [ranked.facts({name: whole[name]}) for name in whole] == [whole] * 3


def test_format_1_runs_lookups_once_in_their_stored_order():
    ranked = Format1Ranking("icu", chained("county", "tract"), "")
    assert ranked.facts({"zip": "Z"}) == {"zip": "Z", "tract": "T"}


WORKERS_UNSCORED = ("        - {when: {worker: true}, points: -1}\n", "")


@pytest.mark.parametrize(
    ("refused", "changes", "lacking", "eligible"),
    [
        ("age", [], ["age"], None),
        ("worker", [], ["worker"], None),
        ("worker", [WORKERS_UNSCORED], [], (True, True, False, True)),
        ("frailty", [], [], (True, False, True, True)),
        ("postal_code", [], [], (True, False, True, True)),
        ("postal_code", [("text, required: false}", "text, default: x}")], ["postal_code"], None),
        ("age", [("    eligible: {age: {min: 18}}\n", "")], [], (True, True, True, True)),
    ],
)
def test_a_refused_value_costs_only_what_reads_it(tmp_path, refused, changes, lacking, eligible):
    ranked = ranking(tmp_path, *changes)
    values = ADULT | {"worker": True, "postal_code": "02139", refused: None}
    standing = ranked.standing("a", values, 0, 1)
    assert (ranked.lacking(values), standing and standing.eligible) == (lacking, eligible)
    assert refused not in ranked.facts(values)


def test_no_lookup_or_default_stands_in_for_a_refused_value_or_for_what_it_finds(tmp_path):
    declared = ("    lookups:", "      svi: {type: number, default: 0.9}\n    lookups:")
    ranked = ranking(tmp_path, declared)
    assert "svi" not in ranked.facts({"postal_code": "02139", "svi": None})
    assert "svi" not in ranked.facts({"postal_code": None})
    assert ranked.standing("a", ADULT | {"postal_code": None, "svi": 0.8}, 0, 1).eligible[OPEN]


def test_a_day_runs_from_midnight_to_midnight_in_the_zone_of_the_feed():
    policy = pool_of(feed={"timezone": "America/New_York"})
    end = policy.end_of(date(2026, 3, 8))
    assert end == datetime(2026, 3, 9, 4, tzinfo=UTC).timestamp() * 1_000_000
    assert [policy.day_at(end - 1).day, policy.day_at(end).day] == [8, 9]
    assert pool_of().day_at(end - 1).day == 9


@pytest.mark.parametrize(("code", "holds"), [("e11.9", True), ("E10", True), ("E1", False)])
def test_a_code_matches_by_its_beginning_in_any_case(code, holds):
    eligible = {"all": [{"code": {"starts_with": ["E10", "E11"]}}, {"not": {"code": "E10.1"}}]}
    policy = pool_of(attributes={"code": {"type": "text"}}, eligible=eligible)
    assert Ranking("icu", policy, "").standing("a", {"code": code}, 0, 1).eligible[-1] == holds


def test_an_attribute_may_still_be_named_all():
    policy = pool_of(attributes={"all": {"type": "integer"}}, eligible={"all": [1, 2]})
    admits = Ranking("icu", policy, "").compile(policy.eligible)
    assert [admits({"all": value}) for value in (2, 3)] == [True, False]


def test_a_patient_who_does_not_qualify_is_ranked_even_with_no_weight_left(tmp_path):
    deductions = "plus: -0.5}, {when: {age: {max: 17}}, plus: -0.5}"
    ranked = ranking(tmp_path, ("times: 2}", deductions))
    assert not any(ranked.standing("a", {"sofa": 1, "age": 9, "svi": 0.8}, 0, 1).eligible)


def test_every_plus_is_added_before_any_times(tmp_path):
    more = "times: 2}, {when: {worker: true}, plus: 0.25}, {when: {age: 40}, plus: -0.5}"
    ranked = ranking(tmp_path, ("times: 2}", more))
    everything = {"svi": 0.8, "worker": True, "age": 40}
    assert [ranked.weight(facts) for facts in ({}, {"worker": True}, everything)] == [1, 1.25, 1.5]


@pytest.mark.parametrize("seed", ["", "seed", "é" * 32, "x" * 65])
def test_a_draw_is_the_published_hmac_whatever_the_length_of_the_seed(seed):
    digits = hmac.digest(seed.encode(), "icu\nopen\n3\nZoë".encode(), "sha256").hex()
    numbers = int(digits[:13], 16) / 16**13, int(digits[13:26], 16) / 16**13
    assert draw(seed, "icu", "Zoë", "open", 3) == numbers
