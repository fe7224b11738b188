"""The list of commands: help, the version and shell completion."""

import re
import shlex
import subprocess
import sys

import pytest

from allocator.cli.app import COMMANDS, load_command
from allocator.pool.history.records import FORMAT
from tests.releases.surface import printed
from tests.servers.deployment import COMMAND, environment, run_command

NAMES = [name for group in COMMANDS.values() for name in group]


@pytest.mark.parametrize("name", NAMES)
def test_help_shows_no_python_type(name):
    inner = getattr(load_command(name), "commands", ())
    for words in ([], [name], *([name, one] for one in inner)):
        text = printed(*words, "--help")
        assert "Usage:" in text
        assert re.findall(r"<(?:bool|str|int|float|path|list|date)\S*", text) == []
        assert "[[" not in text


def test_help_names_the_value_of_an_option_and_none_for_a_flag():
    text = " ".join(printed("run", "--help").split())
    assert "--policy FILE The policy" in text
    assert "--embedded Start a broker" in text


def test_the_list_of_commands_imports_none_of_them():
    command = [sys.executable, "-X", "importtime", *COMMAND[1:], "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = set(re.findall(r"\| +(\S+)$", done.stderr, re.MULTILINE))
    assert "typer" in loaded
    assert not loaded & {"numpy", "pydantic", "asyncio", *(f"allocator.cli.{n}" for n in NAMES)}
    assert all(name in done.stdout for name in NAMES)


def test_the_version_names_every_format_that_it_reads():
    done = run_command("--version")
    formats = re.fullmatch(r"allocator \d+\.\d+\S* \(reads stored formats: (.*)\)\n", done.stdout)
    assert (done.returncode, list(map(int, formats[1].split(",")))) == (0, [*range(1, FORMAT + 1)])


@pytest.mark.parametrize(
    ("typed", "offered"),
    [("ex", ["explain"]), ("verify --pub", ["--published"]), ("policy ch", ["check"])],
)
@pytest.mark.usefixtures("programs")
def test_bash_completes_commands_and_their_options(typed, offered, tmp_path):
    program = tmp_path / "allocator"
    program.write_text(f'#!/bin/sh\nexec {shlex.join(COMMAND)} "$@"\n')
    program.chmod(0o755)
    script = f"""
        eval "$({program} --show-completion)"
        COMP_WORDS=(allocator {typed}) COMP_CWORD={len(typed.split())}
        $(complete -p allocator | sed -E 's/.*-F ([^ ]+).*/\\1/') {program}
        echo "${{COMPREPLY[@]}}"
    """
    done = subprocess.run(
        ["bash", "-c", script], env=environment({}), capture_output=True, text=True
    )
    assert done.stdout.split() == offered, done.stderr
