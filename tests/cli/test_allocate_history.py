import csv
import json
from collections import Counter
from pathlib import Path

import pytest
from typer.testing import CliRunner

from allocator.cli.app import app
from allocator.cli.inputs.exports import open_export
from allocator.cli.inputs.kept_histories import locked, resumed
from allocator.files import BadInput
from tests.releases.test_histories import SEED as RELEASED_SEED
from tests.releases.test_histories import STORED as RELEASED

HISTORY = Path("history.jsonl")
DOSES = {
    "resource": "consumable",
    "units": 100,
    "attributes": {
        "sofa": {"type": "integer"},
        "worker": {"type": "boolean", "default": False},
    },
    "priority": [{"lowest": "sofa"}],
    "categories": [
        {"name": "open", "share": "80%"},
        {"name": "reserve", "share": "20%", "eligible": {"worker": True}},
    ],
}
OPEN = {"categories": [{"name": "open", "share": "100%"}]}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("ALLOCATOR_LOTTERY_SEED", "s")
    set_policy(OPEN)


def set_policy(changes, version=1, name="doses"):
    Path("policy.yaml").write_text(
        json.dumps({"version": version, "pools": {name: DOSES | changes}})
    )


def command(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result


def run(day, rows, *options, units=None, header="patient,sofa,worker"):
    """`day` counts through March 2026, and `rows` are separated by spaces."""
    Path("list.csv").write_text("\n".join([header, *rows.split()]))
    options += ("--units", units) if units is not None else ()
    options += ("--on", f"2026-03-{day:02}") if day else ()
    return command(
        "allocate", "--policy", "policy.yaml", "list.csv", "--history", HISTORY, *options
    )


def served(*arguments, **options):
    return sorted(json.loads(run(*arguments, "--json", **options).stdout)["assignments"])


def verified():
    return json.loads(command("verify", HISTORY, "--json").stdout)


def outcomes(*arguments, **options):
    run(*arguments, "-o", "out.csv", **options)
    with open("out.csv", encoding="utf-8-sig") as stream:
        return {row["patient"]: row["outcome"] for row in csv.DictReader(stream)}


@pytest.mark.parametrize("dated", [True, False])
def test_ten_daily_runs_of_two_doses_give_a_fifth_to_the_reserve_and_nobody_two(dated):
    set_policy({})
    rows = " ".join(f"p{n},{n},{n >= 30}" for n in range(40))
    awards = [
        award
        for day in range(1, 11)
        for award in json.loads(run(day * dated, rows, "--json", units=2).stdout)[
            "assignments"
        ].items()
    ]
    assert Counter(category for _, category in awards) == {"open": 16, "reserve": 4}
    assert len({patient for patient, _ in awards}) == 20
    report = verified()
    assert (report["rounds"], report["assignments"], report["unchecked_rounds"]) == (10, 20, 0)
    why = json.loads(command("explain", HISTORY, "p2", "--json").stdout)["decision"]
    assert (why["round"], why["served_through"]) == (2, "open")


def test_cumulative_rounds_go_on_too_and_a_holder_may_change_category():
    set_policy({"resource": "reusable", "rounds": "cumulative"})
    rows = "a,1,yes b,2, c,3, d,4, e,5, f,6,"
    assert served(1, "a,1,yes", units=1) == ["a"]
    assert outcomes(2, rows, units=5)["e"] == "assigned"
    assert '"a","served earlier","reserve"' in Path("out.csv").read_text()
    assert served(3, rows) == []
    assert verified()["rounds"] == 3


def test_with_its_moves_a_cumulative_history_gives_the_reserve_its_fifth():
    set_policy({"rounds": "cumulative"})
    rows, counted = " ".join(f"p{n},{n},{n % 2}" for n in range(40)), {}
    for day in range(1, 11):
        result = run(day, rows, "--json", units=2)
        found = json.loads(result.stdout)
        assert ("now count in another category" in result.stderr) == ("moves" in found)
        counted |= found["assignments"] | found.get("moves", {})
    assert Counter(counted.values()) == {"open": 16, "reserve": 4}


def test_the_list_is_the_whole_truth_each_day():
    assert served(1, "a,1 b,2 c,3 d,4 e,5 f,6", units=1) == ["a"]
    assert outcomes(2, "a,1 c, d,? e,5 f,0", units=1) == {
        "f": "assigned",
        "e": "waiting",
        "a": "served earlier",
        "c": "incomplete",
        "d": "incomplete",
    }
    assert served(3, "b,2 e,5", units=1) == ["b"]
    assert verified()["rounds"] == 3


def test_unused_doses_carry_over_and_no_units_is_no_delivery():
    assert served(1, "a,1", units=3) == ["a"]
    assert served(2, "b,1 c,2 d,3") == ["b", "c"]
    assert served(3, "d,3") == []


def test_a_reusable_unit_is_held_until_its_holder_is_off_the_list():
    set_policy(OPEN | {"resource": "reusable"})
    assert served(1, "a,5 b,6", units=1) == ["a"]
    assert served(2, "a,9 b,1") == []
    assert served(3, "b,2 c,3") == ["b"]
    assert served(4, "b,2 c,3 d,4", units=2) == ["c"]
    assert verified()["assignments"] == 3


def test_an_offer_counts_as_taken():
    set_policy(OPEN | {"offer_expires_after": "1h"})
    assert served(1, "a,1 b,2 c,3", units=2) == ["a", "b"]
    assert served(2, "a,1 c,3") == []
    assert verified()["assignments"] == 2


@pytest.mark.parametrize("limit", [None, "5d"])
def test_a_recipient_who_comes_back_is_served_again_only_if_the_policy_allows(limit):
    set_policy(OPEN | ({"not_again_within": limit} if limit else {}))
    run(1, "a,1 b,2", units=1)
    run(2, "b,2")
    back = run(3, "a,1 b,2", "--json", units=1)
    assert list(json.loads(back.stdout)["assignments"]) == ["b" if limit else "a"]
    assert ("came back and are served again: a" in back.stderr) == (limit is None)


def test_the_first_day_on_the_list_is_the_arrival_and_leaving_loses_the_place():
    set_policy(OPEN | {"priority": ["arrival"]})
    for day, rows in enumerate(["a,1", "a,1 b,1", "c,1 b,1"], 1):
        run(day, rows, units=0)
    assert [served(day, "a,1 c,1 b,1", units=1) for day in (4, 5, 6)] == [["b"], ["c"], ["a"]]


def test_arrival_times_count_even_after_noon_and_values_stay_fresh():
    sofa = {"sofa": {"type": "integer", "fresh_for": "1h"}}
    set_policy(OPEN | {"priority": ["arrival"], "attributes": sofa})
    rows = "d,1,2026-03-09T10:00 c,1,2026-03-08T10:00 b,1,2026-03-02T18:00 a,1,2026-02-01T10:00"
    order = [served(day, rows, units=1, header="id,sofa,arrival") for day in (2, 2, 3, 3)]
    assert order == [["a"], ["b"], ["c"], ["d"]]
    assert verified()["rounds"] == 4


def test_a_birthday_between_runs_counts():
    age = {"attributes": {"born": {"type": "date"}}, "scores": {"age": [{"years_since": "born"}]}}
    set_policy(OPEN | age | {"eligible": {"age": {"min": 18}}, "priority": ["lottery"]})
    assert served(1, "a,2008-03-02", units=1, header="id,born") == []
    assert served(2, "a,2008-03-02", header="id,born") == ["a"]
    assert verified()["flags"] == 0


def test_a_soft_reserve_and_a_longest_wait_run_on_the_calendar():
    reserve = DOSES["categories"][1] | {"spill_after": "2d"}
    set_policy({"categories": [DOSES["categories"][0], reserve], "max_wait": "3d"})
    rows = " ".join(f"p{n},{n}" for n in range(7))
    assert "reserve keeps 1 free" in run(1, rows, units=5).stderr
    assert (served(2, rows), served(3, rows)) == ([], ["p4"])
    assert outcomes(5, rows, units=1)["p5"] == "timed out"
    assert verified()["assignments"] == 5


def test_a_second_run_on_one_day_is_a_further_round_and_says_so():
    run(1, "a,1 b,2", units=1)
    again = run(1, "a,1 b,2", "--json", units=1)
    assert "already has a run on 2026-03-01; this is a further round, with 1 more" in again.stderr
    assert json.loads(again.stdout)["assignments"] == {"b": "open"}


def test_a_new_version_of_the_policy_takes_over():
    run(1, "a,1 b,2 c,3", units=1)
    set_policy(OPEN | {"priority": [{"highest": "sofa"}]}, version=2)
    assert served(2, "a,1 b,2 c,3", units=1) == ["c"]
    assert verified()["rounds"] == 2


def test_a_made_up_seed_is_shown_and_needed_from_then_on(monkeypatch):
    monkeypatch.delenv("ALLOCATOR_LOTTERY_SEED")
    seed = run(1, "a,1 b,2", units=1).stderr.split("--seed ")[1].split()[0]
    assert seed not in HISTORY.read_text()
    with pytest.raises(BadInput, match="give the seed of its first run"):
        run(2, "b,2", units=1)
    assert list(
        json.loads(run(2, "b,2", "--seed", seed, "--json", units=1).stdout)["assignments"]
    ) == ["b"]


def edit_history(old, new):
    assert old in HISTORY.read_text()
    HISTORY.write_text(HISTORY.read_text().replace(old, new))


def cut_history():
    HISTORY.write_text("".join(HISTORY.read_text().splitlines(keepends=True)[:-1]))


@pytest.mark.parametrize(
    ("before", "day", "rows", "options", "message"),
    [
        (None, 1, "b,2", [], "it reaches 2026-03-02, so --on cannot go back"),
        (None, 3, "b,2", ["--seed", "other"], "not the seed that its first run had"),
        (None, 3, "b,2 b,3", [], "already in row"),
        (None, 3, "7,1 b,2", [], "'007' was served, and the roster now has '7'"),
        (None, 3, "b,2", ["--explain", "nobody"], "no patient 'nobody'"),
        (lambda: Path("out.csv").mkdir(), 3, "b,2", ["-o", "out.csv"], "out.csv: Is a directory"),
        (lambda: set_policy({}), 3, "b,2", [], "in force with other content; raise `version`"),
        (lambda: set_policy(OPEN, 0), 3, "b,2", [], "version 1 of the policy is in force"),
        (lambda: set_policy({"resource": "reusable"}, 2), 3, "b,2", [], "a new history"),
        (lambda: set_policy(OPEN, name="beds"), 3, "b,2", [], "history of pool 'doses'"),
        (lambda: edit_history('sofa\\":2', 'sofa\\":0'), 3, "b,2", [], "changed after being"),
        (cut_history, 3, "b,2", [], "cannot be replayed"),
        (lambda: HISTORY.write_text(""), 3, "b,2", [], "not a history"),
    ],
)
def test_a_run_that_fails_leaves_the_file_as_it_was(before, day, rows, options, message):
    run(2, "007,1 b,2", units=1)
    if before:
        before()
    stored = HISTORY.read_bytes()
    with pytest.raises(BadInput, match=message):
        run(day, rows, *options, units=1)
    assert HISTORY.read_bytes() == stored
    assert not list(Path().glob(".allocator-*"))


def test_one_run_at_a_time_uses_a_history_under_whichever_name():
    run(1, "a,1 b,2", units=1)
    HISTORY.rename("real.jsonl")
    HISTORY.symlink_to("real.jsonl")
    with locked(Path("real.jsonl")), pytest.raises(BadInput, match="another run is using it"):
        run(2, "b,2", units=1)
    assert served(2, "b,2", units=1) == ["b"]
    assert HISTORY.is_symlink()


def test_a_history_is_private_until_its_owner_shares_it():
    run(1, "a,1 b,2", units=1)
    assert HISTORY.stat().st_mode & 0o777 == 0o600
    HISTORY.chmod(0o660)
    assert "1 no longer listed, so they have left: a" in run(2, "b,2").stderr
    assert HISTORY.stat().st_mode & 0o777 == 0o660


def test_a_returning_or_timed_out_patient_is_not_made_new_by_an_old_arrival_time():
    set_policy(OPEN | {"priority": ["arrival"], "max_wait": "2d"})
    a, b, c = "a,1,2026-03-01T08:00", "b,1,2026-03-01T09:00", "c,1,2026-03-04T08:00"
    timed = {"header": "id,sofa,arrival"}
    assert served(1, f"{a} {b}", units=1, **timed) == ["a"]
    assert served(2, b, **timed) == []
    for day in (4, 5):
        found = outcomes(day, f"{a} {b} {c}", units=1, **timed)
        assert (found["a"], found["b"]) == ("served earlier", "timed out")
    assert verified()["assignments"] == 2


@pytest.mark.parametrize("name", ["from-a-snapshot", "checks-owed", "offers", "mixed-0"])
def test_an_export_of_format_1_goes_on(name, monkeypatch):
    monkeypatch.setenv("ALLOCATOR_LOTTERY_SEED", RELEASED_SEED)
    HISTORY.write_bytes((RELEASED / f"{name}.jsonl").read_bytes())
    before, old = verified(), resumed(HISTORY, open_export(HISTORY).pool, RELEASED_SEED).pool
    policy = old.policy.model_dump(mode="json", by_alias=True, exclude_defaults=True)
    document = {"version": old.version, "pools": {old.name: policy}}
    Path("policy.yaml").write_text(json.dumps(document))
    assert served(None, "newcomer,1,yes", "--on", "2099-01-01", units=50) == ["newcomer"]
    after = verified()
    assert (after["round"], after["assignments"]) == (
        before["round"] + 1,
        before["assignments"] + 1,
    )
