"""Input topics that are not plain, and a consumer that does not deliver."""

import asyncio
import json
import signal
import struct
from contextlib import aclosing, suppress

import pytest
from aiokafka import AIOKafkaProducer, TopicPartition
from aiokafka.admin import NewPartitions, NewTopic, RecordsToDelete

from allocator.service.backlog import Backlog, probe_of
from allocator.service.broker.reading import reading
from allocator.service.store.link import Link
from allocator.service.store.service import ServiceStore
from tests.faults.sabotage import sabotaged
from tests.servers.deployment import arrived, event
from tests.servers.processes import until
from tests.servers.records import produce
from tests.service.policies import icu, pool, subjects

pytestmark = pytest.mark.usefixtures("apache_kafka")
COMPACTED = {"cleanup.policy": "compact", "segment.ms": "100", "min.cleanable.dirty.ratio": "0"}


@pytest.fixture
def transactions(service):
    """Calls a method of a transactional producer, and waits for it."""

    async def make():
        producer = AIOKafkaProducer(
            bootstrap_servers=service.broker.address, transactional_id=service.settings.namespace
        )
        await producer.start()
        return producer

    def begin(*messages):
        runner.run(producer.begin_transaction())
        for message in messages:
            value = json.dumps(message).encode()
            runner.run(producer.send_and_wait(service.settings.inputs[0], value, b"key", 0))

    service.create_topics()
    with asyncio.Runner() as runner:
        producer = runner.run(make())
        begin.commit = lambda: runner.run(producer.commit_transaction())
        begin.abort = lambda: runner.run(producer.abort_transaction())
        begin.fence = lambda: runner.run(runner.run(make()).stop())
        yield begin
        runner.run(producer.stop())


def test_aborted_transactions_are_never_applied_and_markers_stall_nothing(service, transactions):
    transactions(arrived("aborted-early", sofa=0))
    transactions.abort()
    worker = service.start(icu(units=9)).ready()
    for n in range(3):
        transactions(arrived(f"kept-{n}", sofa=5))
        transactions.commit()
        transactions(arrived(f"aborted-{n}", sofa=0))
        transactions.abort()
        service.wait_for(n + 1)
    until(lambda: worker.metric("consumer_lag_events") == 0 and service.committed() >= 11)
    assert subjects(service.events()) == ["kept-0", "kept-1", "kept-2"]
    assert worker.metric("patients_waiting") == 0


def test_a_round_waits_for_an_open_transaction_unless_its_pool_is_impatient(service, transactions):
    transactions(arrived("best", sofa=0), arrived("best", pool="hasty", sofa=0))
    service.send(arrived("early", sofa=9), arrived("early", pool="hasty", sofa=9), partition=1)
    worker = service.start(icu(units=1) + pool("hasty", 1, more="max_backlog_wait: 1s")).ready()
    (hasty,) = service.wait_for(1)
    assert (hasty["subject"], hasty["data"]["pool"], hasty["data"]["stale"]) == (
        "early",
        "hasty",
        True,
    )
    until(lambda: worker.metric("backlog_wait_seconds", pool="icu") > 2)
    assert len(service.events()) == 1

    transactions.commit()
    patient = service.wait_for(2)[1]
    assert (patient["subject"], patient["data"]["stale"]) == ("best", False)


def test_a_compacted_topic_with_gaps_stalls_nothing(service):
    topic = service.settings.inputs[0]
    service.administer(lambda admin: admin.create_topics([NewTopic(topic, 2, 1, None, COMPACTED)]))

    async def send(keys):
        async with AIOKafkaProducer(bootstrap_servers=service.broker.address) as producer:
            for key in keys:
                value = json.dumps(arrived(key, sofa=1)).encode()
                await producer.send_and_wait(topic, value, key.encode(), partition=0)

    def compacted():
        asyncio.run(send(["again"]))
        offsets = [record.offset for record in service.records("events")]
        return offsets[1] > 1 and offsets[-1] + 1

    asyncio.run(send(["first", *["again"] * 20]))
    end = until(compacted, "Kafka to compact the topic")
    service.start(icu(units=9)).ready()
    assert sorted(subjects(service.wait_for(2))) == ["again", "first"]
    until(lambda: service.committed() == end, "the offsets to be committed")


def test_a_control_batch_that_compaction_has_emptied_stalls_nothing(service, request):
    topic = service.settings.inputs[0]
    config = COMPACTED | {"delete.retention.ms": "1"}
    service.administer(lambda admin: admin.create_topics([NewTopic(topic, 2, 1, None, config)]))
    transactions = request.getfixturevalue("transactions")
    transactions(arrived("a", sofa=1))
    # Kafka keeps the batch of a producer's last marker, if no data of its epoch follows.
    transactions.fence()

    def emptied():
        produce(service, [(b"key", json.dumps(arrived("b", sofa=1)).encode(), [])])
        with suppress(FileNotFoundError):
            log = (service.broker.folder / "data" / f"{topic}-0" / f"{0:020}.log").read_bytes()
            attributes, count = struct.unpack_from(">21xh34xi", log.ljust(61))
            return attributes & 0x20 and count == 0

    until(emptied, "Kafka to drop the marker")
    worker = service.start(icu()).ready()
    assert subjects(service.wait_for(1)) == ["b"]
    service.send(arrived("c", sofa=1), partition=0)
    assert subjects(service.wait_for(2)) == ["b", "c"]
    assert (worker.get("/healthz")[0], service.records("dead-letters")) == (200, [])


