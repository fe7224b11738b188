"""A hospital's own messages, from Kafka to Kafka."""

import json
import re
from datetime import UTC, datetime, timedelta
from importlib.resources import files
from itertools import islice

from allocator.cli.demo.region import Region
from tests.feeds import resources as fhir
from tests.feeds import telling
from tests.feeds.hospital import adt, msh, obx, oru, pid
from tests.servers.deployment import arrived, event
from tests.servers.processes import until
from tests.service.policies import icu

POLICY = f"""
version: 1
pools:
  icu:
    resource: reusable
    round_every: 200ms
    attributes: {{age: {{type: integer}}, sofa: {{type: integer}}}}
    priority: [{{lowest: sofa}}]
    categories: [{{name: open, units: 1}}]
    feed:
      authority: HOSP
      identifier_system: {fhir.SYSTEM}
      attributes: {{age: age, sofa: {{observation: 96790-1}}}}
"""


def test_the_raw_simulated_hospital_gives_the_expected_assignments(service, shared):
    feed = (
        "{timezone: Europe/London, attributes: {age: age, creatinine: {observation: tt-0003-01}}}"
    )
    policy = (shared / "cases/simhospital.yaml").read_text() + f"    feed: {feed}\n"
    sent = service.command("send", shared / "feeds/simhospital/messages.out")
    assert "Sent 1,013 messages" in sent.stderr

    worker = service.start(policy).ready()
    expected = json.loads((shared / "cases/simhospital.expected.json").read_text())
    made = service.wait_for(len(expected))
    assert {event["subject"]: event["data"]["category"] for event in made} == expected
    assert worker.metric("events_total", outcome="accepted") == 733
    assert worker.metric("events_total", outcome="ignored") == 280
    assert not service.records("dead-letters")


def test_hl7_and_fhir_share_a_pool_and_a_bad_message_is_set_aside(service):
    second = pid("T-2^^^HOSP")
    batch = "\r".join([adt(), msh("ADT^A01"), adt(person=second)]).encode()
    result = oru(obx("9"), person=second)
    service.send(
        batch,
        fhir.bundle(fhir.patient(), fhir.observation(valueInteger=3)),
        result.encode(),
        f"\x0b{result}\r\x1c\r".encode(),
        msh("MDM^T02").encode(),
    )
    worker = service.start(POLICY).ready()
    assert service.wait_for(1)[0]["subject"] == "HOSP|T-1"
    (letter,) = service.records("dead-letters")
    assert letter.value == batch
    assert dict(letter.headers)["allocator-error"].startswith(b"message 2 of 3: no patient")
    until(lambda: worker.metric("events_total", outcome="repeat"), "the repeat to be counted")
    assert worker.metric("events_total", outcome="ignored") == 1

    service.send(adt("A03", time="202603011200").encode())
    assert [(event["type"], event["subject"]) for event in service.wait_for(3)[1:]] == [
        ("allocator.assignment.released", "HOSP|T-1"),
        ("allocator.assignment.made", "HOSP|T-2"),
    ]


def test_the_icu_preset_gives_a_bed_for_an_order_and_takes_it_back_on_the_ward(service):
    preset = files("allocator.policy").joinpath("presets/icu-triage.yaml").read_text()
    policy = preset.replace("units: 20", "units: 1").replace("every: 10m", "every: 200ms")
    # Its scores are fresh for a day, so the story is moved to the last few hours.
    midnight = datetime.now(UTC) - timedelta(hours=15)

    def moved(hour):
        return f"{midnight + timedelta(hours=int(hour[1])):%Y%m%d%H}"

    def send(*messages):
        for message in messages:
            text = re.sub(telling.DAY + r"(\d\d)", moved, "\r".join(message))
            service.send({"schema": {"type": "string"}, "payload": text})

    def transfer(at, prior, ward):
        return telling.adt("A02", at, prior=prior, ward=ward)

    for who, sofa in ("T-1", "3"), ("T-2", "9"), ("T-3", "1"):
        send(telling.adt("A01", "0900", who=who, ward="WARD"), telling.oru("1000", sofa, who=who))
    send(telling.orm("NW", "1000"), telling.orm("NW", "1000", who="T-2"))
    service.start(policy).ready()
    service.wait_for(1)
    send(transfer("1100", "WARD", "ICU"), transfer("1200", "ICU", "THEATRE"))
    send(transfer("1300", "THEATRE", "WARD"))
    assert [(event["type"], event["subject"]) for event in service.wait_for(3)] == [
        ("allocator.assignment.made", "HOSP|T-1"),
        ("allocator.assignment.released", "HOSP|T-1"),
        ("allocator.assignment.made", "HOSP|T-2"),
    ]


