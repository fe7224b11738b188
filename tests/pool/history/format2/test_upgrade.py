"""What format 2 stored, upgraded wherever its worker could have stopped."""

import copy
import json
from dataclasses import replace

import pytest

from allocator.audit.export import read_export
from allocator.audit.verification import verify
from allocator.events.incoming import Event
from allocator.pool.history import snapshot
from allocator.pool.history.format2.ledger import Format2Ledger
from allocator.pool.history.records import Entry
from allocator.pool.history.replay import Replay
from allocator.pool.machine import Pool
from allocator.pool.view import View
from tests.feeds.siblings import ORDERS, UNIT
from tests.feeds.telling import P1, P2, T1, Listener, adt, deletion, orm, oru, result, visit
from tests.feeds.test_beds import instant
from tests.feeds.twins import IN_ICU, INPATIENT
from tests.pool.test_properties import with_everything
from tests.pool.test_reference import Player, hold
from tests.releases import test_histories
from tests.releases.test_histories import RECORDED, SEED

exports = test_histories.exports
NAMES = [name for name in RECORDED if name.startswith("format-2/")]


def state(pool):
    """The values of those who are gone are left out, since an episode may now outlast a need."""
    view = View(pool)
    patients = {
        one.id: (
            one.units,
            one.waiting_since,
            one.drawn_under,
            one.merged,
            one.barred_until,
            one.here_since is not None and one.values,
            view.status(one)[0],
        )
        for one in view.patients(view.ids())
    }
    return patients, view.free(), pool.sequence, pool.next_deadline()


def changed_by_upgrade(old, at):
    """Neither the upgrade nor the next event about each patient may move anybody."""
    pool = copy.deepcopy(old)
    pool.drain()
    pool.upgrade(at)
    pool.checks.clear()
    for one in pool, snapshot.restore(pool.name, pool.seed, list(snapshot.dump(pool))):
        if state(one) != state(old):
            return f"from {state(old)} to {state(one)}"
    nothing, names = {"attributes": {}}, set(View(pool).ids()) - pool.core.recovering
    # Whoever lies in the unit has taken up their offer, and the next event about them says so.
    names = [name for name in names if pool.ledger.patients[name].presence.in_unit is None]
    pool.receive(
        [Event("patient.priority_updated", pool.name, n, 0, "s", n, nothing) for n in names], at
    )
    moved = pool.drain()[1]
    return f"the next event gave {moved}" if moved else None


@pytest.mark.parametrize("name", NAMES)
def test_a_recorded_history_is_the_same_after_the_upgrade_and_goes_on(exports, name):
    archive = read_export(exports[name].read_text().splitlines, name)
    history = archive.open(archive.starts[0])
    lines = history.snapshot and list(history.snapshot)
    entries, steps = list(history.entries), list(history.steps)
    history = replace(history, snapshot=lines, entries=entries, steps=steps)
    replay, stride = Replay(history, SEED), 1 + (len(entries) + len(steps)) // 5
    for count, _ in enumerate(replay, 1):
        if count % stride == 0 and replay.pool.format == 2 and len(View(replay.pool)) < 200:
            assert changed_by_upgrade(replay.pool, replay.pool.now) is None
    pool = replay.pool
    pool.drain()
    assert pool.format == 1 or changed_by_upgrade(pool, pool.now) is None
    pool.upgrade(archive.at)
    for kind in "patient.departure_cancelled", "patient.departed", "patient.arrived":
        events = [Event(kind, pool.name, n, archive.at, "s", n, {}) for n in View(pool).ids()[:50]]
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


def changed_at_the_end(sections, steps):
    ward = Player(sections)
    ward.pool = Pool("icu", ward.seed, ward.pool.policy, 1, Format2Ledger)
    for now, told in steps:
        ward.play(now, told)
    return changed_by_upgrade(ward.pool, ward.at)


def test_a_random_history_is_the_same_after_the_upgrade():
    hold(changed_at_the_end, map(with_everything, range(150)))


def stored(kind, at, who=T1, **data):
    """Returns an event as the decoder of format 2 made it."""
    return Event(f"patient.{kind}", "icu", who, instant(at), "hl7v2:NORTH/PAS", kind + at, data)


