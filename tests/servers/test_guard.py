"""Which tests are quick, and what a quick test may start."""

import os
import subprocess
import sys

import pytest

from tests.servers.deployment import COMMAND, run_command
from tests.servers.redis import Redis


def refused():
    return pytest.raises(pytest.fail.Exception, match="ask for the fixture `programs`")


def test_a_quick_test_cannot_start_a_server(tmp_path):
    server = Redis(tmp_path)
    with refused():
        server.start()
    assert server.process is None


@pytest.mark.parametrize(
    "command", ["true", ["true"], [*COMMAND, "demo"], [sys.executable, "-m", "pip", "--version"]]
)
def test_a_quick_test_cannot_start_a_program(command):
    with refused():
        subprocess.run(command)


def test_a_quick_test_cannot_start_a_shell():
    with refused():
        os.system("true")


def test_a_quick_test_may_run_the_command_line():
    assert run_command("demo", "--help").returncode == 0


@pytest.fixture
def status(programs):
    return subprocess.run(["true"]).returncode


def test_a_fixture_of_a_fixture_marks_a_test_and_lifts_the_guard(status, request):
    assert request.node.get_closest_marker("external")
    assert status == subprocess.run(["true"]).returncode == 0


@pytest.mark.parametrize("name", ["programs"])
def test_a_parameter_that_names_a_fixture_marks_a_test(name, request):
    assert request.node.get_closest_marker("external")
