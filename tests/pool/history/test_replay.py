"""Replay, snapshots, retention and recovery."""

import json
from dataclasses import replace

import pytest

from allocator.policy.fields import SECOND
from allocator.pool.history import snapshot
from allocator.pool.history.records import Entry, Forget, Recover
from allocator.pool.history.replay import BrokenHistory, Replay
from allocator.pool.machine import WrongSeed
from allocator.pool.view import View
from tests.pool.ward import SEED, Ward


@pytest.fixture
def ward():
    ward = Ward()
    ward.arrive("a", sofa=1)
    ward.arrive("b", sofa=2)
    ward.round()
    return ward


def test_another_seed_is_refused(ward):
    with pytest.raises(WrongSeed):
        Replay(ward.history(), "other").finish()
    with pytest.raises(WrongSeed):
        snapshot.restore("icu", "other", snapshot.dump(ward.pool))


def test_the_seed_itself_is_never_stored_or_published():
    ward = Ward(seed="hidden")
    ward.arrive("a", sofa=1)
    ward.round()
    assert b"hidden" not in b"".join([*ward.steps, *ward.outputs, *snapshot.dump(ward.pool)])


@pytest.mark.parametrize(
    ("part", "old", "new"),
    [
        ("entries", b'"sofa":2', b'"sofa":3'),
        ("entries", b'"attributes"', b"broken"),
        ("steps", b'["a",', b'["b",'),
        ("steps", b'["a",', b'["nobody",'),
        ("steps", b'"units":1', b'"units":2'),
    ],
)
def test_a_changed_record_breaks_the_history(ward, part, old, new):
    changed = [raw.replace(old, new) for raw in getattr(ward, part)]
    with pytest.raises(BrokenHistory):
        Replay(replace(ward.history(), **{part: changed}), SEED).finish()


@pytest.mark.parametrize("part", ["entries", "steps"])
@pytest.mark.parametrize("kept", [slice(1, None), slice(-1)])
def test_a_missing_record_breaks_the_history(ward, part, kept):
    with pytest.raises(BrokenHistory):
        Replay(replace(ward.history(), **{part: getattr(ward, part)[kept]}), SEED).finish()


def test_a_history_may_begin_at_a_snapshot(ward):
    saved = list(snapshot.dump(ward.pool))
    ward.entries, ward.steps = [], []
    ward.depart("a")
    ward.round()
    pool = Replay(replace(ward.history(), snapshot=saved), SEED).finish()
    assert list(snapshot.dump(pool)) == list(snapshot.dump(ward.pool))


def test_forgetting_erases_only_those_who_are_gone_and_quiet(ward):
    ward.arrive("incomplete", time=1)
    ward.update("never came", time=1, sofa=1)
    ward.arrive("old id", time=1, sofa=1)
    ward.send("patient.merged", "gone", time=2, replaces="old id")
    ward.depart("gone", time=3)
    horizon = ward.at
    ward.depart("just left")
    ward.take(Forget, horizon=horizon)
    assert set(ward.pool.ledger.patients) == {"a", "b", "incomplete", "just left"}
    assert ward.pool.ledger.aliases == {}


def test_forgetting_a_patient_does_not_return_their_dose():
    ward = Ward(resource="consumable")
    ward.arrive("a", sofa=1)
    ward.round()
    ward.depart("a")
    ward.take(Forget, horizon=ward.at)
    assert (ward.pool.ledger.patients, View(ward.pool).free()) == ({}, {"open": 0})


def recovered(lost, copies=1, **sections):
    """A pool with an empty store, which adopts what was published and reads its events again."""
    ward = Ward(**sections)
    ward.now = lost.now
    sent = [json.loads(raw) for raw in lost.outputs for _ in range(copies)]
    ward.take(
        Recover,
        sequence=lost.pool.sequence,
        round=lost.pool.round,
        digest=lost.pool.digest,
        events=[one for one in sent if ".assignment." in one["type"] or "timed" in one["type"]],
    )
    ward.restart_from_snapshot()
    for raw in lost.entries:
        ward.deliver(*Entry.decode("icu", raw).events)
    ward.expire()
    return ward


@pytest.mark.parametrize("copies", [1, 2])
@pytest.mark.parametrize("resource", ["reusable", "consumable"])
def test_a_recovered_pool_has_the_same_holders_and_publishes_nothing_twice(resource, copies):
    sections = {"resource": resource, "units": 5, "offer_expires_after": "10s", "max_wait": "15s"}
    lost = Ward(**sections)
    for name in "leaves", "declines", "silent", "accepts":
        lost.arrive(name, sofa=1)
    lost.arrive("times out")
    lost.send("assignment.recorded", "recorded", category="open")
    lost.round()
    lost.send("assignment.accepted", "leaves")
    lost.depart("leaves")
    lost.send("assignment.declined", "declines")
    lost.send("assignment.accepted", "accepts")
    lost.send("patient.merged", "survivor", replaces="accepts")
    lost.expire(10)
    lost.arrive("waits", sofa=1)

    ward = recovered(lost, copies, **sections)
    assert ward.holders() == lost.holders() == {"recorded": "open", "survivor": "open"}
    assert (ward.waiting(), View(ward.pool).free()) == (lost.waiting(), View(lost.pool).free())
    assert ward.outputs == []
    assert ward.round() == {"waits": "open"}
    (made,) = ward.published("assignment.made")
    assert (made["sequence"], made["round"]) == (len(lost.outputs) + 1, 2)


def test_a_departure_whose_release_was_lost_is_released_after_recovery(ward):
    published = list(ward.outputs)
    ward.depart("a", time=102)
    ward.outputs = published
    again = recovered(ward)
    assert (again.releases(), again.round()) == ([("a", "departed")], {"b": "open"})
    assert again.pool.latest == 102 * SECOND
