"""OBX and DG1 segments, as updates."""

from datetime import datetime

from allocator.feeds.draft import Changes, Draft, Stage
from allocator.feeds.hl7.message import ABSENT, Group, Segment
from allocator.feeds.hl7.patients import Subject
from allocator.feeds.hl7.text import NULL
from allocator.feeds.moments import event_time
from allocator.feeds.values import Forms, read_result
from allocator.policy.attributes import MAX_TEXT

_WITHDRAWN, _CORRECTED, _PRELIMINARY = ("D", "W"), ("C", "A", "B"), ("P", "R", "S")
_NO_RESULT = {"I": "pending", "N": "not asked for", "O": "only an order", "X": "not obtainable"}
_OF_ORDER = {"P": "P", "R": "P", "A": "P", "C": "C"}
"""What OBR-25 says of a result that has no status of its own."""
_CODED = ("CE", "CWE", "CNE", "CF")


def read_results(subject: Subject, group: Group, sent: datetime | None) -> None:
    """`sent` is the time for a result that has none, and whose order and specimen have none."""
    order = specimen = common = ABSENT
    for segment in group.segments:
        if segment.name == "OBX":
            _read_result(subject, segment, order, specimen, sent)
        elif segment.name == "OBR":
            order = segment
            if subject.message.type in ("ORU", "OUL"):
                _read_rejection(subject, common, order)
            common = ABSENT
        elif segment.name == "ORC" and subject.message.trigger not in ("R22", "R23", "R24"):
            common = segment
        elif segment.name == "SPM" and subject.message.trigger in ("R22", "R23"):
            # In these two, a specimen comes before its orders.
            order, specimen = ABSENT, segment


def _read_rejection(subject: Subject, common: Segment, order: Segment) -> None:
    """A sample that is rejected takes back its order's preliminary results."""
    draft, status = subject.draft, order.text(25).upper()
    if not (status == "X" or (not status and common.text(1).upper() in ("OC", "CA", "CR", "OD"))):
        return
    numbers = [f"{one}|" for field in (3, 2) if (one := order.text(field) or common.text(field))]
    if numbers and draft.mapping.results:
        when = draft.instant("OBR-22", order.text(22)) or draft.start(subject.sent)
        more = {"placer": "".join(numbers[1:])[-MAX_TEXT:], "panel": True}
        draft.report(subject.id, when, numbers[0], {}, "preliminary", **more)


def _read_result(
    subject: Subject, result: Segment, order: Segment, specimen: Segment, sent: datetime | None
) -> None:
    draft, codes = subject.draft, result.codes(3)
    observed_as = draft.mapping.observed(codes)
    names = list(observed_as)
    if not names:
        label = result.text(3, 2)
        named = f"{codes[0][0] if codes else 'with no code':.60}" + (label and f" ({label:.60})")
        draft.ignore("unmapped", f"observation {named} is not mapped")
        return
    number = order.text(3) or order.text(2)
    status = result.text(11).upper() or _OF_ORDER.get(order.text(25).upper(), "F")
    if status in _NO_RESULT:
        why = f"the result for {names[0]} is {_NO_RESULT[status]} (OBX-11 is {status})"
        draft.ignore("status", why)
        if status != "X" or not number:
            return
    times = ("OBX-14", result.text(14)), ("OBR-7", order.text(7)), ("SPM-17", specimen.text(17))
    observed = draft.start(*times)
    if not observed and any(text for _, text in times):
        # Under the time of the message, an old result could displace a newer one.
        draft.ignore("unusable", f"the result for {names[0]} has no readable time")
        return
    changes, stage = _word(draft, result, names, status)
    if changes or status == "X":
        when, usual = observed or sent or draft.start(subject.sent), draft.recorded
        draft.recorded = draft.instant("OBR-22", order.text(22)) or usual
        draft.recorded = draft.recorded or draft.instant(*subject.sent)
        # With no order, only its time tells a result from the others of its kind.
        key = number or (f"@{event_time(when)}" if when else "")
        part = f"|{names[0]}|{observed_as[names[0]]}|{result.text(4)}".rstrip("|")
        placer = order.text(3) and order.text(2) and f"{order.text(2)}{part}"[-MAX_TEXT:]
        more = {"series": bool(number), "placer": placer}
        draft.report(subject.id, when, key and key + part, changes, stage, **more)
        draft.recorded = usual


def _word(draft: Draft, result: Segment, names: list[str], status: str) -> tuple[Changes, Stage]:
    if status == "X":
        return {}, "preliminary"
    unit, changes = result.components(6), Changes()
    for name in names:
        forms = None if status in _WITHDRAWN else _forms(result, name, draft)
        if status in _CORRECTED and forms and any(forms):
            # A correction that cannot be used still says that the first value was wrong.
            changes[name] = None
        changes |= read_result(draft, name, forms, [*unit[:2], *unit[3:5]])
    if status in _CORRECTED or None in changes.values():
        return changes, ""
    return changes, "preliminary" if status in _PRELIMINARY else "final"


def _forms(result: Segment, name: str, draft: Draft) -> Forms:
    """OBX-5. What is more than one number is kept whole, so that it is not read as one."""
    values = [one for one in map(result.syntax.components, result.repetitions(5)) if any(one)]
    if len(values) != 1:
        return ["~".join("^".join(parts) for parts in values)]
    parts, kind = values[0], result.text(2).upper()
    if parts == [NULL]:
        return None
    attribute = draft.mapping.declared[name]
    if attribute.type == "date":
        return parts[:1]
    if not attribute.numeric:
        return parts[:2] if kind in _CODED else [("" if kind == "SN" else "^").join(parts)]
    while not parts[-1]:
        parts.pop()
    if kind in _CODED:
        # A code is a score only where it is its own text, as in 3^3.
        return parts[:1] if parts[:1] == parts[1:2] else ["^".join([*parts, ""])]
    structured = len(parts) == 2 and parts[0] in ("", "<", ">", "<=", ">=", "=")
    return [("" if structured else "^").join(parts)]


def read_diagnoses(subject: Subject, when: datetime | None, complete: bool) -> None:
    """`complete` says that DG1 segments with no action code are all that the visit has."""
    draft, mapping = subject.draft, subject.draft.mapping
    listed = mapping.diagnoses and [s for s in subject.group.segments if s.name == "DG1"]
    if not listed:
        return
    present: set[str] = set()
    absent = set(mapping.diagnoses if complete and not any(s.text(21) for s in listed) else ())
    for segment in listed:
        found = absent if segment.text(21).upper() == "D" else present
        # Before version 2.4 the coding system has a field of its own.
        codes = [(code, system or segment.text(2)) for code, system in segment.codes(3)]
        found.update(mapping.diagnosed(codes))
    visit = subject.stay.get("stay") or subject.stay.get("account", "")
    draft.diagnose(subject.id, when, visit, sorted(present), True)
    draft.diagnose(subject.id, when, visit, sorted(absent - present), False)
