"""A small run of the simulated hospital. `python -m tests.hospital --show 3` explains a failure."""

import os
import re
import sys
from functools import cache
from pathlib import Path

import pytest

from tests.deployment.tools import ROOT, run
from tests.hospital.habits import OF_FORMATS, shares
from tests.hospital.judges import TRIALS, judge
from tests.hospital.truth import FEEDS

RELEASE = Path(__file__).parents[1] / "releases" / "release-0.2.tar.gz"


@cache
def verdict(trial, speaks):
    return judge(trial, speaks, patients=60 if trial in FEEDS else 40, stories=1)


@pytest.mark.parametrize("speaks", OF_FORMATS)
@pytest.mark.parametrize("trial", TRIALS)
def test_the_pool_is_right_about_every_patient(trial, speaks):
    found = verdict(trial, speaks)
    assert found.checks > 10
    assert not found.faults.total(), found.stories[0]


@pytest.mark.parametrize("speaks", OF_FORMATS)
def test_every_habit_occurs(speaks):
    assert {habit for feed in FEEDS for habit in verdict(feed, speaks).habits} == {*shares(speaks)}


def test_release_0_2_is_convicted_of_every_kind_of_fault(programs, tmp_path):
    run("tar", "-xzf", RELEASE, cwd=tmp_path)
    feeds = ["orders+leaving", "only-icu", "beds", "doses-inpatients"]
    command = [sys.executable, "-m", "tests.hospital", "--patients", 40, "--feed", *feeds]
    variables = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), str(ROOT)])}
    printed = run(*command, status=1, cwd=tmp_path, env=variables)
    assert f"Judging {tmp_path / 'allocator'} " in printed
    for speaks in OF_FORMATS:
        lines = "\n".join(line for line in printed.splitlines() if f" {speaks} " in line)
        for fault in ("need", "value", "given away", "kept", "two doses"):
            assert re.search(f"{fault} [1-9]", lines), printed