def test_a_visit_that_is_no_need_is_stored_and_counted_as_ignored(service, tmp_path):
    classes = {"T-1": "I", "T-2": "O", "T-3": "ZZ", "T-4": "ZZ"}
    sent = [telling.adt("A01", "0900", who=who, kind=kind) for who, kind in classes.items()]
    (tmp_path / "feed.hl7").write_bytes(b"\r".join(map(telling.encoded, sent)))
    worker = service.start(POLICY + "      only: {patient_class: [inpatient]}\n").ready()
    assert "not understood: 2." in service.command("send", tmp_path / "feed.hl7").stderr
    until(lambda: worker.metric("ignored_total") == 3, "three to be counted")
    reasons = [worker.metric("ignored_total", reason=r) for r in ("outside", "unknown_class")]
    assert reasons == [1, 2]
    assert worker.metric("events_total", outcome="accepted") == 4
    assert not worker.metric("events_total", outcome="ignored")
    until(lambda: worker.metric("patients_incomplete") == 1, "only the inpatient to wait")


def test_a_deletion_with_no_subject_is_sent_applied_exported_and_verified(service, tmp_path):
    scored = {"attributes": {"sofa": 3}, "observation": "Observation/o1"}
    deleted = event("record.deleted", resource="Observation/o1")
    lines = [
        arrived("a", time="2026-03-01T09:00:00Z"),
        event(
            "patient.priority_updated",
            "a",
            time="2026-03-01T10:00:00Z",
            resource="Observation/o1",
            **scored,
        ),
        deleted,
        deleted,
        telling.deletion("1100", "Encounter/unheard-of"),
    ]
    (tmp_path / "sent.jsonl").write_text("\n".join(map(json.dumps, lines)))
    worker = service.start(icu(0, more="feed: {}")).ready()
    assert service.command("send", tmp_path / "sent.jsonl").stderr.count("ignore") == 0
    until(lambda: worker.metric("events_total") == 5, "every event to be stored")
    assert worker.metric("events_total", type="allocator.record.deleted", outcome="accepted") == 2
    told = "The hospital deleted the record Observation/o1."
    until(lambda: told in service.command("explain", "icu", "a").stdout, "the deletion")
    until(lambda: worker.metric("patients_incomplete") == 1, "the score to be gone")
    export = tmp_path / "icu.jsonl"
    assert service.command("verify", "icu", "--export", export).returncode == 0
    assert export.read_text().count("record.deleted") == 2
    assert service.command("verify", export).returncode == 0
    assert not service.records("dead-letters")


def test_a_bed_at_another_hospital_is_kept_from_the_offer_until_the_step_down(service):
    def theirs():
        return [e["type"].rpartition(".")[2] for e in service.events() if e["subject"] == traveller]

    preset = files("allocator.policy.presets").joinpath("regional-icu.yaml").read_text()
    region = Region()
    scenes = (messages for _, messages in region.story())
    service.send(*next(scenes), partition=0)
    service.start(re.sub(r"round_every: \w+", "round_every: 200ms", preset)).ready()
    made = service.wait_for(12)
    region.sites.update((one["subject"], one["data"]["site"]) for one in made)
    away = [one["subject"] for one in made if one["data"]["site"] != one["data"]["from_site"]]
    traveller = away[1]
    # Each scene is dated as it is taken, so the next is taken only once this one has been sent.
    for scene in islice(scenes, 4):
        service.send(*scene, partition=0)
    assert until(lambda: (kinds := theirs())[1:] and kinds) == ["made", "confirmed"]
    service.send(*next(scenes), partition=0)
    assert until(lambda: theirs()[2:]) == ["released"]
