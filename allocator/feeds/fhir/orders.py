"""A ServiceRequest for the unit is an arrival, and its end a departure."""

from typing import Any

from allocator.feeds.draft import ARRIVED, DEPARTED, Draft, as_text
from allocator.feeds.fhir.resources import Entry, child, codes, text
from allocator.feeds.fhir.values import changed_at, personal

_ENDED = {
    **dict.fromkeys(("revoked", "entered-in-error"), "cancelled"),
    "completed": "completed",
    "on-hold": "on hold",
}
_NO_ORDER = ("proposal", "plan", "directive", "option")


def read_request(entry: Entry, draft: Draft) -> None:
    """Raises Refusal."""
    request, mapping = entry.resource, draft.mapping
    status, intent, code = text(request, "status"), text(request, "intent"), child(request, "code")
    # R5 has the concept one level down.
    sent = codes(code) or codes(child(code, "concept"))
    wanted, ended = mapping.ordered(sent), _ENDED.get(status)
    if status == "active" and request.get("doNotPerform") is True:
        ended = "cancelled"
    if entry.name and sent and not wanted and entry.revised:
        ended = "replaced"
    elif not wanted and (sent or not entry.name or not ended):
        draft.ignore("unmapped", f"order {' or '.join(sent) or 'with no code':.120} is not mapped")
        return
    if not ended and (status != "active" or intent in _NO_ORDER):
        what = intent if status == "active" else status
        draft.ignore("status", f"a ServiceRequest that is {what!r:.40} is no order in force")
        return
    patient = entry.patient(child(request, "subject"), mapping.feed)
    stay, changed = entry.name_of(child(request, "encounter")), changed_at(entry, draft)
    data: dict[str, Any] = {"order": entry.name or wanted, "filler": entry.other_name, "stay": stay}
    data |= {"visit": {"need": "order"}} if wanted else {}
    if ended:
        how = {"cancelled": ended == "cancelled", "on_hold": ended in ("on hold", "replaced")}
        data |= {key: True for key, holds in how.items() if holds}
        draft.add(DEPARTED, patient, changed, **data, reason=f"order {ended}")
        return
    authored = draft.moment(("authoredOn", text(request, "authoredOn")))
    written = authored and authored.nearest(changed)
    starts = draft.start(
        ("occurrenceDateTime", text(request, "occurrenceDateTime")),
        ("occurrencePeriod.start", text(child(request, "occurrencePeriod"), "start")),
    )
    data |= {"starts": as_text(starts)} if starts else {}
    # Timed only by its version, each edit would look like a new order.
    data |= (
        {"edit": True} if entry.name and not (authored and authored.start == authored.end) else {}
    )
    when, subject = written or changed, entry.follow(child(request, "subject"))
    values = personal(subject, when, draft) if subject else {}
    draft.add(ARRIVED, patient, when, attributes=values, **data, **entry.claim)
