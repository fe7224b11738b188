"""One namespace on real servers, driven from outside as its users would drive it."""

import asyncio
import itertools
import json
import os
import signal
import subprocess
import sys
import urllib.error
import urllib.request
import uuid
from datetime import UTC, datetime

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient
from prometheus_client.parser import text_string_to_metric_families

from allocator.service.broker.clients import create_topics, started
from allocator.service.broker.reading import reading
from allocator.service.settings import Settings
from tests.servers.processes import HOST, free_port, until

SEED = "a-seed-for-tests-only"
COMMAND = [sys.executable, "-m", "allocator"]
_IDS = itertools.count(1)
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def event(kind, patient=None, pool="icu", time=None, **data):
    """A CloudEvent with a new id, which happens now unless told."""
    return {
        "specversion": "1.0",
        "id": str(next(_IDS)),
        "source": "urn:test",
        "type": f"allocator.{kind}",
        "time": time or datetime.now(UTC).isoformat(),
        **({"subject": patient} if patient else {}),
        "data": {"pool": pool, **data},
    }


def arrived(patient, pool="icu", time=None, **attributes):
    return event("patient.arrived", patient, pool, time, attributes=attributes)


def updated(patient, pool="icu", time=None, **attributes):
    return event("patient.priority_updated", patient, pool, time, attributes=attributes)


def run_command(*arguments, env=None, stdin=None, timeout=120):
    """Runs `allocator` with only the given `ALLOCATOR_*` variables."""
    return subprocess.run(
        [*COMMAND, *map(str, arguments)],
        env=environment(env or {}),
        input=stdin,
        capture_output=True,
        text=True,
        timeout=timeout,
    )


def environment(variables):
    inherited = {name: v for name, v in os.environ.items() if not name.startswith("ALLOCATOR_")}
    return inherited | {f"ALLOCATOR_{name.upper()}": str(v) for name, v in variables.items()}


class Worker:
    def __init__(self, command, variables, folder):
        self.address = f"{HOST}:{free_port()}"
        self._log = folder / f"worker-{uuid.uuid4().hex[:6]}.log"
        with self._log.open("wb") as log:
            env = environment(variables | {"http": self.address})
            self.process = subprocess.Popen(command, env=env, stdout=log, stderr=log)

    @property
    def log(self):
        return self._log.read_text()

    def get(self, path, headers=None):
        """The status and the body. The status is 0 if nothing listens."""
        request = urllib.request.Request(f"http://{self.address}{path}", headers=headers or {})
        try:
            with _DIRECT.open(request, timeout=10) as response:
                return response.status, response.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()
        except OSError:
            return 0, ""

    def ready(self):
        def answers():
            assert self.process.poll() is None, self.log
            return self.get("/readyz")[0] == 200

        until(answers, "the worker to be ready")
        return self

    def samples(self):
        families = text_string_to_metric_families(self.get("/metrics")[1])
        return [sample for family in families for sample in family.samples]

    def metric(self, name, **labels):
        """The sum of the matching samples, or None if there is none."""
        values = [
            sample.value
            for sample in self.samples()
            if sample.name == f"allocator_{name}" and labels.items() <= sample.labels.items()
        ]
        return sum(values) if values else None

    def stop(self):
        """SIGTERM. Returns the exit status."""
        self.process.send_signal(signal.SIGTERM)
        return self.process.wait(30)

    def kill(self):
        self.process.kill()
        self.process.wait()


