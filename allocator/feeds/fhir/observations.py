"""An Observation and its components, as an update at the time of the observation."""

from allocator.feeds.draft import Changes, Draft
from allocator.feeds.fhir.resources import Entry, Json, child, children, text
from allocator.feeds.fhir.values import changed_at, codes, forms, selected

_NO_RESULT = ("registered", "cancelled")


def read_observation(entry: Entry, draft: Draft) -> None:
    """Raises Refusal."""
    observation, status = entry.resource, text(entry.resource, "status")
    if status in _NO_RESULT:
        draft.ignore(f"an Observation that is {status} has no result")
        return
    withdrawn = status == "entered-in-error"
    changes = selected(entry, draft)
    if withdrawn:
        changes = dict.fromkeys(changes)
    for part in (observation, *children(observation, "component")):
        changes |= _read_part(part, withdrawn, draft)
    if not changes:
        return
    patient = entry.patient(child(observation, "subject"), draft.mapping.feed)
    period = child(observation, "effectivePeriod")
    effective = [
        *((name, text(observation, name)) for name in ("effectiveDateTime", "effectiveInstant")),
        *((f"effectivePeriod.{end}", text(period, end)) for end in ("start", "end")),
    ]
    moments = draft.moments(*effective)
    if not moments and any(sent for _, sent in effective):
        draft.ignore(f"the result for {next(iter(changes))} has no readable time")
        return
    moments = moments or draft.moments(("issued", text(observation, "issued")))
    draft.update(patient, moments[0].start if moments else changed_at(entry, draft), changes)


def _read_part(part: Json, withdrawn: bool, draft: Draft) -> Changes:
    concept = child(part, "code")
    sent = codes(concept)
    names = draft.mapping.observed(sent)
    if not names:
        draft.ignore(f"observation {' or '.join(sent) or 'with no code':.120} is not mapped")
    value = next((value for key, value in part.items() if key.startswith("value")), None)
    quantity = child(part, "valueQuantity")
    changes: Changes = {}
    for name in names:
        found = None if withdrawn else forms(value, draft.mapping.declared[name].numeric)
        changes |= draft.result(name, found, [text(quantity, "code"), text(quantity, "unit")])
    return changes
