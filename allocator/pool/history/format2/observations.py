"""A patient's values: what each event said, and which word on each attribute stands."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from allocator.events.times import NEVER
from allocator.policy.attributes import Attribute
from allocator.policy.fields import Sent
from allocator.policy.values import read_values

STAGES = {"preliminary": 0, "final": 1, None: 2}
_KEPT = 8
"""Named values of each attribute. An unnamed one cannot be withdrawn, so it counts for half."""
_WITHDRAWALS = 32


class Observation(NamedTuple):
    """The values of one event. They sort from the oldest to the one that stands."""

    time: int
    recorded: int
    number: int
    values: Sent
    """None clears one."""
    refused: dict[str, str] | None = None
    """Why each bad one was refused."""
    stay: str = ""
    """The stay that an arrival named."""
    name: str = ""
    stage: int = STAGES[None]
    first: int = NEVER
    """In a series, the time of the result that this one corrects."""


Observations = tuple[Observation, ...]


def reread(known: Observations, declared: Mapping[str, Attribute]) -> Observations:
    """Held to a new policy's attributes."""
    held = []
    for one in known:
        values, refused = read_values(one.values, declared)
        earlier = {name: why for name, why in (one.refused or {}).items() if name in declared}
        held.append(one._replace(values=values, refused=earlier | (refused or {}) or None))
    return tuple(held)


def added(known: Observations, new: Observation, series: bool = False) -> Observations:
    if not known and not series:
        return (new,)
    same = [one for one in known if one.name == new.name] if new.name else []
    if series or new.first != NEVER:
        corrected = [one for one in same[-1:] if new.stage > one.stage or new.stage == STAGES[None]]
        same = [one for one in same if new.time in (one.time, one.first)] or corrected * series
        new = new._replace(first=same[0].first if same else new.time)
    if same and any((one.stage, *one[1:3]) > (new.stage, *new[1:3]) for one in same):
        return known
    return _trimmed(sorted([new, *(one for one in known if one not in same)]))


def without_unnamed(known: Observations, time: int, names: Mapping[str, Any]) -> Observations:
    """A value that was sent with no name can be withdrawn by its attribute and its time."""
    return tuple(
        one._replace(values={name: v for name, v in one.values.items() if name not in names})
        if one.time == time and not one.name
        else one
        for one in known
    )


def standing_values(known: Observations, closed: int, stale: Mapping[str, int]) -> Sent:
    """Those from after `closed`, and after each attribute's time in `stale`.

    None stands for a refused value with no good one before it.
    """
    values: dict[str, Any] = {}
    for one in known:
        if one.time <= closed:
            continue
        values.update(one.values)
        if stale or None in one.values.values():
            for name, value in one.values.items():
                if value is None or one.time <= stale.get(name, NEVER):
                    del values[name]
        for name in one.refused or ():
            if one.time > stale.get(name, NEVER):
                values.setdefault(name, None)
    return values


def _trimmed(known: list[Observation]) -> Observations:
    if len(known) <= 2 and all(one.values for one in known):
        return tuple(known)
    newer: dict[object, int] = {}
    kept, stays = [], set[str]()
    for one in reversed(known):
        keys: list[object] = [*one.values, *((name,) for name in one.refused or ())]
        if keys:
            needed = any(newer.get(key, 0) < _KEPT for key in keys)
            weight = 1 if one.name else _KEPT // 2
            # A stay that is moved to another patient takes its arrival's values along.
            if one.stay and one.stay not in stays and len(stays) < _KEPT:
                needed = True
                stays.add(one.stay)
        else:
            keys, weight = [None], bool(one.name)
            needed = bool(one.name) and newer.get(None, 0) < _WITHDRAWALS
        for key in keys:
            newer[key] = newer.get(key, 0) + weight
        if needed:
            kept.append(one)
    return tuple(reversed(kept))
