from collections import Counter

import pytest

from allocator.allocation.one_round import allocate_once
from allocator.allocation.outcomes import outcomes
from allocator.files import BadInput
from allocator.policy.presets import presets
from allocator.simulation.surge import invent
from tests.policy import example
from tests.simulation.policies import HOUR, load


@pytest.fixture
def icu(tmp_path):
    return load(tmp_path, "icu-triage")


def column(surge, name):
    return [arrival.data["attributes"][name] for arrival in surge.arrivals]


def test_the_seed_decides_the_patients_and_a_mix_changes_only_its_attribute(icu):
    first, again, other = (invent("icu", [icu], 50, seed, {}, HOUR) for seed in "aab")
    assert first == again != other
    assert column(invent("icu", [icu], 50, "a", {"age": "18..90"}), "sofa") == column(first, "sofa")


def test_shares_are_exact(icu):
    mixes = {
        "essential_worker": "30%",
        "comorbidity": "none:60%,major,severe",
        "sofa": "1..4:80%,9",
    }
    surge = invent("icu", [icu], 200, "a", mixes)
    assert Counter(column(surge, "essential_worker")) == {True: 60, False: 140}
    assert Counter(column(surge, "comorbidity")) == {"none": 120, "major": 40, "severe": 40}
    assert Counter(column(surge, "sofa")) == dict.fromkeys([1, 2, 3, 4, 9], 40)
    assert sum(svi >= 0.75 for svi in column(surge, "svi")) == 50


def test_arrivals_peak_in_the_middle(icu):
    surge = invent("icu", [icu], 1_000, "a", {}, 3 * HOUR)
    thirds = Counter(arrival.time // HOUR for arrival in surge.arrivals)
    assert thirds.keys() == {0, 1, 2}
    assert thirds[1] == pytest.approx(1_000 * 5 / 9, abs=50)


@pytest.mark.parametrize("name", [*presets(), "with a lookup"])
def test_invented_patients_are_valid_and_reach_every_category(tmp_path, name):
    policy = load(tmp_path, name) if name in presets() else example.load(tmp_path).pools["icu"]
    arrivals = invent("pool", [policy], 100, "a", {}).arrivals
    allocation, names = (
        allocate_once("pool", policy, "s", arrivals, now=1),
        [a.patient for a in arrivals],
    )
    groups = allocation.pool.core.queue.groups
    assert not groups.incomplete | groups.refused | groups.unvalued
    assert all(map(any, outcomes(allocation, names).ranks))


@pytest.mark.parametrize(
    ("name", "mix", "message"),
    [
        ("height", "1", "'height' is not an attribute"),
        ("sofa", "0..30", "'0..30' is above the maximum of 24"),
        ("sofa", "9..3", "not a possible range"),
        ("sofa", "1:50%,2:30%", "add up to 80%"),
        ("comorbidity", "mild", "not one of none, major, severe"),
        ("essential_worker", "130%", "not a possible range or share"),
    ],
)
def test_a_bad_mix_is_refused(icu, name, mix, message):
    with pytest.raises(BadInput, match=message):
        invent("icu", [icu], 10, "a", {name: mix})
