"""Every recorded history of format 1, upgraded wherever its worker could have stopped."""

import copy
from dataclasses import replace

import pytest

from allocator.audit.export import read_export
from allocator.audit.verification import verify
from allocator.events.incoming import Event
from allocator.pool.history import snapshot
from allocator.pool.history.records import Entry
from allocator.pool.history.replay import Replay
from allocator.pool.view import View
from tests.releases.test_histories import EXPECTED, SEED, STORED


def opened(name):
    return read_export((STORED / f"{name}.jsonl").read_text().splitlines, name)


def state(pool):
    """But for what format 2 ranks otherwise on purpose: refused values, text and lookups."""
    view = View(pool)
    patients = {
        patient.id: (
            [(u.id, u.charged, u.expires) for u in pool.ledger.patients[patient.id].held],
            patient.waiting_since,
            patient.drawn_under,
            {key: value for key, value in patient.values.items() if value is not None},
            patient.absence and view.status(patient),
        )
        for patient in view.patients(view.ids())
    }
    return patients, View(pool).free(), pool.sequence, pool.next_deadline()


@pytest.mark.parametrize("name", EXPECTED)
def test_the_upgrade_changes_nobodys_place_or_unit_and_neither_does_the_next_event(name):
    archive = opened(name)
    replay = Replay(archive.open(archive.starts[0]), SEED)
    for _ in replay:
        replay.pool.drain()
        pool = copy.deepcopy(replay.pool)
        pool.upgrade(archive.at)
        assert state(pool) == state(replay.pool)
        names = set(pool.ledger.patients) - pool.core.recovering
        nothing = {"attributes": {}}
        updates = [
            Event("patient.priority_updated", pool.name, n, 0, "s", n, nothing) for n in names
        ]
        pool.receive(updates, archive.at)
        assert pool.drain()[1] == []


@pytest.mark.parametrize("name", EXPECTED)
def test_a_history_verifies_across_its_upgrade(name):
    archive = opened(name)
    history = archive.open(archive.starts[0])
    lines = history.snapshot and list(history.snapshot)
    entries, steps = list(history.entries), list(history.steps)
    history = replace(history, snapshot=lines, entries=entries, steps=steps)
    pool = Replay(history, SEED).finish()
    pool.upgrade(archive.at)
    kinds = "patient.departure_cancelled", "patient.departed", "patient.arrived"
    for kind in kinds:
        events = [Event(kind, pool.name, n, archive.at, "s", n, {}) for n in pool.ledger.patients]
        entry = Entry(archive.at, pool.version, events)
        entries.append(entry.encode())
        pool.apply(entry, entries[-1])
        if pool.has_work(archive.at):
            pool.take(pool.plan(archive.at))
        pool.run_checks(archive.at)
    steps += pool.drain()[0]
    history = replace(history, position=pool.position, trail=pool.trail)
    longer = replace(archive, position=pool.position, steps=pool.steps, open=lambda start: history)
    assert verify(longer, SEED).digest == pool.digest
    saved = list(snapshot.dump(pool))
    assert state(snapshot.restore(pool.name, SEED, saved)) == state(pool)
