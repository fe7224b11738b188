"""What stay events come to, applied in the order that they were recorded."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from allocator.events.times import DAY, NEVER
from allocator.pool.history.format2.presence import OPEN, Presence, Stay
from allocator.pool.history.format2.stay_events import UNNAMED, StayEvent

KEPT = 32
"""Closed stays, departures and moves that a later event can still correct."""


class _Departure(NamedTuple):
    event: StayEvent
    ids: tuple[str, ...]
    """Those that were one person when it was recorded."""
    in_unit: bool
    cancelled: bool = False


class MovedStay(NamedTuple):
    """A stay, as it was just before it went to another patient."""

    event: StayEvent
    stay: Stay


@dataclass(slots=True)
class Timeline:
    """Of all the ids that merges and moves have linked. Every item in it is immutable."""

    stays: list[Stay] = field(default_factory=list)
    departures: list[_Departure] = field(default_factory=list)
    moves: list[MovedStay] = field(default_factory=list)
    persons: dict[str, tuple[str, ...]] = field(default_factory=dict)
    """For each merged id, all the ids of its person, the survivor first."""
    draws: dict[str, str] = field(default_factory=dict)
    deaths: dict[str, int] = field(default_factory=dict)
    in_unit: set[str] = field(default_factory=set)

    def copy(self) -> "Timeline":
        return Timeline(*(getattr(self, name).copy() for name in self.__dataclass_fields__))

    def ids(self, patient: str) -> tuple[str, ...]:
        return self.persons.get(patient) or (patient,)

    def drawn_under(self, patient: str) -> str:
        survivor = self.ids(patient)[0]
        return self.draws.get(survivor, survivor)

    def presence(self, patient: str) -> Presence:
        ids = self.ids(patient)
        left = [d.event.time for d in self.departures if d.ids[0] in ids and not d.cancelled]
        left += [self.deaths[one] for one in ids if one in self.deaths]
        return Presence.of([stay for stay in self.stays if stay.owner in ids], left)

    def apply(self, event: StayEvent) -> None:
        ids = self.ids(event.patient)
        match event.kind:
            case "arrived":
                self._arrive(event, ids)
            case "recorded":
                if not any(
                    stay.until == OPEN and stay.start <= event.time for _, stay in self._of(ids)
                ):
                    self._arrive(event, ids)
            case "departed":
                self._depart(event, ids)
            case "deleted" if ids[0] == event.patient:
                self._depart(event, ids)
            case "departed_unit" if not self.in_unit.isdisjoint(ids):
                self._depart(event, ids)
            case "entered_unit":
                self.in_unit.add(event.patient)
            case "left_unit":
                self.in_unit.difference_update(ids)
            case "order_ended":
                self._end_order(event, ids)
            case "cancelled":
                self._cancel(event, ids)
            case "died" | "revived":
                self._set_death(event, ids)
            case "merged" | "joined":
                self._merge(event, ids, self.ids(event.other))
            case "moved":
                self._move(event, ids, self.ids(event.other))
            # A wait or an offer says nothing of a later period, even if that is learnt later.
            case "declined" | "expired" | "timed_out" if event.since == NEVER or (
                Presence.of([s for _, s in self._of(ids)]).period(event.time) <= event.since
            ):
                self._put_out(ids, event.time, event.kind)
        if len(self.stays) > KEPT:
            self._trim()

    def _of(self, ids: tuple[str, ...]) -> Iterator[tuple[int, Stay]]:
        return ((index, stay) for index, stay in enumerate(self.stays) if stay.owner in ids)

    def _arrive(self, event: StayEvent, ids: tuple[str, ...]) -> None:
        names, time = event.names, event.time
        death = max((self.deaths.get(one, NEVER) for one in ids), default=NEVER)
        new = Stay(event.patient, event.patient, names, (time,), time)
        new = new._replace(died=death) if time <= death else new
        if names == UNNAMED:
            new = self._closed_since(new, event)
            same = [
                (i, s)
                for i, s in self._of(ids)
                if s.names == names and s.until == new.until == OPEN
            ]
        else:
            same = [
                (i, s)
                for i, s in self._of(ids)
                if s.names.order == names.order and s.names.same(names)
            ]
        if not same:
            self.stays.append(new)
            return
        index, stay = max(same, key=lambda pair: pair[1].end)
        if time > stay.end:
            self.stays.append(new._replace(died=min(new.died, stay.died)))
            return
        if stay.end != OPEN:
            stay = stay._replace(end=OPEN, since=None)
            self._undo(stay.closed_by, ids)
        self.stays[index] = stay.with_arrival(time)._replace(names=names.filled_from(stay.names))

    def _closed_since(self, stay: Stay, arrival: StayEvent) -> Stay:
        """With no name to tell which stay a departure meant, their times decide."""
        later = [
            one.event
            for one in self.departures
            if arrival.patient in one.ids
            and not one.cancelled
            and (one.event.time, one.event.recorded) >= (arrival.time, arrival.recorded)
        ]
        return _closed(stay, min(later, key=lambda one: one.time)) if later else stay

    def _depart(self, event: StayEvent, ids: tuple[str, ...]) -> None:
        own = [(i, stay) for i, stay in self._of(ids) if stay.names.same(event.names) is not False]
        latest = max((stay.end for _, stay in own if _names(event, stay)), default=NEVER)
        for index, stay in own:
            again = stay.reason == event.reason
            if _names(event, stay):
                if stay.end == OPEN or (again and stay.end == latest):
                    self.stays[index] = _closed(stay, event)
            elif stay.end == OPEN and stay.start <= event.time:
                self._close_by_time(index, event)
            elif again and stay.end == event.time:
                self.stays[index] = _closed(stay, event)
        departure = _Departure(event, ids, not self.in_unit.isdisjoint(ids))
        self.departures = [*self.departures[1 - KEPT :], departure]
        self.in_unit.difference_update(ids)

    def _close_by_time(self, index: int, event: StayEvent) -> None:
        stay = self.stays[index]
        if later := tuple(time for time in stay.arrivals if time > event.time):
            since = next((time for time in later if not stay.out or time > stay.out[0]), None)
            self.stays.append(stay._replace(arrivals=later, since=since))
            since = stay.since if stay.since is not None and stay.since <= event.time else None
            stay = stay._replace(arrivals=stay.arrivals[: -len(later)], since=since)
        self.stays[index] = _closed(stay, event)

    def _cancel(self, event: StayEvent, ids: tuple[str, ...]) -> None:
        own = [(i, stay) for i, stay in self._of(ids) if stay.names.same(event.names) is not False]
        closers = {stay.closed_by for _, stay in own}
        by_name = {stay.closed_by for _, stay in own if stay.names.same(event.names)}
        # One that is undone already still counts, so that a repeat cannot reopen the stay before.
        for place, (departure, meant_ids, *_) in reversed(list(enumerate(self.departures))):
            # A stay may have had another name when it was closed.
            if departure.names.same(event.names) is False and departure.number not in by_name:
                continue
            named = event.names == UNNAMED or departure.names.same(event.names)
            if departure.number in closers or (named and meant_ids[0] in ids):
                undone = self._with_restated(place, ids)
                for number in undone:
                    self._undo(number, ids)
                for index, stay in own:
                    if stay.closed_by in undone:
                        self.stays[index] = stay._replace(end=OPEN)
                return

    def _with_restated(self, place: int, ids: tuple[str, ...]) -> list[int]:
        """A departure and, if it found nothing to close, the earlier ones that it said again."""
        last, closers = self.departures[place].event, {stay.closed_by for stay in self.stays}
        numbers = [last.number]
        for event, meant_ids, _, cancelled in self.departures[place::-1]:
            if meant_ids[0] not in ids:
                continue
            alike = (event.reason, event.names) == (last.reason, last.names)
            if cancelled or not alike or abs(event.time - last.time) > DAY:
                break
            numbers.append(event.number)
            if event.number in closers:
                break
        return numbers

    def _undo(self, number: int, ids: tuple[str, ...]) -> None:
        for index, one in enumerate(self.departures):
            if one.event.number == number and not one.cancelled:
                self.departures[index] = one._replace(cancelled=True)
                self.in_unit.update(ids[:1] if one.in_unit else ())

    def _end_order(self, event: StayEvent, ids: tuple[str, ...]) -> None:
        place = self.presence(event.patient).since
        for index, stay in self._of(ids):
            if stay.names.order == event.names.order:
                out = max(event.time, stay.start), "departed"
                self.stays[index] = stay._replace(since=None, out=out)
            elif stay.until == OPEN and stay.since is not None and stay.start <= event.time:
                self.stays[index] = stay._replace(since=place)

    def _set_death(self, event: StayEvent, ids: tuple[str, ...]) -> None:
        died = event.kind == "died"
        self.deaths = {one: time for one, time in self.deaths.items() if one not in ids}
        self.deaths |= {event.patient: event.time} if died else {}
        for index, stay in self._of(ids):
            ended = died and (stay.start <= event.time or stay.names.same(event.names))
            self.stays[index] = stay._replace(died=max(event.time, stay.start) if ended else OPEN)

    def _put_out(self, ids: tuple[str, ...], time: int, reason: str) -> None:
        for index, stay in self._of(ids):
            self.stays[index] = stay.put_out(time, reason)

    def _merge(self, event: StayEvent, ids: tuple[str, ...], old: tuple[str, ...]) -> None:
        if ids == old:
            return
        own, theirs = self.presence(ids[0]), self.presence(old[0])
        if event.kind == "merged" and theirs.stays and not own.stays:
            self.draws[ids[0]] = self.drawn_under(old[0])
        for side, other in (own, old), (theirs, ids):
            if side.wanted and side.out:
                self._put_out(other, *side.out)
        self.persons |= dict.fromkeys(ids + old, ids + old)

    def _move(self, event: StayEvent, ids: tuple[str, ...], source: tuple[str, ...]) -> None:
        own = [(index, stay, stay.names.same(event.former)) for index, stay in self._of(source)]
        meant = [(index, stay) for index, stay, same in own if same]
        meant = meant or [(i, stay) for i, stay, same in own if same is None and stay.until == OPEN]
        for index, stay in meant:
            self.stays[index] = stay._replace(
                names=event.names.filled_from(stay.names),
                owner=stay.owner if ids == source else event.patient,
            )
            if ids != source:
                self.moves = [*self.moves[1 - KEPT :], MovedStay(event, stay)]

    def _trim(self) -> None:
        closed = [stay for stay in self.stays if stay.until != OPEN]
        if len(closed) <= KEPT:
            return
        gone = min(closed, key=lambda stay: stay.until)
        self.stays.remove(gone)
        # A stay that overlapped it carries the period on.
        for index, stay in self._of(self.ids(gone.owner)):
            if stay.start <= gone.until:
                since = min({stay.since, gone.since} - {None}, default=None)  # type: ignore[type-var]
                self.stays[index] = stay.with_arrival(gone.start, placed=False)._replace(
                    since=since
                )
                return


def _names(departure: StayEvent, stay: Stay) -> bool:
    """Whether it can mean no other stay. An account may hold several visits."""
    own, theirs = departure.names, stay.names
    return bool(own.same(theirs)) and bool(own.stay) == bool(theirs.stay)


def _closed(stay: Stay, departure: StayEvent) -> Stay:
    end = max(departure.time, stay.start)
    return stay._replace(end=end, closed_by=departure.number, reason=departure.reason)
