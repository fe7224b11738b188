"""A policy file is read however it was saved, and each mistake comes with its line."""

import pytest

from allocator.files import BadInput, read_text
from allocator.policy.loading import load_policy
from allocator.policy.model import Policy
from tests.policy.example import TEXT, complaint, load


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("units: 20", "unit: 20", 5, "unknown key 'unit'"),
        ("round_every: 1.5s", "units: 3", 6, "'units' is repeated"),
        ("    resource: reusable\n", "", 3, "'resource' is missing"),
        ("reusable", "beds", 4, "'reusable' or 'consumable'"),
        ("units: 20", "units: -1", 5, "greater than or equal to 0"),
        ("units: 20", "units: true", 5, "must be a number"),
        ("    units: 20", "\tunits: 20", 5, "not valid YAML"),
        ("1.5s", "5", 6, "not a duration"),
        ("1.5s", "0s", 6, "at least 1ms"),
        ("min: 0, max: 24", "min: 25, max: 24", 8, "min is greater than max"),
        ("max: 24", "max: .nan", 8, "number"),
        ("default: false", "default: maybe", 12, "not true or false"),
        ("{min: 18}", "{minimum: 18}", 20, "unknown key 'minimum'"),
        ("{min: 18}", "{}", 20, "needs min, max, above or below"),
        ("{min: 18}", "[]", 20, "list of one or more"),
        ("{age: {min: 18}}", "\n      not:\n      age: {below: 18}", 21, "'not' has no value"),
        ("{min: 18}", "{min: , max: 99}", 20, "'min' has no value"),
        ("triage}, lottery]", "triage}, luck]", 21, "'arrival' or 'lottery'"),
        ("times: 2", "times: 0", 23, "greater than"),
        ("share: 70%", "share: 0.7", 27, "not a percentage"),
        ("share: 70%", "share: 70%, units: 3", 27, "either share or units"),
        ("spill_after", "spills_after", 33, "unknown key 'spills_after'"),
        ("  icu:", "  icu/a:", 3, "cannot hold /"),
        ("svi.csv", "gone.csv", 14, "gone.csv: No such file"),
        (TEXT, "", 1, "not a policy"),
        (TEXT, "a: &a [*a]", 1, "nested too deeply"),
    ],
)
def test_a_mistake_is_reported_once_with_its_line(tmp_path, old, new, line, cause):
    (message,) = complaint(tmp_path, (old, new)).splitlines()
    assert message.startswith(f"policy.yaml:{line}:")
    assert cause in message


def test_several_mistakes_are_reported_together(tmp_path):
    message = complaint(tmp_path, ("units: 20", "units: many"), ("10d", "ever"))
    assert [line.split(": ")[:2] for line in message.splitlines()] == [
        ["policy.yaml:5", "pools.icu.units"],
        ["policy.yaml:25", "pools.icu.max_wait"],
    ]


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(BadInput, match=r"none\.yaml: No such file"):
        load_policy(tmp_path / "none.yaml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_a_file_from_windows_is_the_same_policy(tmp_path, encoding):
    accent = ("vulnerable", "défavorisé")
    assert load(tmp_path, accent, ("\n", "\r\n"), encoding=encoding) == load(tmp_path, accent)


@pytest.mark.parametrize("raw", ["резерв".encode("cp1251"), "défavorisé".encode() + b"\xff"])
def test_text_that_would_be_garbled_is_refused_with_its_line(tmp_path, raw):
    (tmp_path / "file").write_bytes(b"first\n" + raw)
    with pytest.raises(BadInput, match=r"file:2: .* save it as UTF-8"):
        read_text(tmp_path / "file")


@pytest.mark.parametrize(
    "change",
    [
        ("90m", "1.5h"),
        ("share: 70%", "share: 70 %"),
        ("units: 20", 'units: "20"'),
        ("preferential: true", "preferential: yes"),
        ("[02139]", '["02139"]'),
        ("    units: 20", "    units: 20\n    rule: scu  # the default"),
        ("age: {type: integer, min: 0,", "age: {<<: {type: integer, min: 0, max: 1},"),
    ],
)
def test_another_spelling_is_the_same_policy(tmp_path, change):
    assert load(tmp_path, change) == load(tmp_path)


@pytest.mark.parametrize("change", [("0.75", "0.76"), ("[02139]", "[02140]"), ("frail}}", "fit}}")])
def test_a_change_deep_in_a_condition_is_another_policy(tmp_path, change):
    assert load(tmp_path, change) != load(tmp_path)


def test_a_lookup_table_is_part_of_the_policy(tmp_path):
    assert load(tmp_path, table="02139,0.3\nSW1A 1AA,0.8\n") != load(tmp_path)


@pytest.mark.parametrize("changes", [[], [("share: 70%", "share: 69.5%"), ("10%", "10.5%")]])
def test_a_policy_survives_storage_as_json(tmp_path, changes):
    policy = load(tmp_path, *changes)
    stored = policy.model_dump_json()
    again = Policy.model_validate_json(stored)
    assert (again, again.model_dump_json()) == (policy, stored)
    assert again.pools["icu"].weights == policy.pools["icu"].weights


USES_OF_SVI = (
    ("{svi: {above: 0.5}}", "{worker: true}"),
    ("{svi: {min: 0.75}}, ", ""),
    ("{highest: svi}, ", ""),
)


@pytest.mark.parametrize(
    "use",
    [
        ("{min: 18}", "{min: 18}, svi: {min: 1}"),
        ("{lowest: triage}", "{lowest: svi}"),
        ("[arrival]", "[{lowest: svi}]"),
        ("{when: {worker: true}, points: -1}", "{when: {not: {svi: {min: 1}}}, points: -1}"),
        ("{when: {worker: true}, points: -1}", "{attribute: svi, times: 2}"),
        ("{worker: true}, times", "{svi: {min: 1}}, times"),
        ("    lookups:", "      svi: {type: number}\n    lookups:"),
    ],
)
def test_a_table_is_read_as_numbers_wherever_the_pool_needs_them(tmp_path, use):
    policy = load(tmp_path, *USES_OF_SVI, use, table='1,"29,199"\n2,"1,104,000"')
    assert policy.pools["icu"].lookups["svi"].rows == {"1": 29_199, "2": 1_104_000}


def test_a_table_that_is_not_used_as_numbers_keeps_its_text(tmp_path, caplog):
    # A command that an earlier test ran in this process may have raised the level.
    caplog.set_level("WARNING", "allocator")
    policy = load(tmp_path, *USES_OF_SVI, table='1,"29,199"\n2,"1,104,000"')
    assert policy.pools["icu"].lookups["svi"].rows == {"1": "29,199", "2": "1,104,000"}
    assert "is read as text; declare the attribute" in caplog.text


def test_a_number_that_nothing_settles_is_refused_with_its_cell(tmp_path):
    assert complaint(tmp_path, table='postal_code,svi\n1,"29,199"\n2,"31,000"') == (
        "policy.yaml:14: pools.icu.lookups.svi: svi.csv:2: '29,199' may be 29199 or 29.199; "
        "write 29199 for the first, or 29,1990 for the second"
    )
