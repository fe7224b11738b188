"""What an HL7 message says of a person and a visit, whatever its type."""

from datetime import datetime
from typing import Any

from allocator.events.incoming import Refusal
from allocator.feeds.draft import DEPARTED, Changes, Draft
from allocator.feeds.hl7.message import Group, Message, Segment
from allocator.feeds.values import read_fact, read_value
from allocator.policy.feed import Feed
from allocator.policy.feed_paths import field_path

_FACTS = {
    "age": field_path("PID-7"),
    "birth_date": field_path("PID-7"),
    "sex": field_path("PID-8"),
    "postal_code": field_path("PID-11.5"),
    "patient_class": field_path("PV1-2"),
    "location": field_path("PV1-3"),
    "facility": field_path("PV1-3.4"),
}


class Subject:
    """One patient's part of a message, as one pool reads it. Raises Refusal."""

    def __init__(self, message: Message, group: Group, draft: Draft) -> None:
        self.message, self.group, self.draft = message, group, draft
        self.person, self.visit = group.first("PID"), group.first("PV1")
        self.authority, self.id = self.identify(self.person, 3, draft.mapping.feed.authority)
        self.stay = draft.about = _stay(self.visit, self.person)
        """The names of the visit, as the fields of an event."""
        self.is_numbered = bool(self.stay)
        if draft.mapping.locating and not self.is_numbered and message.type == "ADT":
            # With sites, one hospital's discharge must not be taken for another's.
            self.stay = draft.about = {"account": f"at {message.facility[:100]}"}

    def identify(self, segment: Segment, field: int, preferred: str | None) -> tuple[str, str]:
        """The assigning authority, and the patient. Raises Refusal."""
        feed, part = self.draft.mapping.feed, segment.syntax.part
        wanted, found = (feed.identifier_type or "").upper(), []
        for one in segment.repetitions(field):
            if number := part(one, 1):
                named = bool(preferred) and preferred in (part(one, 4), part(one, 4, 2))
                issuer = preferred if named else part(one, 4) or part(one, 4, 2)
                issuer = issuer or self._issuer_of_bare_ids(feed)
                typed = bool(wanted) and (part(one, 5) or "").upper() == wanted
                found.append(((issuer == preferred, typed, named), issuer, number))
                if not (preferred or wanted):
                    break
        if not found:
            raise Refusal("no_patient", f"no patient: {segment.name}-{field} has no id")
        _, issuer, number = max(found, key=lambda one: one[0])
        return issuer, f"{issuer}|{number}" if issuer else number

    def _issuer_of_bare_ids(self, feed: Feed) -> str:
        issuers = {"facility": self.message.facility, "authority": feed.authority}
        return issuers.get(feed.bare_ids or "") or ""

    @property
    def sent(self) -> tuple[str, str]:
        return "MSH-7", self.message.header.text(7)

    def described(self) -> dict[str, Any]:
        """Returns the visit's class and place, as the `visit` of an event."""
        return self.draft.visit(self.visit.text(2), [self.visit.text(3)], "PV1-2")

    def values(self, when: datetime | None, of_visit: bool = True) -> Changes:
        draft, changes = self.draft, Changes()
        for name, fact in draft.mapping.built_in:
            path = _FACTS[fact]
            if of_visit or path.segment == "PID":
                text = self.group.first(path.segment).sent(path.field, path.component)
                if fact == "facility":
                    text = text or self.message.facility
                changes |= read_fact(draft, name, fact, text, when)
        for name, path in draft.mapping.fields:
            if of_visit or path.segment not in ("PV1", "PV2"):
                segment = self.group.first(path.segment)
                text = (segment if segment.name else self.message.opening(path.segment)).at(path)
                changes |= read_value(draft, name, None if text is None else [text])
        return changes

    def past(self, place: str, text: str) -> datetime | None:
        """A time that had come when the message was written. A date counts from its end."""
        moment = self.draft.moment((place, text))
        if not moment:
            return None
        written = self.draft.moment(
            ("EVN-2", self.message.first("EVN").text(2)), ("MSH", self.sent[1])
        )
        if not written:
            return moment.end
        return min(moment.end, written.end) if moment.start <= written.end else None

    def discharged(self) -> datetime | None:
        """PV1-45, unless it is only expected, or is left over from before this admission."""
        ended = self.past("PV1-45", self.visit.text(45))
        began = ended and self.draft.start(("PV1-44", self.visit.text(44)))
        return None if began and ended and ended < began else ended

    @property
    def dead(self) -> bool | None:
        """None if the message does not say."""
        indicator, time = self.person.text(30).upper(), self.person.sent(29)
        if indicator in ("Y", "YES", "N", "NO"):
            return indicator[0] == "Y"
        if time and self.past("PID-29", time):
            return True
        return False if time is None or self.person.sent(30) is None else None

    def report_death(self, when: datetime | None, recorded: datetime | None) -> None:
        died = self.past("PID-29", self.person.text(29)) or when
        # An admission that was typed in late may be timed after the death, though it came before.
        began = self.draft.start(("PV1-44", self.visit.text(44)))
        stay = self.stay if began and died and began <= died else {}
        self.draft.add_as_of(recorded, DEPARTED, self.id, died, **stay, reason="died", died=True)


def _stay(visit: Segment, person: Segment) -> dict[str, str]:
    names = {}
    for key, segment, field in ("stay", visit, 19), ("account", person, 18):
        if number := segment.text(field):
            names[key] = number
            if authority := segment.text(field, 4):
                names[f"{key}_authority"] = authority
    return names
