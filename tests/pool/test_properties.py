"""What holds of any history, also with the keys and fields that the reference model lacks."""

import random
from functools import partial

import pytest

from allocator.pool.clock import Clock
from allocator.pool.history import snapshot
from allocator.pool.patients.patient import Patient
from allocator.pool.queue.deadlines import Deadlines
from allocator.pool.units.stock import Stock
from allocator.pool.view import View
from tests.pool.reference import ARRIVE, CANCEL, DEPART, UPDATE, Told
from tests.pool.test_reference import ROUND, Player, history, hold, nothing
from tests.pool.ward import ATTRIBUTES, with_reserve

SEEDS = range(120)
FIELDS = {
    ARRIVE: [{"order": "r1"}, {"order": "r2"}, {"account": "n1"}],
    UPDATE: [{"in_unit": True}, {"in_unit": False}, {"attributes": {"sofa": "high"}}],
    DEPART: [
        {"order": "r1"},
        {"order": "r2", "cancelled": True},
        {"account": "n1"},
        {"reason": "transferred"},
        {"died": True},
        {"deleted": True},
        {"if_in_unit": True},
    ],
    CANCEL: [{"died": True}, {"account": "n1"}],
}


def with_fields(seed, length=20, offers=False):
    """A history with orders, accounts, deaths and refused values."""
    sections, steps = history(seed, length, offers)
    rng = random.Random(f"fields {seed}")
    share = rng.choice([0, 0.3, 0.6])
    for _, told in steps:
        if told.kind in FIELDS and rng.random() < share:
            told.data |= rng.choice(FIELDS[told.kind])
    return sections, steps


def with_everything(seed, length=20):
    """Also with offers, pauses, a reserve and whatever falls due with time."""
    sections, steps = with_fields(seed, length, offers=True)
    rng = random.Random(f"keys {seed}")
    keys = {
        "max_wait": "650s",
        "rounds": "cumulative",
        "categories": with_reserve(50, spill_after="250s"),
        "attributes": ATTRIBUTES | {"sofa": ATTRIBUTES["sofa"] | {"fresh_for": "750s"}},
    }
    keys |= {"retry_after": "150s"} if "offer_expires_after" in sections else {}
    reusable = sections["resource"] == "reusable"
    keys |= {"review_after": ["350s"]} if reusable else {"not_again_within": "850s"}
    sections |= {key: value for key, value in keys.items() if rng.random() < 0.5}
    for now, _ in rng.sample(steps, rng.choice([0, 0, 3])):
        kind = rng.choice(["pool.paused", "pool.resumed"])
        steps.append((now, Told(kind, "", now - rng.choice([0, 200]), now)))
    return sections, sorted(steps, key=lambda step: step[0])


def needs(ward):
    """The values of each person who needs the pool, under all of their ids.

    Which id survives merges that contradict each other goes by receipt, and is left aside.
    """
    patients = [one for one in ward.pool.ledger.patients.values() if one.presence.wanted]
    return {frozenset((one.id, *one.merged)): one.values for one in patients}


def depends_on_order(sections, steps):
    events, found = sorted((told for _, told in steps), key=lambda told: told.recorded), []
    for order in events, events[::-1], random.Random(0).sample(events, len(events)):
        ward = Player(sections)
        for now, told in enumerate(order, 10_000):
            ward.play(now, told)
        found.append(needs(ward))
    return None if found == found[:1] * 3 else f"as recorded, reversed and shuffled: {found}"


def miscounts(sections, steps):
    """The stock is counted from the events in, and the units in use from the events out."""
    ward, total = Player(sections), sections["units"]
    for now, told in steps:
        ward.play(now, told)
        if "units" in told.data:
            total = told.data["units"] + total * (told.kind == "supply.added")
        made = {one["id"] for one in ward.published("assignment.made")}
        released = [one["assignment"] for one in ward.published("assignment.released")]
        if len(made - set(released)) != len(made) - len(released):
            return f"{made} were made, and {released} released"
        units = [one for p in ward.pool.ledger.patients.values() for one in p.assignments]
        held = [one.id for one in units if one.state in ("offered", "held")]
        spent = [one.id for one in units if one.state == "spent"]
        free, used = sum(View(ward.pool).free().values()), sorted(made - set(released))
        if sorted(held + spent) != used or free != max(0, total - len(used)):
            return f"of {total}, {used} are published, {held} held, {spent} spent and {free} free"
        if told.kind == ROUND and len(used) > total and any(at == now for *_, at in ward.awards):
            return f"a round left {used} in use, of {total}"
    return None


def state(ward):
    pool, view, groups = ward.pool, View(ward.pool), ward.pool.core.queue.groups
    statuses = {patient.id: view.status(patient) for patient in view.patients(view.ids())}
    lists = groups.holders, groups.refused, groups.expired
    return ward.outputs, ward.waiting(), statuses, lists, pool.next_deadline(), pool.trail


def changed_by_snapshot(sections, steps, indexed):
    steady, restarted = Player(sections), Player(sections)
    for now, told in steps:
        steady.play(now, told)
        restarted.play(now, told)
        pool = restarted.pool
        index = list(snapshot.index(pool)) if indexed else ()
        restarted.pool = snapshot.restore("icu", pool.seed, list(snapshot.dump(pool)), index=index)
        if state(restarted) != state(steady):
            return f"without snapshots {state(steady)}, and with them {state(restarted)}"
    same = list(snapshot.dump(restarted.pool)) == list(snapshot.dump(steady.pool))
    return None if same else "the last snapshots differ"


def test_who_needs_the_pool_and_with_which_values_does_not_depend_on_the_order_of_delivery():
    hold(depends_on_order, map(with_fields, SEEDS))


def test_held_spent_and_free_add_up():
    hold(miscounts, map(with_everything, SEEDS))


@pytest.mark.parametrize("indexed", [False, True])
def test_a_snapshot_at_any_point_changes_nothing(indexed):
    hold(partial(changed_by_snapshot, indexed=indexed), map(with_everything, SEEDS[indexed::2]))


def test_stay_events_that_count_as_delivered_are_caught(monkeypatch):
    def add(patient, fact):
        patient.facts.append(fact)
        patient._record, patient._changed = None, True

    monkeypatch.setattr(Patient, "add", add)
    assert any(depends_on_order(*with_fields(seed)) for seed in SEEDS)


def test_a_unit_that_is_released_and_still_counted_is_caught(monkeypatch):
    charge = Stock.charge
    monkeypatch.setattr(
        Stock, "charge", lambda stock, name, by, *site: charge(stock, name, max(0, by), *site)
    )
    assert any(miscounts(*with_everything(seed)) for seed in SEEDS)


def test_a_snapshot_that_forgets_a_pause_is_caught(monkeypatch):
    dump = Clock.dump
    monkeypatch.setattr(Clock, "dump", lambda clock: dump(clock) | {"paused": None})
    assert any(changed_by_snapshot(*with_everything(seed), indexed=False) for seed in SEEDS)


def test_an_index_that_forgets_the_deadlines_is_caught(monkeypatch):
    monkeypatch.setattr(Deadlines, "restore", nothing)
    assert any(changed_by_snapshot(*with_everything(seed), indexed=True) for seed in SEEDS)
