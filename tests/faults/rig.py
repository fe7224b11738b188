"""Three workers under traffic, behind connections that can fail, and the faults to deal them."""

import json
import signal
import time
from contextlib import ExitStack, contextmanager

from allocator.service.embedded import free_port
from tests.faults.judge import judge
from tests.faults.sabotage import sabotaged
from tests.faults.traffic import Traffic
from tests.servers.deployment import COMMAND, Deployment
from tests.servers.kafka import Kafka
from tests.servers.processes import until
from tests.servers.proxy import Proxy
from tests.servers.redis import Redis


@contextmanager
def private_servers(folder):
    """Kafka and Redis that may be killed, and a deployment that reaches them through proxies."""
    with ExitStack() as stack:
        redis = stack.enter_context(Redis(folder / "redis"))
        to_redis = stack.enter_context(Proxy(redis.port))
        to_kafka = stack.enter_context(Proxy(free_port()))
        listeners = {"RELAYED": (to_kafka.target, "PLAINTEXT")}
        kafka = Kafka(folder / "kafka", listeners, advertised={"RELAYED": to_kafka.port})
        stack.enter_context(kafka)
        service = Deployment(
            kafka, f"redis://{to_redis.address}/0", folder, kafka_brokers=to_kafka.address
        )
        service.variables |= {"lease_timeout": 3, "topic_partitions": 4}
        yield stack.enter_context(service), redis, to_redis, to_kafka


class Rig:
    def __init__(self, service, seed, copies, rate=100, workers=3, command=COMMAND):
        self.service, self._command = service, command
        self.traffic = Traffic(service, seed, copies, rate)
        self._policy = service.policy(self.traffic.policy)
        self.workers = [self.launch() for _ in range(workers)]
        for worker in self.workers:
            worker.ready()

    def launch(self, command=None):
        return self.service.start(self._policy, command=command or self._command)

    def resumed(self, workers=None):
        """Waits until each pool has one owner among the workers, and has ticked since the call."""
        since = time.time()

        def ticking():
            for worker in workers or self.workers:
                assert worker.process.poll() is None, worker.log
            samples = [s for w in workers or self.workers for s in w.samples()]
            name = "allocator_last_tick_timestamp_seconds"
            pools = [s.labels["pool"] for s in samples if s.name == name and s.value > since]
            return sorted(pools) == sorted(self.traffic.pools)

        until(ticking, "every pool to resume", timeout=120)

    def kill_worker(self, index):
        self.workers.pop(index).kill()
        self.resumed()
        self.workers.append(self.launch().ready())

    def die_before_publishing(self, index):
        assert self.launch(sabotaged("publishing")).process.wait(120) == -signal.SIGKILL

    def die_after_publishing(self, index):
        assert self.launch(sabotaged("trimming")).process.wait(120) == -signal.SIGKILL

    def freeze_owner(self, index):
        frozen = self.workers[index]
        frozen.process.send_signal(signal.SIGSTOP)
        others = [worker for worker in self.workers if worker is not frozen]
        for _ in range(5):
            self.resumed(others)
        frozen.process.send_signal(signal.SIGCONT)

    def rolling_restart(self, index):
        for _ in range(len(self.workers)):
            assert self.workers.pop(0).stop() == 0
            self.workers.append(self.launch().ready())

    def verdict(self, timeout=120):
        """Once the traffic has ended, and the workers have had all the rounds that they need."""
        deadline = time.monotonic() + timeout
        while True:
            self.resumed()
            verdict = judge(self.service)
            if verdict.wrongs or not verdict.owed or time.monotonic() > deadline:
                return verdict

    def status(self):
        return json.loads(self.service.command("status", "--json").stdout)["pools"]
