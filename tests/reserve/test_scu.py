import json
from dataclasses import replace
from random import Random

import numpy as np
import pytest
from hypothesis import given

from allocator.reserve import MAX_CATEGORIES, Category, ReserveSystem, check, solve
from benchmarks.rules import Reserve, as_assignments, generate, solve_with_ortools, solve_with_scu
from tests.reserve import oracle
from tests.reserve.cases import CASES, reserve
from tests.reserve.strategies import briefly, repeatable, scarce_system, systems

PAPER_FORMS = ["scu-flow", "scu-compact", "scu-bipartite"]
every_form = pytest.mark.parametrize("rule", ["scu", *PAPER_FORMS])


def irregular(seed):
    """Return a system with any mix of scarce, ample and overlapping categories."""
    random = np.random.default_rng(seed)
    patients, count = int(random.integers(10, 400)), int(random.integers(2, 11))
    reserves = []
    for index in range(count):
        priority = random.permutation(patients)[: int(patients * random.random() ** 2)]
        if random.random() < 0.5:
            priority.sort()
        units = int(random.integers(0, min(len(priority), 3 * patients // count) + 2))
        reserves.append(Reserve(f"c{index}", units, priority, bool(random.random() < 0.6)))
    return reserves


def assert_agrees_with_ortools(reserves):
    matching = solve_with_scu(reserves)
    assert matching.assignments == as_assignments(reserves, solve_with_ortools(reserves))
    assert check(matching.system, matching.assignments) == []


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_scu_and_its_oracle_give_the_worked_answer(case):
    assert solve(case.system).assignments == case.scu
    assert oracle.scu(case.system) == case.scu


@pytest.mark.parametrize("rule", PAPER_FORMS)
def test_each_of_the_papers_forms_gives_the_worked_answers(rule):
    for case in CASES.values():
        assert solve(case.system, rule).assignments == case.scu


@every_form
def test_scu_gives_the_published_answers(rule, shared):
    cases = json.loads((shared / "cases" / "systems.json").read_text())
    assert cases
    for case in cases.values():
        system = ReserveSystem([Category(**fields) for fields in case["categories"]])
        assert solve(system, rule).assignments == case["scu"]
        assert check(system, case["scu"]) == []


@briefly
@given(systems())
def test_the_papers_forms_equal_the_definition(system):
    expected = oracle.scu(system)
    for rule in PAPER_FORMS:
        assert solve(system, rule).assignments == expected


@every_form
def test_scu_equals_its_definition_where_units_are_scarce(rule):
    random = Random(0)
    for system in (scarce_system(random) for _ in range(150)):
        assert solve(system, rule).assignments == oracle.scu(system)


def test_the_bipartite_form_equals_the_tuned_one_on_irregular_systems():
    for seed in range(200):
        tuned = solve_with_scu(irregular(seed))
        assert solve(tuned.system, "scu-bipartite").assignments == tuned.assignments


@repeatable
@given(systems())
def test_scu_equals_its_definition(system):
    assert solve(system).assignments == oracle.scu(system)


@pytest.mark.parametrize(
    ("patients", "categories"), [(5000, 6), (3000, 12), (1000, 40), (300, MAX_CATEGORIES)]
)
def test_scu_agrees_with_ortools_on_the_benchmark_family(patients, categories):
    assert_agrees_with_ortools(generate(patients, categories))


def test_scu_agrees_with_ortools_on_irregular_systems():
    for seed in range(200):
        assert_agrees_with_ortools(irregular(seed))


@pytest.mark.parametrize(
    ("rename", "dtypes"),
    [
        pytest.param(lambda n: f"p{n}", [None], id="strings"),
        pytest.param(lambda n: n // 2 if n % 2 else str(n // 2), [None], id="strings and integers"),
        pytest.param(lambda n: n, [np.uint16, np.int32], id="narrow arrays"),
        pytest.param(lambda n: n, [np.int64, None], id="arrays and lists"),
        pytest.param(lambda n: n - 100, [np.int64], id="negative"),
        pytest.param(lambda n: n * 10**15, [np.int64], id="sparse"),
        pytest.param(lambda n: 2**63 - 100 + n, [np.uint64], id="beyond int64"),
    ],
)
def test_the_form_of_the_ids_does_not_change_who_is_served(rename, dtypes):
    plain = solve_with_scu(generate(300, 6))
    categories = []
    for index, category in enumerate(plain.system.categories):
        ids = [rename(patient) for patient in category.priority.tolist()]
        dtype = dtypes[index % len(dtypes)]
        categories.append(replace(category, priority=np.array(ids, dtype) if dtype else ids))
    expected = {rename(patient): name for patient, name in plain.assignments.items()}
    assert solve(ReserveSystem(categories)).assignments == expected


def test_a_lower_stage_goes_first_wherever_it_is_listed():
    system = ReserveSystem([reserve("late", 1, "a", stage=5), reserve("early", 1, "a", stage=-1)])
    assert solve(system).assignments == {"a": "early"}


def test_units_may_far_exceed_the_patients():
    system = ReserveSystem([Category("open", 10**30, np.arange(3))])
    assert solve(system).assignments == {0: "open", 1: "open", 2: "open"}
    assert check(system, solve(system).assignments) == []
