"""The rules of docs/events.md, as naively as they can be put. It shares no code with the pool.

Stays and values are worked out afresh from the whole list of events. Only units are remembered,
since what was given and released depends on what was known by then. There is one category, for the
lowest `sofa` and then the earliest arrival. Times are seconds.

The pool differs in about one history in 350. Most of those have an offer that lapsed before its
stay was moved or corrected: the pool judges the lapse by what it knows now, and this model by what
was known then.
"""

from dataclasses import dataclass, field, replace
from math import inf

ARRIVE, UPDATE, DEPART = "patient.arrived", "patient.priority_updated", "patient.departed"
CANCEL, MERGE, MOVE = "patient.departure_cancelled", "patient.merged", "patient.stay_moved"
ACCEPT, DECLINE, RECORD = "assignment.accepted", "assignment.declined", "assignment.recorded"
LAPSE = "an offer was declined, or expired"


@dataclass(eq=False)
class Told:
    kind: str
    patient: str
    time: int
    recorded: int
    data: dict = field(default_factory=dict)

    @property
    def stay(self):
        return self.data.get("stay")


@dataclass(eq=False)
class Stay:
    patient: str
    opener: str
    name: str | None
    arrivals: list
    places: list
    """The arrivals that no refusal, expiry or reopening has used up."""
    out: float = -inf
    end: float = inf
    closer: Told | None = None
    came: float = -inf
    """When the move was recorded that brought it to its patient."""
    formerly: tuple = ()

    @property
    def start(self):
        return min(self.arrivals)

    def covers(self, time):
        return self.start <= time <= self.end


@dataclass(eq=False)
class Unit:
    id: str | None
    patient: str
    time: int
    expires: float = inf
    released: str = ""
    lapse: Told | None = None
    record: int | None = None
    given_since: bool = False
    openers: set = field(default_factory=set)
    came: float = -inf


