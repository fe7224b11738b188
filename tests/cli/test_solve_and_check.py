import json

import pytest

from allocator.cli.inputs.systems import read_matching, read_system
from allocator.files import BadInput
from allocator.reserve import AXIOMS, Category, ReserveSystem
from tests.servers.deployment import run_command

OPEN = {"name": "open", "units": 1, "priority": ["a", "b", "c"]}
RESERVE = {"name": "reserve", "units": 1, "priority": ["a"], "preferential": True}
WARD = {"categories": [OPEN, RESERVE]}


@pytest.fixture
def write(tmp_path):
    def write(content, name="system.json", encoding="utf-8"):
        text = content if isinstance(content, str) else json.dumps(content)
        (tmp_path / name).write_text(text, encoding=encoding)
        return tmp_path / name

    return write


def test_solve_prints_who_is_served_through_what(write):
    result = run_command("solve", write(WARD))
    assert (result.returncode, result.stderr) == (0, "")
    lines = result.stdout.splitlines()
    assert lines[0] == "scu serves 2 of 3 patients."
    assert ["open", "1", "1", "2"] in [line.split() for line in lines]
    assert lines[-3:] == ["open: b", "reserve: a", "unassigned: c"]


def test_check_reads_what_solve_prints_though_json_makes_numbers_text(write):
    system = write({"categories": [OPEN | {"priority": [7, 3]}, RESERVE | {"priority": []}]})
    solved = run_command("solve", system, "--json").stdout
    assert json.loads(solved) == {
        "rule": "scu",
        "assignments": {"7": "open"},
        "unassigned": [3],
        "cutoffs": {"open": {"rank": 1}, "reserve": None},
    }
    checked = run_command("check", system, "-", "--json", stdin=solved)
    assert checked.returncode == 0
    assert json.loads(checked.stdout) == {"axioms": list(AXIOMS), "violations": []}


def test_a_rule_fails_the_axioms_it_does_not_promise_and_no_others(write):
    system = write(WARD)
    matching = write(run_command("solve", system, "--rule", "da", "--json").stdout, "da.json")
    everything = run_command("check", system, matching)
    assert everything.returncode == 1
    assert "patients served: 1, where 2 is possible (patients: b)" in everything.stdout
    assert run_command("check", system, matching, "--rule", "da").returncode == 0


