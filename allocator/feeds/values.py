"""A value as a message has it, as the value of a pool's attribute."""

import math
import re
from collections.abc import Sequence
from datetime import UTC, datetime

from allocator.feeds.draft import GARBLED, Changes, Draft
from allocator.feeds.moments import is_placeholder, read_moment
from allocator.policy.attributes import MAX_TEXT, Attribute, BadValue, read_number
from allocator.policy.feed import PATIENT_CLASSES
from allocator.policy.fields import Value

Forms = Sequence[Value] | None
"""One value in each form that the sender gave it: a code and its text, say. None is a null."""

_COMPARATOR = re.compile(r"<=|>=|[<>=\u2264\u2265]")
_SEXES = {"F": "female", "M": "male", "O": "other", "A": "other", "N": "other", "U": "unknown"}


def read_value(draft: Draft, name: str, forms: Forms, factor: float = 1) -> Changes:
    """A null clears the attribute, and no form at all leaves it as it is."""
    if forms is None:
        return {name: None}
    attribute = draft.mapping.declared[name]
    forms = [form for form in forms if form != ""]
    if not forms:
        return {}
    if attribute.numeric:
        try:
            forms = _numbers(forms[0], factor, attribute)
        except BadValue:
            draft.ignore("unusable", f"{name} is not a single number")
            return {}
    elif attribute.type == "date" and is_placeholder(str(forms[0])):
        draft.ignore("unusable", f"{name} is a date that stands for none")
        return {}
    elif attribute.type == "date" and (moment := read_moment(str(forms[0]), UTC)):
        forms = [str(moment.start.date())]
    for form in forms:
        if isinstance(form, str) and GARBLED in form:
            draft.ignore("unusable", f"{name} is not text in the message's character set")
            return {}
        try:
            return {name: attribute.read(form)}
        except BadValue:
            continue
    # Sent on, so that the pool counts it and `explain` can say why the patient is incomplete.
    return {name: forms[0][: MAX_TEXT + 1] if isinstance(forms[0], str) else forms[0]}


def _numbers(sent: Value, factor: float, attribute: Attribute) -> list[float]:
    """`<15` is the nearest value below 15, or else 15 if the attribute's range ends there."""
    sign = ""
    if isinstance(sent, str) and (found := _COMPARATOR.match(sent)):
        sign, sent = found[0], sent[found.end() :]
    number, whole = read_number(sent), attribute.type == "integer"
    if factor != 1:
        number = read_number(f"{number * factor:.12g}")
    if sign not in ("<", ">"):
        return [round(number) if whole and factor != 1 else number]
    if whole:
        return [math.ceil(number) - 1 if sign == "<" else math.floor(number) + 1, number]
    # Finer than any laboratory reports, and coarse enough to show in an explanation.
    step = 10.0 ** (math.floor(math.log10(abs(number) or 1)) - 7)
    return [read_number(f"{number - step if sign == '<' else number + step:.12g}"), number]


def read_result(draft: Draft, name: str, forms: Forms, unit: Sequence[str]) -> Changes:
    """As `read_value`, for an observation. `unit` has each spelling that came with it."""
    if forms is None:
        return {name: None}
    if not any(form != "" for form in forms):
        draft.ignore("unusable", f"the result for {name} is empty")
    elif factor := draft.mapping.factor(name, unit):
        return read_value(draft, name, forms, factor)
    else:
        sent = next((f"is in {spelling:.40}" for spelling in unit if spelling), "has no unit")
        draft.ignore("unusable", f"the result for {name} {sent}, and the feed expects another")
    return {}


def read_fact(draft: Draft, name: str, fact: str, text: str | None, on: datetime | None) -> Changes:
    """A built-in attribute. For an age, `text` is the birth date."""
    if not text:
        return {name: None} if text is None else {}
    if fact not in ("age", "birth_date"):
        return read_value(draft, name, _forms(draft, fact, text))
    moment = read_moment(text, UTC)
    if moment is None:
        draft.ignore("unusable", f"{name} is unknown: the birth date is not a date")
    elif on and moment.start.date() > on.date():
        draft.ignore("unusable", f"{name} is unknown: the birth date is after the message's time")
    elif fact == "birth_date":
        return {name: str(moment.start.date())}
    else:
        return {name: moment.start.date()}
    return {}


def _forms(draft: Draft, fact: str, text: str) -> Sequence[Value]:
    """The word that HL7 and FHIR share comes first. A policy may list HL7's codes instead."""
    if fact == "sex":
        word = _SEXES.get(text.upper(), text)
        return [word, text, *(code for code, meant in _SEXES.items() if meant == word)]
    if fact == "patient_class":
        word = draft.mapping.class_word(text)
        return [word, text, *PATIENT_CLASSES.get(word, ())]
    return [text]
