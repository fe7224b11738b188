"""Finds the resources in a message, and what their references point to.

A message may have any shape, so an element of the wrong type reads as a missing one.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import unquote

from allocator.events.incoming import Refusal
from allocator.policy.feed import Feed

Json = dict[str, Any]
_LITERAL = re.compile(r"(?:(.*)/)?([A-Z][A-Za-z]+)/([^/?#]+)(?:/_history/[^/]+)?")
_DEEPEST = 8
_CONDITIONAL = re.compile(r"Patient\?identifier=([^|&]*)\|([^&]+)")


def child(parent: Json, name: str) -> Json:
    found = parent.get(name)
    return found if isinstance(found, dict) else {}


def children(parent: Json, name: str) -> list[Json]:
    found = parent.get(name)
    if found is None:
        return []
    return [one for one in (found if isinstance(found, list) else [found]) if isinstance(one, dict)]


def text(parent: Json, name: str) -> str:
    found = parent.get(name)
    if found is None:
        return ""
    return found.strip() if isinstance(found, str) else str(found) if type(found) is int else ""


def codes(concept: Json) -> list[str]:
    return [code for coding in children(concept, "coding") if (code := text(coding, "code"))]


def codings(concept: Json) -> list[tuple[str, str]]:
    """Returns each code of a concept, with its system."""
    found = ((text(one, "code"), text(one, "system")) for one in children(concept, "coding"))
    return [(code, system) for code, system in found if code]


def _is_test(resource: Json) -> bool:
    meta = child(resource, "meta")
    labels = *children(meta, "security"), *children(meta, "tag")
    return any(text(label, "code") == "HTEST" for label in labels)


@dataclass
class Bundle:
    """What the resources of one Bundle share. A resource that comes alone has an empty one."""

    timestamp: str = ""
    senders: list[str] = field(default_factory=list)
    entries: dict[str, "Entry"] = field(default_factory=dict)
    """By full URL, and by type and id."""
    visited: set["Entry | None"] = field(default_factory=set)
    """The Patients that an Encounter is about."""
    test: bool = False
    announces_presence: bool = False
    """It is a notice of an admission or a transfer."""


@dataclass(eq=False)
class Entry:
    resource: Json
    url: str
    bundle: Bundle
    deleted: bool = False

    def __post_init__(self) -> None:
        self.type = text(self.resource, "resourceType")
        own = text(child(self.resource, "meta"), "lastUpdated")
        self.changed = ("meta.lastUpdated", own), ("Bundle.timestamp", self.bundle.timestamp)
        """The places that may say when this version of the resource was made."""

    @property
    def name(self) -> str:
        """What tells it from others of its type, in all its versions. It may have nothing."""
        if own := text(self.resource, "id"):
            return own
        identifiers = sorted(children(self.resource, "identifier"), key=_is_old)
        return next(filter(None, (text(one, "value") for one in identifiers)), self.url)

    @property
    def other_name(self) -> str:
        """Its second identifier, such as the filler's number, if it has no id."""
        identifiers = () if text(self.resource, "id") else children(self.resource, "identifier")
        values = [text(one, "value") for one in identifiers if not _is_old(one)]
        return next((value for value in values if value not in ("", self.name)), "")

    @property
    def claim(self) -> dict[str, str]:
        """Its id and where it is kept, as the fields of an event. Without an id there are none."""
        if not (own := text(self.resource, "id")):
            return {}
        server = (literal := _LITERAL.fullmatch(self.url)) and literal[1]
        origin = {"server": server or "", "facility": [*self.facility, ""][0]}
        return {"resource": f"{self.type}/{own}"} | {k: v[:200] for k, v in origin.items() if v}

    @property
    def revised(self) -> bool:
        """Whether an earlier version is known to exist."""
        return text(child(self.resource, "meta"), "versionId") not in ("", "1")

    @property
    def test(self) -> bool:
        subject = self.follow(child(self.resource, "subject"))
        about_one = subject is not None and _is_test(subject.resource)
        return self.bundle.test or _is_test(self.resource) or about_one

    @property
    def facility(self) -> list[str]:
        return self.names(child(self.resource, "serviceProvider")) or self.bundle.senders

    def name_of(self, reference: Json) -> str:
        """The `name` of what a reference points to."""
        if target := self.follow(reference):
            return target.name
        literal = _LITERAL.fullmatch(text(reference, "reference"))
        return literal[3] if literal else text(child(reference, "identifier"), "value")

    def follow(self, reference: Json) -> "Entry | None":
        target = text(reference, "reference")
        if target.startswith("#"):
            inside = (
                r for r in children(self.resource, "contained") if text(r, "id") == target[1:]
            )
            # The id of a contained resource means nothing outside its container.
            return next((Entry(r | {"id": ""}, "", self.bundle) for r in inside), None)
        entries = self.bundle.entries
        if not entries or not (literal := _LITERAL.fullmatch(target)):
            return entries.get(target)
        local, own = f"{literal[2]}/{literal[3]}", _LITERAL.fullmatch(self.url)
        base = literal[1] or (own and own[1])
        found = entries.get(f"{base}/{local}") or entries.get(local)
        elsewhere = found and base and (home := _LITERAL.fullmatch(found.url)) and home[1] != base
        return None if elsewhere else found

    def names(self, reference: Json) -> list[str]:
        """All that a location or an organization is called, with the best name first."""
        target = found.resource if (found := self.follow(reference)) else {}
        literal = _LITERAL.fullmatch(text(reference, "reference"))
        identifiers = [*children(reference, "identifier"), *children(target, "identifier")]
        names = [text(reference, "display"), text(target, "name")]
        names += [text(identifier, "value") for identifier in identifiers]
        names += [literal[3], f"{literal[2]}/{literal[3]}"] if literal else [text(target, "id")]
        return [name for name in names if name]

    def place(self, reference: Json) -> list[str]:
        """Returns the names of a location, and of each that it is part of. A ward's come first."""
        names, holder = list[str](), self
        for _ in range(_DEEPEST):
            own, target = holder.names(reference), holder.follow(reference)
            location = target.resource if target else {}
            kinds = codes(child(location, "physicalType") or child(location, "form"))
            names = own + names if "wa" in kinds else names + own
            if not target or not (reference := child(location, "partOf")):
                break
            # A contained location is part of one that its container holds.
            holder = holder if text(reference, "reference").startswith("#") else target
        return names

    def is_about_a_patient(self, reference: Json) -> bool:
        target, literal = self.follow(reference), _LITERAL.fullmatch(text(reference, "reference"))
        kind = target.type if target else literal[2] if literal else text(reference, "type")
        return kind in ("Patient", "")

    def patient(self, reference: Json | None, feed: Feed) -> str:
        """Whom a reference names, or with None whom this Patient is. Raises Refusal."""
        target = self if reference is None else self.follow(reference)
        pointer, person = text(reference or {}, "reference"), target.resource if target else {}
        stated = [*children(person, "identifier"), *children(reference or {}, "identifier")]
        if kind := (feed.identifier_type or "").upper():
            stated.sort(key=lambda one: kind not in map(str.upper, codes(child(one, "type"))))
        ids = [(text(one, "system"), text(one, "value")) for one in stated if not _is_old(one)]
        if conditional := _CONDITIONAL.fullmatch(unquote(pointer)):
            ids.append((conditional[1], conditional[2]))
        ids = [(system, value) for system, value in ids if value]
        if wanted := feed.identifier_system:
            for system, value in ids:
                if system == wanted:
                    return f"{feed.authority or system}|{value}"
            if ids and not ids[0][0] and (issuer := self._issuer_of_bare_ids(feed)):
                return f"{issuer}|{ids[0][1]}"
            raise Refusal(
                "no_patient",
                f"no patient: there is no identifier in {wanted}; put it in the reference, "
                "or send the Patient in the same Bundle",
            )
        if own := text(person, "id"):
            return f"Patient/{own}"
        if literal := _LITERAL.fullmatch(pointer) or _LITERAL.fullmatch(
            target.url if target else ""
        ):
            return f"Patient/{literal[3]}"
        if ids:
            return "|".join(filter(None, [ids[0][0] or self._issuer_of_bare_ids(feed), ids[0][1]]))
        if target and target.url:
            return target.url
        cause = "the reference leads to nobody in the message" if pointer else "there is no id"
        raise Refusal("no_patient", f"no patient: {cause}")

    def _issuer_of_bare_ids(self, feed: Feed) -> str:
        issuers = {"facility": [*self.facility, ""][0], "authority": feed.authority}
        return issuers.get(feed.bare_ids or "") or ""


