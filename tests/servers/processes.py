"""Servers on loopback that a test can kill and start again."""

import os
import signal
import socket
import time
from contextlib import contextmanager

import pytest

from allocator.service.embedded import end, launch

HOST = "127.0.0.1"


def lacking(what):
    """Skips the test, or fails it in CI, which must have everything."""
    if os.environ.get("CI") == "true":
        pytest.fail(f"CI needs {what}")
    pytest.skip(f"needs {what}")


def free_port():
    """A port that the system will offer to nobody else for a minute.

    A server takes seconds to bind its port, and a test beside this one could be given the same
    port meanwhile. A connection that the listening side closes first leaves the port in TIME_WAIT,
    where only a server that names the port can have it.
    """
    with socket.create_server((HOST, 0)) as listener:
        address = listener.getsockname()
        with socket.create_connection(address):
            listener.accept()[0].close()
    return address[1]


def until(condition, what="the condition", timeout=60, every=0.05):
    """Returns the condition's first true value."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(every)
    return value


@contextmanager
def hung(server):
    server.process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        server.process.send_signal(signal.SIGCONT)


class Server:
    def __init__(self, folder):
        self.folder, self.port, self.process = folder, free_port(), None
        self.address = f"{HOST}:{self.port}"
        self.command = []
        folder.mkdir(parents=True, exist_ok=True)

    def start(self):
        self.process = launch(self.command, self.port, self.folder, patience=120)
        return self

    def kill(self):
        end(self.process)

    def __enter__(self):
        return self.start()

    def __exit__(self, *error):
        self.kill()
