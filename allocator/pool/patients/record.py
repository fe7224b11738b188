"""The first pass: a patient's facts in recorded order, where a later word corrects an earlier."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from allocator.events.times import DAY, NEVER
from allocator.pool.patients import stays as words
from allocator.pool.patients.facts import OPEN, UNNAMED, Fact, Mark, Names, Stay, same_numbers
from allocator.pool.patients.presence import Presence, conclude
from allocator.pool.patients.visits import GAP, Visit

_OUTS = 4


class Departure(NamedTuple):
    fact: Fact
    ids: tuple[str, ...]
    """Those that were one person when it was recorded."""
    first: int
    """The number of the departure that it only repeated, or else its own."""
    cancelled: bool = False


class Handover(NamedTuple):
    """Some stays that went to another patient, as they were, and those that stayed behind."""

    fact: Fact
    ids: tuple[str, ...]
    gone: list[Stay]
    rest: list[Stay]

    def takes(self, time: int, recorded: int) -> bool:
        """Says whether something that names no stay belongs to these, and to none of the rest."""
        gone, rest = (
            [
                stay
                for stay in stays
                if stay.start <= time <= stay.until
                and stay.acquired[0] <= recorded
                and not _rides_along(stay, stays)
            ]
            for stays in (self.gone, self.rest)
        )
        # A clinic visit gives way to a stay in hospital.
        clinic = all(stay.setting == "clinic" for stay in gone)
        return bool(gone) and not any(clinic or stay.setting != "clinic" for stay in rest)

    @property
    def renamed(self) -> tuple[Stay, ...]:
        fact = self.fact
        moved = (stay._replace(owner=fact.other, acquired=fact[:2]) for stay in self.gone)
        return tuple(_renamed(stay, fact, len(self.gone) == 1) for stay in moved)


@dataclass(slots=True)
class Record:
    """What remains of the facts about all of a patient's ids. Every item in it is immutable."""

    stays: list[Stay] = field(default_factory=list)
    departures: list[Departure] = field(default_factory=list)
    persons: list[tuple[str, ...]] = field(default_factory=list)
    """The ids of each merged person, the survivor first."""
    draws: dict[str, str] = field(default_factory=dict)
    """The id that gives a renamed person's lottery number."""
    deaths: dict[str, int] = field(default_factory=dict)
    handovers: list[Handover] = field(default_factory=list)

    def copy(self) -> "Record":
        return Record(*(getattr(self, name).copy() for name in self.__dataclass_fields__))

    def joined(self, other: "Record") -> "Record":
        """Returns the records of two patients side by side, for a merge to join."""
        departures = sorted(self.departures + other.departures, key=lambda one: one.fact[:2])
        people = self.persons + other.persons, self.draws | other.draws, self.deaths | other.deaths
        return Record(self.stays + other.stays, departures, *people)

    def ids(self, patient: str) -> tuple[str, ...]:
        for ids in self.persons:
            if patient in ids:
                return ids
        return (patient,)

    def drawn_under(self, patient: str) -> str:
        survivor = self.ids(patient)[0]
        return self.draws.get(survivor, survivor)

    def presence(self, patient: str, now: int) -> Presence:
        ids = self.ids(patient)
        left = [d.fact.time for d in self.departures if d.ids[0] in ids and not d.cancelled]
        left += [time for one, time in self.deaths.items() if one in ids]
        return conclude([stay for stay in self.stays if stay.owner in ids], now, left)

    def apply(self, fact: Fact) -> None:
        ids = self.ids(fact.patient)
        match fact.kind:
            case "arrived":
                self._arrive(fact, ids, Mark(fact.time, fact.kind))
            case "entered":
                self._arrive(fact._replace(names=UNNAMED), ids, Mark(fact.time, fact.kind))
            case "recorded" | "dosed":
                self._note_unit(fact, ids)
            case "admitted" | "restated" | "moved" | "reclassified" | "move_cancelled":
                self._place(fact, ids)
            case "ordered" | "edited":
                self._order(fact, ids)
            case "order_held" | "order_ended":
                self._end_order(fact, ids)
            case "ended" | "voided" | "plan_cancelled":
                self._end_visit(fact, ids)
            case "departed":
                self._depart(fact, ids)
            case "deleted" if ids[0] == fact.patient:
                self._end_visit(fact, ids) if fact.need else self._depart(fact, ids)
            case "departed_unit" if self._entered(ids):
                self._depart(fact, ids)
            case "not_entered":
                self.stays = [stay for stay in self.stays if stay not in self._entered(ids)]
            case "cancelled" | "cleared":
                self._cancel(fact, ids)
            case "died" | "revived":
                self._set_death(fact, ids)
            case "declined" | "expired" | "timed_out":
                self._put_out(ids, (fact.time, fact.kind, fact.since))
            case "excused":
                for index, stay in self._of(ids):
                    outs = tuple(out for out in stay.outs if out[:2] != (fact.time, "expired"))
                    self.stays[index] = stay._replace(outs=outs)
            case "merged":
                self._merge(fact, ids, self.ids(fact.other))
            case "gave":
                self._give(fact, ids)
            case "took":
                self._take(fact.stays, ids)

    def _of(self, ids: tuple[str, ...]) -> Iterator[tuple[int, Stay]]:
        return ((index, stay) for index, stay in enumerate(self.stays) if stay.owner in ids)

    def _entered(self, ids: tuple[str, ...]) -> list[Stay]:
        return [s for _, s in self._of(ids) if s.marks[0].kind == "entered" and s.until == OPEN]

    def _new(self, fact: Fact, ids: tuple[str, ...], *marks: Mark) -> Stay:
        """Makes a stay. Only one that begins after a death is open."""
        death = max([self.deaths.get(one, NEVER) for one in ids]) if self.deaths else NEVER
        stay = Stay(fact.patient, fact.patient, fact.names, marks, fact.need, fact.order)
        begins = fact.time > death and fact.kind not in ("moved", "move_cancelled")
        return stay if death == NEVER or begins else stay._replace(died=death)

    # What a sender states outright.

    def _arrive(self, fact: Fact, ids: tuple[str, ...], mark: Mark) -> None:
        names, time, new = fact.names, fact.time, self._new(fact, ids, mark)
        own = [(i, s) for i, s in self._of(ids) if not s.order]
        if names != UNNAMED:
            same = [(i, s) for i, s in own if s.names.same(names)]
        else:
            # With no name to tell which stay a departure meant, their times decide.
            later = [
                one
                for one in self.departures
                if fact.patient in one.ids
                and not (one.cancelled or one.fact.need)
                and (one.fact.time, one.fact.recorded) >= (time, fact.recorded)
            ]
            if later:
                new = _closed(new, min(later, key=lambda one: one.fact.time))
            same = [
                (i, s)
                for i, s in own
                if (s.names, s.need, s.marks[0].kind) == (names, "", mark.kind)
                and s.until == new.until == OPEN
            ]
        if found := self._open(same, new, fact.time):
            index, stay = found
            stay = words.arrived(stay, mark)
            self.stays[index] = stay._replace(names=names.filled_from(stay.names))

    def _note_unit(self, fact: Fact, ids: tuple[str, ...]) -> None:
        """Whoever was given a unit needs it. But a dose may be charted after they have left."""
        was, time = self.presence(fact.patient, max(fact.time, fact.recorded)), fact.time
        charted = any(start <= time <= end + DAY for start, end in was.periods)
        covered = was.needed and was.covers(time) and was.gap is None
        if not (charted if fact.kind == "dosed" else covered):
            self._arrive(fact, ids, Mark(time, "arrived"))

    def _open(self, same: list[tuple[int, Stay]], new: Stay, time: int) -> tuple[int, Stay] | None:
        """Returns the stay that an arrival belongs to, reopened if need be, or else adds `new`."""
        if not same:
            self.stays.append(new)
            return None
        index, stay = max(same, key=lambda pair: pair[1].end)
        if time > stay.end:
            self.stays.append(new._replace(died=min(new.died, stay.died)))
            return None
        if stay.end != OPEN:
            self._undo(stay.closed_by)
            stay = words.reopened(self.stays[index], time)
        return index, stay

    def _depart(self, fact: Fact, ids: tuple[str, ...]) -> None:
        """Closes what the sender can mean. What a feed told of, it closes only by name."""
        own = [(i, stay) for i, stay in self._of(ids) if stay.names.same(fact.names) is not False]
        named = [(i, stay) for i, stay in own if stay.names.exactly(fact.names)]
        # Whoever departs is not in the unit, unless they were only moved out before they came back.
        out = self._entered(ids) if fact.kind != "departed_unit" else []
        begun = [(i, stay) for i, stay in own if stay.start <= fact.time or stay in out]
        cut = [(i, s) for i, s in begun if s.need and s.until >= fact.time - GAP]
        closed = [(i, s) for i, s in begun if not s.need and s.end == OPEN and (i, s) not in named]
        news = any(stay.end == OPEN for _, stay in closed + named)
        if cut:
            was = self.presence(fact.patient, fact.recorded)
            news = was.start is not None and was.gap is None
        departure = self._note(fact, ids, news)
        for index, stay in cut:
            self.stays[index] = stay.marked(Mark(fact.time, "cut", departure=departure.first))
        for index, stay in closed:
            later = [one for one in stay.marks if one.time > fact.time and stay not in out]
            if later and later[0].kind == stay.marks[0].kind:
                self.stays.append(stay._replace(marks=tuple(later)))
                stay = stay._replace(marks=stay.marks[: -len(later)])
            self.stays[index] = _closed(stay, departure)
        self._close([(i, self.stays[i]) for i, s in named if not (s.order and s.need)], departure)

    # What a feed reports.

    def _meant(self, fact: Fact, ids: tuple[str, ...]) -> tuple[list[tuple[int, Stay]], bool]:
        """Finds the visits that a feed's word can be about, and says if a name leaves no doubt."""
        own = [(index, stay) for index, stay in self._of(ids) if not stay.order]
        if named := [(i, stay) for i, stay in own if stay.names.exactly(fact.names)]:
            return named, True
        return [
            (index, stay)
            for index, stay in own
            if (stay.need or stay.names != UNNAMED)
            and stay.names.same(fact.names) is not False
            and words.fits(fact, stay.setting)
            and (stay.end >= fact.time or not fact.names.stay)
        ], False

    def _place(self, fact: Fact, ids: tuple[str, ...]) -> None:
        same, by_name = self._meant(fact, ids)
        new = self._new(fact, ids, fact.marks[0])
        if same and not by_name:
            same = [_at(fact.time, same)]
        if fact.kind in ("admitted", "restated"):
            if same and not by_name and fact.time <= same[0][1].end and not same[0][1].voided:
                found: tuple[int, Stay] | None = same[0]  # It was only typed late.
            else:
                found = self._open(same, new, fact.time)
        elif not same or self._only_its_need_ended((found := _at(fact.time, same))[1], fact.time):
            found = None
            self.stays.append(new)
        index, stay = found or (len(self.stays) - 1, self.stays[-1])
        if found or fact.kind == "restated":
            self.stays[index] = words.placed(stay, fact)

    def _only_its_need_ended(self, stay: Stay, time: int) -> bool:
        """Says whether it was closed before then by a sender other than the hospital's feed."""
        closers = (one.fact for one in self.departures if one.first == stay.closed_by)
        return stay.end < time and {fact.need for fact in closers} == {""}

    def _end_visit(self, fact: Fact, ids: tuple[str, ...]) -> None:
        same, by_name = self._meant(fact, ids)
        if fact.kind == "plan_cancelled" and any(s.end == OPEN for _, s in same):
            return  # The patient has come, so only the plan is called off.
        if not by_name:
            same = [(i, s) for i, s in same if s.start <= fact.time and s.end >= fact.time - DAY]
            same = [(i, s) for i, s in same if s.end == OPEN] or same
        news = not same or any(s.until == OPEN and not _is_cut(s) for _, s in same)
        departure = self._note(fact, ids, news)
        if not same:
            same = [(len(self.stays), self._new(fact, ids, *fact.marks))]
            self.stays.append(same[0][1])
        self._close([(i, stay._replace(need=fact.need)) for i, stay in same], departure)

    def _orders(self, fact: Fact, ids: tuple[str, ...]) -> list[tuple[int, Stay]]:
        return [(i, stay) for i, stay in self._of(ids) if same_numbers(stay.order, fact.order)]

    def _order(self, fact: Fact, ids: tuple[str, ...]) -> None:
        same, new = self._orders(fact, ids), self._new(fact, ids, words.order_mark(fact))
        new = new._replace(unseen=fact.kind == "edited")
        if fact.kind == "edited" and same:
            found: tuple[int, Stay] | None = max(same, key=lambda pair: pair[1].end)
        else:
            # An order with no number of its own is another one on another visit.
            again = [(i, stay) for i, stay in same if stay.names.same(fact.names) is not False]
            found = self._open(again, new, fact.time)
        if found:
            index, order = found
            self.stays[index] = words.ordered(order, fact)._replace(
                order=max(order.order, fact.order, key=len),
                names=order.names.filled_from(fact.names),
                need=fact.need or order.need,
            )

    def _end_order(self, fact: Fact, ids: tuple[str, ...]) -> None:
        """An order from before the feed began is the need that a census or the desk stated."""
        orders = self._orders(fact, ids)
        written = max((order.start for _, order in orders if not order.unseen), default=NEVER)
        stated = [
            (index, stay)
            for index, stay in (self._of(ids) if fact.need else ())
            if (stay.names, stay.order, stay.need, stay.marks[0].kind)
            == (UNNAMED, (), "", "arrived")
            and written <= stay.marks[-1].time <= fact.time
        ]
        for index, stay in orders + stated:
            time = max(fact.time, *(m.time for m in stay.marks if m.kind == "arrived"))
            mark = Mark(time, "held") if fact.kind == "order_held" else Mark(time, "ended")
            self.stays[index] = stay.marked(mark)

    # Departures, and their undoing.

    def _note(self, fact: Fact, ids: tuple[str, ...], news: bool) -> Departure:
        """Keeps a departure. If it ends no need, it may only repeat the one before it."""
        first = fact.number
        for last in () if news else reversed(self.departures):
            same = last.fact.names.same(fact.names)
            if last.ids[0] in ids and same is not False and _could_mean(fact, last.fact):
                if not last.cancelled and (same or abs(last.fact.time - fact.time) <= DAY):
                    first = last.first
                break
        self.departures.append(Departure(fact, ids, first))
        return self.departures[-1]

    def _close(self, stays: list[tuple[int, Stay]], departure: Departure) -> None:
        """Closes the open ones. Failing that, the same reason corrects the time of the last."""
        latest, fact = max((stay.end for _, stay in stays), default=NEVER), departure.fact
        reasons = {one.fact.number: one.fact.reason for one in self.departures}
        for index, stay in stays:
            again = reasons.get(stay.closed_by) == fact.reason or fact.kind == "voided"
            if stay.end == OPEN or (again and stay.end == latest):
                self.stays[index] = _closed(stay, departure)

    def _cancel(self, fact: Fact, ids: tuple[str, ...]) -> None:
        own = [(i, stay) for i, stay in self._of(ids) if stay.names.same(fact.names) is not False]
        closers = {stay.closed_by for _, stay in own}
        by_name = {stay.closed_by for _, stay in own if stay.names.same(fact.names)}
        # One that is undone already still counts, so that a repeat cannot reopen the stay before.
        meant = None
        for one in reversed(self.departures):
            same = one.fact.names.same(fact.names)
            # A stay may have had another name when it was closed.
            if same is False and one.first not in by_name:
                continue
            fed = _could_mean(fact, one.fact) and (one.fact.need or fact.kind == "cancelled")
            cut = any(mark.departure == one.first for _, stay in own for mark in stay.marks)
            theirs = (fact.names == UNNAMED or same) and one.ids[0] in ids
            if fed and (one.first in closers or cut or theirs):
                meant = one
                break
        if not fact.need and self._move_back(fact, own, meant):
            return
        if meant:
            self._undo(meant.first)
            for index, stay in self._of(ids):
                if stay.closed_by == meant.first and stay.names.same(fact.names) is not False:
                    self.stays[index] = stay._replace(end=OPEN, voided=False)
        if fact.kind == "cancelled" and fact.need:
            self._place(fact._replace(kind="moved"), ids)

    def _move_back(self, fact: Fact, own: list[tuple[int, Stay]], last: Departure | None) -> bool:
        """An officer's cancellation undoes a move out, if that came after the last departure."""
        visits = [(i, Visit(stay)) for i, stay in own if stay.is_visit and stay.until == OPEN]
        time, index = max(((t, i) for i, v in visits for t in v.moves_out), default=(NEVER, 0))
        if time <= (last.fact.time if last else NEVER):
            return False
        stay = self.stays[index]
        marks = (words.unplaced(m) if m.time >= time and m.kind != "cut" else m for m in stay.marks)
        self.stays[index] = stay._replace(marks=tuple(marks))
        self.departures.append(Departure(fact, self.ids(fact.patient), fact.number, True))
        return True

    def _undo(self, first: int) -> None:
        for index, one in enumerate(self.departures):
            if one.first == first:
                self.departures[index] = one._replace(cancelled=True)
        for index, stay in enumerate(self.stays):
            if stay.need:
                marks = tuple(mark for mark in stay.marks if mark.departure != first)
                self.stays[index] = stay._replace(marks=marks)

    def _set_death(self, fact: Fact, ids: tuple[str, ...]) -> None:
        died = fact.kind == "died"
        self.deaths = {one: time for one, time in self.deaths.items() if one not in ids}
        self.deaths |= {fact.patient: fact.time} if died else {}
        for index, stay in self._of(ids):
            planned = stay.order and stay.start > fact.recorded
            ended = died and (stay.start <= fact.time or planned or stay.names.same(fact.names))
            self.stays[index] = stay._replace(died=max(fact.time, stay.start) if ended else OPEN)

    def _put_out(self, ids: tuple[str, ...], out: tuple[int, str, int]) -> None:
        for index, stay in self._of(ids):
            if stay.start <= out[0]:
                self.stays[index] = stay._replace(outs=(*stay.outs[1 - _OUTS :], out))

    # Merges and moves.

    def _merge(self, fact: Fact, ids: tuple[str, ...], old: tuple[str, ...]) -> None:
        if ids == old:
            return
        if not self._ever_needed(ids, fact.recorded) and self._ever_needed(old, fact.recorded):
            self.draws[ids[0]] = self.drawn_under(old[0])
        if any(stay.outs for stay in self.stays):
            sides = [self.presence(side[0], fact.recorded) for side in (ids, old)]
            for side, other in zip(sides, (old, ids), strict=True):
                if side.wanted and side.out:
                    self._put_out(other, (*side.out, side.out[0]))
        self.persons = [*(one for one in self.persons if one not in (ids, old)), ids + old]

    def _ever_needed(self, ids: tuple[str, ...], now: int) -> bool:
        stays = [stay for _, stay in self._of(ids)]
        return any(not stay.is_visit for stay in stays) or bool(conclude(stays, now).periods)

    def _give(self, fact: Fact, ids: tuple[str, ...]) -> None:
        """Renames a stay, or sets it aside for the patient that it goes to."""
        own = [stay for _, stay in self._of(ids)]
        gone = [stay for stay in own if stay.names.same(fact.names)]
        if not gone and not fact.need and conclude(own, fact.recorded).start is not None:
            gone = [s for s in own if s.names.same(fact.names) is None and s.until == OPEN]
        rest = [stay for stay in own if stay not in gone]
        if gone and fact.other != fact.patient:
            moved = Handover(fact, ids, gone, rest)
            along = [s for s in rest if _rides_along(s, own) and moved.takes(s.start, OPEN)]
            gone, rest = gone + along, [stay for stay in rest if stay not in along]
            self.handovers.append(Handover(fact, ids, gone, rest))
        self.stays = [stay for stay in self.stays if stay not in gone]
        if fact.other == fact.patient:
            self._take(tuple(_renamed(stay, fact, len(gone) == 1) for stay in gone), ids)

    def _take(self, stays: tuple[Stay, ...], ids: tuple[str, ...]) -> None:
        """Adds stays. A visit that is known already under its new name is one visit."""
        for new in stays:
            for index, own in self._of(ids) if new.is_visit else ():
                if own.is_visit and own.names.exactly(new.names) and own.end >= new.start:
                    marks = [mark for mark in new.marks if mark not in own.marks]
                    formerly, outs = own.formerly + new.formerly, new.outs or own.outs
                    self.stays[index] = own._replace(formerly=formerly, outs=outs).marked(*marks)
                    break
            else:
                self.stays.append(new)