def test_a_violation_names_its_patients_and_category(write):
    matching = write({"a": "reserve", "c": "open"}, "matching.json")
    result = run_command("check", write(WARD), matching, "--axiom", "priorities", "--json")
    (violation,) = json.loads(result.stdout)["violations"]
    assert result.returncode == 1
    assert (violation["patients"], violation["category"]) == (["b", "c"], "open")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["solve", "{}", "--rule", "lottery"], "unknown rule 'lottery': choose from scu,"),
        (["solve", "{}", "--rule", "srev"], "system.json: srev needs an open category"),
        (["check", "{}", "{}", "--axiom", "luck"], "unknown axiom 'luck'"),
    ],
)
def test_a_bad_request_exits_with_2_and_one_line(write, arguments, message):
    system = write({"categories": [RESERVE]})
    result = run_command(*(argument.format(system) for argument in arguments))
    assert (result.returncode, result.stdout) == (2, "")
    (line,) = result.stderr.splitlines()
    assert message in line


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{\n "categories": [}', r"json:2:17: broken JSON"),
        ("", "broken JSON"),
        pytest.param("[" * 100_000, "nested too deep", id="deep"),
        ([OPEN], "expected a JSON object"),
        ({"patients": []}, 'needs "categories"'),
        ('{"categories": [], "categories": []}', "'categories' is listed more than once"),
        ({"categories": [OPEN, "reserve"]}, "category 2 must be an object"),
        ({"categories": [OPEN, OPEN]}, "category 'open' is listed more than once"),
        ({"categories": [{"units": 1}]}, "category 1 has no name"),
        ({"categories": [OPEN | {"units": None}]}, "'open' has no units"),
        ({"categories": [OPEN | {"units": -1}]}, "'open': units .* not -1"),
        ({"categories": [OPEN | {"units": 1.5}]}, "'open': units .* not 1.5"),
        ({"categories": [OPEN | {"units": True}]}, "'open': units .* not True"),
        ({"categories": [OPEN | {"units": "1.000"}]}, "'open': units .* not '1.000'"),
        ({"categories": [OPEN | {"preferental": True}]}, "'open': unknown key 'preferental'"),
        ({"categories": [OPEN | {"priority": ["a", "a"]}]}, "lists 'a' more than once"),
        ({"categories": [OPEN | {"priority": [1, "1"]}]}, 'patient 1 is also written "1"'),
        ({"categories": [OPEN], "patients": ["a"]}, "ranks 'b', who is not among the patients"),
    ],
)
def test_a_bad_system_is_refused_with_the_file_and_the_cause(write, content, message):
    with pytest.raises(BadInput, match=message) as refusal:
        read_system(write(content))
    assert "system.json" in str(refusal.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_system_is_read_as_other_programs_write_it(write, encoding):
    loose = RESERVE | {"units": 2.0, "preferential": "True", "stage": "3"}
    path = write({"patients": None, "categories": [loose]}, encoding=encoding)
    assert read_system(path) == ReserveSystem([Category("reserve", 2, ["a"], True, 3)])


def test_an_unknown_key_beside_the_categories_is_pointed_out(write, capsys):
    assert read_system(write(WARD | {"patient": ["c", "b", "a"]})).patients is None
    assert "ignoring the unknown key 'patient'" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{"assignments": {"a": "open", "a": "reserve"}}', "'a' is listed more than once"),
        ({"rule": "scu"}, 'needs "assignments"'),
        ({"assignments": [["a", "open"]]}, 'needs "assignments"'),
        ({"assignments": {"a": 1}}, "patient 'a' needs a category name or null, not 1"),
        (WARD, "patient 'categories' needs a category name"),
    ],
)
def test_a_bad_matching_is_refused_with_the_cause(write, content, message):
    with pytest.raises(BadInput, match=message):
        read_matching(write(content, "matching.json"), read_system(write(WARD)))


def test_null_in_a_matching_is_an_unassigned_patient(write):
    path = write({"a": "open", "b": None}, "matching.json")
    assert read_matching(path, read_system(write(WARD))) == ({"a": "open"}, None)


def test_holders_are_served_and_checked(write):
    system = write(WARD | {"holders": ["c"]})
    solved = run_command("solve", system, "--json")
    assert solved.stderr == ""
    assert json.loads(solved.stdout)["assignments"] == {"c": "open", "a": "reserve"}
    checked = run_command("check", system, "-", "--json", stdin=solved.stdout)
    assert json.loads(checked.stdout) == {"axioms": [*AXIOMS, "holders-served"], "violations": []}
    without = run_command("check", system, write({"a": "reserve", "b": "open"}, "matching.json"))
    assert without.returncode == 1
    assert "holders-served: 'c' is a holder but is not served" in without.stdout


@pytest.mark.parametrize("command", [["solve"], ["check", "-"]])
def test_holders_who_cannot_all_be_served_are_bad_input(write, command):
    system = write(WARD | {"holders": ["b", "c"]})
    result = run_command(command[0], system, *command[1:], stdin="{}")
    assert result.returncode == 2
    assert "there is 1 unit for 'b', 'c', in 'open'" in result.stderr


def test_solve_warns_of_ids_that_are_probably_one_person(write):
    categories = [OPEN | {"priority": ["Ana", 7]}, RESERVE | {"priority": ["ana ", "007"]}]
    result = run_command("solve", write({"categories": categories}), "--json")
    assert result.returncode == 0
    assert "ids 'Ana' and 'ana ' differ only in" in result.stderr
    assert "ids '7' and '007' differ only in" in result.stderr