class Deployment:
    def __init__(self, broker, redis_url, folder, **variables):
        self.broker, self.folder, self.workers = broker, folder, []
        self.deleted = []
        """Records of input topics that are no more."""
        self.variables = {
            "namespace": f"t{uuid.uuid4().hex[:10]}",
            "kafka_brokers": broker.address,
            "kafka_session_timeout": 4,
            "redis_url": redis_url,
            "lottery_seed": SEED,
            "topic_partitions": 2,
            **variables,
        }

    @property
    def settings(self):
        """They reach the broker directly, whatever the workers are told."""
        wanted = ("namespace", "input_topics", "topic_partitions", "redis_url", "lottery_seed")
        own = {name: value for name, value in self.variables.items() if name in wanted}
        return Settings(**own, kafka_brokers=self.broker.address)

    def policy(self, text):
        file = self.folder / f"policy-{uuid.uuid4().hex[:6]}.yaml"
        file.write_text(text)
        return file

    def start(self, policy, *flags, command=COMMAND, **variables):
        """A worker with a policy, given as a path or as text. It may not be ready yet."""
        file = self.policy(policy) if isinstance(policy, str) else policy
        arguments = [*command, "run", "--policy", str(file), *flags]
        self.workers.append(Worker(arguments, self.variables | variables, self.folder))
        return self.workers[-1]

    def command(self, *arguments, stdin=None, **variables):
        return run_command(*arguments, env=self.variables | variables, stdin=stdin)

    def create_topics(self):
        asyncio.run(create_topics(self.settings))

    def administer(self, act):
        """Gives `act` an admin client, and returns what that comes to."""

        async def run():
            admin = AIOKafkaAdminClient(bootstrap_servers=self.broker.address)
            async with started(admin, self.settings):
                return await act(admin)

        return asyncio.run(run())

    def delete_topic(self, name):
        topic = self.settings.topic(name)
        self.administer(lambda admin: admin.delete_topics([topic]))
        until(lambda: topic not in self.administer(lambda admin: admin.list_topics()))

    def send(self, *messages, topic=None, headers=None, partition=None, compression=None):
        """Through an ordinary client. A message is a JSON value, bytes or None."""

        async def send():
            await create_topics(self.settings)
            options = {"bootstrap_servers": self.broker.address, "max_request_size": 2**23}
            async with AIOKafkaProducer(
                acks="all", compression_type=compression, **options
            ) as producer:
                receipts = [
                    await producer.send(
                        topic or self.settings.inputs[0],
                        m if m is None or isinstance(m, bytes) else json.dumps(m).encode(),
                        key=uuid.uuid4().bytes,
                        partition=partition,
                        headers=headers,
                    )
                    for m in messages
                ]
                await asyncio.gather(*receipts)

        asyncio.run(send())

    def records(self, name):
        """All that a topic has now."""

        async def read():
            async with reading(self.settings) as reader:
                ends = await reader.ends([self.settings.topic(name)])
                return [record async for record in reader.scan(ends)]

        return asyncio.run(read())

    def events(self, topic="assignments", kind=""):
        """Without repeats, in each pool's order. `kind` is how the type ends."""
        found = {e["id"]: e for e in (json.loads(record.value) for record in self.records(topic))}
        ordered = sorted(found.values(), key=lambda e: (e["data"]["pool"], e["data"]["sequence"]))
        return [event for event in ordered if event["type"].endswith(kind)]

    def wait_for(self, count, topic="assignments", kind=""):
        """Returns the events once there are at least that many."""
        return until(
            lambda: len(found := self.events(topic, kind)) >= count and found,
            f"{count} events on {topic}",
            # Each look starts two consumers, which takes time from the worker that is awaited.
            every=0.15,
        )

    def committed(self):
        """The consumer group's offsets, added up."""

        async def read():
            settings = self.settings
            group = {"group_id": settings.namespace, "enable_auto_commit": False}
            async with AIOKafkaConsumer(bootstrap_servers=self.broker.address, **group) as client:
                numbers = range(settings.topic_partitions)
                partitions = [TopicPartition(t, n) for t in settings.inputs for n in numbers]
                return sum([await client.committed(p) or 0 for p in partitions])

        return asyncio.run(read())

    def __enter__(self):
        return self

    def __exit__(self, *error):
        for worker in self.workers:
            worker.kill()
            # pytest shows this if the test has failed.
            print(worker.log[-3_000:], end="", file=sys.stderr)
