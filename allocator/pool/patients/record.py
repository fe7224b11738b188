"""What remains of a patient's facts after the first pass."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from allocator.events.times import NEVER
from allocator.pool.patients import stays as words
from allocator.pool.patients.facts import OPEN, UNNAMED, Fact, Mark, Names, Stay
from allocator.pool.patients.presence import Presence, conclude
from allocator.pool.units.assignment import Transfer

_OUTS = 4
_VOIDING = ("voided", "plan_cancelled", "deleted")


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
                and not rides_along(stay, self.gone + self.rest)
            ]
            for stays in (self.gone, self.rest)
        )
        # A clinic visit gives way to a stay in hospital.
        clinic = all(stay.setting == "clinic" for stay in gone)
        return bool(gone) and not any(clinic or stay.setting != "clinic" for stay in rest)

    @property
    def parcel(self) -> tuple[Stay, ...]:
        fact = self.fact
        moved = (stay._replace(owner=fact.other, acquired=fact[:2]) for stay in self.gone)
        return tuple(renamed(stay, fact, len(self.gone) == 1) for stay in moved)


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

    def presence(
        self, patient: str, now: int, transfers: Sequence[tuple[Transfer, bool]] = ()
    ) -> Presence:
        ids = self.ids(patient)
        left = [d.fact.time for d in self.departures if d.ids[0] in ids and not d.cancelled]
        left += [time for one, time in self.deaths.items() if one in ids]
        return conclude([stay for stay in self.stays if stay.owner in ids], now, left, transfers)

    def of(self, ids: tuple[str, ...]) -> Iterator[tuple[int, Stay]]:
        return ((index, stay) for index, stay in enumerate(self.stays) if stay.owner in ids)

    def entered(self, ids: tuple[str, ...]) -> list[Stay]:
        return [s for _, s in self.of(ids) if s.marks[0].kind == "entered" and s.until == OPEN]

    def new(self, fact: Fact, ids: tuple[str, ...], *marks: Mark) -> Stay:
        """Makes a stay. Only one that begins after a death is open."""
        death = max([self.deaths.get(one, NEVER) for one in ids]) if self.deaths else NEVER
        stay = Stay(fact.patient, fact.patient, fact.names, marks, fact.need, fact.order)
        begins = fact.time > death and fact.kind not in ("moved", "move_cancelled")
        return stay if death == NEVER or begins else stay._replace(died=death)

    def meant(self, fact: Fact, ids: tuple[str, ...]) -> tuple[list[tuple[int, Stay]], bool]:
        """Finds the visits that a feed's word can be about, and says if a name leaves no doubt."""
        own = [(index, stay) for index, stay in self.of(ids) if not stay.order]
        named = [(i, stay) for i, stay in own if stay.names.exactly(fact.names)]
        if not fact.names.stay:
            # The emergency and clinic visits around an admission may share its account.
            named = [(i, stay) for i, stay in named if not words.is_beside(fact, stay)]
        if named:
            return named, True
        return [
            (index, stay)
            for index, stay in own
            if (stay.need or stay.names != UNNAMED)
            and stay.names.same(fact.names) is not False
            and words.fits(fact, stay.setting)
            and (stay.end >= fact.time or not fact.names.stay)
        ], False

    def undo(self, first: int) -> None:
        for index, one in enumerate(self.departures):
            if one.first == first:
                self.departures[index] = one._replace(cancelled=True)
                if one.fact.kind == "died" and not one.cancelled:
                    self.revive(self.ids(one.fact.patient))
        for index, stay in enumerate(self.stays):
            if stay.need:
                marks = tuple(mark for mark in stay.marks if mark.departure != first)
                self.stays[index] = stay._replace(marks=marks)

    def revive(self, ids: tuple[str, ...]) -> None:
        self.deaths = {one: time for one, time in self.deaths.items() if one not in ids}
        for index, stay in self.of(ids):
            self.stays[index] = stay._replace(died=OPEN)

    def put_out(self, ids: tuple[str, ...], out: tuple[int, str, int]) -> None:
        for index, stay in self.of(ids):
            if stay.start <= out[0]:
                self.stays[index] = stay._replace(outs=(*stay.outs[1 - _OUTS :], out))


def close(stay: Stay, departure: Departure) -> Stay:
    end, voided = max(departure.fact.time, stay.start), departure.fact.kind in _VOIDING
    return stay._replace(end=end, closed_by=departure.first, voided=voided and stay.is_visit)


def rides_along(stay: Stay, among: list[Stay]) -> bool:
    """Says whether a stay has no name, and takes its end from the stays beside it."""
    beside = any(one.is_visit for one in among) or stay.marks[0].kind != "arrived"
    return beside and not stay.is_visit and (stay.names == UNNAMED or bool(stay.order))


def renamed(stay: Stay, fact: Fact, alone: bool) -> Stay:
    if stay.names == UNNAMED and not (alone or stay.is_visit):
        return stay
    names: Names = fact.new_names.filled_from(stay.names)
    former = (stay.names,) if stay.names not in (names, UNNAMED) else ()
    return stay._replace(names=names, formerly=(*stay.formerly[-3:], *former))
