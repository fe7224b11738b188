"""Upgrades a ledger of format 2 to format 3. The same people wait, and hold the same units.

Format 2 kept only the events that it had judged to be arrivals and departures. What they came to
becomes the base of each patient's record, which the facts of format 3 then build on.
"""

from collections.abc import Iterator
from dataclasses import asdict

from allocator.events.times import NEVER
from allocator.policy.feed import Feed
from allocator.pool.core import Core
from allocator.pool.history.format2 import assignment, observations, patient, presence, stay_events
from allocator.pool.history.format2.register import Register
from allocator.pool.history.format2.rows import unpack_baseline
from allocator.pool.ledger.live import LiveLedger
from allocator.pool.patients.facts import OPEN, UNNAMED, Fact, Mark, Names, Stay
from allocator.pool.patients.observations import Observation, Observations, added
from allocator.pool.patients.patient import Patient
from allocator.pool.patients.record import Departure, Record
from allocator.pool.patients.rows import pack_baseline
from allocator.pool.units.assignment import Assignment, State

_BY_A_FEED = ("discharged", "discontinued", "cancelled", "deleted", "transferred")
"""The reasons that the decoders gave for a departure."""


def upgrade(old: Register, core: Core) -> LiveLedger:
    ledger = LiveLedger(core)
    ledger.register.numbered = old.numbered
    ledger.patients.aliases.update(old.patients.aliases)
    feed = core.policy.feed
    for was in old.patients.values():
        new = Patient(was.id, was.last, merged=was.merged, observations=_values(was.observations))
        new.assignments = tuple(_unit(one, old.numbered) for one in was.assignments)
        _take_stays(new, was, feed)
        if was.presence.start is not None and ledger.register.values(new) != old.values(was):
            # Values that format 2 had put aside must not come back and change a rank.
            floor = was.presence.closed
            kept = (one._replace(names=UNNAMED) for one in new.observations if one.time > floor)
            new.observations = tuple(kept)
        if was.baseline:
            known, place = unpack_baseline(was.baseline)
            new.baseline = pack_baseline(_values(known), place)
        ledger.patients.put(new)
        for resource, recorded in _resources(new, feed):
            ledger.claims.note(resource, new.id, recorded)
    return ledger


def _take_stays(new: Patient, was: patient.Patient, feed: Feed | None) -> None:
    events = was.stays.events
    if len(events) == 1 and events[0].kind == "arrived" and not events[0].names.order:
        recorded, number, _, time, sent_under, names, *_ = events[0]
        new.facts = [Fact(recorded, number, "arrived", time, sent_under, _names(names))]
        new.conclude()
        return
    # Each try knows less than the one before, and is surer to come to what format 2 concluded.
    for attempt in range(3) if events else ():
        new.base = _record(was, feed if attempt == 0 else None, plainly=attempt == 2)
        new.last = max(
            [new.last, *(t for s in new.base.stays for t in (s.start, s.until) if t != OPEN)]
        )
        new.restate([])
        new.conclude()
        now = new.presence
        if (now.needed and now.start, now.since) == (
            was.presence.start or False,
            was.presence.since,
        ):
            break


def _record(was: patient.Patient, feed: Feed | None, plainly: bool) -> Record:
    timeline, known = was.stays.timeline(), was.presence
    ids = timeline.ids(was.id)
    record = Record(persons=[ids] * (len(ids) > 1))
    record.draws = {name: timeline.draws[name] for name in ids if name in timeline.draws}
    record.deaths = {name: timeline.deaths[name] for name in ids if name in timeline.deaths}
    need = feed and ("order" if feed.orders else "bed" if feed.release_on_leaving else "visit")
    for one in timeline.departures:
        event = one.event
        fed = need if need and event.reason in _BY_A_FEED else ""
        if one.ids[0] in ids and not (fed and event.reason == "transferred"):
            said = event.time, event.patient, _names(event.names), event.reason, fed
            fact = Fact(event.recorded, event.number, "ended" if fed else "departed", *said)
            record.departures.append(Departure(fact, one.ids, event.number, one.cancelled))
    stays = [_stay(stay) for stay in known.stays]
    if plainly:
        stays = [stay for stay in stays if stay.until <= known.closed] + _present(was)
    for stay, old in zip(stays, known.stays, strict=False):
        moved = old.reason == "transferred" or (old.reason == "cancelled" and feed and feed.only)
        if feed and need and moved and old.end != OPEN and stay.names != UNNAMED:
            record.stays += _after_a_transfer(stay, old.reason, feed, need, record.departures)
        else:
            record.stays.append(stay)
    record.stays += stays[len(known.stays) :]
    if known.start is not None and not timeline.in_unit.isdisjoint(ids):
        record.stays.append(Stay(was.id, was.id, UNNAMED, (Mark(was.last, "entered"),)))
    return record


