"""A patient's values: what each event said, which words stand, and which are of today."""

from collections.abc import Callable, Mapping, Sequence
from datetime import date
from operator import attrgetter, itemgetter
from typing import Any, NamedTuple

from allocator.events.times import NEVER
from allocator.policy.attributes import Attribute
from allocator.policy.fields import Sent, Value, whole_years
from allocator.policy.model import PoolPolicy
from allocator.policy.values import read_values
from allocator.pool.patients.facts import OPEN, UNNAMED, Names, same_numbers
from allocator.pool.patients.presence import Presence

PRELIMINARY, FINAL, CORRECTED = range(3)
STAGES = {"preliminary": PRELIMINARY, "final": FINAL, None: CORRECTED}
_KEPT = 8
"""Named values of each attribute. An unnamed one is seldom uncovered, so it counts double."""
FEW = 8
"""So many words are not worth trimming."""
_WITHDRAWALS = 32
_AS_RECORDED = itemgetter(0, 1)
_TIME, _CALLED, _UNDER, _REFUSED = map(attrgetter, ("time", "called", "under", "refused"))


class Observation(NamedTuple):
    """The values of one event. They sort in recorded order, and are stored as facts are."""

    recorded: int
    number: int
    time: int
    values: Sent
    """None clears one."""
    names: Names = UNNAMED
    """The visit that it names."""
    called: tuple[str, ...] = ()
    """The result's own names."""
    stage: int = CORRECTED
    first: int | None = None
    """In a series, the time of the result that this one corrects, or else its own."""
    personal: tuple[str, ...] = ()
    """The attributes that belong to the person, and not to the visit."""
    born: Mapping[str, str] = {}
    """For those of them that are an age, the date that it counts from."""
    of_visit: bool = False
    """Whether it came with a word about the visit, and so may describe only that."""
    stamped: bool = False
    """Whether its only recorded time is that of sending."""
    withdrew: Sent | None = None
    """If it is a withdrawal, the values that it took back, as far as they are known."""
    panel: bool = False
    """Whether it withdraws every result whose name begins with one of its own."""
    refused: dict[str, str] | None = None
    """Why each bad value was refused."""
    under: str = ""
    """The id that it was sent under, if that has been merged away."""
    moved: tuple[int, int] | None = None
    """The recorded time and the number of the move that brought it from another patient."""

    def only(self, keep: Callable[[str], bool]) -> "Observation":
        """Returns the part of it that is about some attributes."""
        return self._replace(
            values={name: value for name, value in self.values.items() if keep(name)},
            refused={name: why for name, why in (self.refused or {}).items() if keep(name)} or None,
            personal=tuple(filter(keep, self.personal)),
            born={name: day for name, day in self.born.items() if keep(name)},
        )


Observations = tuple[Observation, ...]


def reread(known: Observations, declared: Mapping[str, Attribute]) -> Observations:
    """Holds the values to a new policy's attributes."""
    held = []
    for one in known:
        values, refused = read_values(one.values, declared)
        one = one.only(declared.__contains__)
        held.append(
            one._replace(values=values, refused=(one.refused or {}) | (refused or {}) or None)
        )
    return tuple(held)


def added(known: Observations, *new: Observation) -> Observations:
    both = (*known, *new)
    return both if len(both) < 2 else tuple(sorted(both, key=_AS_RECORDED))


def standing(known: Observations) -> list[Observation]:
    """The first pass: a later word on a result replaces the earlier one. Returns what remains."""
    kept: list[Observation] = []
    seen: set[str] = set()
    for new in known:
        if new.withdrew is not None or not seen.isdisjoint(new.called):
            kept = _corrected(kept, new)
        else:
            kept.append(new)
        seen.update(new.called)
    return kept


def _corrected(kept: list[Observation], new: Observation) -> list[Observation]:
    if new.panel:
        parts = (one for one in kept if any(name.startswith(new.called) for name in one.called))
        gone = [one for one in parts if one.stage <= new.stage]
        return [*(one for one in kept if one not in gone), new]
    if new.withdrew:
        # A value that was sent with no name can be withdrawn by its attribute and its time.
        left = lambda name: name not in (new.withdrew or ())  # noqa: E731
        kept = [one if one.called or one.time != new.time else one.only(left) for one in kept]
    same = [one for one in kept if same_numbers(one.called, new.called)]
    if new.first is not None and same:
        latest = max(same, key=lambda one: one.time)
        corrects = new.stage > latest.stage or new.stage == CORRECTED
        same = [one for one in same if new.time in (one.time, one.first)] or [latest] * corrects
    for old in same:
        # A final result may be filed again once it was withdrawn, but not by being sent again.
        refiled = new.stage == FINAL and old.withdrew is not None
        if old.stage > new.stage and (not refiled or (new.stamped and new.values == old.withdrew)):
            return kept
        withdrew = old.values or old.withdrew or {} if new.withdrew is not None else None
        called = max(new.called, old.called, key=len)
        first = new.first if old.first is None else old.first
        new = new._replace(called=called, first=first, withdrew=withdrew)
    return [*(one for one in kept if one not in same), new]


