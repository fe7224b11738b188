"""MRG segments: two ids are one patient, or a visit has another number or owner."""

from datetime import datetime
from typing import Any

from allocator.events.incoming import Refusal
from allocator.feeds.draft import MERGED, MOVED
from allocator.feeds.hl7.message import Group
from allocator.feeds.hl7.patients import Subject

_OF_PERSONS = ("A30", "A39", "A43")
"""These are about PID-2, and have a new PID-3 only by agreement."""


def read_merges(subject: Subject, when: datetime | None) -> None:
    """Raises Refusal."""
    draft, trigger = subject.draft, subject.message.trigger
    part, ids = subject.person.syntax.part, subject.person.repetitions(3)
    others = {part(one, 4) or part(one, 4, 2) for one in ids if part(one, 1)} - {subject.authority}
    for pair in _pairs(subject):
        merge = pair.first("MRG")
        if trigger in _OF_PERSONS and not merge.raw(1):
            draft.ignore("no_effect", f"{trigger} has no MRG-1, and so changes no id that is read")
            continue
        authority, old = subject.identify(merge, 1, subject.authority)
        if old == subject.id:
            draft.ignore("no_effect", "the merge names one patient twice")
        elif trigger == "A47" and authority in others:
            draft.ignore("no_effect", "A47 changes an id that is not read")
        else:
            draft.add(MERGED, subject.id, when, replaces=old, **_person(subject, when))
        _move(subject, pair, "", when)


def read_moves(subject: Subject, when: datetime | None) -> None:
    """Raises Refusal."""
    trigger = subject.message.trigger
    optional = trigger in ("A06", "A07")
    for pair in subject.group.split("MRG") if optional else _pairs(subject):
        merge = pair.first("MRG")
        old = subject.identify(merge, 1, subject.authority)[1] if merge.text(1) else ""
        # Only these two move a visit between patients. In the others MRG-1 is the same person.
        old = old if old != subject.id and trigger in ("A44", "A45") else ""
        if not _move(subject, pair, old, when) and not optional:
            subject.draft.ignore("no_effect", f"{trigger} changes no visit or account number")


def _pairs(subject: Subject) -> list[Group]:
    if pairs := subject.group.split("MRG"):
        return pairs
    raise Refusal("no_patient", "no patient to merge: the message has no MRG segment")


def _move(subject: Subject, pair: Group, owner: str, when: datetime | None) -> bool:
    """`owner` is the patient whom the visit was under, if another."""
    merge, visit = pair.first("MRG"), pair.first("PV1")
    old_stay, old_account = merge.text(5), merge.text(3)
    stay = (visit if visit.name else subject.visit).text(19) or old_stay
    account = subject.person.text(18) or old_account
    renamed = old_stay not in ("", stay) or old_account not in ("", account)
    if not (renamed or (owner and (stay or account))):
        return False
    if not (old_stay or old_account):
        old_stay, old_account = stay, account
    elif not old_stay and subject.message.trigger not in ("A06", "A07"):
        # All the visits of an account go with it, each under its own number.
        stay = ""
    ends = {"stay": stay, "account": account, "from_stay": old_stay, "from_account": old_account}
    person = _person(subject, when) if owner else {}
    subject.draft.add(MOVED, subject.id, when, **ends, from_patient=owner, **person)
    return True


def _person(subject: Subject, when: datetime | None) -> dict[str, Any]:
    """The message may be the only one that has the right patient's birth date."""
    values = subject.values(when, of_visit=False)
    own = {name: value for name, value in values.items() if name in subject.draft.mapping.of_pid}
    return {"attributes": own} if own else {}
