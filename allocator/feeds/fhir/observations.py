"""Observations and Conditions, as updates."""

from allocator.feeds.draft import DELETED, Changes, Draft, Stage
from allocator.feeds.fhir.resources import Entry, Json, child, children, codes, codings, text
from allocator.feeds.fhir.values import changed_at, forms, selected
from allocator.feeds.moments import event_time
from allocator.feeds.values import read_result
from allocator.policy.attributes import MAX_TEXT

_WITHDRAWN, _CORRECTED = ("entered-in-error", "cancelled"), ("amended", "corrected")
_ABSENT = {"inactive", "remission", "resolved"}
_UNFOUNDED = {"unconfirmed", "differential", "refuted", "entered-in-error"}


def read_observation(entry: Entry, draft: Draft) -> None:
    """Raises Refusal."""
    observation, status, name = entry.resource, text(entry.resource, "status"), entry.name
    if status == "registered" or (status == "cancelled" and not name):
        draft.ignore("status", f"an Observation that is {status} has no result")
        return
    changes = selected(entry, draft)
    if status in _WITHDRAWN:
        changes = dict.fromkeys(changes)
    for part in (observation, *children(observation, "component")):
        changes |= _read_part(part, status, draft)
    # A version that has lost its code, or corrects it, withdraws whatever the earlier one gave.
    stub = status in _WITHDRAWN and "code" not in observation
    if not changes and not (name and (stub or (status in _CORRECTED and entry.revised))):
        return
    patient = entry.patient(child(observation, "subject"), draft.mapping.feed)
    period = child(observation, "effectivePeriod")
    effective = (
        ("effectiveDateTime", text(observation, "effectiveDateTime")),
        ("effectiveInstant", text(observation, "effectiveInstant")),
        ("effectivePeriod.start", text(period, "start")),
        ("effectivePeriod.end", text(period, "end")),
    )
    when = draft.start(*effective)
    if not when and any(sent for _, sent in effective):
        draft.ignore("unusable", f"the result for {next(iter(changes), 'it')} has no readable time")
        return
    issued = "issued", text(observation, "issued")
    when = when or draft.start(issued) or changed_at(entry, draft)
    # The versions of one resource are in a sure order, and a final one may follow any other.
    versioned = bool(name and draft.recorded)
    settled = versioned or status in (*_WITHDRAWN, *_CORRECTED)
    stage: Stage = "preliminary" if status == "preliminary" else "" if settled else "final"
    draft.recorded = draft.recorded or draft.instant(*issued) or changed_at(entry, draft)
    series = bool(name) and not versioned
    draft.about = _about(entry, taken_back=status in _WITHDRAWN)
    if name:
        name = f"Observation/{name}"
    elif when:
        name = "|".join([f"@{event_time(when)}", *codes(child(observation, "code"))])
    draft.report(
        patient,
        when,
        name,
        changes,
        stage,
        series=series,
        placer=entry.other_name and f"Observation/{entry.other_name}"[-MAX_TEXT:],
    )


def _about(entry: Entry, taken_back: bool) -> dict[str, str]:
    """What is taken back from one patient must not be taken from another who has it by now."""
    stay = {"stay": entry.name_of(child(entry.resource, "encounter"))}
    return stay if taken_back else stay | entry.claim


def read_report(entry: Entry, draft: Draft) -> None:
    """A report in error withdraws its results, and a cancelled one those that were preliminary."""
    report, when = entry.resource, changed_at(entry, draft)
    stage: Stage = "preliminary" if text(report, "status") == "cancelled" else ""
    for name in filter(None, map(entry.name_of, children(report, "result"))):
        if subject := child(report, "subject"):
            patient = entry.patient(subject, draft.mapping.feed)
            draft.report(patient, when, f"Observation/{name}", {}, stage)
        elif not stage:
            draft.add(DELETED, "", when, resource=f"Observation/{name}")


def _read_part(part: Json, status: str, draft: Draft) -> Changes:
    sent = codes(child(part, "code"))
    names = draft.mapping.observed(codings(child(part, "code")))
    if not names:
        why = f"observation {' or '.join(sent) or 'with no code':.120} is not mapped"
        draft.ignore("unmapped", why)
    # A correction that cannot be used still says that the first value was wrong.
    changes: Changes = dict.fromkeys(names) if status in (*_WITHDRAWN, *_CORRECTED) else {}
    if status not in _WITHDRAWN:
        value = next((value for key, value in part.items() if key.startswith("value")), None)
        quantity = child(part, "valueQuantity")
        unit = text(quantity, "code"), text(quantity, "unit")
        for name in names:
            found = forms(value, draft.mapping.declared[name].numeric)
            changes |= read_result(draft, name, found, unit)
    return changes


def read_condition(entry: Entry, draft: Draft) -> None:
    """Raises Refusal."""
    condition, mapping = entry.resource, draft.mapping
    sent = codes(child(condition, "code"))
    names = mapping.diagnosed(codings(child(condition, "code")))
    if not names and not entry.revised:
        why = f"diagnosis {' or '.join(sent) or 'with no code':.120} is not mapped"
        draft.ignore("unmapped", why)
        return
    clinical = set(codes(child(condition, "clinicalStatus")))
    if "unknown" in clinical:
        draft.ignore("status", "a Condition whose status is unknown says nothing")
        return
    abated = not clinical and any(key.startswith("abatement") for key in condition)
    verified = set(codes(child(condition, "verificationStatus")))
    present = not (abated or clinical & _ABSENT or verified & _UNFOUNDED or entry.deleted)
    patient = entry.patient(child(condition, "subject"), mapping.feed)
    # Its onset may be years before this stay, so it is timed by when it was said.
    when, record = changed_at(entry, draft), f"Condition/{entry.name or '|'.join(sent)}"
    draft.about = _about(entry, taken_back=bool(verified & _UNFOUNDED) or entry.deleted)
    draft.diagnose(patient, when, record, names, present, personal=not draft.about["stay"])
    if entry.revised:
        for other in (name for name in mapping.diagnoses if name not in names):
            draft.report(patient, when, f"{other}|{record}", {}, "")
