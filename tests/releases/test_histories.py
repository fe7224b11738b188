"""Histories that each release wrote replay under its rules, wrong outcomes and all.

If a test fails, mend the reader, never the files. Their snapshot steps hold a checksum of the
whole state, so verifying pins that too.

Release 0.1 wrote those in histories/, and expected.json has what it made of each. Release 0.2
wrote those in format-2/histories/, where each archive of exports has such a file beside it.
`tar -xf` gives the exports as they were written.
"""

import hashlib
import json
import shutil
import tarfile
from pathlib import Path

import pytest

from allocator.audit.export import read_export
from allocator.pool.history.replay import Replay
from tests.releases.surface import printed

HERE = Path(__file__).parent
STORED, PACKED = HERE / "histories", HERE / "format-2" / "histories"
EXPECTED = json.loads((STORED / "expected.json").read_text())
"""What release 0.1 made of each history in `STORED`."""
RECORDED = {f"format-1/{name}": expected for name, expected in EXPECTED.items()} | {
    f"format-2/{name}": expected
    for file in sorted(PACKED.glob("*.json"))
    for name, expected in json.loads(file.read_text()).items()
}
SEED = "the seed of the recorded histories"

each_history = pytest.mark.parametrize("name", RECORDED)


@pytest.fixture(scope="module")
def exports(tmp_path_factory):
    """The file of each history, by its name in `RECORDED`."""
    files = {f"format-1/{file.stem}": file for file in STORED.glob("*.jsonl")}
    folder = tmp_path_factory.mktemp("format-2")
    for packed in PACKED.glob("*.tar.xz"):
        with tarfile.open(packed) as archive:
            for member in archive:
                file = folder / member.name
                file.write_bytes(archive.extractfile(member).read())
                files[f"format-2/{file.stem}"] = file
    return files


def answer(*arguments):
    return json.loads(printed(*arguments, "--json", env={"lottery_seed": SEED}))


def test_no_history_is_missing_or_left_out(exports):
    assert sorted(exports) == sorted(RECORDED)


@each_history
def test_it_verifies_with_its_digests(exports, name):
    report, recorded = answer("verify", exports[name]), RECORDED[name]["report"]
    assert {field: report[field] for field in recorded} == recorded


@each_history
def test_it_gives_the_same_events_byte_for_byte(exports, name):
    archive = read_export(exports[name].read_text().splitlines, name)
    replay, outputs = Replay(archive.open(archive.starts[0]), SEED), []
    for _ in replay:
        outputs += replay.pool.drain()[1]
    outputs += replay.pool.drain()[1]
    sent = b"\n".join(output.encode() for output in outputs)
    assert hashlib.sha256(sent).hexdigest() == RECORDED[name]["output_sha256"]


@each_history
def test_each_patient_is_explained_as_they_were(exports, name):
    file, recorded = exports[name], RECORDED[name]["statuses"]
    assert {id: answer("explain", file, id)["now"]["status"] for id in recorded} == recorded


def test_a_further_run_goes_on_from_the_runs_of_allocate(exports, tmp_path):
    """Release 0.2 gave these outcomes for the fifth run. `a` had a dose in the first."""
    runs, name = HERE / "format-2" / "runs", "format-2/allocate-runs"
    history = shutil.copy(exports[name], tmp_path)
    options = "--policy", runs / "policy.yaml", "--on", "2026-03-05", "--units", 2
    outcome = answer("allocate", runs / "roster.csv", "--history", history, *options)
    assert outcome["assignments"] == {"d": "open", "h": "open"}
    assert outcome["moves"] == {"a": "staff"}

    report, before = answer("verify", history), RECORDED[name]["report"]
    assert (report["rounds"], report["assignments"]) == (5, before["assignments"] + 2)
    assert before["digest"] in Path(history).read_text()
