"""Apache Kafka as one KRaft node, and the embedded broker for where there is no Java."""

import asyncio
import fcntl
import hashlib
import shutil
import subprocess
from pathlib import Path

from aiokafka import AIOKafkaClient
from aiokafka.errors import KafkaError

from allocator.service.embedded import broker_command, free_port
from tests.servers.processes import HOST, Server, until

POM = Path(__file__).with_name("pom.xml")
CACHE = Path(__file__).parents[2] / ".cache"


def can_run_kafka():
    return bool(shutil.which("java") and shutil.which("mvn"))


def jars():
    folder = CACHE / f"kafka-{hashlib.sha256(POM.read_bytes()).hexdigest()[:8]}"
    CACHE.mkdir(exist_ok=True)
    with (CACHE / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not folder.exists():
            partial = folder.with_suffix(".partial")
            fetch = ["dependency:copy-dependencies", f"-DoutputDirectory={partial}"]
            subprocess.run(["mvn", "-q", "-B", "-f", POM, *fetch], check=True)
            partial.rename(folder)
    return folder


class Kafka(Server):
    apache = True

    def __init__(self, folder, listeners=None, properties=None, formatting=(), advertised=None):
        """`listeners` gives the port and protocol of each further one, by name."""
        super().__init__(folder)
        controller = free_port()
        clients = {"PLAIN": (self.port, "PLAINTEXT"), **(listeners or {})}
        every = {**clients, "CONTROLLER": (controller, "PLAINTEXT")}
        known_as = {name: port for name, (port, _) in clients.items()} | (advertised or {})
        config = {
            "process.roles": "broker,controller",
            "node.id": 1,
            "controller.quorum.voters": f"1@{HOST}:{controller}",
            "controller.listener.names": "CONTROLLER",
            "inter.broker.listener.name": "PLAIN",
            "listeners": ",".join(f"{n}://{HOST}:{port}" for n, (port, _) in every.items()),
            "advertised.listeners": ",".join(f"{n}://{HOST}:{p}" for n, p in known_as.items()),
            "listener.security.protocol.map": ",".join(f"{n}:{p}" for n, (_, p) in every.items()),
            "log.dirs": folder / "data",
            "log.index.size.max.bytes": 2**20,
            "auto.create.topics.enable": "false",
            "offsets.topic.replication.factor": 1,
            "offsets.topic.num.partitions": 1,
            "transaction.state.log.replication.factor": 1,
            "transaction.state.log.min.isr": 1,
            "transaction.state.log.num.partitions": 1,
            "group.initial.rebalance.delay.ms": 0,
            "group.min.session.timeout.ms": 1_000,
            "broker.session.timeout.ms": 4_000,
            "broker.heartbeat.interval.ms": 500,
            "log.cleaner.backoff.ms": 500,
            "log.cleaner.dedupe.buffer.size": 2**23,
            **(properties or {}),
        }
        file = folder / "server.properties"
        file.write_text("".join(f"{name}={value}\n" for name, value in config.items()))
        java = ["java", "-Xmx768m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1"]
        java += ["-Dorg.slf4j.simpleLogger.defaultLogLevel=warn", "-cp", f"{jars()}/*"]
        storage = ["kafka.tools.StorageTool", "format", "-t", "YWxsb2NhdG9yLXRlc3RzIQ", "-c", file]
        subprocess.run([*java, *storage, *formatting], check=True, capture_output=True)
        self.command = [*java, "kafka.Kafka", str(file)]

    def start(self):
        super().start()
        until(lambda: asyncio.run(self._answers()), "Kafka to start", timeout=120)
        return self

    async def _answers(self):
        client = AIOKafkaClient(bootstrap_servers=self.address, request_timeout_ms=5_000)
        try:
            await client.bootstrap()
            return bool(client.cluster.brokers())
        except KafkaError:
            return False
        finally:
            await client.close()


class EmbeddedBroker(Server):
    apache = False

    def __init__(self, folder):
        super().__init__(folder)
        self.command = broker_command(self.port)