def _at(time: int, visits: list[tuple[int, Stay]]) -> tuple[int, Stay]:
    """Picks the visit that was open then, and of several the latest-begun that is no clinic's."""

    def likelihood(pair: tuple[int, Stay]) -> tuple[bool, bool, bool, int]:
        stay = pair[1]
        begun = stay.start <= time
        return stay.end >= time, begun, stay.setting != "clinic", stay.start if begun else 0

    return max(visits, key=likelihood)


def _closed(stay: Stay, departure: Departure) -> Stay:
    end, voided = max(departure.fact.time, stay.start), departure.fact.kind in _VOIDING
    return stay._replace(end=end, closed_by=departure.first, voided=voided and stay.is_visit)


_VOIDING = ("voided", "plan_cancelled", "deleted")


def _is_cut(stay: Stay) -> bool:
    return stay.marks[-1].kind == "cut"


def _could_mean(fact: Fact, departure: Fact) -> bool:
    """Keeps a clinic's word, which has no number, from being taken for the ward's."""
    setting = departure.marks[0].setting if departure.marks else ""
    return fact.names.exactly(departure.names) or words.fits(fact, setting)


def _rides_along(stay: Stay, among: list[Stay]) -> bool:
    """Says whether a stay has no name, and takes its end from the stays beside it."""
    beside = any(one.is_visit for one in among) or stay.marks[0].kind != "arrived"
    return beside and not stay.is_visit and (stay.names == UNNAMED or bool(stay.order))


def _renamed(stay: Stay, fact: Fact, alone: bool) -> Stay:
    if stay.names == UNNAMED and not (alone or stay.is_visit):
        return stay
    names: Names = fact.new_names.filled_from(stay.names)
    former = (stay.names,) if stay.names not in (names, UNNAMED) else ()
    return stay._replace(names=names, formerly=(*stay.formerly[-3:], *former))
