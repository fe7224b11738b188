"""Real servers on loopback, the sample files beside the repository, and which tests are quick."""

import logging
import warnings
from contextlib import nullcontext
from pathlib import Path

import pytest

from tests.servers.deployment import Deployment
from tests.servers.guard import only_python, refuse
from tests.servers.kafka import EmbeddedBroker, Kafka, can_run_kafka
from tests.servers.processes import lacking
from tests.servers.redis import Redis

# The tests' own clients log every retry while a broker is down.
logging.getLogger("aiokafka").setLevel("CRITICAL")

# A test that uses one of these fixtures, even through another, is left out of `make quick`. A new
# fixture need not be added here, because it can ask for `programs`.
EXTERNAL = {"programs", "broker", "apache_kafka", "redis", "restored", "old_cluster", "chromium"}

# Files with external tests start before the rest, so that short files fill the gaps at the end. The
# soak leads because it is by far the longest. The service's tests run beside it because they mostly
# wait, which leaves its workers the processor.
FIRST = ("tests/faults/test_soak.py", "tests/service/")


def pytest_configure(config):
    config.addinivalue_line(
        "markers", "external: needs a server, a browser or another program, as its fixtures show"
    )


# The marks must be there before `-m` chooses by them.
@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        # A test may be given a fixture's name as a parameter, and ask for the fixture as it runs.
        parameters = item.callspec.params.values() if hasattr(item, "callspec") else ()
        if EXTERNAL & {*item.fixturenames, *(p for p in parameters if isinstance(p, str))}:
            item.add_marker("external")
    slow = {item.path for item in items if is_external(item)}
    items.sort(key=lambda item: (item.path not in slow, turn(item)))


def turn(item):
    """The place of the first entry of FIRST that holds the test, or the place after them all."""
    return next((n for n, start in enumerate(FIRST) if item.nodeid.startswith(start)), len(FIRST))


def is_external(item):
    return item.get_closest_marker("external") is not None


@pytest.hookimpl(wrapper=True)
def pytest_runtest_setup(item):
    with nullcontext() if is_external(item) else only_python():
        return (yield)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    with nullcontext() if is_external(item) else only_python():
        return (yield)


@pytest.fixture(autouse=True)
def no_unmarked_server(request):
    """Catches a quick test that asks, as it runs, for a server that an earlier test started."""
    yield
    if not is_external(request.node) and (used := EXTERNAL.intersection(request.fixturenames)):
        refuse(f"uses the fixture `{min(used)}`")


@pytest.fixture(scope="session")
def programs():
    """For a test or a fixture that starts a server, a browser or another program by itself."""


@pytest.fixture(scope="session")
def shared():
    folder = Path(__file__).parents[2] / "shared"
    if not (folder / "cases").is_dir():
        pytest.skip("the public sample files are not in ../shared")
    return folder


@pytest.fixture(scope="session")
def broker(tmp_path_factory):
    if can_run_kafka():
        server = Kafka(tmp_path_factory.mktemp("kafka"))
    else:
        try:
            lacking("Java and Maven, to run Apache Kafka")
        except pytest.skip.Exception:
            warnings.warn("no Java and Maven: testing against the embedded broker", stacklevel=1)
        server = EmbeddedBroker(tmp_path_factory.mktemp("broker"))
    with server:
        yield server


@pytest.fixture(scope="session")
def apache_kafka():
    """For a test that the embedded broker cannot stand in for."""
    if not can_run_kafka():
        lacking("Java and Maven, to run Apache Kafka")


@pytest.fixture(scope="session")
def redis(tmp_path_factory):
    """Shared, so never killed or flushed."""
    with Redis(tmp_path_factory.mktemp("redis")) as server:
        yield server


@pytest.fixture
def service(broker, redis, tmp_path):
    with Deployment(broker, redis.url, tmp_path) as deployment:
        yield deployment
