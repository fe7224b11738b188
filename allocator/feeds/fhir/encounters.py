"""An Encounter, which is the whole state of a visit."""

from datetime import datetime
from typing import Any, NamedTuple

from allocator.events.visits import LONGEST_ROUTE
from allocator.feeds.draft import (
    ARRIVED,
    CANCELLED,
    DEPARTED,
    MOVED,
    UPDATED,
    Draft,
    arrives,
    as_text,
    is_outside,
)
from allocator.feeds.fhir.resources import Entry, Json, child, children, codes, text
from allocator.feeds.fhir.values import changed_at, facts, personal, selected

_OPEN = ("arrived", "triaged", "in-progress", "onleave", "on-hold")
_CLOSED = {
    **dict.fromkeys(("finished", "discharged", "completed"), "discharged"),
    **dict.fromkeys(("cancelled", "entered-in-error"), "cancelled"),
    "discontinued": "discontinued",
}


def read_encounter(entry: Entry, draft: Draft) -> None:
    """Raises Refusal."""
    status = text(entry.resource, "status")
    if status in _OPEN or status in _CLOSED:
        _Visit(entry, draft).read(status)
    else:
        why = f"an Encounter with the status {status!r:.40} is no arrival or departure"
        draft.ignore("status", why)


class _Place(NamedTuple):
    names: list[str]
    start: datetime | None
    end: datetime | None
    current: bool


