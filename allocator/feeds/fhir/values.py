"""The values that a resource gives to a pool's attributes."""

from datetime import datetime
from decimal import Decimal
from typing import Any

from allocator.feeds.draft import Changes, Draft
from allocator.feeds.fhir.resources import Entry, Json, children, text
from allocator.policy.fields import Value


def changed_at(entry: Entry, draft: Draft) -> datetime | None:
    moments = draft.moments(*entry.changed)
    return moments[0].start if moments else None


def codes(concept: Json) -> list[str]:
    return [code for coding in children(concept, "coding") if (code := text(coding, "code"))]


def forms(element: Any, numeric: bool) -> list[Value]:
    """An element as one value, in each form that it has. A range or a ratio is no number."""
    if isinstance(element, Decimal):
        return [float(element)]
    if isinstance(element, Value):
        return [element.strip() if isinstance(element, str) else element]
    if not isinstance(element, dict):
        return [] if element is None else [str(element)]
    if isinstance(element.get("value"), Value | Decimal):
        return forms(element["value"], numeric)
    if numeric:
        # A quantity may have a unit and no value, which is an empty result.
        return [] if element.keys() <= {"unit", "system", "code"} else ["no single number"]
    codings = children(element, "coding") or [element]
    named = [text(coding, key) for key in ("code", "display") for coding in codings]
    return [*named, text(element, "text")]


def selected(entry: Entry, draft: Draft) -> Changes:
    """What the feed's FHIRPath expressions find in a resource."""
    changes: Changes = {}
    for name, expression in draft.mapping.expressions.get(entry.type, ()):
        try:
            found = expression(entry.resource)
        except Exception:  # fhirpathpy raises plain Exception, with the data in its message.
            draft.ignore(f"the FHIRPath for {name} cannot be evaluated on this {entry.type}")
            continue
        if any(other != found[0] for other in found[1:]):
            draft.ignore(f"the FHIRPath for {name} finds several values; add first() or where()")
        elif found:
            changes |= draft.value(name, forms(found[0], draft.mapping.declared[name].numeric))
    return changes


def personal(patient: Entry, on: datetime | None, draft: Draft) -> Changes:
    """What a Patient resource gives."""
    person = patient.resource
    homes = [a for a in children(person, "address") if text(a, "use") not in ("old", "work")]
    homes.sort(key=lambda address: text(address, "use") != "home")
    facts: dict[str, str | None] = {
        "age": text(person, "birthDate"),
        "sex": text(person, "gender"),
        "postal_code": next(filter(None, (text(home, "postalCode") for home in homes)), ""),
    }
    return draft.facts(facts, on) | selected(patient, draft)
