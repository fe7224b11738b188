"""Wires one worker together."""

import asyncio
import ctypes
import logging
import sys
import tempfile
import time
from collections.abc import AsyncIterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AsyncExitStack, asynccontextmanager, suppress

from prometheus_client import disable_created_metrics

from allocator.policy.model import Policy
from allocator.pool.history.records import FORMAT
from allocator.service.active_policy import ActivePolicy
from allocator.service.backlog import Backlog
from allocator.service.broker.clients import check_topics, create_topics, sending
from allocator.service.broker.consumer import Group
from allocator.service.broker.reading import reading
from allocator.service.faults import persist
from allocator.service.intake.ingest import Ingest
from allocator.service.intake.offsets import Intake
from allocator.service.metrics import Metrics, PoolGauges
from allocator.service.rounds.leases import Leases
from allocator.service.rounds.owner import Wiring
from allocator.service.rounds.positions import Positions
from allocator.service.settings import Settings
from allocator.service.store.link import Link
from allocator.service.store.service import ServiceStore
from allocator.service.web.routes import add_web
from allocator.service.web.server import application, serving

log = logging.getLogger(__name__)

_M_MMAP_THRESHOLD, _M_ARENA_MAX = -3, -8


class Worker:
    def __init__(self, wiring: Wiring, leases: Leases, intake: Intake, group: Group) -> None:
        self._wiring, self._leases, self._intake, self._group = wiring, leases, intake, group
        self._joined = time.monotonic()
        self._stood_by: float | None = None
        """While it stands by, when Redis last answered."""
        self.address = ""
        """Of its HTTP port."""

    @property
    def standing_by(self) -> bool:
        return self._stood_by is not None

    def unhealthy(self) -> str | None:
        """Only what a restart could mend: a server that is down is not this worker's fault."""
        if self.standing_by:
            return None
        timeout = self._wiring.settings.stall_timeout
        if self._intake.stalled_for > timeout:
            return "the consumer has stalled"
        if time.monotonic() - self._joined > timeout + self._wiring.settings.kafka_session_timeout:
            return "the consumer cannot join its group"
        return None

    def unready(self) -> str | None:
        if self._stood_by is not None:
            silent = time.monotonic() - self._stood_by >= self._wiring.settings.lease_timeout
            return "Redis does not answer" if silent else None
        if not self._group.joined:
            return "not in the consumer group"
        backlog = self._wiring.backlog
        if self._leases.current and backlog.working:
            return None
        is_kafka = self._leases.current and not backlog.kafka_answers
        return f"{'Kafka' if is_kafka else 'Redis'} does not answer"

    async def run(self) -> None:
        """Until cancelled. Raises whatever no retry can mend, with nothing acknowledged."""
        changes_policy = await persist("read the policy", self._await_turn)
        self._stood_by, self._joined = None, time.monotonic()
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._group.run())
                tasks.create_task(self._wiring.backlog.run())
                tasks.create_task(self._intake.sweep(self._group.positions))
                tasks.create_task(self._leases.run())
                tasks.create_task(self._put_in_force(changes_policy))
                while True:
                    if self._group.joined or not self._wiring.backlog.working:
                        self._joined = time.monotonic()
                    await asyncio.sleep(0.5)
        except ExceptionGroup as group:
            raise group.exceptions[0] from None

    async def _await_turn(self) -> bool:
        """Stands by while an earlier release's workers run. Returns whether its policy is new."""
        active, store = self._wiring.active, ServiceStore(self._wiring.link)
        while (stored := await active.review()) and stored.format < FORMAT:
            if await store.upgrade(stored.policy):
                log.info("upgraded the stored format", extra={"format": FORMAT})
                break
            if not self.standing_by:
                log.info("standing by until the workers of the earlier release have gone")
            self._stood_by = time.monotonic()
            await asyncio.sleep(0.25)
        return stored is None or stored.policy.version < active.policy.version

    async def _put_in_force(self, changes_policy: bool) -> None:
        # Joining is the last thing that can keep a worker from starting.
        while changes_policy and not self._group.joined:
            await asyncio.sleep(0.02)
        await persist("put the policy in force", self._wiring.active.propose)


@asynccontextmanager
async def open_worker(settings: Settings, policy: Policy, force: bool) -> AsyncIterator[Worker]:
    """A worker that has reached both servers, and has changed nothing in Redis.

    Raises BadInput, or a server's fault.
    """
    _tune_process()
    async with AsyncExitStack() as stack:
        link = Link(settings)
        stack.push_async_callback(link.aclose)
        store, metrics = ServiceStore(link), Metrics()
        active = ActivePolicy(link, settings, policy, force)
        await active.review()
        await create_topics(settings)
        await check_topics(settings)
        sender = await stack.enter_async_context(sending(settings))
        reader = await stack.enter_async_context(reading(settings))
        positions = Positions(settings, await stack.enter_async_context(reading(settings)))

        backlog = Backlog(settings.inputs, reader, store)
        wiring = Wiring(settings, link, sender, active, backlog, positions, metrics)
        leases = Leases(wiring)
        ingest = Ingest(settings, link, sender, active, metrics, leases.wake)
        intake = Intake(ingest, reader, backlog)
        datadir = stack.enter_context(tempfile.TemporaryDirectory(prefix="allocator-"))
        worker = Worker(wiring, leases, intake, Group(settings, datadir, intake.take))

        metrics.standing_by.set_function(lambda: worker.standing_by)
        gauges = PoolGauges(
            lambda: active.policy if active.in_force.is_set() else None, leases.readings
        )
        metrics.registry.register(gauges)
        app = application(metrics.registry, worker.unhealthy, worker.unready)
        add_web(app, link, settings, sender, lambda: backlog.kafka_answers)
        worker.address = await stack.enter_async_context(serving(app, settings))
        facts = {"worker": leases.worker, "http": worker.address, "version": active.policy.version}
        log.info("started", extra=facts)
        try:
            yield worker
        finally:
            log.info("stopped")


def _tune_process() -> None:
    disable_created_metrics()  # type: ignore[no-untyped-call]
    # Pools work in threads. With enough of them, and short turns, a busy pool holds up neither
    # the other pools nor the event loop.
    asyncio.get_running_loop().set_default_executor(ThreadPoolExecutor(32))
    sys.setswitchinterval(0.001)
    with suppress(AttributeError):
        mallopt = ctypes.CDLL(None).mallopt
        # glibc gives each thread a heap of its own, whose free space the others cannot use.
        mallopt(_M_ARENA_MAX, 1)
        # Unless the threshold is set, it rises, and large buffers are never given back.
        mallopt(_M_MMAP_THRESHOLD, 128 * 1024)