class _Visit:
    def __init__(self, entry: Entry, draft: Draft) -> None:
        self.entry, self.draft, self.mapping = entry, draft, draft.mapping
        self.encounter = encounter = entry.resource
        self.patient = entry.patient(child(encounter, "subject"), self.mapping.feed)
        self.changed, self.names = changed_at(entry, draft), {"stay": entry.name}
        for identifier in () if text(encounter, "id") else children(encounter, "identifier"):
            old = text(identifier, "value")
            if old == entry.name:
                self.names["stay_authority"] = text(identifier, "system")
            elif identifier.get("use") == "old" and old and entry.name:
                draft.add(MOVED, self.patient, self.changed, stay=entry.name, from_stay=old)
        period = child(encounter, "period") or child(encounter, "actualPeriod")
        self.began, self.ended = self._times(period)
        # R4 has a Coding here, and R5 a list of concepts.
        classes = (
            text(one, "code") or [*codes(one), ""][0] for one in children(encounter, "class")
        )
        self.patient_class = next(classes, "")
        listed = children(encounter, "location")
        been = [one for one in listed if text(one, "status") not in ("planned", "reserved")]
        self.places = list(map(self._place, been))
        self.wards = [name for place in self.places if place.current for name in place.names]

    def read(self, status: str) -> None:
        history = children(self.encounter, "statusHistory")
        reopened = any(text(past, "status") == "finished" for past in history)
        # Notices of admission carry an end that has passed, as HL7's own examples do.
        ended = None if reopened or self.entry.bundle.announces_presence else self.ended
        ended = ended if ended and (self.began or ended) <= ended else None
        if status in _CLOSED:
            self._close(status)
        elif "departed" in codes(child(self.encounter, "subjectStatus")) or (
            ended and self.changed and ended <= self.changed
        ):
            self._close("finished")
        else:
            self._open(reopened)
            if ended and not self.changed:
                self._close("finished", if_past=True)

    def _close(self, status: str, **more: Any) -> None:
        draft, mapping, reason = self.draft, self.mapping, _CLOSED[status]
        # By its end, a visit may have no current place. It ended in the last that is listed.
        wards = self.wards or [name for place in self.places[-1:] for name in place.names]
        visit = mapping.of_class(self.patient_class) | mapping.of_place(wards)
        visit.pop("place", None)
        # One that is cancelled had not begun, whenever it was meant to.
        if began := self.changed if status == "cancelled" else self.began:
            visit["at"] = as_text(began)
        if reason != "cancelled" and self.began and self.places and mapping.unit and not more:
            # Its last version may be the first to say that the patient was in the unit.
            draft.add(
                UPDATED,
                self.patient,
                self.began,
                **self.names,
                visit=self._state(),
                **self.entry.claim,
            )
        when = self.changed if reason == "cancelled" else self.ended or self.changed
        more |= {"cancelled": True} if reason == "cancelled" else self.entry.claim
        draft.add(DEPARTED, self.patient, when, **self.names, visit=visit, reason=reason, **more)
        stay = child(self.encounter, "hospitalization") or child(self.encounter, "admission")
        how = (code.casefold() for code in codes(child(stay, "dischargeDisposition")))
        if reason != "cancelled" and "if_past" not in more and not mapping.deaths.isdisjoint(how):
            death = {"visit": visit, "reason": "died", "died": True}
            draft.add(DEPARTED, self.patient, when, **self.names, **death)

    def _open(self, reopened: bool) -> None:
        draft, changed, entry = self.draft, self.changed, self.entry
        now = draft.visit(self.patient_class, self.wards, "Encounter.class")
        when, subject = self.began or changed, entry.follow(child(self.encounter, "subject"))
        sent = {"patient_class": self.patient_class, "location": [*self.wards, ""][0]}
        sent["facility"] = [*entry.facility, ""][0]
        outside = is_outside(now)
        wanted = not outside or self.mapping.locating
        values = facts(draft, sent, None) | selected(entry, draft) if wanted else {}
        values = draft.whereabouts(values) if outside else values
        person = personal(subject, when, draft) if subject else {}
        kind, data = ARRIVED if arrives(now) else UPDATED, self.names | entry.claim
        draft.add(kind, self.patient, when, attributes=person | values, **data, visit=self._state())
        if reopened:
            cleared = self.mapping.of_class(self.patient_class) | {"step": "cleared"}
            draft.add(CANCELLED, self.patient, changed, **self.names, visit=cleared)
        if changed and when and changed > when:
            # Every version has the same start, which cannot tell which values are the latest.
            draft.update(self.patient, changed, values, **self.names, visit={})

    def _state(self) -> dict[str, Any]:
        known = self.mapping.of_class(self.patient_class) | self.mapping.of_place([])
        return known | {"step": "restated", "route": self._route()}

    def _route(self) -> list[dict[str, Any]]:
        """Returns where the patient was after each move that has a time, and where they are now."""
        mapping, places = self.mapping, self.places[-LONGEST_ROUTE // 2 :]
        times = {time for one in places for time in (one.start, None if one.current else one.end)}
        route, moves = [], sorted(filter(None, times)) if mapping.unit or mapping.wards else []
        for time in moves:
            begun = [one for one in places if one.start and one.start <= time]
            there = [one for one in begun if one.current or (one.end or time) > time]
            if there := there or [one for one in begun if one.start == time]:
                names = (name for one in there for name in one.names)
                route.append(mapping.of_place(names) | {"at": as_text(time)})
        now = mapping.of_place(self.wards)
        if mapping.wards and self.places and not self.wards:
            now["only_location"] = "outside"
        past = [mapping.of_place(one.names) for one in places if not one.current]
        if now.get("place") == "elsewhere" and any(one.get("place") == "unit" for one in past):
            # The unit may be listed with no start, or with no time at all.
            left = max(
                (one.end for one in places if one.end and not one.start and not one.current),
                default=None,
            )
            last = next((one for one in route if left and one["at"] >= as_text(left)), now)
            last["left"] = True
        if self.changed:
            now["at"] = as_text(max([self.changed, *moves]))
        return [*route, now]

    def _place(self, place: Json) -> _Place:
        start, end = self._times(child(place, "period"))
        over = end and (not self.changed or end <= self.changed)
        current = text(place, "status") in ("active", "") and not over
        return _Place(self.entry.place(child(place, "location")), start, end, current)

    def _times(self, period: Json) -> tuple[datetime | None, datetime | None]:
        end = self.draft.moment(("period.end", text(period, "end")))
        return self.draft.start(("period.start", text(period, "start"))), end and end.end
