import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import given

from allocator.reserve import AXIOMS, RULES, InvalidSystem, ReserveSystem, check, solve
from tests.reserve.cases import CASES
from tests.reserve.strategies import repeatable, systems

every_rule = pytest.mark.parametrize("rule", RULES)

CONTESTED = """
import random, sys
from allocator import Category, ReserveSystem, check, solve

draw = random.Random(1).sample
patients = [f"patient-{n}" for n in range(60)]
system = ReserveSystem([Category(f"c{n}", 8, draw(patients, 20), n % 2 == 0) for n in range(6)])
matching = solve(system, sys.argv[1])
print(matching.assignments, matching.unassigned, matching.cutoffs)
print(check(system, dict(list(matching.assignments.items())[::2])))
"""


def run_python(*arguments, **environment):
    return subprocess.check_output(
        [sys.executable, "-c", *arguments],
        cwd=Path(__file__).parents[2],
        env=os.environ | environment,
        text=True,
    )


@every_rule
def test_a_rule_promises_only_axioms_that_can_be_checked(rule):
    assert {"capacity", "eligibility"} <= set(RULES[rule].promises) <= set(AXIOMS)


@every_rule
@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_a_rule_keeps_its_promises_on_the_worked_cases(rule, case):
    matching = solve(case.system, rule)
    assert matching.rule == rule
    assert check(case.system, matching.assignments, RULES[rule].promises) == []


@every_rule
@repeatable
@given(system=systems())
def test_a_rule_keeps_its_promises_on_any_system(rule, system):
    assert check(system, solve(system, rule).assignments, RULES[rule].promises) == []


@every_rule
def test_no_output_depends_on_the_hash_seed(rule):
    outputs = {run_python(CONTESTED, rule, PYTHONHASHSEED=seed) for seed in "012"}
    assert len(outputs) == 1
    assert "maximum-cardinality" in outputs.pop()


def test_an_unknown_rule_is_named_with_the_choices():
    with pytest.raises(InvalidSystem, match=r"unknown rule 'lottery'.*scu"):
        solve(ReserveSystem([]), "lottery")


def test_importing_the_library_loads_no_other_part_of_the_service():
    modules = run_python("import sys, allocator; print(*sys.modules)").split()
    assert not {"faust", "redis"} & set(modules)
    assert {name.split(".")[1] for name in modules if name.startswith("allocator.")} == {"reserve"}
