"""Policies that were really used, written as policy files, against their published figures."""

import math
from collections import Counter

import pytest

from allocator.allocation.one_round import allocate_once, stock_events
from allocator.allocation.outcomes import outcomes
from allocator.files import BadInput
from allocator.pool.machine import Pool
from allocator.simulation.comparison import compare
from allocator.simulation.pool_run import Crowd
from allocator.simulation.scenarios import scenarios
from tests.simulation.policies import arrival, load, many

VISAS = """
version: 1
pools:
  visas:
    resource: consumable
    attributes: {{advanced: {{type: boolean}}}}
    lottery: {{per_category: {per_category}}}
    categories:
      - {{name: open, units: {open}, stage: {open_stage}}}
      - name: degrees
        units: {reserved}
        stage: 1
        preferential: true
        eligible: {{advanced: true}}
"""
VENTILATORS = """
version: 1
pools:
  ventilators:
    resource: reusable
    attributes: {sofa: {type: integer, min: 0, max: 24}}
    scores:
      band:
        - attribute: sofa
          bands: [{below: 7, points: 1}, {min: 8, max: 11, points: 2}, {above: 11, points: 3}]
    priority: [{lowest: band}, lottery]
    categories: [{name: open, units: 2}]
"""


def served(policy, favoured, others, draws, batches=()):
    """How many of the favoured are served, for the policy as written."""
    crowd, group = Crowd("pool", favoured + others), {one.patient for one in favoured}
    cases = scenarios({"policy": policy}, supplies=[batches] if batches else [])
    [result] = compare(cases, crowd, {"favoured": group}, draws, "published")
    return result.groups["favoured"].served


def sampling_error(winners, share, draws):
    """Three standard errors of a binomial count. Drawing without replacement varies less."""
    return 3 * math.sqrt(winners * share * (1 - share) / draws)


@pytest.mark.parametrize(
    ("open_stage", "per_category", "published"),
    [(2, False, 42_947), (2, True, 49_059), (0, False, 52_842)],
    ids=["reserve first", "reserve first with a lottery each", "open first"],
)
def test_h1b_visas_of_2018_by_nick_arnostis_formulas(tmp_path, open_stage, per_category, published):
    # The formulas are linear in the population, so a hundredth of it serves, drawn many times.
    text = VISAS.format(open=650, reserved=200, open_stage=open_stage, per_category=per_category)
    degrees, others = many("a", 960, advanced=True), many("b", 940, advanced=False)
    winners = served(load(tmp_path, text), degrees, others, draws=16)
    assert winners.mean == pytest.approx(published / 100, abs=sampling_error(850, 0.5, 16))


@pytest.mark.parametrize(("times", "published"), [(2, 0.285), (1, 0.166)])
def test_upmcs_weighted_lottery_for_evusheld(tmp_path, times, published):
    policy = load(tmp_path, "weighted-lottery", ("times: 2", f"times: {times}"))
    winners = served(policy, many("a", 1_800, adi=80), many("b", 9_034, adi=79), draws=5)
    assert winners.mean == pytest.approx(450 * published, abs=sampling_error(450, published, 5))


def test_mass_general_brighams_reserve_depends_on_how_many_doses_share_a_round(tmp_path):
    # Rubin et al. report 27.0% of offers, against 19.8% by plain lottery, and not the size of each
    # day's draw. One large draw and single doses give the two ends that it must lie between.
    separate = "rounds: cumulative", "rounds: separate"
    policy = load(tmp_path, "antibody-reserve", ("    max_wait: 10d\n", ""), separate)
    patients = many("a", 99, svi=0.9), many("b", 401, svi=0.1)
    at_once = served(policy, *patients, draws=20).mean / 50
    singly = served(policy, *patients, draws=10, batches=(1,) * 50).mean / 50
    assert at_once == pytest.approx(0.2 + 0.8 * 0.198, abs=sampling_error(40, 0.198, 20) / 50)
    assert 0.2 <= singly < 0.270 < at_once


def test_the_pittsburgh_score_and_its_ties(tmp_path):
    ranked = [  # SOFA, comorbidity, age, and the points that they come to
        (5, "none", 40, 1),
        (0, "none", 41, 1),
        (5, "none", 61, 1),
        (0, "none", 76, 1),
        (8, "none", 60, 2),
        (6, "none", 75, 2),
        (11, "none", 18, 3),
        (5, "major", 50, 3),
        (9, "none", 70, 3),
        (12, "none", 30, 4),
        (0, "severe", 30, 5),
        (24, "severe", 30, 8),
    ]
    patients = [arrival(str(r), sofa=r[0], comorbidity=r[1], age=r[2]) for r in ranked]
    allocation = allocate_once("pool", load(tmp_path, "icu-triage"), "s", patients)
    names = [one.patient for one in patients]
    assert outcomes(allocation, names).ranks[0].tolist() == list(range(1, len(ranked) + 1))
    facts, known = allocation.pool.core.queue.ranking.facts, allocation.pool.ledger.patients
    assert [facts(known[name].values)["triage"] for name in names] == [row[3] for row in ranked]


def test_new_yorks_bands_as_commonly_quoted_leave_out_a_sofa_of_7(tmp_path):
    with pytest.raises(BadInput, match="leave a gap at sofa = 7"):
        load(tmp_path, VENTILATORS)


def test_new_yorks_bands_draw_lots_within_a_band(tmp_path):
    policy = load(tmp_path, VENTILATORS, ("below: 7", "max: 7"))
    patients = [arrival(str(sofa), sofa=sofa) for sofa in (7, 8, 11, 12)]
    wins = Counter(
        patient
        for seed in range(200)
        for patient in allocate_once("pool", policy, str(seed), patients).assignments
    )
    assert (wins["7"], wins["12"], wins["8"] + wins["11"]) == (200, 0, 200)
    assert wins["8"] == pytest.approx(100, abs=sampling_error(200, 0.5, 1))


@pytest.mark.parametrize("reserve", [10, 20], ids=["NASEM and New Hampshire", "Massachusetts"])
def test_a_vaccine_reserve_over_and_above_adds_to_a_fair_share_of_the_rest(tmp_path, reserve):
    shares = ("share: 10%", f"share: {reserve}%"), ("share: 90%", f"share: {100 - reserve}%")
    policy = load(tmp_path, "vaccine-over-and-above", *shares)
    doses = served(policy, many("a", 100, hard_hit=True), many("b", 300), draws=30)
    expected = reserve + (100 - reserve) / 4
    assert doses.mean == pytest.approx(expected, abs=sampling_error(100 - reserve, 0.25, 30))


def test_connecticut_moves_from_over_and_above_to_a_minimum_guarantee_while_running(tmp_path):
    before, after = (
        load(tmp_path, f"vaccine-{n}") for n in ("over-and-above", "minimum-guarantee")
    )
    pool = Pool.create("pool", "s", before, 1, 0)
    pool.receive(many("a", 100, hard_hit=True) + many("b", 900), 0)
    first = pool.plan(0)
    pool.take(first)
    pool.adopt(after, 2, 1)
    pool.receive(stock_events("pool", after, 1, 100), 1)
    second = pool.plan(1)
    assert Counter(award.category for award in first.awards) == {"open": 90, "hard-hit": 10}
    assert sum(award.patient[0] == "a" for award in first.awards) > 10
    # They are under a tenth of those who wait, so the guarantee binds and adds nothing on top.
    assert Counter((award.patient[0], award.category) for award in second.awards) == {
        ("a", "hard-hit"): 25,
        ("b", "open"): 75,
    }
    assert not {award.patient for award in first.awards} & {a.patient for a in second.awards}
