"""Kafka clients that share the settings, and the topics that the service needs."""

import asyncio
import ssl
from collections.abc import AsyncIterator, Iterable, Sequence
from contextlib import asynccontextmanager
from typing import Any, NamedTuple, TypeVar

from aiokafka import AIOKafkaClient, AIOKafkaProducer
from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.errors import (
    KafkaError,
    TopicAlreadyExistsError,
    UnknownTopicOrPartitionError,
    for_code,
)

from allocator.files import BadInput
from allocator.service.faults import Unavailable, cause_of
from allocator.service.settings import OUTPUTS, POSITIONS, Settings

_TIMEOUT = 10
"""Seconds for a broker to answer."""
LARGEST = 16 * 2**20
"""Bytes in a message that is sent: a dead letter may be one for being too large."""
_CONFIGS = {
    # What a lost Redis is rebuilt from, and small.
    "assignments": {"retention.ms": "-1"},
    "dead-letters": {"max.message.bytes": str(LARGEST)},
    POSITIONS: {"cleanup.policy": "compact", "segment.bytes": str(4 * 2**20)},
}
Client = TypeVar("Client", bound=Any)


class Message(NamedTuple):
    topic: str
    key: bytes | None
    value: bytes | None
    headers: Sequence[tuple[str, bytes | None]] = ()


def tls_context(settings: Settings) -> ssl.SSLContext | None:
    """Raises BadInput."""
    if not (settings.kafka_tls or settings.kafka_ca_file or settings.kafka_cert_file):
        return None
    try:
        context = ssl.create_default_context(cafile=settings.kafka_ca_file)
        if settings.kafka_cert_file:
            context.load_cert_chain(settings.kafka_cert_file, settings.kafka_key_file, "")
    except OSError as error:
        raise BadInput(f"Kafka's CA, certificate or key is not usable PEM: {error}") from None
    return context


def options(settings: Settings) -> dict[str, Any]:
    context, password = tls_context(settings), settings.kafka_password
    return {
        "bootstrap_servers": settings.kafka_brokers,
        "client_id": settings.namespace,
        "request_timeout_ms": _TIMEOUT * 1_000,
        "ssl_context": context,
        "security_protocol": ("SASL_" if password else "") + ("SSL" if context else "PLAINTEXT"),
        "sasl_mechanism": settings.kafka_sasl_mechanism or "PLAIN",
        "sasl_plain_username": settings.kafka_username,
        "sasl_plain_password": password and password.get_secret_value(),
    }


@asynccontextmanager
async def started(client: Client, settings: Settings) -> AsyncIterator[Client]:
    """Raises Unavailable."""
    try:
        try:
            await client.start()
        except (KafkaError, OSError) as error:
            cause = cause_of(error)
            if "Unable to bootstrap" in cause:
                cause = "no broker answered; check the address, TLS and credentials"
            raise Unavailable(f"Kafka at {','.join(settings.kafka_brokers)}: {cause}") from None
        # aiokafka fails to stop a consumer whose tasks have not had their first turn.
        await asyncio.sleep(0)
        yield client
    finally:
        closing = client.close() if isinstance(client, AIOKafkaAdminClient) else client.stop()
        # A client with something left to send would wait for a broker for ever.
        await asyncio.wait([asyncio.ensure_future(closing)], timeout=3)


@asynccontextmanager
async def attempt(client: AIOKafkaClient) -> AsyncIterator[None]:
    """Bounds an operation, and starts the next on new connections if no broker answered."""
    try:
        async with asyncio.timeout(1.5 * _TIMEOUT):
            yield
    except (TimeoutError, Unavailable, UnknownTopicOrPartitionError):
        # aiokafka 0.14 goes on using a connection on which a metadata request has timed out.
        for connection in list(client._conns.values()):
            connection.close()
        raise


class Sender:
    def __init__(self, producer: AIOKafkaProducer) -> None:
        self._producer = producer

    async def send(self, messages: Iterable[Message]) -> None:
        """Returns once every in-sync replica has them all. After an error, some may be there."""
        async with attempt(self._producer.client):
            receipts = [
                await self._producer.send(m.topic, m.value, m.key, headers=list(m.headers))
                for m in messages
            ]
            for receipt in await asyncio.gather(*receipts, return_exceptions=True):
                if isinstance(receipt, BaseException):
                    raise receipt


@asynccontextmanager
async def sending(settings: Settings) -> AsyncIterator[Sender]:
    producer = AIOKafkaProducer(
        acks="all", max_request_size=LARGEST, max_batch_size=2**17, **options(settings)
    )
    async with started(producer, settings):
        yield Sender(producer)


async def create_topics(settings: Settings) -> None:
    """Those that are missing. Raises Unavailable."""
    wanted: dict[str, str] = dict.fromkeys(settings.inputs, "")
    wanted |= {settings.topic(name): name for name in (*OUTPUTS, POSITIONS)}
    async with started(AIOKafkaAdminClient(**options(settings)), settings) as admin:
        missing = wanted.keys() - set(await admin.list_topics())
        if not missing:
            return
        brokers = len((await admin.describe_cluster())["brokers"])
        topics = [
            NewTopic(
                topic,
                1 if wanted[topic] == POSITIONS else settings.topic_partitions,
                settings.topic_replication or min(3, brokers),
                topic_configs=_CONFIGS.get(wanted[topic]),
            )
            for topic in sorted(missing)
        ]
        for topic, code, *detail in (await admin.create_topics(topics)).topic_errors:
            if code and for_code(code) is not TopicAlreadyExistsError:
                cause = next(filter(None, detail), for_code(code).__name__)
                raise Unavailable(f"Kafka did not create the topic {topic}: {cause}")
