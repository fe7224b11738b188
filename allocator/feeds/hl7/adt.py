"""ADT messages, as events."""

from datetime import datetime
from typing import Any

from allocator.feeds.draft import (
    ARRIVED,
    CANCELLED,
    DEPARTED,
    UPDATED,
    arrives,
    as_text,
    is_outside,
)
from allocator.feeds.hl7.merges import read_merges, read_moves
from allocator.feeds.hl7.patients import Subject
from allocator.feeds.hl7.results import read_diagnoses, read_results
from allocator.feeds.hl7.triggers import EFFECTS, Effect

_REASONS = {"A03": "discharged", "A11": "cancelled", "A23": "deleted"}
_OWN_TIMES = {"A01": 44, "A04": 44, "A03": 45}
_CHANGES_OF_CLASS = ("A06", "A07")


def read_adt(subject: Subject) -> None:
    """Raises Refusal."""
    draft, trigger = subject.draft, subject.message.trigger
    draft.recorded = draft.instant("EVN-2", subject.message.first("EVN").text(2))
    effect, when, dead = EFFECTS[trigger], _when(subject), subject.dead
    if effect is Effect.MERGE:
        read_merges(subject, when)
    elif effect is Effect.MOVE or trigger in _CHANGES_OF_CLASS:
        read_moves(subject, when)
    if effect is Effect.DELETE:
        draft.add(DEPARTED, subject.id, when, reason="deleted", deleted=True)
    elif dead:
        subject.report_death(when, draft.recorded or draft.start(subject.sent))
    elif dead is False and trigger in ("A08", "A13", "A31"):
        draft.add(CANCELLED, subject.id, when, died=True)
    if effect is Effect.END:
        _end(subject, when, _REASONS[trigger])
    elif effect is Effect.UNPLAN and not (subject.is_numbered and _is_planned(subject)):
        draft.ignore("no_effect", f"ADT^{trigger} calls off no visit that an order could name")
    elif effect is Effect.UNPLAN:
        plan = {"step": "plan_cancelled", "need": "order", "setting": "clinic"}
        draft.add(DEPARTED, subject.id, when, **subject.stay, visit=plan, reason="cancelled")
    elif effect is Effect.RESUME:
        visit = subject.described()
        draft.add(CANCELLED, subject.id, when, **subject.stay, visit=visit)
        values = subject.values(when, not is_outside(visit))
        if values.keys() - draft.mapping.of_pid:
            draft.update(subject.id, when, values, visit={})
    elif effect in (Effect.ADMIT, Effect.TRANSFER, Effect.UPDATE):
        _read_visit(subject, effect, when)


def _is_planned(subject: Subject) -> bool:
    """A pending admission may also be that of a patient who is in the hospital already."""
    kind = subject.draft.mapping.class_word(subject.visit.text(2))
    return subject.message.trigger == "A38" or kind == "preadmit"


def _when(subject: Subject) -> datetime | None:
    event, trigger = subject.message.first("EVN"), subject.message.trigger
    # In a cancellation, EVN-6 is the time of the event that is cancelled.
    places = [] if trigger in ("A11", "A12", "A13", "A27", "A38") else [("EVN-6", event.text(6))]
    places.append(("EVN-2", event.text(2)))
    if field := _OWN_TIMES.get(trigger):
        places.append((f"PV1-{field}", subject.visit.text(field)))
    best = None
    for moment in filter(None, map(subject.draft.moment, [*places, subject.sent])):
        best = best or moment
        if moment.start == moment.end and best.start <= moment.start <= best.end:
            return moment.start
    # A move or a discharge that has only a date must not precede that day's admission.
    late = (Effect.TRANSFER, Effect.END, Effect.RESUME, Effect.DELETE, Effect.UNPLAN)
    return best and (best.end if EFFECTS[trigger] in late else best.start)


def _read_visit(subject: Subject, effect: Effect, when: datetime | None) -> None:
    draft, ended, names = subject.draft, subject.discharged(), subject.stay
    if ended:
        _end(subject, ended, "discharged")
        draft.update(subject.id, when, subject.values(when, of_visit=False))
    elif effect is Effect.UPDATE:
        _read_update(subject, when)
    else:
        visit = subject.described()
        values = subject.values(when, not is_outside(visit))
        if is_outside(visit) and draft.mapping.locating:
            values |= draft.whereabouts(subject.values(when))
        if effect is Effect.ADMIT and (sent := draft.recorded or draft.start(subject.sent)):
            visit |= {"at": as_text(sent)} if when and sent > when else {}
        if effect is Effect.ADMIT and arrives(visit):
            draft.add(ARRIVED, subject.id, when, attributes=values, **names, visit=visit)
        else:
            visit |= {"step": "admitted"} if effect is Effect.ADMIT else _move(subject, visit)
            draft.add(UPDATED, subject.id, when, attributes=values, **names, visit=visit)
    # What is coded after a discharge would count for the next stay, if the visit has no number.
    if not ended:
        read_diagnoses(subject, when, complete=True)
    read_results(subject, subject.group, when)


def _read_update(subject: Subject, when: datetime | None) -> None:
    """An update gives no place, because it is also sent long after the visit."""
    draft, mapping, kind = subject.draft, subject.draft.mapping, subject.visit.text(2)
    visit = mapping.of_class(kind)
    # Class N, not applicable, marks the stand-in PV1 of a message about the person.
    counts = kind != "N" and not is_outside(visit | mapping.of_place([subject.visit.text(3)]))
    if subject.visit.sent(45) is None and kind != "N" and subject.message.trigger == "A08":
        draft.add(CANCELLED, subject.id, when, **subject.stay, visit=visit | {"step": "cleared"})
    draft.update(subject.id, when, subject.values(when, counts), visit={})


def _move(subject: Subject, visit: dict[str, Any]) -> dict[str, Any]:
    """Returns what a transfer or a change of class says, beyond where the patient is now."""
    trigger, draft = subject.message.trigger, subject.draft
    if trigger == "A12":
        made = draft.start(("EVN-6", subject.message.first("EVN").text(6)))
        return {"step": "move_cancelled"} | ({"at": as_text(made)} if made else {})
    if trigger in _CHANGES_OF_CLASS:
        # Its PV1-6 may be left over from an earlier move.
        left = {"left": True} if visit.get("only_class") == "outside" else {}
        return {"step": "reclassified"} | left
    before = draft.mapping.of_place([subject.visit.text(6)])
    way = before.get("place"), visit.get("place")
    sides = before.get("only_location"), visit.get("only_location")
    if way in (("unit", "kept"), ("unit", "elsewhere")) or sides == ("inside", "outside"):
        return {"step": "moved", "left": visit.get("only_class") != "outside"}
    return {"step": "moved"} | ({"left": False} if sides[0] == "outside" else {})


def _end(subject: Subject, when: datetime | None, reason: str) -> None:
    draft, trigger, mapping = subject.draft, subject.message.trigger, subject.draft.mapping
    visit = mapping.of_class(subject.visit.text(2)) | mapping.of_place([subject.visit.text(3)])
    visit.pop("place", None)
    if began := draft.start(("PV1-44", subject.visit.text(44))):
        visit["at"] = as_text(began)
    how = {"A11": {"cancelled": True}, "A23": {"deleted": True}}.get(trigger, {})
    data = {**subject.stay, "visit": visit, "reason": reason, **how}
    draft.add(DEPARTED, subject.id, when, **data)
    if not how and subject.visit.text(36).casefold() in mapping.deaths and not subject.dead:
        draft.add(DEPARTED, subject.id, when, **data | {"reason": "died"}, died=True)
