"""Apache Kafka as KRaft nodes, and the embedded broker for where there is no Java."""

import asyncio
import fcntl
import hashlib
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path

from aiokafka import AIOKafkaClient
from aiokafka.errors import KafkaError

from allocator.service.embedded import broker_command
from tests.servers.processes import HOST, Server, free_port, until
from tests.servers.proxy import Proxy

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

    def __init__(
        self, folder, listeners=None, properties=None, formatting=(), advertised=None, quorum=None
    ):
        """`listeners` gives the port and protocol of each further one, by name.

        `quorum` is its number from 1, and the port of each node's controller.
        """
        super().__init__(folder)
        node, controllers = quorum or (1, [free_port()])
        controller, copies = controllers[node - 1], len(controllers)
        voters = [f"{n}@{HOST}:{port}" for n, port in enumerate(controllers, 1)]
        clients = {"PLAIN": (self.port, "PLAINTEXT"), **(listeners or {})}
        every = {**clients, "CONTROLLER": (controller, "PLAINTEXT")}
        known_as = {name: port for name, (port, _) in clients.items()} | (advertised or {})
        config = {
            "process.roles": "broker,controller",
            "node.id": node,
            "controller.quorum.voters": ",".join(voters),
            "controller.listener.names": "CONTROLLER",
            "inter.broker.listener.name": "PLAIN",
            "listeners": ",".join(f"{n}://{HOST}:{port}" for n, (port, _) in every.items()),
            "advertised.listeners": ",".join(f"{n}://{HOST}:{p}" for n, p in known_as.items()),
            "listener.security.protocol.map": ",".join(f"{n}:{p}" for n, (_, p) in every.items()),
            "log.dirs": folder / "data",
            "log.index.size.max.bytes": 2**20,
            "auto.create.topics.enable": "false",
            "offsets.topic.replication.factor": copies,
            "offsets.topic.num.partitions": 1,
            "transaction.state.log.replication.factor": 1,
            "transaction.state.log.min.isr": 1,
            "transaction.state.log.num.partitions": 1,
            "group.initial.rebalance.delay.ms": 0,
            "group.min.session.timeout.ms": 1_000,
            "broker.session.timeout.ms": 4_000,
            "broker.heartbeat.interval.ms": 500,
            "leader.imbalance.check.interval.seconds": 10,
            "log.cleaner.backoff.ms": 500,
            "log.cleaner.dedupe.buffer.size": 2**23,
            **(properties or {}),
        }
        self.file = file = folder / "server.properties"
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


class Cluster:
    """Brokers that the tests reach at `address`, and workers through proxies at `bootstrap`."""

    apache = True

    def __init__(self, folder, size):
        controllers = [free_port() for _ in range(size)]
        # A server ends with the thread that started it, so these are kept.
        self._threads = ThreadPoolExecutor(size)
        self._names = [Proxy(free_port()) for _ in controllers]
        self._announced = [Proxy(name.target) for name in self._names]

        def make(n):
            listeners = {"RELAYED": (self._names[n].target, "PLAINTEXT")}
            advertised = {"RELAYED": self._announced[n].port}
            return Kafka(folder / str(n), listeners, None, (), advertised, (n + 1, controllers))

        self.brokers = list(self._threads.map(make, range(size)))
        self.address = ",".join(broker.address for broker in self.brokers)
        self.bootstrap = ",".join(name.address for name in self._names)

    @property
    def proxies(self):
        return [*self._names, *self._announced]

    def start(self):
        # None is ready until most of them are up.
        list(self._threads.map(Kafka.start, self.brokers))
        return self

    def kill(self):
        for broker in self.brokers:
            if broker.process:
                broker.kill()

    @contextmanager
    def hanging(self):
        with ExitStack() as stack:
            for proxy in self.proxies:
                stack.enter_context(proxy.hanging())
            yield

    def move(self):
        """All stop, and come back at new addresses. Only the bootstrap names lead there."""
        self.kill()
        for n, (broker, old) in enumerate(zip(self.brokers, self._announced, strict=True)):
            new = self._announced[n] = Proxy(old.target).__enter__()
            old.__exit__()
            broker.file.write_text(broker.file.read_text().replace(old.address, new.address))
        self.start()

    def __enter__(self):
        for proxy in self.proxies:
            proxy.__enter__()
        return self.start()

    def __exit__(self, *error):
        self.kill()
        self._threads.shutdown()
        for proxy in self.proxies:
            proxy.__exit__()


class EmbeddedBroker(Server):
    apache = False

    def __init__(self, folder):
        super().__init__(folder)
        self.command = broker_command(self.port)