def _stay(old: presence.Stay) -> Stay:
    times = sorted({*old.arrivals, *([] if old.since is None else [old.since])})
    marks = [Mark(time, "arrived") for time in times]
    outs: tuple[tuple[int, str, int], ...] = ()
    if old.out and old.called_off:
        marks.append(Mark(max(old.out[0], times[-1]), "held"))
    elif old.out:
        outs = ((*old.out, old.out[0]),)
    order = (old.names.order,) if old.names.order else ()
    stay = Stay(old.owner, old.opener, _names(old.names), tuple(marks), order=order, outs=outs)
    return stay._replace(end=old.end, closed_by=old.closed_by, died=old.died)


def _present(was: patient.Patient) -> list[Stay]:
    """Returns the open stays as if all had begun with the period, and had its place."""
    known = was.presence
    if known.start is None:
        return []
    start, stays = known.start, []
    for old in (stay for stay in known.stays if stay.until == OPEN):
        times = tuple(sorted({start, known.since or start}))
        out = known.out or (
            None if known.since == start else ((known.since or start) - 1, "declined")
        )
        old = old._replace(arrivals=times, since=None, out=old.out if old.called_off else out)
        stays.append(_stay(old))
    return stays


def _after_a_transfer(
    stay: Stay, reason: str, feed: Feed, need: str, departures: list[Departure]
) -> list[Stay]:
    """A transfer out closed the stay, though its visit went on until any later discharge."""
    if reason == "cancelled":
        # It may have been the admission or a transfer in, so the visit is taken to be unknown.
        return [stay._replace(names=UNNAMED)]
    inside = "inside" if feed.only else ""
    place, side = ("elsewhere", inside) if feed.release_on_leaving else ("", "outside")
    by_class = bool(feed.only and not feed.only.location)
    came = Mark(stay.start, "admitted", "", "", inside * by_class, inside * (not by_class))
    left = Mark(stay.end, "moved", "", place, side * by_class, side * (not by_class), left=True)
    visit = stay._replace(order=(), need=need, end=OPEN, closed_by=0, outs=())
    visit = visit._replace(marks=(came, left))
    for one in departures:
        if not one.cancelled and one.fact.time >= stay.end and one.fact.names.same(stay.names):
            visit = visit._replace(end=one.fact.time, closed_by=one.first)
    return [visit, stay._replace(end=OPEN, closed_by=0, need=need)] if stay.order else [visit]


def _names(old: stay_events.Names) -> Names:
    return Names(old.stay, old.account)


def _values(known: observations.Observations) -> Observations:
    found = [
        Observation(
            one.recorded,
            one.number,
            one.time,
            one.values,
            called=(one.name,) if one.name else (),
            stage=one.stage,
            first=None if one.first == NEVER else one.first,
            withdrew={} if one.name and not (one.values or one.refused) else None,
            refused=one.refused,
        )
        for one in known
    ]
    return added((), *found)


def _unit(old: assignment.Assignment, number: int) -> Assignment:
    live = State.HELD if old.final else State.OFFERED
    state = {None: live, "spent": State.SPENT}.get(old.ended, State.ENDED)
    ended = old.ended if state is State.ENDED else ""
    facts = asdict(old)
    facts.update(state=state, ended=ended, number=number)
    return Assignment(**facts)


def _resources(new: Patient, feed: Feed | None) -> Iterator[tuple[str, int]]:
    """Yields the FHIR resources that a patient's stays and values came from."""
    if not feed or not (feed.identifier_system or new.id.startswith("Patient/")):
        return
    for stay in new.record.stays:
        if stay.order or stay.names.stay:
            name = (
                f"ServiceRequest/{stay.order[0]}" if stay.order else f"Encounter/{stay.names.stay}"
            )
            yield name, stay.start
    for one in new.observations:
        for name in (name.rpartition("|")[2] for name in one.called):
            if name.startswith(("Observation/", "Condition/")):
                yield name, one.recorded