class Stays:
    """What a list of events says of who is there."""

    def __init__(self, events):
        self.survivors, self.all, self.departures, self.undone, self.moves = {}, [], {}, [], []
        rules = {ARRIVE: self.arrive, RECORD: self.record, DEPART: self.depart, MOVE: self.move}
        rules |= {CANCEL: self.cancel, MERGE: self.merge, LAPSE: self.lapse}
        self.about, self.names, self.first = {}, {}, {}
        for told in sorted(events, key=lambda told: told.recorded):
            self.about[told] = told.patient
            if told.kind in rules:
                rules[told.kind](told, self.of(told.patient))

    def person(self, id):
        return self.person(self.survivors[id]) if id in self.survivors else id

    def ids(self, id):
        person = self.person(id)
        return {person, *(one for one in self.survivors if self.person(one) == person)}

    def of(self, id):
        return [stay for stay in self.all if stay.patient in self.ids(id)]

    def left(self, id):
        """The departures that stand, of whoever was one person with this id at the time."""
        return [d for d, ids in self.departures.items() if id in ids and d not in self.undone]

    def arrive(self, told, theirs):
        time = told.time
        closers = [d for d in self.left(told.patient) if d.time >= time and not told.stay]
        same = [
            s for s in theirs if s.name == told.stay and time <= s.end and (s.name or s.end == inf)
        ]
        if closers or not same:
            self.all.append(Stay(told.patient, told.patient, told.stay, [time], [time]))
            if closers:
                close(self.all[-1], min(closers, key=lambda one: one.time))
            return
        stay = max(same, key=lambda stay: stay.end)
        if stay.end < inf:
            self.undo(stay.closer)
            stay.end, stay.places = inf, []
        stay.arrivals.append(time)
        stay.places += [time] * (time > stay.out)

    def record(self, told, theirs):
        # A dose may be charted up to a day out, and no history here is as long.
        covered = any(stay.start <= told.time for stay in self.present(told.patient))
        if not (theirs if told.data.get("dose") else covered):
            self.arrive(told, theirs)

    def depart(self, told, theirs):
        was = [stay.end for stay in theirs]
        before = [d for d in self.departures if d.patient in self.ids(told.patient)]
        before = [d for d in before if None in (d.stay, told.stay) or d.stay == told.stay][-1:]
        self.departures[told] = self.ids(told.patient)
        named = [stay for stay in theirs if told.stay and stay.name == told.stay]
        for stay in [stay for stay in named if stay.end == end(named)]:
            close(stay, told)
        for stay in theirs:
            if None in (stay.name, told.stay) and stay.start <= told.time and stay.end == inf:
                if later := [time for time in stay.arrivals if time > told.time]:
                    places = [time for time in stay.places if time in later]
                    self.all.append(replace(stay, arrivals=later, places=places))
                stay.arrivals = [time for time in stay.arrivals if time not in later]
                stay.places = [time for time in stay.places if time not in later]
                close(stay, told)
        news = any(end == inf != stay.end for end, stay in zip(was, theirs, strict=True))
        repeats = before and not news and before[0] not in self.undone
        self.first[told] = self.first[before[0]] if repeats else told

    def undo(self, departure):
        """Undoes it with all that it only repeated, or that only repeated it."""
        undone = [one for one in self.departures if self.first[one] is self.first[departure]]
        self.undone += undone
        return undone

    def cancel(self, told, theirs):
        theirs = [stay for stay in theirs if told.stay is None or stay.name in (None, told.stay)]
        meant = [
            one
            for one in self.departures
            if any(s.closer is one and (s.name == told.stay or not one.stay) for s in theirs)
            or (told.stay in (None, one.stay) and one.patient in self.ids(told.patient))
            or (told.stay in (None, one.stay) and any(s.closer is one for s in theirs))
        ]
        undone = self.undo(meant[-1]) if meant else []
        for stay in theirs:
            if stay.closer in undone:
                stay.end = inf

    def lapse(self, told, theirs):
        if self.period(told.patient, told.data["offered"]) != self.period(told.patient, told.time):
            return
        for stay in theirs:
            if any(time <= told.time for time in stay.places):
                stay.out, stay.places = told.time, [t for t in stay.arrivals if t > told.time]

    def merge(self, told, theirs):
        old, new = self.person(told.data["replaces"]), self.person(told.patient)
        if old == new:
            return
        outs = [
            max(stay.out for stay in self.present(id) if stay.end == inf)
            for id in (old, new)
            if self.present(id) and not self.places(id)
        ]
        self.survivors[old] = new
        for time in outs:
            self.lapse(replace(told, time=time, data={"offered": time}), self.of(new))

    def move(self, told, _):
        theirs, going = self.of(source := told.data["from_patient"]), []
        meant = [stay for stay in theirs if stay.name == told.data["from_stay"]]
        for stay in meant or [stay for stay in theirs if not stay.name and stay.end == inf]:
            was = replace(stay)
            stay.name, stay.formerly = told.stay, (*stay.formerly, stay.name)
            if stay.patient not in self.ids(told.patient):
                self.moves.append((told, replace(stay)))
                going.append(was)
                stay.patient, stay.came = told.patient, told.recorded
        for one, id in self.about.items():
            if going and id in self.ids(source) and self.goes(one, going, self.of(source)):
                self.about[one], self.names[one] = told.patient, told.stay

    def goes(self, told, going, rest):
        """A value is of the stay that it names, or else of the only one that was theirs by then."""
        name = self.names.get(told, told.stay)
        for stays in going, rest:
            if name and any(name in (stay.name, *stay.formerly) for stay in stays):
                return stays is going
        gone, kept = (
            any(stay.covers(told.time) and stay.came <= told.recorded for stay in stays)
            for stays in (going, rest)
        )
        return gone and not kept

    def period(self, id, time):
        """The last that had begun by then."""
        return [[], *(period for period in periods(self.of(id)) if period[0].start <= time)][-1]

    def present(self, id):
        return next((period for period in periods(self.of(id)) if end(period) == inf), [])

    def places(self, id):
        return [time for stay in self.present(id) for time in stay.places]