def present_values(
    known: Observations, presence: Presence, stale: Mapping[str, int], policy: PoolPolicy
) -> Sent:
    """The second pass: each attribute's latest value, of today's episode or of the person.

    A value must be newer than its time in `stale`. None marks a refused one, if no good one is
    before it.
    """
    latest, refused = _last_words(known, presence, stale, policy)
    values: dict[str, Any] = {}
    for name, one in latest.items():
        value = one.values[name]
        if value is not None and not (stale and one.time <= stale.get(name, NEVER)):
            values[name] = _age(one, name, presence, policy) if name in one.born else value
    return dict.fromkeys(refused) | values if refused else values


def shortcomings(
    known: Observations, presence: Presence, stale: Mapping[str, int], policy: PoolPolicy
) -> tuple[dict[str, str], dict[str, int]]:
    """Returns why each attribute's last value was refused, and the time of each that went stale."""
    if not stale and not any(map(_REFUSED, known)):
        return {}, {}
    latest, refused = _last_words(known, presence, stale, policy)
    given = {name: one.time for name, one in latest.items() if one.values[name] is not None}
    return refused, {name: time for name, time in given.items() if time <= stale.get(name, NEVER)}


def _last_words(
    known: Observations, presence: Presence, stale: Mapping[str, int], policy: PoolPolicy
) -> tuple[dict[str, Observation], dict[str, str]]:
    """Returns each attribute's last good word, and the reason for any refusal that followed it."""
    words: Sequence[Observation] = known
    if len(known) > 1:
        words = sorted(standing(known) if any(map(_CALLED, known)) else known, key=_TIME)
        if presence.beside or any(map(_UNDER, words)):
            words.sort(key=lambda one: not _gives_way(one, presence))
    latest: dict[str, Observation] = {}
    refused: dict[str, str] = {}
    floor, past = presence.floor, presence.past
    for one in words:
        today = (one.time > floor and not past) or presence.is_todays(one.names, one.time)
        for name in one.values if today else one.personal:
            if name in one.values:
                latest[name] = one
                if refused:
                    refused.pop(name, None)
        for name, why in one.refused.items() if one.refused else ():
            if (today or name in one.personal) and one.time > stale.get(name, NEVER):
                refused[name] = why
    for name in policy.locating if presence.present and len(words) > 1 else ():
        # Another hospital may go on telling of its own visit, after the patient has moved on.
        own = [one for one in words if _is_of_the_visit(one, presence)]
        if good := [one for one in own if name in one.values]:
            latest[name] = good[-1]
        elif presence.visit and (
            bad := [one.refused[name] for one in own if one.refused and name in one.refused]
        ):
            refused[name] = bad[-1]
            latest.pop(name, None)
    return latest, refused


def _age(one: Observation, name: str, presence: Presence, policy: PoolPolicy) -> Value | None:
    """Counts the years from a birth date up to the start of the need, or of a later episode."""
    time = one.time if presence.start is None else presence.start
    if presence.episodes and presence.episodes[-1][1] == OPEN:
        time = max(time, presence.episodes[-1][0])
    years = whole_years(date.fromisoformat(one.born[name]), policy.day_at(max(0, time)))
    if years == one.values[name]:
        return one.values[name]
    return read_values({name: max(0, years)}, policy.attributes)[0].get(name)


def _is_of_the_visit(one: Observation, presence: Presence) -> bool:
    """With no visit open, it is any word of today's but those of a visit that was cancelled."""
    if presence.visit and one.names != UNNAMED:
        return presence.visit.is_called(one.names)
    if presence.visit:
        return one.time >= presence.came and not one.personal
    voided = any(stay.voided and stay.is_called(one.names) for stay in presence.present)
    return not voided and presence.is_todays(one.names, one.time)


def _gives_way(one: Observation, presence: Presence) -> bool:
    """What a clinic says of its own visit, or a duplicate record of the person, counts last."""
    return bool(one.personal and one.under) or (one.of_visit and presence.is_beside(one.names))


def trimmed(known: Observations) -> Observations:
    """Drops what newer words hide, but for those that a withdrawal or a move may yet uncover."""
    newer: dict[object, int] = {}
    kept, visits = [], list[object]()
    for one in sorted(standing(known), key=_TIME)[::-1]:
        keys: list[object] = [*one.values, *((name,) for name in one.refused or ())]
        if keys:
            visit, weight = (one.names, one.under, bool(one.personal)), 1 if one.called else 2
            needed = any(newer.get(key, 0) < _KEPT for key in keys)
            visits += [] if visit in visits else [visit]
            if visits.index(visit) < _KEPT:
                needed |= any((key, visit) not in newer for key in keys)
                keys += [(key, visit) for key in keys]
        else:
            keys, weight = [None], bool(one.called)
            needed = bool(one.called) and newer.get(None, 0) < _WITHDRAWALS
        for key in keys:
            newer[key] = newer.get(key, 0) + weight
        if needed:
            kept.append(one)
    return added((), *kept)
