import json
import os
import pty
import subprocess
from datetime import UTC, datetime, timedelta

import pytest

from allocator.cli.inputs.censuses import read_census
from allocator.cli.inputs.rosters import RosterFile
from tests.feeds.hospital import adt, pid, pv1
from tests.pool.ward import Ward
from tests.servers.deployment import COMMAND, arrived, environment
from tests.service.policies import icu, subjects

FEED = {"attributes": {"sofa": {"observation": "96790-1"}}}


def read(folder, ward, text, prefix=None):
    (folder / "census.csv").write_text(text)
    return read_census(RosterFile(folder / "census.csv", None, None), ward.pool, prefix)


@pytest.mark.parametrize(
    ("feed", "known", "written", "prefix", "listed", "doubtful"),
    [
        (None, "1", "1 2", None, "1 2", {}),
        ({"authority": "HOSP"}, "", "1 NHS|2", None, "HOSP|1 NHS|2", {}),
        ({"authority": "HOSP"}, "1", "1 2", None, "1 2", {}),
        ({"authority": "HOSP"}, "HOSP|1 2", "1 2 3", None, "HOSP|1 2 HOSP|3", {}),
        ({}, "HOSP|1", "1 2", None, "HOSP|1 HOSP|2", {}),
        ({}, "Patient/1", "1 2", None, "Patient/1 Patient/2", {}),
        ({}, "HOSP|1 HOSP|007", "1 7", None, "HOSP|1", {"HOSP|007": "7"}),
        ({"authority": "HOSP"}, "NHS|9", "9", None, "", {"NHS|9": "9"}),
        ({}, "SOUTH|1", "NORTH|1", None, "NORTH|1", {}),
        ({}, "SOUTH|1 2", "1 2", "NORTH|", "NORTH|1 NORTH|2", {}),
    ],
)
def test_ids_are_read_as_the_feed_writes_them(
    tmp_path, feed, known, written, prefix, listed, doubtful
):
    ward = Ward(feed=None if feed is None else FEED | feed)
    for name in known.split():
        ward.arrive(name)
    census = read(tmp_path, ward, "\n".join(["patient", *written.split()]), prefix)
    assert (set(census.patients), census.doubtful) == (set(listed.split()), doubtful)
    spared = {name for name in known.split() if not census.covers(name)}
    assert spared == (set(known.split()) if prefix else doubtful.keys())


def test_a_merged_id_stands_for_its_survivor(tmp_path):
    ward = Ward()
    ward.arrive("HOSP|old")
    ward.send("patient.merged", "HOSP|new", replaces="HOSP|old")
    assert list(read(tmp_path, ward, "patient\nold\n").patients) == ["HOSP|new"]


def test_only_a_category_of_the_pool_records_a_unit(tmp_path, capsys):
    census = read(tmp_path, Ward(), "patient,category,sofa\na,Open,\nb,surgical,3\nc,,4\n")
    assert [one[1:3] for one in census.patients.values()] == [
        ({}, "open"),
        ({"sofa": 3}, None),
        ({"sofa": 4}, None),
    ]
    (remark,) = capsys.readouterr().err.splitlines()
    assert "'surgical' is not one of open" in remark


def answering(service, answer, *arguments):
    """The exit status of a command at a terminal."""
    keyboard, terminal = pty.openpty()
    with open(keyboard, "wb", buffering=0) as keys, open(terminal) as stdin:
        keys.write(answer)
        command, env = [*COMMAND, *map(str, arguments)], environment(service.variables)
        return subprocess.run(command, env=env, stdin=stdin, capture_output=True).returncode


def test_a_census_mends_a_running_pool_once(service):
    admissions = [adt(person=pid(f"T-{n}^^^HOSP"), visit=pv1(stay=f"V-{n}")) for n in range(1, 5)]
    service.send(*(one.encode() for one in admissions), arrived("HOSP|T-1", sofa=1))
    service.start(icu(1, more=f"feed: {json.dumps(FEED)}")).ready()
    assert subjects(service.wait_for(1)) == ["HOSP|T-1"]
    census = service.folder / "census.csv"
    census.write_text("MRN;Name;SOFA\nT-2;Two;8\nT-5;Five;3\n")
    service.send(arrived("HOSP|T-6", sofa=20))
    command = "reconcile", "icu", census, "--column", "patient=MRN"

    def sent():
        return len(service.records("events")) - 6

    tried = service.command(*command)
    assert tried.returncode == 0, tried.stderr
    assert [(e["type"], e["subject"]) for e in map(json.loads, tried.stdout.splitlines())] == [
        ("allocator.patient.departed", "HOSP|T-3"),
        ("allocator.patient.departed", "HOSP|T-4"),
        ("allocator.patient.priority_updated", "HOSP|T-2"),
        ("allocator.patient.arrived", "HOSP|T-5"),
        ("allocator.patient.departed", "HOSP|T-1"),
    ]
    assert "changed after the census (1): HOSP|T-6" in tried.stderr
    unconfirmed = service.command(*command, "--apply", stdin="")
    assert unconfirmed.returncode == 2 and "remove 3 of the pool's 5" in unconfirmed.stderr
    assert (answering(service, b"n\n", *command, "--apply"), sent()) == (2, 0)
    assert (answering(service, b"y\n", *command, "--apply"), sent()) == (0, 5)
    again = service.command(*command, "--apply")
    assert (again.returncode, again.stdout, sent()) == (0, "", 5)
    assert subjects(service.wait_for(2, kind="made")) == ["HOSP|T-1", "HOSP|T-5"]

    census.write_text("patient\nT-6\n")
    os.utime(census, (0, 0))
    assert service.command(*command[:3], "--apply", "--yes").stdout == ""
    moment = datetime.now(UTC)
    ahead = service.command(*command[:3], "--taken", (moment + timedelta(hours=1)).isoformat())
    assert ahead.returncode == 2 and "time zone" in ahead.stderr
    assert service.command(*command[:3], "--taken", moment, "--apply", "--yes").returncode == 0
    assert subjects(service.wait_for(3, kind="made"))[-1] == "HOSP|T-6"
    assert service.command("verify", "icu").returncode == 0
    assert not service.records("dead-letters")
    unknown = service.command("reconcile", "hdu", census)
    assert unknown.returncode == 2 and "(pools: icu)" in unknown.stderr