def test_a_topic_that_is_made_again_is_read_from_its_start_and_in_order(service):
    def undated(kind, patient):
        sent = arrived(patient, sofa=1) if kind == "arrived" else event(f"patient.{kind}", patient)
        return {name: value for name, value in sent.items() if name != "time"}

    def remake(*events):
        service.delete_topic("events")
        service.send(*events, partition=0)

    policy = service.policy(icu(units=0))
    service.send(*(arrived(f"old-{n}", sofa=1) for n in range(10)), partition=0)
    worker = service.start(policy).ready()
    until(lambda: worker.metric("patients_waiting") == 10 and service.committed() == 10)

    # It grows past its old end unseen. The departure must not overtake its arrival.
    worker.process.send_signal(signal.SIGSTOP)
    remake(*(undated("arrived", f"new-{n}") for n in range(21)), undated("departed", "new-0"))
    worker.process.send_signal(signal.SIGCONT)
    until(lambda: worker.metric("patients_waiting") == 30 and service.committed() == 22)
    assert "an input topic was made again" in worker.log

    remake(arrived("shorter", sofa=1))
    until(lambda: worker.metric("patients_waiting") == 31 and service.committed() == 1)
    assert (worker.get("/healthz")[0], worker.stop()) == (200, 0)

    remake(*(arrived(f"unwatched-{n}", sofa=1) for n in range(3)), event("capacity.set", units=99))
    service.start(policy)
    served = subjects(service.wait_for(34))
    assert (len(served), "new-0" in served) == (34, False)

    async def reached():
        async with reading(service.settings) as reader, aclosing(Link(service.settings)) as link:
            probe = await probe_of(service.settings.inputs, reader, ServiceStore(link))
            return probe.reached_by(await ServiceStore(link).progress())

    assert asyncio.run(reached())
    service.workers[-1].kill()
    service.send(arrived("unread", sofa=1), partition=0)
    assert not asyncio.run(reached())


def test_no_task_gets_the_old_name_of_a_topic_while_another_learns_that_it_is_new(service):
    class Slow(ServiceStore):
        """Holds up one reading of the progress, once it is told to."""

        held = None

        async def progress(self):
            if held := self.held:
                self.held = None
                await held.wait()
            return await super().progress()

    async def names():
        async with reading(service.settings) as reader, aclosing(Link(service.settings)) as link:
            store, partition = Slow(link), TopicPartition(service.settings.inputs[0], 0)
            backlog = Backlog(service.settings.inputs, reader, store)
            await backlog.identify()
            old = backlog.name(partition)
            await asyncio.to_thread(service.delete_topic, "events")
            await asyncio.to_thread(service.send, arrived("a", sofa=1))
            store.held = held = asyncio.Event()
            first = asyncio.create_task(backlog.identify())
            await asyncio.to_thread(until, lambda: store.held is None)
            await backlog.identify()
            meanwhile = backlog.name(partition)
            held.set()
            await first
            return old, meanwhile, backlog.name(partition)

    service.create_topics()
    old, meanwhile, new = asyncio.run(names())
    assert old != meanwhile == new


def test_a_stalled_consumer_fails_the_health_check_and_loses_nothing(service):
    worker = service.start(icu(), command=sabotaged("fetching"), stall_timeout=2).ready()
    assert worker.get("/healthz")[0] == 200
    service.send(arrived("a", sofa=1))
    until(lambda: worker.get("/healthz") == (503, "the consumer has stalled\n"))
    assert subjects(service.wait_for(1)) == ["a"]


def test_input_may_be_compressed_in_any_of_kafkas_ways(service):
    codecs = ["gzip", "lz4", "snappy", "zstd"]
    for codec in codecs:
        service.send(arrived(codec, sofa=1, padding="x" * 1_000), compression=codec)
    service.start(icu(units=9))
    assert sorted(subjects(service.wait_for(4))) == codecs


def test_a_worker_whose_consumer_gives_up_exits_and_says_so(service):
    worker = service.start(icu(), command=sabotaged("consuming"))
    assert worker.process.wait(60) == 1
    assert "Kafka stopped the consumer: GroupAuthorizationFailedError" in worker.log


def test_a_rebalance_ends_though_kafka_was_away_for_longer_than_a_request_may_take(service):
    service.send(arrived("a", sofa=1))
    service.start(icu(), command=sabotaged("seeking")).ready()
    assert subjects(service.wait_for(1)) == ["a"]


def test_a_partition_that_is_added_is_read(service):
    service.start(icu()).ready()
    topic = service.settings.inputs[0]
    service.administer(lambda admin: admin.create_partitions({topic: NewPartitions(3)}))
    service.send(arrived("a", sofa=1), partition=2)
    assert subjects(service.wait_for(1)) == ["a"]


def test_input_that_kafka_deleted_unread_is_reported(service):
    policy = service.policy(icu(units=9))
    service.send(arrived("a", sofa=1), partition=0)
    worker = service.start(policy).ready()
    service.wait_for(1)
    assert worker.stop() == 0
    service.send(arrived("lost", sofa=1), event("capacity.set", units=0), partition=0)
    service.send(arrived("b", sofa=1), partition=0)
    partition = TopicPartition(service.settings.inputs[0], 0)
    service.administer(lambda admin: admin.delete_records({partition: RecordsToDelete(3)}))

    worker = service.start(policy).ready()
    assert subjects(service.wait_for(2)) == ["a", "b"]
    assert worker.metric("input_lost_total") == 2
    assert "Kafka no longer has offsets" in worker.log
