import json
import subprocess
import sys
from pathlib import Path

import pytest
from jsonschema import Draft202012Validator
from ruamel.yaml import YAML
from typer.testing import CliRunner

from allocator.cli.app import app
from allocator.files import BadInput
from allocator.policy.presets import presets
from tests.policy import example
from tests.servers.deployment import arrived, run_command
from tests.service import policies

SCHEMA = Path(__file__).parents[2] / "docs" / "schemas" / "policy.json"
NAMES = [
    "antibody-reserve",
    "icu-triage",
    "outpatient-antiviral",
    "regional-icu",
    "vaccine-minimum-guarantee",
    "vaccine-over-and-above",
    "ventilator-bands",
    "weighted-lottery",
]


def policy(*arguments):
    return CliRunner().invoke(app, ["policy", *map(str, arguments)], catch_exceptions=False).stdout


def schema_errors(text):
    validator = Draft202012Validator(json.loads(policy("schema")))
    return [error.message for error in validator.iter_errors(YAML(typ="safe").load(text))]


@pytest.fixture
def icu(tmp_path):
    def write(old="", new=""):
        assert old in presets()["icu-triage"]
        file = tmp_path / "icu.yaml"
        file.write_text(presets()["icu-triage"].replace(old, new), encoding="utf-8")
        return file

    return write


@pytest.mark.parametrize("name", NAMES)
def test_a_preset_passes_the_check_and_the_schema_and_names_its_model(name, tmp_path):
    text = policy("new", name)
    (tmp_path / "policy.yaml").write_text(text, encoding="utf-8")
    assert "Categories, in order of precedence" in policy("check", tmp_path / "policy.yaml")
    assert schema_errors(text) == []
    comments = " ".join(line[2:] for line in text.splitlines() if line.startswith("# "))
    assert "Modelled on" in comments
    assert "not clinical advice" in comments


def test_new_without_a_name_lists_the_presets():
    assert [line.split()[0] for line in policy("new").splitlines()] == NAMES


def test_an_unknown_preset_is_bad_input_and_lists_the_known_ones():
    result = run_command("policy", "new", "icu")
    assert (result.returncode, result.stdout) == (2, "")
    assert all(name in result.stderr for name in NAMES)


def test_check_describes_a_policy_in_words(icu):
    words = policy("check", icu())
    assert "2 if sofa is at least 6 and at most 8" in words
    assert "2. vulnerable (20%, 4 of the opening stock, preferential)" in words
    assert "Ranked by lowest triage, then lowest age_band, then lottery." in words


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("{min: 6, max: 8,", "{min: 7, max: 8,", "leave a gap at sofa = 6"),
        ("{min: 6, max: 8,", "{min: 6, max: 9,", "overlap at sofa = 9"),
        ("share: 70%", "share: 60%", "add up to 90%"),
        ("{svi: {min: 0.75}}", "{age: {max: 12}}", "nobody could qualify for 'vulnerable'"),
        ("{lowest: triage}", "{lowest: score}", "'score' is not a declared attribute"),
    ],
)
def test_check_refuses_a_policy_that_would_treat_patients_wrongly(icu, old, new, cause):
    with pytest.raises(BadInput, match=rf"icu\.yaml:\d+: .*{cause}"):
        policy("check", icu(old, new))


def test_a_failed_check_exits_2_with_the_line_and_no_traceback(icu):
    file = icu("round_every", "rounds_every")
    line = 1 + file.read_text(encoding="utf-8").split("rounds_every")[0].count("\n")
    result = run_command("policy", "check", file)
    assert (result.returncode, result.stdout) == (2, "")
    assert result.stderr.startswith(f"{file}:{line}: ")
    assert result.stderr.endswith("unknown key 'rounds_every'\n")


def test_check_tells_a_separate_pool_with_reserves_what_it_is_missing(tmp_path):
    example.load(tmp_path)
    assert "`rounds: cumulative`" in policy("check", tmp_path / "policy.yaml")
    example.load(tmp_path, ("units: 20", "units: 20\n    rounds: cumulative"))
    assert "`rounds: cumulative`" not in policy("check", tmp_path / "policy.yaml")