def _is_old(identifier: Json) -> bool:
    return identifier.get("use") == "old"


def entries(document: Json, outer: Bundle | None = None) -> Iterator[Entry]:
    """The resources of a message, oldest first. An entry that has none gives an empty one."""
    outer = outer or Bundle()
    if text(document, "resourceType") != "Bundle":
        yield Entry(document, "", outer)
        return
    stamp = text(document, "timestamp") or text(child(document, "meta"), "lastUpdated")
    bundle = Bundle(stamp or outer.timestamp, list(outer.senders))
    bundle.test = outer.test or _is_test(document)
    listed = children(document, "entry")
    if document.get("type") == "history":
        listed.reverse()
    found = [Entry(child(one, "resource"), text(one, "fullUrl"), bundle) for one in listed]
    for entry in found:
        own = text(entry.resource, "id")
        keys = filter(None, [entry.url if entry.resource else "", own and f"{entry.type}/{own}"])
        bundle.entries.update(dict.fromkeys(keys, entry))
    for entry in found[:1]:
        if entry.type == "MessageHeader":
            bundle.senders += entry.names(child(entry.resource, "sender"))
            bundle.test = bundle.test or entry.test
            event = text(child(entry.resource, "eventCoding"), "code")
            bundle.announces_presence = event in ("notification-admit", "notification-transfer")
    visits = (entry for entry in found if entry.type == "Encounter")
    bundle.visited = {entry.follow(child(entry.resource, "subject")) for entry in visits}
    for sent, entry in zip(listed, found, strict=True):
        if text(child(sent, "request"), "method") == "DELETE":
            yield _deletion(sent, entry)
        elif entry.type == "Bundle":
            yield from entries(entry.resource, bundle)
        else:
            yield entry


def _deletion(sent: Json, entry: Entry) -> Entry:
    """Returns a last version that was entered in error. It may have only a type and an id."""
    url = text(child(sent, "request"), "url")
    resource = entry.resource or (entry.follow({"reference": url}) or entry).resource
    literal, conditional = _LITERAL.fullmatch(url), _CONDITIONAL.fullmatch(unquote(url))
    if not resource and conditional:
        identifier = {"system": conditional[1], "value": conditional[2]}
        resource = {"resourceType": "Patient", "identifier": [identifier]}
    elif not resource and literal:
        resource = {"resourceType": literal[2], "id": literal[3]}
    meta = child(resource, "meta") | {"lastUpdated": text(child(sent, "response"), "lastModified")}
    last = resource | {"status": "entered-in-error", "meta": meta}
    return Entry(last, entry.url or url, entry.bundle, deleted=True)
