"""A round against the whole problem, its certificate, and respect for improvements."""

import json
from collections import Counter
from dataclasses import replace
from pathlib import Path
from random import Random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from allocator.events.incoming import read_cloudevent
from allocator.policy.loading import load_policy
from allocator.policy.lottery import draw
from allocator.pool.machine import Pool
from allocator.pool.rounds.problem import Uncertified
from allocator.reserve import RULES, Category, ReserveSystem, solve
from tests.pool.ward import ATTRIBUTES, SEED, Ward, event, repeatable, with_reserve

CASES = Path(__file__).parents[3] / "shared" / "cases"
BANDS = [{"max": 1, "points": 1}, {"min": 2, "points": 2}]
SCORES = {
    "triage": [{"attribute": "sofa", "bands": BANDS}, {"when": {"worker": True}, "points": -1}]
}
VALUES = st.fixed_dictionaries(
    {
        "sofa": st.sampled_from([0, 1, 2, 3, 4, None]),
        "worker": st.booleans(),
        "svi": st.sampled_from([None, 0.2, 0.9]),
    }
)
KEYS = [{"lowest": "sofa"}, {"lowest": "triage"}, {"highest": "svi"}, "arrival"]
PRIORITIES = st.lists(st.sampled_from(KEYS), max_size=2)
CONDITIONS = [{}, {"worker": True}, {"svi": {"min": 0.5}}, {"triage": {"max": 1}}]


