import ast
import json
import pickle
from collections import Counter
from dataclasses import replace
from pathlib import Path
from random import Random

import numpy as np
import pytest

from allocator import Category, InvalidSystem, ReserveSystem, check, solve
from allocator.reserve import AXIOMS, RULES, checker
from allocator.reserve.checker.placements import is_best_placement
from benchmarks import sites as benchmark
from benchmarks.rules import as_assignments
from tests.reserve.cases import reserve, unreserved
from tests.reserve.site_oracle import Oracle, small_region
from tests.reserve.strategies import scarce_system

CASES = json.loads(Path(__file__).with_name("sites.json").read_text())
TWO = ReserveSystem(
    [unreserved("open", 2, "a b c")],
    sites={"north": 1, "south": 1},
    reach={"a": ["north", "south"], "b": ["north"], "c": ["south"]},
)


def regions(count, seed):
    random = Random(seed)
    return (small_region(random) for _ in range(count))


def axioms(violations):
    return {violation.axiom for violation in violations}


@pytest.mark.parametrize("case", CASES)
def test_the_cases_found_by_brute_force(case):
    written = case["system"]
    system = ReserveSystem(
        **written | {"categories": [Category(**c) for c in written["categories"]]}
    )
    matching = solve(system)
    assert matching.assignments == case["assignments"]
    assert Oracle(system).cost(matching.sites) == (case["away"], case["places_down"])
    assert check(system, matching.assignments, sites=matching.sites) == []


def test_scu_and_its_placement_are_those_of_brute_force():
    moved = 0
    for system in regions(1_500, "rule"):
        oracle, matching = Oracle(system), solve(system)
        assert matching.assignments == oracle.scu()
        placements = oracle.placements(frozenset(matching.assignments))
        assert matching.sites in placements
        assert oracle.cost(matching.sites) == min(map(oracle.cost, placements))
        assert check(system, matching.assignments, sites=matching.sites) == []
        moved += oracle.cost(matching.sites)[0] > 0
    assert moved > 200


@pytest.mark.parametrize(
    ("patients", "sites", "seed"), [(600, 3, 1), (3_000, 20, 2), (4_000, 300, 3)]
)
def test_scu_is_what_or_tools_finds_in_a_larger_region(patients, sites, seed):
    region = benchmark.generate_region(patients, sites, seed)
    matching = benchmark.solve_with_scu(region)
    served = benchmark.solve_with_ortools(region)
    assert matching.assignments == as_assignments(region.reserves, served)
    assert check(matching.system, matching.assignments, sites=matching.sites) == []
    assert is_best_placement(matching.system, matching.sites)


def test_with_one_ample_site_it_is_plain_scu():
    random = Random("ample")
    for system in (scarce_system(random) for _ in range(300)):
        assert (
            solve(replace(system, sites={"all": 10**20})).assignments == solve(system).assignments
        )


def test_the_order_of_the_sites_changes_nobody_who_is_served():
    for system in regions(300, "order"):
        backwards = {patient: reach[::-1] for patient, reach in system.reach.items()}
        other = replace(system, sites=dict(reversed(system.sites.items())), reach=backwards)
        assert solve(other).assignments == solve(system).assignments


def test_a_wider_reach_never_costs_a_unit():
    for system in regions(300, "wider"):
        for patient in solve(system).assignments.keys() & system.reach.keys():
            anywhere = {**system.reach, patient: list(system.sites)}
            assert patient in solve(replace(system, reach=anywhere)).assignments


def test_of_two_with_one_reach_the_earlier_gets_the_earlier_site():
    system = ReserveSystem([unreserved("open", 3, "c a b")], sites={"x": 1, "y": 1, "z": 5})
    assert solve(system).sites == {"c": "x", "a": "y", "b": "z"}


def test_fewer_patients_away_counts_for_more_than_fewer_places_down():
    sites = {"x": 1, "y": 1, "e1": 0, "e2": 0, "z": 1}
    reach = {"h": ["x"], "a": ["x", "y", "e1", "e2", "z"], "b": ["y", "z"]}
    system = ReserveSystem([unreserved("open", 3, "h a b")], sites=sites, reach=reach)
    assert solve(system).sites == {"h": "x", "a": "z", "b": "y"}


