"""Real servers on loopback, and the sample files beside the repository."""

import logging
import warnings
from pathlib import Path

import pytest

from tests.servers.deployment import Deployment
from tests.servers.kafka import EmbeddedBroker, Kafka, can_run_kafka
from tests.servers.processes import lacking
from tests.servers.redis import Redis

# The tests' own clients log every retry while a broker is down.
logging.getLogger("aiokafka").setLevel("CRITICAL")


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
