"""Keeps a test that starts a server, a browser or another program out of the quick set."""

import os
import subprocess
import sys
from contextlib import contextmanager

import pytest

# With these arguments, Python itself starts servers or installs packages.
_STARTERS = ({"allocator", "demo"}, {"allocator", "--embedded"}, {"-m", "pip"}, {"-m", "venv"})


def is_plain_python(command):
    """Whether the command runs this Python, and has no argument that is known to start more."""
    if isinstance(command, str | bytes | os.PathLike):
        return False
    program, *arguments = map(os.fsdecode, command)
    starts_more = any(words <= set(arguments) for words in _STARTERS) and "--help" not in arguments
    return program == sys.executable and not starts_more


def refuse(action):
    pytest.fail(
        f"This test {action}, but nothing marks it as external, so `make quick` would run it. "
        "Have the test or its fixture ask for the fixture `programs`."
    )


@contextmanager
def only_python():
    """Fails the test before it starts anything but plain Python."""
    start = subprocess.Popen.__init__

    def guarded(self, args, *more, **options):
        if not is_plain_python(args):
            refuse(f"starts {args}")
        start(self, args, *more, **options)

    # A patch of its own outlasts a test's call of `monkeypatch.undo`.
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(subprocess.Popen, "__init__", guarded)
        patch.setattr(os, "system", lambda command: refuse(f"starts {command}"))
        yield
