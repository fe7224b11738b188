"""Upgrades a ledger of format 1 to format 2. The same people wait, and hold the same units."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

from allocator.events.times import NEVER
from allocator.pool.core import Core
from allocator.pool.history.format1 import patient as format1
from allocator.pool.history.format1.register import Register as Format1Register
from allocator.pool.history.format1.stays import ARRIVAL, DEPARTURE
from allocator.pool.history.format2.assignment import Assignment
from allocator.pool.history.format2.ledger import Format2Ledger
from allocator.pool.history.format2.observations import Observation, Observations, added
from allocator.pool.history.format2.patient import Patient
from allocator.pool.history.format2.register import Register
from allocator.pool.history.format2.rows import pack_baseline
from allocator.pool.history.format2.stay_events import Kind, Names, StayEvent
from allocator.pool.history.format2.stays import Stays
from allocator.pool.units.stock import Stock

_KINDS: tuple[Kind, ...] = "arrived", "departed", "cancelled"
_Said = tuple[int, Kind, str, str]
"""A time, a kind, the id that it was sent under, and the stay."""


def upgrade(old: Format1Register, core: Core) -> Format2Ledger:
    core.stock = Stock(**core.stock.dump())
    # Who was given what since a departure was not kept, so it is taken that somebody was.
    core.stock.given = dict.fromkeys(core.policy.weights, core.sequence)
    core.clock.reached = core.clock.now
    ledger = Format2Ledger(core)
    ledger.patients.aliases = old.aliases
    for name, was in old.patients.items():
        patient = _patient(was, ledger.register)
        if change := old.changes.get(name):
            before = Observation(patient.last, patient.last, 0, change.before)
            patient.baseline = pack_baseline((before,), None)
        ledger.patients.put(patient)
    return ledger


def _patient(old: format1.Patient, register: Register) -> Patient:
    patient = Patient(old.id, max(old.last, old.out), merged=tuple(old.merged or ()))
    patient.observations = _observations(old, register)
    patient.assignments = tuple(_assignment(one, patient) for one in old.assignments)
    waits = next((time for time in old.presence.arrivals if time > old.out), None)
    # Their own events let later ones correct them, but may now come to something else.
    for said in _as_sent(old), _as_understood(old):
        patient.stays = Stays(sorted(_events(old, said, register)))
        patient.follow_stays()
        now = patient.presence
        start = next(iter(old.presence.arrivals), None)
        if (now.start, now.closed, now.since) == (start, old.presence.closed, waits):
            break
    return patient


def _as_sent(old: format1.Patient) -> Iterator[_Said]:
    for mark in sorted(old.marks):
        yield mark.time, _KINDS[mark.kind], mark.origin or old.id, mark.stay


def _as_understood(old: format1.Patient) -> Iterator[_Said]:
    arrivals, closed = old.presence
    if closed != NEVER:
        yield from ((closed, kind, old.id, "") for kind in _KINDS[:2])
    left = {mark.stay: mark.time for mark in sorted(old.marks) if mark.kind == DEPARTURE}
    came = [mark for mark in sorted(old.marks) if mark.kind == ARRIVAL and mark.time in arrivals]
    stays = [mark.stay for mark in came if left.get(mark.stay, NEVER) < mark.time] or [""]
    for mark in came:
        yield mark.time, "arrived", old.id, mark.stay if mark.stay in stays else stays[0]


def _events(old: format1.Patient, said: Iterator[_Said], register: Register) -> Iterator[StayEvent]:
    merges = (old.merged or {}).items()
    for other, time in merges:
        yield StayEvent(time, register.number(), "joined", time, old.id, other=other)
    for time, kind, patient, stay in said:
        yield StayEvent(time, register.number(), kind, time, patient, Names(stay=stay))
    if old.out_reason:
        why: Any = old.out_reason.replace(" ", "_")
        recorded = max([old.out, *(time for _, time in merges)])
        yield StayEvent(recorded, register.number(), why, old.out, old.id, since=old.out)


def _observations(old: format1.Patient, register: Register) -> Observations:
    known: Observations = ()
    for time in sorted({time for time, _ in (*old.values.values(), *(old.refused or {}).values())}):
        values = {name: value for name, (at, value) in old.values.items() if at == time}
        refused = {name: why for name, (at, why) in (old.refused or {}).items() if at == time}
        known = added(known, Observation(time, time, register.number(), values, refused or None))
    return known


def _assignment(old: format1.Assignment, patient: Patient) -> Assignment:
    facts = {k: v for k, v in asdict(old).items() if k not in ("anchor", "out_before")}
    held = old.ended is None and old.round is not None
    unit = Assignment(**facts, at=max(old.anchor, old.made) if held else old.anchor)
    unit.openers = sorted({patient.id, *patient.merged}) if old.ended else []
    if old.ended == "spent" and old.round is not None:
        unit.accepted = old.accepted or old.made
    if old.ended == "replaced":
        unit.ended = "settled"
    return unit