@st.composite
def surges(draw):
    """A pool with scores, weights and soft reserves, and its patients' values before and after."""
    categories = [
        {
            "name": f"c{index}",
            "units": draw(st.integers(0 if index else 1, 2)),
            "preferential": draw(st.booleans()),
            "eligible": draw(st.sampled_from(CONDITIONS)),
            "priority": draw(st.none() | PRIORITIES),
            "spill_after": draw(st.sampled_from([None, "0s"])),
        }
        for index in range(draw(st.integers(1, 3)))
    ]
    ward = Ward(
        seed=str(draw(st.integers(0, 9))),
        units=None,
        attributes=ATTRIBUTES | {"svi": {"type": "number", "required": False}},
        scores=SCORES,
        eligible={"sofa": {"max": 3}},
        priority=draw(PRIORITIES),
        categories=categories,
        lottery={
            "per_category": draw(st.booleans()),
            "weights": [{"when": {"worker": True}, "times": 3}],
        },
    )
    count = draw(st.sampled_from([9, 2, 5, 14]))
    before = {f"p{n}": draw(VALUES) for n in range(count)}
    after = {name: draw(st.just(values) | VALUES) for name, values in before.items()}
    for name in before:
        ward.arrive(name, time=int(name[1:]) // 2, **before[name])
        ward.update(name, **after[name])
    return ward, before, after


def sort_keys(ward, name, values):
    ranking = ward.pool.core.queue.ranking
    known = {key: value for key, value in values.items() if value is not None}
    standing = ranking.standing(name, known, int(name[1:]) // 2, 1)
    return [ranking.key(standing, order) for order in range(len(ranking.lanes))]


def in_full(ward, patients):
    """The first round, by sorting everyone in every order."""
    keys = {name: sort_keys(ward, name, values) for name, values in patients.items()}
    categories = ward.pool.policy.categories
    lists = [
        sorted((name for name in keys if keys[name][order]), key=lambda name: keys[name][order])
        for order in range(len(categories) + 1)
    ]
    system = ReserveSystem(
        [Category(c.name, c.units, lists[n], c.preferential) for n, c in enumerate(categories)]
    )
    served = dict(solve(system).assignments)
    for category in categories:
        if category.spill_after is not None:
            spare = category.units - Counter(served.values())[category.name]
            others = [name for name in lists[-1] if name not in served]
            served |= dict.fromkeys(others[:spare], category.name)
    return served


def direction(ward, name, before, after):
    soft = any(c.spill_after is not None for c in ward.pool.policy.categories)
    old, new = (
        [key or (np.inf, np.inf, np.inf) for key in sort_keys(ward, name, values)]
        for values in (before, after)
    )
    pairs = list(zip(old, new, strict=True))[: None if soft else -1]
    if all(now <= was for was, now in pairs):
        return "improved"
    return "worsened" if all(now >= was for was, now in pairs) else "mixed"


def flags(ward):
    return {
        flag["patient"]: (flag["change"], flag["effect"], flag["violation"], flag["others"])
        for flag in ward.published("improvement.flagged")
    }


@settings(repeatable, max_examples=250)
@given(surges())
def test_a_round_and_its_flags_equal_solving_the_full_lists_for_every_patient(surge):
    ward, before, after = surge
    served = ward.round()
    assert served == in_full(ward, after)
    expected = {}
    for name in before if served else ():
        turned = served.keys() ^ in_full(ward, after | {name: before[name]}).keys()
        if turned:
            effect = "unchanged" if name not in turned else "gained" if name in served else "lost"
            change = direction(ward, name, before[name], after[name])
            assert (change, effect) not in [("improved", "lost"), ("worsened", "gained")]
            expected[name] = (change, effect, False, sorted(turned - {name}))
    assert flags(ward) == expected


def test_a_long_queue_with_many_ties_serves_those_whom_sorting_it_would():
    ward, random = Ward(units=40), Random(1)
    patients = {f"p{n}": (random.randrange(3), random.randrange(20)) for n in range(5_000)}
    ward.deliver(
        *(event("patient.arrived", p, t, attributes={"sofa": s}) for p, (s, t) in patients.items())
    )
    best = sorted(patients, key=lambda name: (*patients[name], draw(SEED, "icu", name)))
    assert list(ward.round()) == best[:40]


def rivals(**sections):
    ward = Ward(**sections)
    ward.arrive("a", sofa=5)
    ward.arrive("b", sofa=6)
    return ward


@pytest.mark.parametrize(
    ("patient", "sofa", "flag"),
    [
        ("b", 4, ("improved", "gained", False, ["a"])),
        ("a", 7, ("worsened", "lost", False, ["b"])),
        ("a", None, ("worsened", "lost", False, ["b"])),
    ],
)
def test_a_change_that_decides_who_is_served_is_flagged(patient, sofa, flag):
    ward = rivals()
    ward.update(patient, sofa=sofa)
    ward.round()
    assert flags(ward) == {patient: flag}


def test_a_change_that_decides_nothing_or_is_undone_is_not_flagged():
    ward = rivals()
    ward.update("a", sofa=1)
    ward.update("b", sofa=0)
    ward.update("b", sofa=6)
    assert (ward.round(), flags(ward)) == ({"a": "open"}, {})


def test_a_change_that_only_moves_others_is_flagged_as_unchanged():
    ward = rivals(units=2, categories=with_reserve(50))
    ward.update("a", worker=True)
    ward.round()
    assert flags(ward) == {"a": ("improved", "unchanged", False, ["b"])}


def test_a_rise_in_one_category_and_a_fall_in_another_is_mixed():
    ward = rivals(units=2, categories=with_reserve(50))
    ward.update("b", sofa=9, worker=True)
    ward.round()
    assert flags(ward) == {"b": ("mixed", "gained", False, [])}


def test_only_changes_since_the_previous_round_count():
    ward = rivals()
    ward.arrive("first", sofa=0)
    ward.update("b", sofa=4)
    ward.round()
    ward.depart("first")
    assert (ward.round(), flags(ward)) == ({"b": "open"}, {})


def test_an_update_that_overtook_its_arrival_is_still_a_change():
    ward = rivals()
    ward.update("c", time=2, sofa=1)
    ward.arrive("c", time=1, sofa=9)
    ward.round()
    assert flags(ward) == {"c": ("improved", "gained", False, ["a"])}


def test_a_change_follows_the_patient_to_a_new_id():
    ward = rivals()
    ward.update("b", sofa=4)
    ward.send("patient.merged", "c", replaces="b")
    ward.round()
    assert flags(ward) == {"c": ("improved", "gained", False, ["a"])}


def test_checks_come_after_the_assignments_and_survive_a_crash():
    ward = rivals()
    ward.update("b", sofa=4)
    assert (ward.round(checked=False), flags(ward)) == ({"b": "open"}, {})
    ward.depart("a")
    ward.restart_from_history()
    ward.restart_from_snapshot()
    assert flags(ward) == {"b": ("improved", "gained", False, ["a"])}


def serve_the_last(system):
    return [np.arange(len(c.priority))[::-1][: c.units][::-1] for c in system.precedence]


def crossed():
    """The reserve has nobody, so the open category's list is longer than its one unit."""
    return rivals(units=2, categories=with_reserve(50))


@pytest.mark.parametrize(
    ("patient", "sofa", "flag"),
    [("b", 4, ("improved", "lost", True, ["a"])), ("a", 7, ("worsened", "gained", True, ["b"]))],
)
def test_a_faulty_rule_raises_the_violation_flag(monkeypatch, patient, sofa, flag):
    faulty = replace(RULES["scu"], function=serve_the_last, promises=("capacity",))
    monkeypatch.setitem(RULES, "scu", faulty)
    ward = crossed()
    ward.update(patient, sofa=sofa)
    ward.round()
    assert flags(ward) == {patient: flag}


def test_the_sample_catches_a_faulty_rule_that_reaches_past_the_front(monkeypatch):
    ward = rivals()
    ward.update("b", sofa=7)
    ward.round(checked=False)
    monkeypatch.setitem(RULES, "scu", replace(RULES["scu"], function=serve_the_last))
    ward.restart_from_snapshot()
    assert flags(ward) == {"b": ("worsened", "lost", False, ["a"])}


@pytest.mark.parametrize(
    ("function", "axiom"),
    [
        (serve_the_last, "priorities"),
        (lambda system: [np.arange(0) for _ in system.precedence], "non-wastefulness"),
        (lambda system: [np.arange(len(c.priority)) for c in system.precedence], "capacity"),
    ],
)
def test_certification_refuses_the_round_of_a_faulty_rule(monkeypatch, function, axiom):
    monkeypatch.setitem(RULES, "scu", replace(RULES["scu"], function=function))
    ward = crossed()
    with pytest.raises(Uncertified, match=axiom):
        ward.round()
    assert (ward.pool.drain(), ward.holders()) == (([], []), {})


def test_a_round_publishes_the_cutoff_of_each_full_category():
    ward = crossed()
    ward.round()
    values = {"sofa": 5, "arrival": "1970-01-01T00:01:41Z", "lottery": draw(SEED, "icu", "a")[0]}
    assert ward.published("round.completed")[0]["categories"] == [
        {"name": "open", "free": 1, "assigned": 1, "cutoff": {"rank": 1, "values": values}},
        {"name": "workers", "free": 1, "assigned": 0, "cutoff": None},
    ]


def test_a_round_that_did_not_wait_for_the_backlog_says_so():
    ward = rivals()
    ward.pool.take(ward.pool.plan(ward.at, stale=True))
    ward.collect()
    assert [one["stale"] for one in ward.published("assignment.made", "round.completed")] == [
        True,
        True,
    ]


@pytest.mark.parametrize("drawn", ["once", "each_round"])
def test_the_lottery_follows_its_formula_and_leaving_does_not_redraw_it(drawn):
    ward = Ward(resource="consumable", units=0, priority=["lottery"], lottery={"draw": drawn})
    waiting = {f"p{n}" for n in range(12)}
    for number in range(1, 5):
        for name in sorted(waiting):
            ward.depart(name)
            ward.arrive(name, sofa=1)
        ward.send("supply.added", units=1)
        counted = number if drawn == "each_round" else 0
        winner = min(waiting, key=lambda name: draw(SEED, "icu", name, "", counted))
        assert ward.round() == {winner: "open"}
        waiting.remove(winner)


@pytest.mark.skipif(not CASES.is_dir(), reason="the simhospital case is kept outside the project")
@pytest.mark.parametrize("shuffle", range(3))
def test_the_simulated_hospital_gets_its_known_answer_in_any_order(shuffle):
    lines = (CASES / "simhospital.jsonl").read_text().splitlines()
    events = [read_cloudevent(json.loads(line)) for line in lines]
    if shuffle:
        events += events[::3]
        Random(shuffle).shuffle(events)
    now = max(one.time for one in events)
    pool = Pool.create(
        "renal", SEED, load_policy(CASES / "simhospital.yaml").pools["renal"], 1, now
    )
    pool.receive(list({one.fingerprint(): one for one in events}.values()), now)
    served = {award.patient: award.category for award in pool.plan(now).awards}
    assert served == json.loads((CASES / "simhospital.expected.json").read_text())