def test_diff_names_pools_that_come_and_go_and_what_workers_would_refuse(tmp_path):
    old, new = tmp_path / "old.yaml", tmp_path / "new.yaml"
    old.write_text(policies.icu() + policies.pool("hdu") + policies.pool("same"))
    assert policy("diff", old, old) == "No pool changes.\n"
    new.write_text(policies.icu(resource="consumable") + policies.pool("same") + policies.pool("x"))
    assert policy("diff", old, new).splitlines() == [
        "Workers will not put it in force until its `version` is above 1.",
        "",
        "Pool icu",
        "  resource changes from reusable to consumable.",
        "  Workers will refuse another resource under the same name.",
        "",
        "Pool hdu",
        "  It is dropped.",
        "",
        "Pool x",
        "  It is new. `allocator policy check` describes it.",
    ]


def test_a_live_diff_names_the_patients_and_changes_nothing(service):
    old = service.policy(policies.icu(units=1))
    new = service.policy(policies.icu(1, version=2, more="eligible: {sofa: {min: 5}}"))
    nothing_yet = service.command("policy", "diff", old, new, "--live")
    assert nothing_yet.returncode == 2 and "no worker has run" in nothing_yet.stderr
    service.send(arrived("holder", sofa=1), arrived("mild", sofa=3), arrived("grave", sofa=9))
    worker = service.start(old).ready()
    service.wait_for(1)
    done = service.command("policy", "diff", old, new, "--live")
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.splitlines() == [
        "Version 1 becomes version 2.",
        "",
        "Pool icu",
        '  eligible changes from "everyone" to "sofa is at least 5".',
        "  Would become ineligible (1):",
        "    mild",
        "  Would enter the front of the queue for open (1):",
        "    grave",
        "  Would leave the front of the queue for open (1):",
        "    mild",
        "  First for open would be grave, in place of mild.",
        "  Workers need --force, since this policy would leave 1 of the patients waiting in icu "
        "ineligible.",
    ]
    other = service.command("policy", "diff", new, new, "--live")
    assert "OLD is not what is in force" in other.stderr and "mild" in other.stdout
    assert worker.metric("policy_version") == 1


def test_the_committed_schema_is_current():
    remedy = "run `allocator policy schema > docs/schemas/policy.json`"
    assert SCHEMA.read_text(encoding="utf-8") == policy("schema"), remedy
    Draft202012Validator.check_schema(json.loads(policy("schema")))


def test_the_schema_accepts_every_section():
    assert schema_errors(example.TEXT) == []


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("round_every", "rounds_every"),
        ("max_wait: 10d", "max_wait: 10 days"),
        ("max_wait: 10d", "max_wait:"),
        ("units: 20", "units: -1"),
        ("name: open, share: 70%", "name: open"),
        ("share: 70%", "share: 0.7"),
        ("{age: {min: 18}}", "{age: {from: 18}}"),
        ("{lowest: triage}", "{least: triage}"),
    ],
)
def test_the_schema_refuses_a_wrong_shape(old, new):
    assert old in example.TEXT
    assert schema_errors(example.TEXT.replace(old, new))


def test_check_warns_of_an_ambiguous_cell_and_gives_the_hash_that_0_2_gave(tmp_path):
    example.load(tmp_path, table="postal_code;svi\n02139;1.250\n10001;0\n")
    command = [sys.executable, "-m", "allocator", "policy", "check", str(tmp_path / "policy.yaml")]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "10d9e0f7be64c4191f678cb64e45be73d4ddc04586e887611961a595dcff7692" in done.stdout
    assert done.stderr.replace(f"{tmp_path}/", "") == (
        "policy.yaml:14: pools.icu.lookups.svi: svi.csv:2: '1.250' may be 1250 or 1.25; "
        "write 1250 for the first, or 1.2500 for the second. It is read as 1.25\n"
    )


def test_a_worker_logs_the_same_warning_as_a_line_of_json(tmp_path):
    example.load(tmp_path, table="postal_code;svi\n02139;1.250\n10001;0\n")
    # With no seed it stops before it reaches for any server.
    done = run_command("run", "--policy", tmp_path / "policy.yaml")
    logged = json.loads(done.stderr.splitlines()[0])
    assert (done.returncode, logged["level"]) == (2, "warning")
    assert "svi.csv:2: '1.250' may be 1250 or 1.25" in logged["message"]
