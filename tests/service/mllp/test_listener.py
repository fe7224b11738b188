"""`allocator listen`, from a sender's socket to Kafka."""

import json
import socket
import ssl
import threading
from contextlib import suppress

import hl7
import pytest
import trustme
from hl7.client import MLLPClient

from allocator.feeds.splitting import read_messages
from allocator.service.mllp.frames import framed
from tests.feeds.hospital import adt, msh, pid
from tests.servers.deployment import COMMAND, Deployment, Worker, run_command
from tests.servers.kafka import Kafka
from tests.servers.processes import HOST, free_port, until


def listen(service, *flags, port=None, **variables):
    """A listener, which the tests drive as they do a worker."""
    port = port or free_port()
    command = ["sh", "-c", 'exec "$@" --http "$ALLOCATOR_HTTP"', "sh", *COMMAND, "listen"]
    command += map(str, ["--port", port, *flags])
    listener = Worker(command, service.variables | variables, service.folder)
    listener.port = port
    service.workers.append(listener)
    until(lambda: listener.process.poll() is not None or listener.get("/healthz")[0] == 200)
    assert listener.process.poll() is None, listener.log
    return listener


def connect(listener):
    return socket.create_connection((HOST, listener.port), timeout=30)


def answers(connection, count=1):
    """The code and control id of each."""
    data = b""
    while data.count(b"\x1c\r") < count:
        data += (more := connection.recv(4_096))
        assert more, "the listener hung up"
    found = [hl7.parse(one.decode().lstrip("\x0b")) for one in data.split(b"\x1c\r")[:-1]]
    return [(one["MSA.F1"], one["MSA.F2"]) for one in found]


def is_closed(connection):
    with suppress(ConnectionResetError, ssl.SSLError):
        return connection.recv(1) == b""
    return True


def admission(control, ids="T-1^^^HOSP", modes="|"):
    return f"{msh('ADT^A01', control=control).rstrip('|')}|||{modes}\r{pid(ids)}\r".encode()


@pytest.fixture(scope="module")
def shared_service(broker, tmp_path_factory):
    folder = tmp_path_factory.mktemp("listener")
    with Deployment(broker, "redis://unused", folder, topic_partitions=4) as service:
        yield service


@pytest.fixture(scope="module")
def listener(shared_service):
    return listen(shared_service, "--max-bytes", 2_000).ready()


def test_messages_reach_one_partition_as_sent_and_in_order(shared_service, listener):
    ids = ["T-1^^^HOSP~N-9^^^NHS", "N-9^^^NHS~T-1^^^HOSP", *(f"T-{n}" for n in range(20))]
    sent = [admission(f"a{n}", one) for n, one in enumerate(ids)]
    before = len(shared_service.records("events"))
    with connect(listener) as first, connect(listener) as second:
        first.sendall(b"".join(map(framed, sent[:-1])))
        assert answers(first, 21) == [("AA", f"a{n}") for n in range(21)]
        second.sendall(framed(sent[-1]))
        assert answers(second) == [("AA", "a21")]
    assert shared_service.command("send", "-", stdin=adt()).returncode == 0
    records = shared_service.records("events")[before:]
    assert [record.value for record in records[:-1]] == sent
    assert len({record.partition for record in records}) == 1
    assert listener.metric("mllp_last_accepted_timestamp_seconds") > 0


def test_what_is_refused_is_answered_and_costs_the_connection_nothing(shared_service, listener):
    before = len(shared_service.records("events"))
    large, no_type = admission("big") + b"NTE|" + b"x" * 300_000, b"MSH|^~\\&|PAS||||||| 7"
    ack = msh("ACK", control="theirs").encode()
    with connect(listener) as sender:
        sender.sendall(b"".join(map(framed, [b"T-1 is ill", b"", large, no_type, ack])))
        sender.sendall(b"T-1" + framed(admission("ok")))
        codes = answers(sender, 5)
    assert codes == [("AE", ""), ("AE", ""), ("AE", "big"), ("AE", " 7"), ("AA", "ok")]
    assert [r.value for r in shared_service.records("events")[before:]] == [admission("ok")]
    assert listener.metric("mllp_messages_total", outcome="not_hl7") == 3
    assert listener.metric("mllp_messages_total", outcome="too_large") == 1
    assert listener.metric("mllp_discarded_bytes_total") == 3
    assert "T-1" not in listener.log


def test_a_sender_that_hangs_up_at_once_loses_only_a_frame_that_it_did_not_end(
    shared_service, listener
):
    before = len(shared_service.records("events"))
    sent = [admission(f"n{n}", modes="NE|NE") for n in range(3)]
    with connect(listener) as sender:
        sender.sendall(b"".join(map(framed, sent))[:-2])
    until(lambda: len(shared_service.records("events")) > before + 1)
    until(lambda: listener.metric("mllp_connections") == 0)
    assert [record.value for record in shared_service.records("events")[before:]] == sent[:2]


def test_a_frame_in_an_http_request_is_not_taken(listener):
    with connect(listener) as sender:
        sender.sendall(b"POST / HTTP/1.1\r\n\r\n" + framed(admission("web")))
        assert is_closed(sender)
    assert listener.metric("mllp_disconnects_total", reason="not_mllp") == 1


