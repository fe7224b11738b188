"""The published cases, from Kafka to Kafka."""

import json
import random

import pytest


@pytest.mark.parametrize("topics", [1, 2])
def test_shuffled_and_repeated_events_give_the_expected_assignments(service, shared, topics):
    cases = shared / "cases"
    lines = (cases / "simhospital.jsonl").read_bytes().splitlines()
    messages = lines + random.Random(topics).sample(lines, 200)
    random.Random(topics).shuffle(messages)
    names = [f"{service.variables['namespace']}.{name}" for name in ("arrivals", "updates")]
    service.variables["input_topics"] = ",".join(names[:topics])
    service.send(*(m for m in messages if b"priority_updated" not in m), topic=names[0])
    service.send(*(m for m in messages if b"priority_updated" in m), topic=names[topics - 1])

    worker = service.start(cases / "simhospital.yaml").ready()
    expected = json.loads((cases / "simhospital.expected.json").read_text())
    made = service.wait_for(len(expected))
    assert {event["subject"]: event["data"]["category"] for event in made} == expected
    assert worker.metric("events_total", outcome="accepted") == len(lines)
    assert worker.metric("events_total", outcome="repeat") >= 200
    assert worker.stop() == 0
    assert len(service.events()) == len(expected)
