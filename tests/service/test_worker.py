"""One worker's main job."""

import json

from tests.faults.sabotage import sabotaged
from tests.servers.deployment import SEED, arrived, event, updated
from tests.servers.processes import until
from tests.service.policies import icu, subjects


def test_a_freed_bed_goes_to_the_patient_whose_update_is_flagged(service):
    service.send(arrived("pt-ann", sofa=3), arrived("pt-bo", sofa=5), arrived("pt-cy", sofa=9))
    worker = service.start(icu(units=1)).ready()
    service.wait_for(1)
    service.send(updated("pt-cy", sofa=1, shoe_size=44), arrived("pt-di", sofa=99))
    service.send(event("patient.departed", "pt-ann"))

    made, released, again = service.wait_for(3)
    assert subjects([made, released, again]) == ["pt-ann", "pt-ann", "pt-cy"]
    assert released["data"]["assignment"] == made["id"]
    assert {record.key for record in service.records("assignments")} == {
        b"icu/pt-ann",
        b"icu/pt-cy",
    }
    (flag,) = service.wait_for(1, "flags")
    expected = {"change": "improved", "effect": "gained", "violation": False, "others": ["pt-bo"]}
    assert flag["subject"] == "pt-cy"
    assert expected.items() <= flag["data"].items()
    assert [e["data"]["round"] for e in service.events("rounds")] == [1, 2]

    until(lambda: service.committed() == 6, "the offsets to be committed")
    until(lambda: worker.metric("outbox_pending") == worker.metric("consumer_lag_events") == 0)
    metrics = {
        "patients_waiting": 1,
        "patients_incomplete": 1,
        "units_free": 0,
        "assignments_total": 2,
        "rounds_total": 2,
        "round_duration_seconds_count": 2,
        "wait_seconds_count": 2,
        "improvement_flags_total": 1,
        "improvement_violations_total": 0,
        "improvement_checks_pending": 0,
        "attributes_dropped_total": 1,
        "bad_values_total": 1,
    }
    assert {name: worker.metric(name, pool="icu") for name in metrics} == metrics
    assert worker.metric("events_total", type="allocator.patient.arrived", outcome="accepted") == 4
    assert worker.get("/healthz") == (200, "ok\n")
    assert json.loads(service.command("incomplete", "icu", "--json").stdout) == [
        {"patient": "pt-di", "attribute": "sofa", "refused": "above the maximum of 24"}
    ]
    assert service.command("incomplete", "ward").returncode == 2
    assert worker.stop() == 0
    assert [json.loads(line)["message"] for line in worker.log.splitlines()][-1] == "stopped"


def test_logs_and_metrics_hold_no_patient_and_no_seed(service):
    worker = service.start(icu(units=1), log_level="debug").ready()
    service.send(
        arrived("pt-secret-1", sofa=3),
        arrived("pt-secret-2", sofa="pt-secret-value"),
        arrived("pt-secret-3", pool="pt-secret-pool"),
        event("pt-secret-type", "pt-secret-4"),
        event("assignment.recorded", "pt-secret-5", category="pt-secret-category", reason="x"),
        event("assignment.accepted", "pt-secret-6"),
        b'{"subject": "pt-secret-7", ',
    )
    service.wait_for(2, "flags")
    until(lambda: worker.metric("dead_letters_total") == 3)
    metrics = worker.get("/metrics")[1]
    assert worker.stop() == 0
    for text in (metrics, worker.log):
        assert "icu" in text
        assert "pt-secret" not in text
        assert SEED not in text


def test_a_restart_waits_for_the_backlog_and_honours_a_timely_acceptance(service):
    policy = service.policy(icu(units=2, more="offer_expires_after: 8s"))
    service.send(*(arrived(name, sofa=n) for n, name in enumerate(["a", "b", "gone", "late"], 5)))
    worker = service.start(policy).ready()
    offers = service.wait_for(2)
    assert worker.stop() == 0
    in_time = offers[0]["time"]
    service.send(*(arrived(f"filler-{n}", sofa=20) for n in range(5_000)))
    service.send(
        event("assignment.accepted", "a", time=in_time),
        event("patient.departed", "gone"),
        arrived("best", sofa=0),
    )
    until(lambda: event("")["time"] > offers[1]["data"]["expires_at"], "the offers to run out")

    service.start(policy).ready()
    later = [(e["subject"], e["type"].rpartition(".")[2]) for e in service.wait_for(5)[2:5]]
    assert later == [("a", "confirmed"), ("b", "released"), ("best", "made")]


def test_an_offer_that_expired_before_it_was_published_is_made_again(service):
    service.variables["lease_timeout"] = 3
    policy = service.policy(icu(units=1, more="offer_expires_after: 1s"))
    service.send(arrived("first", sofa=1), arrived("second", sofa=2))
    assert service.start(policy, command=sabotaged("publishing")).process.wait(60) < 0
    assert service.events() == []

    service.start(policy)
    unseen, released, again = service.wait_for(3)[:3]
    assert subjects([unseen, released, again]) == ["first"] * 3
    assert (released["data"]["reason"], again["data"]["round"]) == ("expired", 2)


def test_a_delivery_counts_once_and_its_id_cannot_be_reused(service):
    delivery = event("supply.added", units=2)
    other = delivery | {"data": {"pool": "icu", "units": 3}}
    service.send(delivery, delivery, other, partition=0)
    service.send(*(arrived(f"p{n}", sofa=n) for n in range(9)))
    service.start(icu(units=0, resource="consumable")).ready()
    assert service.wait_for(1, "rounds")[0]["data"]["assigned"] == 2
    (letter,) = service.records("dead-letters")
    assert json.loads(letter.value) == other
    assert b"source and id" in dict(letter.headers)["allocator-error"]


def test_a_round_that_fails_certification_is_never_published(service):
    service.send(arrived("a", sofa=1), arrived("b", sofa=2))
    policy = service.policy(icu(units=1, more="categories: [{name: open, share: 100%}]"))
    faulty = service.start(policy, command=sabotaged("rule")).ready()
    until(lambda: faulty.metric("certification_failures_total"), "a round to be refused")
    assert faulty.metric("pool_halted") == 1
    assert "a round was refused" in faulty.log
    assert faulty.stop() == 0
    assert service.events() == service.events("rounds") == []

    service.start(policy)
    assert subjects(service.wait_for(1)) == ["a"]
