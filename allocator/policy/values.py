"""Holds the values that were sent for a patient to the attributes that a policy declares."""

from collections.abc import Mapping
from typing import Any

from allocator.policy.attributes import Attribute, BadValue
from allocator.policy.fields import Sent


def read_values(
    sent: Mapping[str, Any], declared: Mapping[str, Attribute]
) -> tuple[Sent, dict[str, str] | None]:
    """Returns the good values, and the reason that each bad one was refused."""
    good, refused = {}, {}
    for name, raw in sent.items():
        if name in declared:
            try:
                good[name] = None if raw is None else declared[name].read(raw)
            except BadValue as error:
                refused[name] = str(error)
    return good, refused or None


def rankable(sent: Mapping[str, Any], declared: Mapping[str, Attribute]) -> Sent:
    """Returns the values in the form that a ranking takes, where None marks a refused one."""
    good, refused = read_values(sent, declared)
    return {**good, **dict.fromkeys(refused or ())}
