"""TLS and logins, each with a real handshake."""

import shutil

import pytest
import trustme
from cryptography.hazmat.primitives import serialization

from allocator.service.embedded import free_port
from tests.servers.deployment import Deployment, arrived
from tests.servers.kafka import Kafka
from tests.servers.processes import HOST, lacking, until
from tests.servers.redis import Redis
from tests.service.policies import icu, subjects

PASSWORD, WRONG = "right-hunter2", "wrong-hunter2"
PORTS = {"TLS": "SSL", "MUTUAL": "SSL", "LOGIN": "SASL_SSL"}


@pytest.fixture(scope="module")
def pem(tmp_path_factory):
    folder, authority = tmp_path_factory.mktemp("pem"), trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca")
    trustme.CA().cert_pem.write_to_path(folder / "other-ca")
    for name in ("server", "client"):
        issued = authority.issue_cert(HOST)
        issued.cert_chain_pems[0].write_to_path(folder / name)
        issued.private_key_pem.write_to_path(folder / f"{name}.key")
    key = serialization.load_pem_private_key((folder / "server.key").read_bytes(), None)
    pkcs8 = serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    store = key.private_bytes(serialization.Encoding.PEM, *pkcs8) + (folder / "server").read_bytes()
    (folder / "keystore").write_bytes(store)
    (folder / "password").write_text(f"{PASSWORD}\n")
    return folder


@pytest.fixture(scope="module")
def secured(apache_kafka, pem, tmp_path_factory):
    """A broker with a listener for each way in, and the address of each."""
    listeners = {name: (free_port(), protocol) for name, protocol in PORTS.items()}
    module = "org.apache.kafka.common.security"
    properties = {
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": pem / "keystore",
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": pem / "ca",
        "listener.name.mutual.ssl.client.auth": "required",
        "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-256,SCRAM-SHA-512",
        "listener.name.login.plain.sasl.jaas.config": (
            f'{module}.plain.PlainLoginModule required user_worker="{PASSWORD}";'
        ),
    }
    users = []
    for mechanism in ("SCRAM-SHA-256", "SCRAM-SHA-512"):
        name = f"listener.name.login.{mechanism.lower()}.sasl.jaas.config"
        properties[name] = f"{module}.scram.ScramLoginModule required;"
        users += ["--add-scram", f"{mechanism}=[name=worker,password={PASSWORD}]"]
    with Kafka(tmp_path_factory.mktemp("kafka"), listeners, properties, users) as kafka:
        yield kafka, {name: f"{HOST}:{port}" for name, (port, _) in listeners.items()}


def assert_works_and_is_checked(service, wrong):
    service.send(arrived("a", sofa=1))
    policy = service.policy(icu())
    worker = service.start(policy, log_level="debug").ready()
    assert subjects(service.wait_for(1)) == ["a"]
    service.send(arrived("b", sofa=1))
    until(lambda: service.committed() == 2, "the consumer group to commit")
    assert worker.stop() == 0
    refused = service.start(policy, **wrong)
    assert refused.process.wait(60) == 1
    assert len(refused.log.splitlines()) == 1
    assert "hunter2" not in worker.log + refused.log


@pytest.mark.parametrize("way", ["TLS", "MUTUAL", "PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"])
def test_kafka(secured, pem, redis, tmp_path, way):
    kafka, addresses = secured
    right = {"kafka_ca_file": pem / "ca", "kafka_brokers": addresses.get(way, addresses["LOGIN"])}
    if way == "TLS":
        wrong = {"kafka_ca_file": pem / "other-ca"}
    elif way == "MUTUAL":
        right |= {"kafka_cert_file": pem / "client", "kafka_key_file": pem / "client.key"}
        wrong = {"kafka_cert_file": "", "kafka_key_file": ""}
    else:
        right |= {"kafka_sasl_mechanism": way, "kafka_username": "worker"}
        right |= {"kafka_password_file": pem / "password"}
        wrong = {"kafka_password_file": "", "kafka_password": WRONG}
    with Deployment(kafka, redis.url, tmp_path, **right) as service:
        assert_works_and_is_checked(service, wrong)


@pytest.mark.parametrize("fault", ["password", "authority"])
def test_redis_with_mutual_tls_and_a_restricted_user(broker, pem, tmp_path, fault):
    binary, port = shutil.which("redis-server") or lacking("redis-server"), free_port()
    tls = ["--tls-port", port, "--tls-ca-cert-file", pem / "ca"]
    tls += ["--tls-cert-file", pem / "server", "--tls-key-file", pem / "server.key"]

    def url(authority):
        files = f"ssl_ca_certs={authority}&ssl_certfile={pem}/client&ssl_keyfile={pem}/client.key"
        return f"rediss://worker@{HOST}:{port}/0?{files}"

    with (
        Redis(tmp_path / "redis", *tls, binary=binary) as redis,
        Deployment(broker, url(pem / "ca"), tmp_path) as service,
    ):
        rules = f"on >{PASSWORD} ~{service.settings.namespace}:* +@all -@dangerous +info"
        redis.client.execute_command("ACL", "SETUSER", "worker", *rules.split())
        service.variables["redis_password_file"] = pem / "password"
        wrong = {
            "password": {"redis_password_file": "", "redis_password": WRONG},
            "authority": {"redis_url": url(pem / "other-ca")},
        }
        assert_works_and_is_checked(service, wrong[fault])