def test_whoever_is_unserved_is_below_the_cutoff_at_every_site_in_reach():
    compared = 0
    for system in regions(400, "cutoffs"):
        matching, oracle = solve(system), Oracle(system)
        for category in system.categories:
            cutoffs = matching.site_cutoffs[category.name]
            for rank, patient in enumerate(category.priority, 1):
                for site in set(oracle.reach(patient)) & set(cutoffs):
                    compared += patient not in matching.assignments
                    assert patient in matching.assignments or rank > cutoffs[site]
    assert compared > 100


def test_the_json_form_has_sites_only_if_the_system_does():
    assert solve(TWO).to_dict()["sites"] == {"a": "south", "b": "north"}
    assert solve(TWO).to_dict()["site_cutoffs"] == {
        "open": {"south": {"rank": 1}, "north": {"rank": 2}}
    }
    plain = solve(ReserveSystem(TWO.categories))
    assert list(plain.to_dict()) == ["rule", "assignments", "unassigned", "cutoffs"]
    assert plain.sites == {}


def test_patients_may_be_numbers_in_arrays_or_a_mix():
    ids = np.array([10**12, -4, 7])
    reach = {ids[0]: ["n", "s"], -4: ("n",), 7: ["s"]}
    for second in (ids[:1], ["text", 10**12]):
        categories = [Category("open", 2, ids), Category("none", 0, second)]
        system = ReserveSystem(categories, sites={"n": 1, "s": 1}, reach=reach)
        assert solve(system).sites == {10**12: "s", -4: "n"}


def test_a_system_keeps_its_own_copy_and_is_a_value():
    sites, reach = {"north": 1, "south": 1}, {p: list(r) for p, r in TWO.reach.items()}
    system = ReserveSystem(TWO.categories, sites=sites, reach=reach)
    sites["north"], _ = 0, reach["a"].pop()
    assert system == TWO == pickle.loads(pickle.dumps(TWO))
    assert hash(system) == hash(TWO)
    assert system != ReserveSystem(TWO.categories, sites=TWO.sites)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"sites": None}, "reach needs sites"),
        ({"sites": ["north"]}, "sites must map"),
        ({"sites": {}}, "sites must map"),
        ({"sites": {"north": -1}}, "site 'north': units must be"),
        ({"sites": {"north": True}}, "site 'north': units must be"),
        ({"sites": {3: 1}}, "a site's name must be"),
        ({"sites": dict.fromkeys(map(str, range(1_001)), 1)}, "at most 1,000 sites"),
        ({"reach": ["north"]}, "reach must map"),
        ({"reach": {"a": "north"}}, "the reach of 'a' must be a list"),
        ({"reach": {"a": {"north"}}}, "the reach of 'a' must be a list"),
        ({"reach": {"a": [["north"]]}}, "a list of the names of sites"),
        ({"reach": {"a": ["west"]}}, "the reach of 'a' has 'west', which is not a site"),
        ({"reach": {"a": ["north", "north"]}}, "lists 'north' more than once"),
        ({"reach": {1.5: ["north"]}}, "a patient must be a string or an integer"),
    ],
)
def test_a_malformed_region_is_refused_with_its_cause(fields, words):
    with pytest.raises(InvalidSystem, match=words):
        replace(TWO, **fields)


@pytest.mark.parametrize("rule", sorted(set(RULES) - {"scu"}))
def test_only_scu_takes_sites(rule):
    with pytest.raises(InvalidSystem, match=f"{rule} takes no sites"):
        solve(TWO, rule)


@pytest.mark.parametrize(
    ("reach", "words"),
    [
        ({"a": ["north"], "b": ["north"]}, "there is 1 unit for 'a', 'b', at 'north'"),
        ({"a": []}, "no site is in the reach of 'a'"),
    ],
)
def test_holders_who_cannot_be_placed_are_named(reach, words):
    system = replace(TWO, holders=["a", "b"], reach=reach)
    for attempt in (solve, lambda system: check(system, {"a": "open", "b": "open"})):
        with pytest.raises(InvalidSystem, match=words):
            attempt(system)


def test_the_checker_finds_just_what_the_definitions_do():
    random, convicted = Random("checker"), Counter()
    for system in regions(250, "checked"):
        oracle = Oracle(system)
        candidates = random.sample(oracle.serving_holders, min(3, len(oracle.serving_holders)))
        for matching in [*candidates, *oracle.optimal[:3]]:
            placement = random.choice(oracle.placements(frozenset(matching)))
            found = axioms(check(system, matching, sites=placement))
            assert found == oracle.broken(matching, placement)
            convicted.update(found)
    assert set(convicted) == set(AXIOMS) - {"capacity", "eligibility"}