class Model:
    def __init__(self, units, consumable, offer_lasts):
        self.total, self.consumable, self.offer_lasts = units, consumable, offer_lasts
        self.events, self.units, self.stays = [], [], Stays([])

    def values(self, patient):
        stays, words = self.stays, {}
        *past, present = periods(stays.of(patient))
        left = [d.time for id in stays.ids(patient) for d in stays.left(id)]
        left = [end(past[-1])] if past else [time for time in left if time < present[0].start]
        for told, id in stays.about.items():
            if id in stays.ids(patient):
                words[told.data.get("observation", told)] = told
        values = {}
        for told in sorted(words.values(), key=lambda told: (told.time, told.recorded)):
            name = stays.names.get(told, told.stay)
            named = {s in present for s in stays.of(patient) if name in (s.name, *s.formerly)}
            if named == {True} if name and len(named) == 1 else told.time > min(left, default=-inf):
                values |= told.data.get("attributes", {})
        return {name: value for name, value in values.items() if value is not None}

    def spent(self, unit):
        return self.consumable and unit.expires == inf

    def units_of(self, patient, time):
        """Those of the person's period at that time, released or not."""
        stays = self.stays
        theirs = [unit for unit in self.units if unit.patient in stays.ids(patient)]
        first = periods(stays.of(patient))[:1] if self.consumable else []

        def period(time):
            return stays.period(patient, time) or [*first, []][0]

        return [unit for unit in theirs if period(unit.time) == period(time)]

    def held(self, patient):
        here = self.stays.present(patient)
        return [u for u in self.units_of(patient, inf) if here and not u.released]

    def people(self):
        return {self.name(stay.patient) for stay in self.stays.all}

    def name(self, patient):
        """Merges name the survivor in the order delivered."""
        merges = [replace(told, recorded=0) for told in self.events if told.kind == MERGE]
        return Stays(merges).person(patient)

    def holders(self):
        return {patient for patient in self.people() if self.held(patient)}

    def waiting(self):
        wait = [patient for patient in self.people() - self.holders() if self.stays.places(patient)]
        return {
            patient: (min(self.stays.places(patient)), self.values(patient)) for patient in wait
        }

    def free(self):
        return max(0, self.total - sum(not unit.released for unit in self.units))

    def next_served(self):
        ranked = [(v["sofa"], since, p) for p, (since, v) in self.waiting().items() if "sofa" in v]
        return {patient for *_, patient in sorted(ranked)[: self.free()]}

    def give(self, unit):
        for other in self.units:
            other.given_since = True
        self.units.append(unit)

    def release(self, unit, why):
        """Only the stays that are the holder's now can bring it back, so a merge gives none."""
        unit.released, unit.given_since = why, False
        openers = {stay.opener for stay in self.stays.of(unit.patient)}
        unit.openers = self.stays.ids(unit.patient) | openers

    def award(self, id, patient, now):
        self.give(Unit(id, patient, now, now + self.offer_lasts))

    def expire(self, now):
        for unit in self.units:
            if not unit.released and unit.expires <= now:
                self.lapse(unit, "expired", unit.expires)
        self.settle(now)

    def lapse(self, unit, why, time):
        unit.released = why
        # It counts after all that is known of the patient.
        ids = self.stays.ids(unit.patient)
        known = [t.recorded for t in self.events if ids & {t.patient, t.data.get("from_patient")}]
        unit.lapse = Told(LAPSE, unit.patient, time, max([time, *known]), {"offered": unit.time})

    def deliver(self, told, now):
        if told.kind == RECORD and self.consumable:
            told = replace(told, data={"dose": True})
        self.events.append(told)
        self.stays = Stays(self.events + [unit.lapse for unit in self.units if unit.lapse])
        if told.kind == "capacity.set":
            self.total = told.data["units"]
        elif told.kind == "supply.added":
            self.total += told.data["units"]
        elif told.kind in (ACCEPT, DECLINE):
            self.answer(told)
        elif told.kind == RECORD:
            self.record(told)
        self.follow_moves()
        self.settle(now)

    def follow_moves(self):
        for move, stay in self.stays.moves:
            old = move.data["from_patient"]
            for unit in self.units:
                by = min(unit.time, move.recorded)
                theirs = [s for s in self.stays.of(old) if s.came <= max(unit.time, unit.came)]
                kept = any(s.start <= unit.time and by <= s.end for s in theirs)
                mine = unit.patient in self.stays.ids(old) and unit.came < move.recorded
                if mine and stay.covers(unit.time) and not kept:
                    unit.patient, unit.came = move.patient, move.recorded

    def offers(self, told, moves):
        """Those that an answer may mean. One from before a move follows the stay."""
        theirs = [unit for unit in self.units if unit.patient in self.stays.ids(told.patient)]
        if named := told.data.get("assignment"):
            theirs = meant = [unit for unit in theirs if unit.id == named]
        else:
            theirs = [unit for unit in theirs if unit.time <= told.time]
            meant = [unit for unit in theirs if unit in self.units_of(told.patient, told.time)]
        for index, (move, stay) in enumerate(moves):
            moved = move.data["from_patient"] in self.stays.ids(told.patient)
            if moved and not theirs and stay.start <= told.time <= move.recorded:
                return self.offers(replace(told, patient=move.patient), moves[index + 1 :])
        return meant

    def answer(self, told):
        meant = self.offers(told, self.stays.moves)
        if not meant or (unit := meant[-1]).expires == inf:
            return
        if told.kind == DECLINE:
            if unit.released in ("", "departed", "expired"):
                same = unit in self.units_of(unit.patient, told.time)
                time = min(told.time, unit.expires) if unit.released == "expired" else told.time
                self.lapse(unit, "declined", time if same else unit.time)
            return
        if unit.released == "expired":
            unit.lapse = None
        others = [one for one in self.units_of(unit.patient, unit.time) if not one.released]
        kept = others[0] if unit.released and others else unit
        kept.expires, kept.released = inf, ""

    def record(self, told):
        same = [unit for unit in self.units_of(told.patient, told.time) if not unit.released]
        held = [] if self.consumable else self.held(told.patient)
        if any(u not in same or (u.expires == inf and u.time > told.time) for u in held):
            return  # They keep the bed that they were given later.
        for unit in same:
            if self.spent(unit):
                unit.record = max(unit.record or told.time, told.time)
                return
        for unit in same:
            self.release(unit, "replaced")
        self.give(Unit(None, told.patient, told.time, record=told.time))

    def settle(self, now):
        self.stays = Stays(self.events + [unit.lapse for unit in self.units if unit.lapse])
        for unit in self.units:
            # A record that was taken for this dose may prove to be of another period.
            apart = (
                self.spent(unit)
                and unit.record
                and unit not in self.units_of(unit.patient, unit.record)
            )
            if apart and not unit.released:
                self.give(Unit(None, unit.patient, unit.record, record=unit.record))
                unit.record = None
        for unit in self.units:
            if not (unit.released or self.spent(unit) or unit in self.held(unit.patient)):
                self.release(unit, "departed")
        # A final unit is restored before an offer, and a newer before an older.
        for unit in sorted(self.units, key=lambda unit: unit.expires == inf)[::-1]:
            own = [stay for stay in self.stays.of(unit.patient) if stay.opener in unit.openers]
            own = [[], *periods(own)][-1]
            here = own and end(own) == inf and own[0].start <= unit.time
            final = unit.expires == inf
            placed = any(time <= unit.time for stay in own for time in stay.places)
            undone = unit.released == "replaced" and not self.held(unit.patient)
            if (unit.released == "departed" or undone) and here and (final or placed):
                there = self.free() or (final and not unit.given_since)
                unit.released = "" if there and not self.held(unit.patient) else "gone"
                unit.expires = inf if final else now + self.offer_lasts


def close(stay, departure):
    stay.end, stay.closer = max(departure.time, stay.start), departure


def end(stays):
    return max(stay.end for stay in stays)


def periods(stays):
    """Oldest first, in groups that overlap or touch."""
    groups = []
    for stay in sorted(stays, key=lambda stay: stay.start):
        if not groups or stay.start > end(groups[-1]):
            groups.append([])
        groups[-1].append(stay)
    return groups
