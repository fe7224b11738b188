"""The Faust app that reads the input topics as a consumer group.

Faust spends far longer on a message than decoding and storing it takes. So its consumer is made to
hand over each fetch of a partition as one message, whose value is a Chunk.
"""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from typing import Any

import faust
from aiokafka import TopicPartition
from faust.app.base import BootStrategy
from faust.transport.drivers import aiokafka as driver
from faust.types import TP, ConsumerMessage

from allocator.service.broker.clients import mended, tls_context
from allocator.service.broker.reading import CHUNK, Chunk
from allocator.service.faults import Unavailable
from allocator.service.settings import Settings


class _Thread(driver.AIOKafkaConsumerThread):
    def _create_worker_consumer(self, transport: Any) -> Any:
        # Faust reads aborted transactions unless it also writes in transactions of its own.
        consumer = super()._create_worker_consumer(transport)
        consumer._isolation_level = "read_committed"
        return mended(consumer)

    async def _commit(self, offsets: Any) -> bool:
        # Faust stops for good if a commit fails. Redis has the progress, so a later one will do.
        assigned = self.assignment()
        own = {TopicPartition(*tp): offset for tp, offset in offsets.items() if tp in assigned}
        try:
            await self._ensure_consumer().commit(own)
        except Exception:
            return False
        return True

    def verify_event_path(self, now: float, tp: TP) -> None:
        """Faust logs an error for every quiet partition. The intake watches for real stalls."""


class _Consumer(driver.Consumer):
    def _new_consumer_thread(self) -> _Thread:
        return _Thread(self, loop=self.loop, beacon=self.beacon)

    async def getmany(self, timeout: float) -> AsyncIterator[tuple[TP, ConsumerMessage]]:
        fetched, _ = await self._wait_next_records(timeout)
        generation = self.app.consumer_generation_id
        for tp, records in (fetched or {}).items():
            if self.should_stop or not self.flow_active:
                return
            if records:
                first, last = records[0].offset, records[-1].offset
                if last < (self._read_offset[tp] or 0):
                    # The topic was made again, and Faust would drop all up to the old end.
                    self._read_offset[tp] = self._committed_offset[tp] = None
                chunk: Any = Chunk(TopicPartition(*tp), first, last + 1, records)
                fields = tp.topic, tp.partition, last, 0.0, 0, None, None, chunk, None, 0, 0
                yield tp, ConsumerMessage(*fields, tp, generation_id=generation)

    def on_buffer_full(self, tp: TP) -> None:
        """A full queue holds back all partitions alike.

        Faust would pause this one until the queue is empty, which the others can put off for ever.
        """

    async def _add_gap(self, tp: TP, offset_from: int, offset_to: int) -> None:
        """Gaps between chunks are the rule, and the intake fills any that hides a record."""

    def _new_offset(self, tp: TP) -> int | None:
        acked = self._acked.pop(tp, [])
        self._acked_index.pop(tp, None)
        return max(acked) + 1 if acked else None


class _Transport(driver.Transport):
    Consumer = _Consumer


class _Boot(BootStrategy):
    enable_kafka_producer = False


class _App(faust.App):
    BootStrategy = _Boot

    def _new_transport(self) -> _Transport:
        return _Transport(self.conf.broker_consumer, self)


class Group:
    """This worker's membership of the consumer group. Build it inside the running loop."""

    def __init__(
        self, settings: Settings, datadir: str, take: Callable[[Chunk], Awaitable[None]]
    ) -> None:
        """`take` returns once a chunk is safe. If it raises, the chunk stays unacknowledged."""
        session = settings.kafka_session_timeout
        self._failure: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._app = app = _App(
            settings.namespace,
            broker=[f"kafka://{address}" for address in settings.kafka_brokers],
            broker_credentials=_credentials(settings),
            broker_client_id=settings.namespace,
            broker_session_timeout=session,
            broker_heartbeat_interval=min(session / 4, 1),
            broker_rebalance_timeout=session,
            broker_request_timeout=session + 5,
            broker_max_poll_records=CHUNK,
            broker_commit_interval=1,
            consumer_metadata_max_age_ms=10_000,
            stream_buffer_maxsize=4,
            stream_wait_empty=False,
            stream_recovery_delay=0,
            table_standby_replicas=0,
            topic_disable_leader=True,
            topic_allow_declare=False,
            web_enabled=False,
            env_prefix="ALLOCATOR_FAUST_",
            datadir=datadir,
        )
        _outwait_seeks(app)
        topic = app.topic(*settings.inputs, key_serializer="raw", value_serializer="raw")

        async def ingest(stream: Any) -> None:
            async for events in stream.noack_take(1, within=1):
                for event in events:
                    try:
                        await take(event.message.value)
                    except Exception as error:
                        # An exception that leaves an agent makes Faust skip messages.
                        self._failure.set_exception(error)
                        await asyncio.Future()
                    await stream.ack(event)

        app.agent(topic, name="ingest")(ingest)
        self._starting: asyncio.Future[None] | None = None

    async def run(self) -> None:
        """Until cancelled. Raises what `take` raised, or Unavailable if Faust gives up."""
        self._starting = asyncio.ensure_future(self._app.start())
        try:
            # Faust only logs a fatal error, and may never return from starting.
            while not self._app.crashed:
                if self._starting.done():
                    self._starting.result()
                if (await asyncio.wait([self._failure], timeout=0.5))[0]:
                    self._failure.result()
            raise Unavailable(
                f"Kafka stopped the consumer: {type(self._app.crash_reason).__name__}"
            )
        finally:
            self._starting.cancel()
            self._starting = None
            await asyncio.wait([asyncio.ensure_future(self._app.stop())], timeout=5)

    @property
    def joined(self) -> bool:
        started = self._starting is not None and self._starting.done()
        return started and not self._app.rebalancing and not self._app.crashed

    def positions(self) -> dict[TopicPartition, int]:
        """The partitions that are this worker's, and how far Faust has read each."""
        if not self.joined:
            return {}
        consumer: Any = self._app.consumer
        return {TopicPartition(*tp): consumer._read_offset[tp] or 0 for tp in consumer.assignment()}


def _outwait_seeks(app: faust.App) -> None:
    """Lets the seek that ends a rebalance wait for as long as Kafka is away.

    Faust takes a timeout of that seek for a request to stop, and never ends a rebalance again.
    """
    tables: Any = app.tables
    wait = tables.recovery._wait
    tables.recovery._wait = lambda awaited, timeout=None: wait(awaited)


def _credentials(settings: Settings) -> Any:
    context = tls_context(settings)
    if settings.kafka_password is None:
        return context and faust.SSLCredentials(context)
    return faust.SASLCredentials(
        username=settings.kafka_username,
        password=settings.kafka_password.get_secret_value(),
        mechanism=settings.kafka_sasl_mechanism,
        ssl_context=context,
    )
