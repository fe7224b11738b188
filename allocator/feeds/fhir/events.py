"""A FHIR resource or Bundle, as events."""

import hashlib
import json
import re
from collections.abc import Sequence

from allocator.events.incoming import Refusal
from allocator.feeds.decoded import Decoded
from allocator.feeds.draft import DELETED, Draft, no_feed
from allocator.feeds.fhir.encounters import read_encounter
from allocator.feeds.fhir.observations import read_condition, read_observation, read_report
from allocator.feeds.fhir.orders import read_request
from allocator.feeds.fhir.patients import read_patient
from allocator.feeds.fhir.resources import Entry, Json, child, children, entries, text
from allocator.feeds.fhir.values import changed_at
from allocator.feeds.mapping import Mapping

_READERS = {
    "Patient": read_patient,
    "Encounter": read_encounter,
    "Observation": read_observation,
    "Condition": read_condition,
    "ServiceRequest": read_request,
    "DiagnosticReport": read_report,
}
_TURNS = {"Observation": 1, "Condition": 1, "DiagnosticReport": 2}
"""Values follow the visit or the order that they came with, and a report follows its results."""
_RETRACTED = ("entered-in-error", "cancelled")
_SORTED = json.JSONEncoder(sort_keys=True, check_circular=False)
_VERSION = re.compile("[0-9]{1,6}")
_TYPE = re.compile("[A-Z][a-z][A-Za-z]{0,60}")


def decode_fhir(document: Json, mappings: Sequence[Mapping]) -> Decoded:
    """Each resource of a Bundle stands or falls alone."""
    root = text(document, "resourceType")
    if not _TYPE.fullmatch(root):
        raise Refusal("no_header", "no readable header: resourceType is no name such as Bundle")
    decoded, wanted = Decoded(source=f"fhir:{root}"), []
    drafts = [Draft(mapping, decoded, mapping.of_patient) for mapping in mappings]
    for number, entry in enumerate(entries(document), 1):
        kind = entry.type
        if kind == "DiagnosticReport" and text(entry.resource, "status") not in _RETRACTED:
            decoded.ignore("no_effect", "a DiagnosticReport is read only when it is taken back")
        elif kind in _READERS:
            wanted.append((number, entry))
        elif entry.deleted and not kind:
            decoded.ignore("unusable", "a DELETE entry names no resource by its id")
        elif kind != "MessageHeader":
            why = f"{kind:.40} is not a type of resource that is read"
            decoded.ignore("type", why if kind else "an entry with no resource")
    if not mappings and any(
        entry.type in ("Patient", "Encounter", "Observation") for _, entry in wanted
    ):
        raise no_feed()
    for number, entry in sorted(wanted, key=lambda one: _TURNS.get(one[1].type, 0)):
        before = len(decoded.refusals)
        for draft in drafts:
            try:
                _read(entry, draft)
            except Refusal as refusal:
                place = entry.type if entry.resource is document else f"{entry.type} {number}"
                decoded.refuse(Refusal(refusal.reason, f"{place}: {refusal}"), before)
    if any(drafts):
        # A message that is sent again keeps the id of its header, and gets a new Bundle.
        header = child([*children(document, "entry"), {}][0], "resource")
        control = text(header, "id") if text(header, "resourceType") == "MessageHeader" else ""
        for draft in drafts:
            draft.stamped &= bool(control)
            sent = {"id": control, "entry": document["entry"]} if draft.stamped else document
            digest = hashlib.sha256(_SORTED.encode(sent).encode()).hexdigest()[:20]
            draft.finish(decoded.source, f"{text(sent, 'id')[:64] or root}:{digest}")
    elif not decoded.ignored and not decoded.refusals:
        decoded.ignore("unmapped", "the message has no value that a feed maps")
    return decoded


def _read(entry: Entry, draft: Draft) -> None:
    mapping, kind, subject = draft.mapping, entry.type, child(entry.resource, "subject")
    facility = entry.facility if mapping.feed.facilities else []
    if kind == "Condition" and not mapping.diagnoses:
        draft.ignore("type", "Condition is read only by a feed that maps a diagnosis")
    elif kind == "ServiceRequest" and not mapping.orders:
        draft.ignore("type", "ServiceRequest is read only by a feed that has `orders`")
    elif mapping.feed.production_only and entry.test:
        draft.ignore("not_production", "it is labelled HTEST, and the feed is production_only")
    # Only an Encounter can be expected to name its facility.
    elif (facility or (kind == "Encounter" and subject)) and not mapping.listens_to(facility):
        why = f"the facility {[*facility, ''][0]!r:.60} is not among the feed's"
        draft.ignore("facility", why)
    elif kind not in ("Patient", "DiagnosticReport") and not (subject or entry.deleted):
        raise Refusal("no_patient", "no patient: there is no subject")
    elif kind != "Patient" and not entry.is_about_a_patient(subject):
        draft.ignore("no_effect", f"the subject of this {kind} is not a Patient")
    else:
        (place, updated), (_, sent) = entry.changed
        draft.take_zone(updated or sent, entry.facility if mapping.feed.timezones else ())
        draft.recorded, draft.about = draft.instant(place, updated), {}
        version = text(child(entry.resource, "meta"), "versionId")
        draft.version = int(version) if _VERSION.fullmatch(version) else 0
        if entry.deleted and not subject and kind != "Patient":
            if entry.claim and kind != "DiagnosticReport":
                draft.add(DELETED, "", changed_at(entry, draft), **entry.claim)
        else:
            _READERS[kind](entry, draft)
