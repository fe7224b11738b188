"""The commands that need no server, on a system or a pool with sites."""

import csv
import json
from pathlib import Path

import openpyxl
import pytest
from typer.testing import CliRunner

from allocator.allocation.census import compare
from allocator.cli.app import app
from allocator.cli.inputs.censuses import read_census
from allocator.cli.inputs.rosters import RosterFile
from allocator.files import BadInput
from allocator.policy.presets import presets
from tests.cli.test_allocate_history import command, run, served, verified
from tests.pool.region import Region, regional, sites
from tests.servers.deployment import run_command

SYSTEM = {
    "categories": [{"name": "open", "units": 2, "priority": [1, 2, 3]}],
    "sites": {"north": "1", "south": 1.0},
    "reach": {"1": ["north", "south"], "2": ["north"], "3": None},
}
HEADER = "patient,sofa,at"
ROWS = "a,1,North b,2,clinic c,3,south d,4,west"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("ALLOCATOR_LOTTERY_SEED", "s")
    set_policy()


def set_policy(**changes):
    plain = {
        "resource": "reusable",
        "priority": [{"lowest": "sofa"}],
        "categories": [{"name": "open", "share": "100%"}],
    }
    pool = {key: value for key, value in regional(**plain | changes).items() if value is not None}
    for site in pool["sites"].values():
        site["sends_to"] = list(site["sends_to"])
    Path("policy.yaml").write_text(json.dumps({"version": 1, "pools": {"icu": pool}}))


def written(name, content):
    Path(name).write_text(content if isinstance(content, str) else json.dumps(content))
    return name


def refused(*arguments):
    with pytest.raises(BadInput) as error:
        CliRunner().invoke(app, list(arguments), catch_exceptions=False)
    return str(error.value)


def test_check_reads_the_sites_that_solve_prints():
    system = written("system.json", SYSTEM)
    assert "at south: 1" in command("solve", system).stdout
    matching = json.loads(command("solve", system, "--json").stdout)
    assert matching["sites"] == {"1": "south", "2": "north"}
    checked = json.loads(command("check", system, written("m.json", matching), "--json").stdout)
    assert (checked["axioms"][-1], checked["violations"]) == ("sites", [])
    wrong = written("m.json", matching | {"sites": {"1": "north", "2": "north"}})
    result = CliRunner().invoke(app, ["check", system, wrong])
    assert result.exit_code == 1 and "site 'north' gives out 2 units but has 1" in result.stdout


def test_a_reach_for_a_misspelt_patient_is_pointed_out():
    system = written("system.json", SYSTEM | {"reach": {"01": ["north"]}})
    assert "reach names 01, whom no category ranks" in command("solve", system).stderr


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"sites": None}, "reach needs sites"),
        ({"sites": {"north": "many"}}, "site 'north': units must be"),
        ({"reach": {"1": ["west"]}}, "the reach of 1 has 'west', which is not a site"),
        ({"reach": {"1": "north"}}, "the reach of 1 must be a list"),
    ],
)
def test_a_bad_region_is_named(changes, words):
    assert f"system.json: {words}" in refused("solve", written("system.json", SYSTEM | changes))


def test_allocate_says_where_each_patient_is_served():
    roster = written("list.csv", "\n".join([HEADER, *ROWS.split()]))
    allocate = "allocate", "--policy", "policy.yaml", roster
    assert json.loads(command(*allocate, "--json").stdout)["sites"] == {"a": "south", "b": "north"}
    result = command(*allocate, "--units", "SOUTH=2", "-o", "out.csv")
    assert "'west' is not one of north, south, clinic" in result.stderr
    assert ["south", "2", "2", "1", "0"] in [line.split() for line in result.stdout.splitlines()]
    with open("out.csv", encoding="utf-8-sig") as stream:
        rows = [
            (row["patient"], row["outcome"], row["served at"]) for row in csv.DictReader(stream)
        ]
    assert rows[2:] == [("c", "assigned", "south"), ("d", "incomplete", "")]
    command(*allocate, "-o", "out.xlsx")
    assert list(openpyxl.load_workbook("out.xlsx")["sites"].values)[1] == ("north", 1, 1, 1, 1)


@pytest.mark.parametrize(
    ("units", "words"),
    [
        (["3"], "write SITE=N, for one of north, south, clinic"),
        (["west=3"], "write SITE=N"),
        (["north=-1"], "a whole number from 0"),
        (["north=1", "North=2"], "north is given twice"),
    ],
)
def test_units_need_a_site(units, words):
    options = [part for one in units for part in ("--units", one)]
    assert words in refused("allocate", "--policy", "policy.yaml", "list.csv", *options)