CAME, SCORED = (
    stored("arrived", "0800", stay="V-1"),
    stored("priority_updated", "0830", attributes={"sofa": 9}),
)
ORDERED = stored("arrived", "0800", stay="V-1", order="O-1")
ENTERED = stored("priority_updated", "0850", in_unit=True)
MOVED_OUT, HOME = (
    stored("departed", at, stay="V-1", reason=why)
    for at, why in (("0900", "transferred"), ("0930", "discharged"))
)
BACK, CANCELLED = adt("A02", "1000", prior="WARD"), adt("A12", "1000", prior="WARD")
IN_FHIR = [
    stored("arrived", "0800", P1, stay="e1"),
    stored("priority_updated", "0830", P1, attributes={"sofa": 9}, observation="Observation/o1"),
]
SCORE = {T1: {"sofa": 9}}
SEQUELS = {
    **{
        f"{name}, under {', '.join(feed)}": (feed, *sequel)
        for feed in (IN_ICU, UNIT)
        for name, sequel in {
            "a return after a transfer out": ([CAME, SCORED, MOVED_OUT], [BACK], SCORE),
            "a cancelled transfer out": ([CAME, SCORED, MOVED_OUT], [CANCELLED], SCORE),
            "a move after the discharge": ([CAME, MOVED_OUT, HOME], [BACK], {}),
            "a move after a discharge from the unit": ([CAME, HOME], [BACK], {}),
            "a cancelled discharge": ([CAME, SCORED, HOME], [adt("A13", "1000")], SCORE),
            "a cancelled discharge from the ward": (
                [CAME, MOVED_OUT, HOME],
                [adt("A13", "1000", ward="WARD")],
                {},
            ),
            "a step-down with no PV1-6": ([CAME, ENTERED], [adt("A02", "1000", ward="WARD")], {}),
            "a later admission": (
                [CAME, SCORED, MOVED_OUT, HOME],
                [adt("A01", "1500", stay="V-2")],
                {T1: {"sofa": None}},
            ),
        }.items()
    },
    "a change of class back": (INPATIENT, [CAME, SCORED, MOVED_OUT], [adt("A06", "1000")], SCORE),
    "a move in after a cancelled one": (
        IN_ICU,
        [CAME, stored("departed", "0900", stay="V-1", reason="cancelled")],
        [BACK],
        {T1: {}},
    ),
    "an order's cancellation": (ORDERS, [ORDERED], [orm("CA", "1000")], {}),
    "an order's discharge": (ORDERS, [ORDERED], [adt("A03", "1000")], {}),
    "an order's edit after the discharge": (ORDERS, [ORDERED, HOME], [orm("XO", "1000")], {}),
    "an order's cancelled discharge": (
        ORDERS,
        [ORDERED, SCORED, HOME],
        [adt("A13", "1000")],
        SCORE,
    ),
    "an order's step-down": (
        ORDERS | UNIT,
        [ORDERED, ENTERED],
        [adt("A02", "1000", ward="WARD")],
        {},
    ),
    "an order's cancelled step-down": (
        ORDERS | UNIT,
        [ORDERED, ENTERED, SCORED, MOVED_OUT],
        [CANCELLED],
        SCORE,
    ),
    "a new order after a step-down": (
        ORDERS | UNIT,
        [ORDERED, SCORED, MOVED_OUT],
        [orm("NW", "1000", number="O-2")],
        SCORE,
    ),
    "an order typed after a discharge": (ORDERS, [HOME], [orm("NW", "1000")], {}),
    "an echo": (
        ORDERS,
        [stored("arrived", "0800", order="O-1")],
        [adt("A03", "1000", stay="C-1", kind="O")],
        {T1: {}},
    ),
    "a withdrawal": (
        {},
        [
            CAME,
            stored(
                "priority_updated",
                "1000",
                attributes={"sofa": 9},
                observation="F-1|sofa|96790-1",
                series=True,
            ),
        ],
        [oru("1100", "9", "W")],
        {T1: {"sofa": None}},
    ),
    "a deleted Encounter": ({}, IN_FHIR, [deletion("1000", "Encounter/e1")], {}),
    "a deleted Observation": (
        {},
        IN_FHIR,
        [deletion("1000", "Observation/o1")],
        {P1: {"sofa": None}},
    ),
    "a moved Encounter": ({}, IN_FHIR, [visit("1000", who="p2", start="0800")], {P2: {"sofa": 9}}),
    "a moved Observation": ({}, IN_FHIR, [result("1000", 9, who="p2")], {P1: {"sofa": None}}),
}


@pytest.mark.parametrize(("feed", "events", "messages", "waiting"), SEQUELS.values(), ids=SEQUELS)
def test_the_messages_that_follow_reach_what_format_2_stored(feed, events, messages, waiting):
    listener = Listener({"feed": feed})
    listener.pool = Pool("icu", "seed", listener.pool.policy, 1, Format2Ledger)
    listener.take(events)
    listener.pool.upgrade(listener.now)
    assert json.loads(next(snapshot.dump(listener.pool)))["format"] == 3
    listener.hear(*messages).check({"waiting": waiting})
