"""What one HL7 or FHIR message says to one pool, gathered into events."""

from collections.abc import Container, Iterable
from datetime import UTC, date, datetime, tzinfo
from typing import Any, Literal

from allocator.events.incoming import Event, Refusal
from allocator.events.times import to_micros, to_text
from allocator.feeds.decoded import Decoded, Reason
from allocator.feeds.mapping import Mapping
from allocator.feeds.moments import Moment, as_of, event_time, is_repeated, read_moment
from allocator.policy.attributes import MAX_TEXT
from allocator.policy.fields import Value, whole_years

Changes = dict[str, Value | date | None]
"""New values of attributes. None clears one, and a date stands for the years since it."""
Stage = Literal["preliminary", "final", ""]
"""Of a result. A correction has none."""
ARRIVED, UPDATED = "patient.arrived", "patient.priority_updated"
DEPARTED, CANCELLED = "patient.departed", "patient.departure_cancelled"
MERGED, MOVED, DELETED = "patient.merged", "patient.stay_moved", "record.deleted"
GARBLED = "\N{REPLACEMENT CHARACTER}"

_IDS = {"stay", "account", "stay_authority", "account_authority", "order", "filler", "resource"}
_IDS |= {"replaces", "from_stay", "from_account", "from_patient"}


class Draft:
    """Notes name fields, codes and units, and never a patient or a value."""

    def __init__(self, mapping: Mapping, decoded: Decoded, personal: Container[str]) -> None:
        """`personal` has the attributes that this format takes from its record of the person."""
        self.mapping, self._decoded, self._personal = mapping, decoded, personal
        self._zone: tzinfo = UTC
        self._sent: datetime | None = None
        """The message's own time, if that has an offset."""
        self.version = 0
        """Of the resource being read, if its server counts them."""
        self.stamped = False
        """Whether a time had to be taken from its sending, which an engine may stamp afresh."""
        self.about: dict[str, str] = {}
        """The visit and the resource that the values being read belong to."""
        self.recorded: datetime | None = None
        """When the sender wrote down what is being read."""
        self._events: list[tuple[str, str, int, dict[str, Any], datetime | None]] = []
        self._results: dict[tuple[str, str, int], dict[str, Any]] = {}

    def ignore(self, reason: Reason, why: str) -> None:
        self._decoded.ignore(reason, f"{self.mapping.pool}: {why}")

    def take_zone(self, stamp: str, facility: Iterable[str]) -> None:
        """Where the feed names no zone, that of the message's own time holds for all of it."""
        zone = self.mapping.zone(facility)
        sent = moment.start if (moment := stamp and read_moment(stamp, zone or UTC)) else None
        self._zone = zone or (sent and sent.tzinfo) or UTC
        self._sent = sent if zone and sent and sent.tzinfo is not zone else None

    def visit(self, patient_class: str, ward: Iterable[str], field: str) -> dict[str, Any]:
        """Describes a visit, and notes why `only` leaves it out. `field` is where its class is."""
        names = list(ward)
        visit = self.mapping.of_class(patient_class) | self.mapping.of_place(names)
        if visit.get("only_class") == "unknown" and patient_class:
            why = (
                f"the class {patient_class!r:.40} ({field}) is not understood; add it to `classes`"
            )
            self.ignore("unknown_class", why)
        elif is_outside(visit):
            where = f"class {patient_class!r:.40} in {[*names, ''][0]!r:.60}"
            self.ignore("outside", f"a visit of {where} is outside `only`, so it is no need")
        elif "unknown" in visit.values() and not (names and patient_class):
            self.ignore("outside", "the message does not tell whether the visit is inside `only`")
        return visit

    def whereabouts(self, changes: Changes) -> Changes:
        """Keeps only the values that say which site the patient is at."""
        return {name: value for name, value in changes.items() if name in self.mapping.locating}

    def moment(self, *places: tuple[str, str]) -> Moment | None:
        """The first readable one of the times given, each after the name of its field."""
        for place, text in places:
            if text:
                if moment := read_moment(text, self._zone):
                    self.stamped |= place in ("MSH-7", "Bundle.timestamp")
                    if self._sent and moment.start == moment.end and is_repeated(moment.start):
                        return Moment(*[as_of(moment.start, self._sent)] * 2)
                    return moment
                self.ignore("unusable", f"{place} is not a time")
        return None

    def start(self, *places: tuple[str, str]) -> datetime | None:
        moment = self.moment(*places)
        return moment and moment.start

    def instant(self, place: str, text: str) -> datetime | None:
        """None for a bare date, which cannot order the words of one day."""
        moment = self.moment((place, text))
        return moment.start if moment and moment.start == moment.end else None

    def add(self, kind: str, patient: str, when: datetime | None, **data: Any) -> None:
        """Leaves out empty texts. Raises Refusal for an id that cannot be trusted."""
        data = {key: value for key, value in data.items() if value != ""}
        for name in (patient, *[data[key] for key in data if key in _IDS]):
            if len(name) > MAX_TEXT:
                raise Refusal("invalid_id", f"an id is over {MAX_TEXT:,} characters long")
            if GARBLED in name:
                raise Refusal("invalid_id", "an id is not text in the message's character set")
        if sent := data.get("attributes"):
            if "personal" not in data and (own := [n for n in sent if n in self._personal]):
                data["personal"] = own
            if born := {name: day for name, day in sent.items() if isinstance(day, date)}:
                # The age in an undated event is for the pool to count.
                ages = {n: whole_years(day, when.date()) for n, day in born.items() if when}
                data["attributes"] = {n: v for n, v in sent.items() if n not in born} | ages
                data["years_since"] = {name: str(day) for name, day in born.items()}
        data |= {"version": self.version} if self.version > 1 and self.recorded else {}
        times = ("time", when), ("recordedtime", self.recorded)
        if unsure := [name for name, time in times if time and is_repeated(time)]:
            data["repeated_hour"] = unsure
        self._events.append((kind, patient, event_time(when), data, self.recorded))

    def add_as_of(
        self, recorded: datetime | None, kind: str, patient: str, when: datetime | None, **data: Any
    ) -> None:
        """As `add`, for a word that was recorded at another time than its message."""
        usual, self.recorded = self.recorded, recorded
        try:
            self.add(kind, patient, when, **data)
        finally:
            self.recorded = usual

    def update(self, patient: str, when: datetime | None, changes: Changes, **data: Any) -> None:
        if changes:
            self.add(UPDATED, patient, when, attributes=changes, **self.about | data)

    def report(
        self,
        patient: str,
        when: datetime | None,
        result: str,
        changes: Changes,
        stage: Stage,
        **more: Any,
    ) -> None:
        """A word on the named result. If it has no value but None, it withdraws the result."""
        if not result:
            self.update(patient, when, changes)
            return
        data: dict[str, Any] = {"attributes": changes, "observation": result[-MAX_TEXT:]}
        if all(value is None for value in changes.values()):
            data["withdrawn"] = True
        data |= {key: value for key, value in (self.about | more).items() if value}
        known = self._results.get(key := (patient, result, event_time(when)))
        if known is None or ("withdrawn" in known) == ("withdrawn" in data):
            self.add(UPDATED, patient, when, **data, result_status=stage)
            self._results[key] = self._events[-1][3]
        else:
            # A deletion beside a new value is a correction, whichever comes first.
            if known.pop("withdrawn", False):
                known["attributes"] = changes
            known.pop("result_status", None)

    def diagnose(
        self,
        patient: str,
        when: datetime | None,
        record: str,
        names: Iterable[str],
        present: bool,
        personal: bool = False,
    ) -> None:
        """What one record says of diagnoses. Its silence need not outweigh another record."""
        for name in names:
            by_default = self.mapping.declared[name].default is False
            changes: Changes = {} if by_default and not present else {name: present}
            self.report(
                patient, when, f"{name}|{record}", changes, "", personal=personal and [name]
            )

    def __len__(self) -> int:
        return len(self._events)

    def finish(self, source: str, identity: str) -> None:
        """`identity` is the same for a message and its repeat, and for no other."""
        pool = self.mapping.pool
        for number, (kind, patient, time, data, written) in enumerate(self._events, 1):
            if self.stamped:
                data["stamped"] = True
            name, recorded = f"{identity}:{pool}:{number}", to_micros(written) if written else None
            event = Event(kind, pool, patient, time, source, name, data, recorded)
            self._decoded.events.append(event)


def is_outside(visit: dict[str, Any]) -> bool:
    return "outside" in visit.values()


def arrives(visit: dict[str, Any]) -> bool:
    """Says whether an admission is plainly a need, and so has the type of an arrival."""
    return visit.get("need") != "order" and not (is_outside(visit) or "unknown" in visit.values())


def as_text(moment: datetime) -> str:
    return to_text(to_micros(moment))


def no_feed() -> Refusal:
    return Refusal("no_feed", "no pool has a `feed` section, which HL7 v2 and FHIR need")