def test_a_history_of_doses_keeps_each_sites_stock():
    set_policy(resource="consumable", sites=sites(north=9, south=0))
    rows = "a,1,north b,2,north c,3,south"
    assert served(1, rows, header=HEADER, units="north=1") == ["a"]
    assert served(2, rows, header=HEADER, units="south=2") == ["c"]
    assert served(3, f"{rows} d,9,south", header=HEADER) == ["d"]
    assert "sites" in verified()["axioms"]


def test_a_list_may_miss_a_patient_on_the_day_of_their_transfer():
    set_policy(transfer_within="2d", sites=sites(north=1, clinic=(0, "north")))
    assert served(1, "a,1,clinic b,2,clinic", header=HEADER) == ["a"]
    missed = run(2, "b,2,clinic", "--json", header=HEADER)
    assert (
        json.loads(missed.stdout)["assignments"] == {}
        and "keeps for them: a (north)" in missed.stderr
    )
    for day in 3, 9:
        assert "served earlier" in run(day, "a,1,north b,2,clinic", header=HEADER).stdout
    assert served(10, "b,2,clinic", header=HEADER) == ["b"]


def test_simulate_compares_the_presets_sites_alone_and_together():
    options = "--policy", written("r.yaml", presets()["regional-icu"]), "--draws", "2"
    printed = command(
        "simulate", *options, "--over", "5d", "--stay", "2d", "--report", "r.html"
    ).stdout
    for words in "Each site, with the opening stock", "hospital is valley", "at another site than":
        assert words in printed and words in Path("r.html").read_text()
    alone, together = json.loads(command("simulate", *options, "--batches", "24", "--json").stdout)[
        "results"
    ]
    assert (alone["transfers"]["mean"], together["sites"]["north"]["units"]) == (0, 12)
    assert "only scu takes sites" in refused("simulate", *options, "--rule", "mma")


def reconciled(region, text, site=None):
    census = read_census(
        RosterFile(Path(written("c.csv", text)), None, None), region.pool, None, site
    )
    region.now += 1
    events = compare(region.pool, census.patients, region.at, census.covers).events
    region.deliver(*events)
    return sorted((event.kind.partition(".")[2], event.patient) for event in events)


def three_hospitals():
    region = Region(transfer_within="1h", sites=sites(north=0, south=1, clinic=(0, "south")))
    for name, site in ("n1", "north"), ("n2", "north"), ("s1", "south"), ("c1", "clinic"):
        region.arrive(name, sofa=1 if name == "c1" else 5, at=site)
    region.round()
    return region


@pytest.mark.parametrize(
    ("text", "site"),
    [("patient\nn1", None), ("patient,at\nn1,NORTH", None), ("patient\nn1", "North")],
)
def test_one_hospitals_census_removes_nobody_elsewhere(text, site):
    assert reconciled(three_hospitals(), text, site) == [("departed", "n2")]


def test_a_census_puts_its_patients_and_their_units_at_its_site():
    region, text = three_hospitals(), "patient,sofa,category\nn1,,\nn2,,\nnew,4,open"
    assert reconciled(region, text, "north") == [("arrived", "new"), ("recorded", "new")]
    assert region.placed() == {"c1": "south", "new": "north"}
    assert (reconciled(region, text, "north"), region.conflicts()) == ([], ["site_overdrawn"])
    with pytest.raises(BadInput, match="has no site 'west'"):
        reconciled(region, text, "west")


def test_a_census_leaves_a_patient_on_the_way_and_then_finds_them():
    region = three_hospitals()
    region.depart("c1")
    assert reconciled(region, "patient,at\nn1,north\nn2,north\ns1,south\nx,clinic") == [
        ("arrived", "x")
    ]
    assert reconciled(region, "patient,category\ns1,\nc1,open", "south") == [("arrived", "c1")]
    region.expire(9_000)
    assert (region.placed(), region.conflicts()) == ({"c1": "south"}, [])


@pytest.mark.usefixtures("programs")
def test_the_demo_takes_a_patient_from_one_hospital_to_another():
    done = run_command("demo", "--region")
    assert done.returncode == 0, done.stderr
    scenes = [
        [line.split()[0] for line in one.splitlines()[1:]] for one in done.stdout.split("\n\n")
    ]
    assert (scenes[0].count("offered"), "refused by" in done.stdout) == (12, True)
    assert scenes[3:5] == [[], ["accepted"]] and scenes[5][0] == "released"
    assert "Flags: 0. Violations: 0. Dead letters: 0." in done.stdout
