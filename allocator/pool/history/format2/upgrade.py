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
        for unit in new.assignments:
            if (
                unit.ended in ("departed", "replaced")
                and was.presence.covers(unit.at)
                and not was.held
            ):
                unit.ended = "settled"  # Format 2 has found that it is not owed.
        if was.baseline:
            known, place = unpack_baseline(was.baseline)
            new.baseline = pack_baseline(_values(known), place)
        ledger.patients.put(new)
        for resource, recorded in _resources(new, feed):
            ledger.claims.note(resource, new.id, recorded)
    return ledger


def _take_stays(new: Patient, was: patient.Patient, feed: Feed | None) -> None:
    events, known = was.stays.events, was.presence
    if len(events) == 1 and events[0].kind == "arrived" and not events[0].names.order:
        recorded, number, _, time, sent_under, names, *_ = events[0]
        new.facts = [Fact(recorded, number, "arrived", time, sent_under, _names(names))]
        new.conclude()
        return
    # Each try keeps less than the one before, and is surer to come to what format 2 concluded.
    for attempt in range(3) if events else ():
        stays = _as_concluded(known) if attempt == 2 else list(map(_stay, known.stays))
        new.base = _record(was, stays, None if attempt else feed)
        times = (time for stay in new.base.stays for time in (stay.marks[-1].time, stay.until))
        new.last = max([new.last, *(time for time in times if time != OPEN)])
        new.restate([])
        new.conclude()
        now = new.presence
        found = now.start if now.needed else None, now.since, now.out and now.out[1]
        if found == (known.start, known.since, known.out and known.out[1]):
            break


def _record(was: patient.Patient, stays: list[Stay], feed: Feed | None) -> Record:
    timeline = was.stays.timeline()
    ids = timeline.ids(was.id)
    record = Record(stays, persons=[ids] * (len(ids) > 1))
    record.draws = {name: timeline.draws[name] for name in ids if name in timeline.draws}
    record.deaths = {name: timeline.deaths[name] for name in ids if name in timeline.deaths}
    for event, meant, _, cancelled in timeline.departures:
        said = event.time, event.patient, _names(event.names), event.reason
        fact = Fact(event.recorded, event.number, "departed", *said)
        if meant[0] in ids:
            record.departures.append(Departure(fact, meant, event.number, cancelled))
    if feed:
        _as_visits(record, feed)
    if was.presence.start is not None and not timeline.in_unit.isdisjoint(ids):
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


def _as_concluded(known: presence.Presence) -> list[Stay]:
    """Returns the stays as if each open one had begun with the period, and had its place."""
    stays = [_stay(old) for old in known.stays if old.until <= known.closed]
    start, place = known.start or 0, known.since or known.start or 0
    time, why = known.out or (place - 1, "departed")
    for old in (old for old in known.stays if old.until == OPEN):
        stay = _stay(old._replace(arrivals=(start, place), since=None))
        stays.append(stay._replace(outs=((time, why, OPEN),)))
    return stays


def _as_visits(record: Record, feed: Feed) -> None:
    """Tells a feed's discharges, which ended a visit, from its transfers, which did not."""
    need = "order" if feed.orders else "bed" if feed.release_on_leaving else "visit"
    # Under `only`, what was cancelled may have been the admission or only a transfer in.
    ends = ("discharged", "discontinued", "deleted", *(() if feed.only else ("cancelled",)))
    reasons = {one.first: one.fact.reason for one in record.departures}
    stays, moves = [], set()
    for stay in record.stays:
        reason = reasons.get(stay.closed_by) if stay.end != OPEN else None
        if reason == "transferred" and stay.names != UNNAMED:
            stays += _moved_out(stay, feed, need)
            moves.add(stay.closed_by)
        else:
            stays.append(
                stay._replace(names=UNNAMED) if reason == "cancelled" and feed.only else stay
            )
    record.departures = [
        one._replace(fact=one.fact._replace(need=need)) if one.fact.reason in ends else one
        for one in record.departures
        if one.first not in moves
    ]
    for fact, _, number, cancelled in record.departures:
        if cancelled or not fact.need or fact.names == UNNAMED:
            continue
        named = [n for n, stay in enumerate(stays) if not stay.order and stay.is_called(fact.names)]
        for n in named:
            if stays[n].need and stays[n].end == OPEN and stays[n].marks[-1].time <= fact.time:
                stays[n] = stays[n]._replace(end=fact.time, closed_by=number)
        if not named:
            # Format 2 kept no visit that was no need, but its discharge shows that there was one.
            visit = Stay(fact.patient, fact.patient, fact.names, (Mark(fact.time, "seen"),), need)
            stays.append(visit._replace(end=fact.time, closed_by=number))
    record.stays = stays


def _moved_out(stay: Stay, feed: Feed, need: str) -> list[Stay]:
    """Returns an open visit that the patient left the unit or `only` on, and any order on it."""
    by_class, by_place = (
        bool(feed.only and feed.only.patient_class),
        bool(feed.only and feed.only.location),
    )
    place = "elsewhere" if feed.release_on_leaving else ""
    side = "inside" if place else "outside"
    came = Mark(stay.start, "admitted", "", "", "inside" * by_class, "inside" * by_place)
    of_class = ("inside" if by_place else side) * by_class
    left = Mark(stay.end, "moved", "", place, of_class, side * by_place, left=True)
    stay = stay._replace(end=OPEN, closed_by=0, need=need)
    if stay.order:
        return [stay._replace(order=(), marks=(came, left)), stay]
    return [stay._replace(marks=(came, stay.marks[0], left))]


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
