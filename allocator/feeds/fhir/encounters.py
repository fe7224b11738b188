"""An Encounter, which is the whole state of a visit, as the event that brought that state about."""

from datetime import datetime

from allocator.feeds.draft import ARRIVED, CANCELLED, DEPARTED, Draft
from allocator.feeds.fhir.resources import Entry, Json, child, children, text
from allocator.feeds.fhir.values import changed_at, personal, selected

_OPEN = ("arrived", "triaged", "in-progress", "onleave")
_CLOSED = {"finished": "discharged", "cancelled": "cancelled", "entered-in-error": "cancelled"}


def read_encounter(entry: Entry, draft: Draft) -> None:
    """Raises Refusal."""
    encounter, mapping = entry.resource, draft.mapping
    status = text(encounter, "status")
    if status not in _OPEN and status not in _CLOSED:
        draft.ignore(f"an Encounter with the status {status!r:.40} is no arrival or departure")
        return
    patient = entry.patient(child(encounter, "subject"), mapping.feed)
    identifiers = (text(identifier, "value") for identifier in children(encounter, "identifier"))
    stay = text(encounter, "id") or next(filter(None, identifiers), entry.url)
    changed = changed_at(entry, draft)
    if status in _OPEN:
        _read_open(entry, patient, stay, changed, draft)
        return
    ends = draft.moments(("period.end", text(child(encounter, "period"), "end")))
    ended = ends[0].end if ends and status == "finished" else changed
    if mapping.feed.only:
        # The arrival may have been timed by a version of the Encounter, and this must follow it.
        ended = changed and max(changed, ended or changed)
    draft.add(DEPARTED, patient, ended, stay=stay, reason=_CLOSED[status])


def _read_open(
    entry: Entry, patient: str, stay: str, changed: datetime | None, draft: Draft
) -> None:
    encounter, mapping = entry.resource, draft.mapping
    places = [place for place in children(encounter, "location") if _is_current(place)]
    wards = [name for place in places for name in entry.names(child(place, "location"))]
    patient_class = text(child(encounter, "class"), "code")
    began = _start([encounter], draft)
    when, inside = began or changed, mapping.covers(patient_class, wards)
    if mapping.feed.only:
        # The start of the visit would put a transfer in before the transfer out that it follows.
        when = (None if mapping.classes else _start(places, draft)) or changed
        if inside is None and mapping.wards and not places and children(encounter, "location"):
            inside = False
    if inside is None:
        draft.ignore("the Encounter has no class or location, so `only` cannot tell if it counts")
        return
    if not inside:
        draft.add(DEPARTED, patient, when, stay=stay, reason="transferred")
        return
    facts: dict[str, str | None] = {"patient_class": patient_class, "location": [*wards, ""][0]}
    visit = draft.facts(facts, None) | selected(entry, draft)
    subject = entry.follow(child(encounter, "subject"))
    person = personal(subject, when or began, draft) if subject else {}
    draft.add(ARRIVED, patient, when, attributes=person | visit, stay=stay)
    if any(text(past, "status") == "finished" for past in children(encounter, "statusHistory")):
        draft.add(CANCELLED, patient, changed, stay=stay)
    if changed and when and changed > when:
        # Every version has the same start, so the start cannot tell which values are the latest.
        draft.update(patient, changed, visit)


def _is_current(place: Json) -> bool:
    status = text(place, "status")
    return status == "active" or not (status or text(child(place, "period"), "end"))


def _start(parts: list[Json], draft: Draft) -> datetime | None:
    starts = (("period.start", text(child(part, "period"), "start")) for part in parts)
    return max((moment.start for moment in draft.moments(*starts)), default=None)