def test_only_the_cheapest_placements_are_among_the_best():
    verdicts = Counter()
    for system in regions(400, "placed"):
        oracle = Oracle(system)
        placements = oracle.placements(frozenset(oracle.optimal[0]))
        for placement in placements[:8]:
            best = oracle.cost(placement) == min(map(oracle.cost, placements))
            assert is_best_placement(system, placement) == best
            verdicts[best] += 1
    assert min(verdicts[True], verdicts[False]) > 100


SPLIT = ReserveSystem(
    [unreserved("open", 1, "a b c"), reserve("reserve", 1, "a b")],
    sites={"north": 2, "south": 1},
    reach={"a": ["north"], "b": ["north", "south"], "c": ["south"]},
)
NORTH = {"a": "north", "b": "north"}


@pytest.mark.parametrize(
    ("axiom", "system", "assignments", "sites"),
    [
        ("capacity", SPLIT, {"a": "open", "b": "open"}, NORTH),
        ("eligibility", SPLIT, {"a": "open", "c": "reserve"}, {"a": "north", "c": "south"}),
        ("priorities", SPLIT, {"c": "open", "a": "reserve"}, {"a": "north", "c": "south"}),
        ("non-wastefulness", SPLIT, {"a": "reserve"}, NORTH),
        ("maximum-cardinality", TWO, {"a": "open"}, {"a": "north"}),
        ("maximum-beneficiary", SPLIT, {"a": "open"}, NORTH),
        ("order-preservation", SPLIT, {"b": "open", "a": "reserve"}, NORTH),
        ("precedence", TWO, {"a": "open", "c": "open"}, {"a": "north", "c": "south"}),
        ("holders-served", replace(SPLIT, holders=["c"]), {"a": "open", "b": "reserve"}, NORTH),
        ("sites", TWO, {"a": "open", "b": "open"}, NORTH),
        ("sites", TWO, {"a": "open", "b": "open"}, {"a": "north", "b": "south"}),
        ("sites", TWO, {"a": "open", "b": "open"}, {"a": "south"}),
        ("sites", TWO, {"a": "open", "b": "open"}, {"a": "west", "b": "north"}),
        (
            "sites",
            replace(TWO, reach={"a": ["north"], "b": ["north"]}),
            {"a": "open", "b": "open"},
            None,
        ),
    ],
)
def test_a_planted_fault_of_each_axiom_is_convicted(axiom, system, assignments, sites):
    assert axiom in axioms(check(system, assignments, sites=sites))
    assert axioms(check(system, assignments, [axiom], sites=sites)) == {axiom}


def test_a_patient_who_could_not_be_placed_may_be_passed_over():
    system = replace(TWO, reach={"a": ["north"], "b": ["north"], "c": ["south"]})
    assert check(system, {"a": "open", "c": "open"}) == []
    assert "priorities" in axioms(check(ReserveSystem(TWO.categories), {"a": "open", "c": "open"}))


def test_the_checker_survives_any_assignments():
    random = Random("junk")
    for system in regions(150, "junk"):
        names = [*(category.name for category in system.categories), "unknown"]
        patients = random.sample([*system.baseline, "stranger"], random.randint(0, 2))
        assignments = {patient: random.choice(names) for patient in patients}
        sites = {patient: random.choice([*system.sites, "nowhere"]) for patient in patients}
        oracle = Oracle(system)
        sound = assignments in oracle.serving_holders
        sound = sound and sites in oracle.placements(frozenset(sites))
        basic = {"capacity", "eligibility", "sites", "holders-served"}
        assert basic.isdisjoint(axioms(check(system, assignments, sites=sites))) == sound


def test_sites_for_a_system_without_them_are_refused():
    with pytest.raises(InvalidSystem, match="the system has none"):
        check(ReserveSystem(TWO.categories), {"a": "open"}, sites={"a": "north"})


def test_the_checker_imports_nothing_of_the_rules():
    allowed = ("allocator.reserve.checker", "allocator.reserve.system", "allocator.reserve.holders")
    for file in Path(checker.__file__).parent.glob("*.py"):
        nodes = ast.walk(ast.parse(file.read_text()))
        modules = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
        assert all(m.startswith(allowed) for m in modules if m.startswith("allocator")), file