def test_connections_and_idle_time_are_limited(shared_service):
    nowhere = f"{HOST}:{free_port()}"
    limited = listen(
        shared_service, "--max-connections", 1, "--idle-timeout", 2, kafka_brokers=nowhere
    )
    with connect(limited) as first, connect(limited) as second:
        # Waiting for Kafka takes longer than the limit, and is not the sender's idleness.
        first.sendall(framed(admission("1")) + b"\x0bMSH|")
        assert is_closed(second)
        assert answers(first) == [("AR", "1")]
        assert limited.get("/readyz") == (503, "Kafka does not answer\n")
        assert is_closed(first)
    with connect(limited) as third:
        third.sendall(framed(b"?"))
        assert answers(third) == [("AE", "")]
        assert limited.metric("mllp_disconnects_total", reason="too_many") == 1
        assert limited.metric("mllp_disconnects_total", reason="idle") == 1
        assert limited.stop() == 0
    assert "Traceback" not in limited.log


def test_tls_admits_only_senders_with_a_certificate(shared_service, tmp_path):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(ca := tmp_path / "ca.pem")
    authority.issue_cert(HOST).private_key_and_cert_chain_pem.write_to_path(tmp_path / "own.pem")
    secure = listen(shared_service, "--cert", tmp_path / "own.pem", "--client-ca", ca).ready()
    context = ssl.create_default_context(cafile=ca)
    with connect(secure) as plain:
        plain.sendall(framed(admission("plain")))
        assert is_closed(plain)
    with context.wrap_socket(connect(secure), server_hostname=HOST) as unknown:
        assert is_closed(unknown)
    authority.issue_cert("engine.example").configure_cert(context)
    with context.wrap_socket(connect(secure), server_hostname=HOST) as known:
        known.sendall(framed(admission("tls")))
        assert answers(known) == [("AA", "tls")]
    assert secure.metric("mllp_disconnects_total", reason="tls") == 2
    assert secure.metric("mllp_messages_total") == 1
    assert secure.stop() == 0
    assert "Traceback" not in secure.log


def test_a_listener_that_cannot_start_says_why(listener):
    for flags, words in [
        ([listener.port], "cannot listen on"),
        ([0, "--key", __file__], "need --cert"),
        ([0, "--cert", __file__], "in PEM"),
        ([0, "--http", HOST], "--http: should be host:port"),
    ]:
        done = run_command(
            "listen", "--port", *flags, env={"kafka_brokers": f"{HOST}:{free_port()}"}
        )
        assert done.returncode == 2 and words in done.stderr, done.stderr


class Engine(threading.Thread):
    """Sends each message until it is accepted, as an interface engine does."""

    def __init__(self, port, messages):
        super().__init__(daemon=True)
        self.port, self.messages = port, messages
        self.accepted, self.refusals, self.broken = 0, [], 0
        self.allowed = 0

    def run(self):
        until(self._send_rest, "every message to be accepted", timeout=300)

    def _send_rest(self):
        try:
            with MLLPClient(HOST, self.port) as client:
                while self.accepted < len(self.messages):
                    until(lambda: self.accepted < self.allowed, timeout=300)
                    if not (reply := client.send_message(self.messages[self.accepted])):
                        raise ConnectionResetError
                    code = hl7.parse(reply.decode().strip("\x0b\x1c\r"))["MSA.F1"]
                    if code == "CA":
                        self.accepted += 1
                    else:
                        self.refusals.append(code)
        except ConnectionError:
            self.broken += 1
            return False
        return True


def test_no_acknowledged_message_is_lost_when_the_listener_and_the_broker_are_killed(
    apache_kafka, redis, shared, tmp_path
):
    messages = [one.value for one in read_messages(shared / "feeds/simhospital/messages.out")]
    feed = (
        "{timezone: Europe/London, attributes: {age: age, creatinine: {observation: tt-0003-01}}}"
    )
    policy = (shared / "cases/simhospital.yaml").read_text() + f"    feed: {feed}\n"
    with Kafka(tmp_path / "kafka") as kafka, Deployment(kafka, redis.url, tmp_path) as service:
        listener = listen(service).ready()
        engine = Engine(listener.port, messages)
        engine.allowed = 500
        engine.start()
        until(lambda: engine.accepted >= 200)
        listener.kill()
        listener = listen(service, port=engine.port)
        engine.allowed = 900
        until(lambda: engine.accepted >= 600)
        kafka.kill()
        engine.allowed = len(messages)
        unanswered = admission("held", modes="NE|NE").replace(b"ADT^A01", b"MDM^T02")
        with connect(listener) as original, connect(listener) as silent:
            silent.sendall(framed(unanswered))
            original.sendall(framed(msh("MDM^T02").encode()))
            assert answers(original) == [("AR", "1")]
        until(lambda: engine.refusals)
        assert listener.get("/readyz")[0] == 503
        kafka.start()
        engine.join(180)
        assert (engine.accepted, set(engine.refusals)) == (1_013, {"CE"})
        assert engine.broken
        until(lambda: listener.metric("mllp_connections") == 0)

        stored = dict.fromkeys(record.value for record in service.records("events"))
        assert [value for value in stored if b"SIMHOSP" in value] == messages
        assert unanswered in stored
        # It starts last, so that one round sees every message, as the expected answer assumes.
        service.start(policy).ready()
        expected = json.loads((shared / "cases/simhospital.expected.json").read_text())
        made = service.wait_for(len(expected))
        assert {event["subject"]: event["data"]["category"] for event in made} == expected
        assert not service.records("dead-letters")
