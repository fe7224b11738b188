"""TLS, logins and ACLs, each with a real handshake."""

import json
import re
import shutil

import pytest
import trustme
from aiokafka.protocol.admin import CreateAclsRequest
from cryptography.hazmat.primitives import serialization

from tests.servers.deployment import Deployment, arrived, updated
from tests.servers.kafka import Kafka
from tests.servers.processes import HOST, free_port, lacking, until
from tests.servers.redis import Redis
from tests.service.policies import icu, subjects
from tests.service.test_manual import DOCS

PASSWORD, WRONG = "right-hunter2", "wrong-hunter2"
PORTS = {"TLS": "SSL", "MUTUAL": "SSL", "LOGIN": "SASL_SSL"}
ROLES = ("worker", "send", "tail", "resend", "recover")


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
    logins = " ".join(
        f'user_{name}="{PASSWORD}"' for name in ("worker", *(f"only{r}" for r in ROLES))
    )
    properties = {
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "auto.create.topics.enable": "true",
        "super.users": "User:ANONYMOUS;User:worker",
        "ssl.principal.mapping.rules": "RULE:^.*$/worker/",
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": pem / "keystore",
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": pem / "ca",
        "listener.name.mutual.ssl.client.auth": "required",
        "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-256,SCRAM-SHA-512",
        "listener.name.login.plain.sasl.jaas.config": (
            f"{module}.plain.PlainLoginModule required {logins};"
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


def documented_acls():
    """Each role, with an operation, a kind of resource and its name."""
    section = (DOCS / "operating.md").read_text().split("## Kafka ACLs")[1].split("\n## ")[0]
    rows = re.findall(r"^\| (.+) \| `(\w+)` \| (\w+) \| (.+) \|$", section, re.MULTILINE)
    for who, operation, kind, names in rows:
        for role in set(re.split("`|, ", who)) & set(ROLES):
            yield from ((role, operation, kind, name) for name in re.findall("`(.+?)`", names))


def allow(service, role, operation, kind, name):
    resource = {"topic": 2, "group": 3}[kind], name, 3
    grant = f"User:only{role}", "*", {"Read": 3, "Write": 4}[operation], 3
    request = CreateAclsRequest(*resource, *grant)
    assert (
        service.administer(lambda admin: admin._send_request(request)).creation_responses[0][0] == 0
    )


def test_each_role_works_under_exactly_its_documented_acls(secured, pem, tmp_path):
    kafka, addresses = secured
    login = {"kafka_ca_file": pem / "ca", "kafka_brokers": addresses["LOGIN"]}
    login |= {"kafka_sasl_mechanism": "PLAIN", "kafka_password": PASSWORD, "namespace": "allocator"}

    def run(*arguments, stdin=None):
        done = service.command(*arguments, stdin=stdin, kafka_username=f"only{arguments[0]}")
        assert done.returncode == 0, done.stderr
        return done

    with (
        Redis(tmp_path / "redis") as redis,
        Deployment(kafka, redis.url, tmp_path, **login) as service,
    ):
        service.create_topics()
        for acl in documented_acls():
            allow(service, *acl)
        worker = service.start(icu(), kafka_username="onlyworker")
        events = arrived("a", sofa=1), updated("a", sofa=0), arrived("b", pool="ward")
        run("send", "-", stdin="\n".join(map(json.dumps, events)))
        service.wait_for(1, "rounds")
        until(lambda: service.committed() == 3, "the consumer group to commit")
        assert json.loads(run("tail", "--no-follow").stdout)["subject"] == "a"
        assert "Sent 1 " in run("resend").stderr
        assert worker.get("/healthz")[0] == 200
        assert "trying again" not in worker.log

        redis.client.delete(*redis.client.keys("*{icu}*"))
        assert "will take over 1 events" in run("recover", "icu").stdout

        refused = service.start(icu(), kafka_username="onlysend")
        assert refused.process.wait(60) == 1
        assert "Kafka's ACLs hide the topic allocator." in refused.log
        for role, *acl in documented_acls():
            if (role, acl[1]) == ("worker", "topic"):
                allow(service, "send", *acl)
        refused = service.start(icu(), kafka_username="onlysend")
        assert refused.process.wait(60) == 1
        assert "Kafka's ACLs hide the consumer group allocator" in refused.log


def test_tail_has_no_topic_created_even_where_the_broker_would(secured, redis, tmp_path):
    with Deployment(secured[0], redis.url, tmp_path) as service:
        done, topic = service.command("tail", "--no-follow"), service.settings.topic("assignments")
        assert topic not in service.administer(lambda admin: admin.list_topics())
    assert (done.returncode, done.stderr) == (
        1,
        f"Kafka has no topic {topic}. A worker makes it on starting.\n",
    )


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
