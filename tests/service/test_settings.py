import os

import pytest

from allocator.files import BadInput
from allocator.service.settings import load_settings
from allocator.service.store.link import Link


@pytest.fixture(autouse=True)
def bare_environment(monkeypatch):
    for name in os.environ:
        if name.startswith("ALLOCATOR_"):
            monkeypatch.delenv(name)


def test_the_defaults_are_local():
    settings = load_settings()
    assert (settings.kafka_brokers, settings.http) == (["127.0.0.1:9092"], "127.0.0.1:9464")
    assert (settings.inputs, Link(settings).address) == (["allocator.events"], "127.0.0.1:6379")


def test_lists_are_separated_by_commas(monkeypatch):
    monkeypatch.setenv("ALLOCATOR_INPUT_TOPICS", "adt, labs,")
    monkeypatch.setenv("ALLOCATOR_KAFKA_BROKERS", "one:1,[::1]:2")
    settings = load_settings()
    assert (settings.inputs, settings.kafka_brokers) == (["adt", "labs"], ["one:1", "[::1]:2"])


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("KAFKA_BROKERS", "kafka://user:hunter2@host:9092", "host:port"),
        ("HTTP", "9464x", "host:port"),
        ("NAMESPACE", "a b", "letters"),
        ("RETENTION", "forever", "duration"),
        ("KAFKA_SESSION_TIMEOUT", "soon", "number"),
        ("KAFKA_PASSWORD", "hunter2", "all or none"),
        ("KAFKA_CA_FILE", "/no/such.pem", "file"),
        ("INPUT_TOPICS", "allocator.assignments", "is an output"),
        ("LOTTERY_SEED_FILE", "/no/such", "No such file"),
        ("REDIS_URL", "http://:hunter2@host", "should be like"),
        ("REDIS_URL", "redis://:hunter2@host:port", "should be like"),
        ("REDIS_URL", "redis+sentinel://:hunter2@host:26379", "should be like"),
    ],
)
def test_a_bad_setting_is_named_and_no_secret_is_shown(monkeypatch, name, value, cause):
    monkeypatch.setenv(f"ALLOCATOR_{name}", value)
    with pytest.raises(BadInput, match=cause) as refusal:
        Link(load_settings())
    assert f"ALLOCATOR_{name}" in str(refusal.value)
    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize(
    "content", [b"s3cret\n", b"\xef\xbb\xbfs3cret\r\n", "s3cret".encode("utf-16")]
)
def test_a_secret_may_come_from_a_file_however_it_was_saved(monkeypatch, tmp_path, content):
    (tmp_path / "seed").write_bytes(content)
    monkeypatch.setenv("ALLOCATOR_LOTTERY_SEED_FILE", str(tmp_path / "seed"))
    assert load_settings().seed() == "s3cret"
    assert "s3cret" not in repr(load_settings())
