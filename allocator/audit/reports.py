"""Says in plain words what an event reports of a visit or an order, and draws no conclusion."""

from collections.abc import Mapping
from typing import Any

from allocator.audit.findings import Happening
from allocator.audit.phrases import Instant, Phrase, Words
from allocator.events.times import from_text, to_text

_SETTINGS = {
    "emergency": "an emergency visit",
    "inpatient": "an inpatient visit",
    "clinic": "a clinic visit",
}
_PLACES = {
    "unit": "the unit",
    "kept": "a place where they keep their unit",
    "elsewhere": "a place outside the unit",
}
_DEPARTURES = {
    "died": "Died",
    "order": "An order ended",
    "deleted": "The record was deleted",
    "if_in_unit": "Left the unit, if they were in it",
}


def report_in_words(event: Happening) -> Words:
    """Begins the sentence for an arrival, an update, a departure or its cancellation."""
    data = event.data
    visit = data.get("visit") or {}
    match event.type:
        case "patient.departed":
            return _departure(data, visit)
        case "patient.departure_cancelled" if data.get("died"):
            return "The death was cancelled"
        case "patient.departure_cancelled" if visit.get("step") == "cleared":
            return "The time of discharge was cleared"
        case "patient.departure_cancelled":
            return "The departure was cancelled"
        case "patient.arrived" if "order" in data:
            return _order(event)
        case "patient.arrived" if visit.get("step") != "restated":
            return "Arrived in the unit" if visit.get("place") == "unit" else "Arrived"
        case "patient.priority_updated" if "in_unit" in data:
            return "Entered the unit" if data["in_unit"] else "An entry into the unit was cancelled"
    return _step(visit)


def _order(event: Happening) -> Words:
    words = "An order was updated" if event.data.get("edit") else "A unit was ordered"
    if "starts" in event.data and (starts := from_text(event.data["starts"])) > from_text(
        event.time
    ):
        return Phrase(words, ", to start on ", Instant(to_text(starts)))
    return words


def _departure(data: Mapping[str, Any], visit: Mapping[str, Any]) -> str:
    if "visit" not in data or data.get("died") or "order" in data:
        return next((words for key, words in _DEPARTURES.items() if data.get(key)), "Departed")
    if visit.get("step") == "plan_cancelled":
        return "A planned visit was cancelled"
    how = "was deleted" if data.get("deleted") else "was cancelled" if data.get("cancelled") else ""
    return f"{_kind(visit).capitalize()} {how or 'ended'}"


def _step(visit: Mapping[str, Any]) -> str:
    present = {**visit, **(visit.get("route") or [{}])[-1]}
    kind, place = _kind(visit), _PLACES.get(present.get("place", ""))
    there = f", in {place}" if place else ""
    match visit.get("step"):
        case "admitted":
            words = f"Began {kind}{there}"
        case "moved" if place:
            words = f"Moved {'into' if present['place'] == 'unit' else 'to'} {place}"
        case "moved":
            words = "Moved"
        case "reclassified" if "setting" in visit:
            words = f"The visit became {kind}{there}"
        case "reclassified":
            words = f"The class of the visit changed{there}"
        case "restated":
            words = f"{kind.capitalize()} was reported as open{there}"
        case "move_cancelled":
            words = "A move was cancelled" + (f", which leaves them in {place}" if place else "")
        case _:
            return "Updated"
    if "outside" in (present.get("only_class"), present.get("only_location")):
        return f"{words}, beyond what this pool covers"
    return words


def _kind(visit: Mapping[str, Any]) -> str:
    return _SETTINGS.get(visit.get("setting", ""), "a visit")
