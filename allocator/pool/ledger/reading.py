"""Reads the facts and the values that an incoming event states."""

from datetime import date
from typing import Any

from allocator.events.incoming import Event
from allocator.events.times import HOUR, NEVER, from_text
from allocator.policy.fields import whole_years
from allocator.policy.model import PoolPolicy
from allocator.policy.values import read_values
from allocator.pool.clock import Clock
from allocator.pool.patients.facts import UNNAMED, Fact, Kind, Mark, Names
from allocator.pool.patients.observations import STAGES, Observation

Data = dict[str, Any]
Stamp = tuple[int, int, int]
"""When an event was recorded, its number, and when it happened."""
_LAST_VERSION = 999
"""A version counts as so many microseconds, and no sender's clock is finer than a thousand."""


def times_of(event: Event, last: int, clock: Clock) -> tuple[int, int]:
    """Returns when an event happened and was recorded. `last` is the patient's latest time.

    In the hour that the clocks repeat, a word is of the second pass if it comes in that pass, or
    would sort before the last one. So is a time that could be, by the time that it was recorded.
    """
    time, recorded = clock.times_of(event, last)
    if unsure := event.data.get("repeated_hour"):
        own = "recordedtime" if event.recorded is not None else "time"
        delay = clock.now - (recorded + HOUR)
        if own in unsure and delay >= 0 and (delay < HOUR / 2 or 0 < last - recorded < 2 * HOUR):
            recorded += HOUR
        if "time" in unsure and time + HOUR <= recorded:
            time += HOUR
    if "version" in event.data:
        recorded += min(event.data["version"], _LAST_VERSION)
    return time, recorded


def names_of(data: Data) -> Names:
    if "stay" not in data and "account" not in data:
        return UNNAMED
    get = data.get
    return Names(
        get("stay", ""), get("account", ""), get("stay_authority", ""), get("account_authority", "")
    )


def fact_of(event: Event, stamp: Stamp, now: int) -> Fact | None:
    """Returns what an event says of a stay, if anything. `now` is the time of its receipt."""
    data, (recorded, number, time) = event.data, stamp
    if len(data) == 1 and "attributes" in data:
        # Most events that come from no hospital's feed say no more than this.
        arrives = event.kind == "patient.arrived"
        return Fact(recorded, number, "arrived", time, event.patient) if arrives else None
    visit = data.get("visit")
    kind = _kind(event.kind, data, visit)
    if kind is None or (data.get("if_past") and event.time > now):
        return None
    order: tuple[str, ...] = ()
    marks: tuple[Mark, ...] = ()
    need, since = "", NEVER
    if "order" in data:
        order = (data["order"], data["filler"]) if "filler" in data else (data["order"],)
        since = from_text(data["starts"]) if "starts" in data else NEVER
    if visit is not None:
        need, marks = visit.get("need", "visit"), _marks(kind, visit, time, now)
        since = from_text(visit["at"]) if kind == "move_cancelled" and "at" in visit else since
    said = (
        names_of(data),
        data.get("reason", ""),
        need,
        marks,
        order,
        since,
        data.get("replaces", ""),
    )
    return Fact(recorded, number, kind, time, event.patient, *said)


def _kind(kind: str, data: Data, visit: Data | None) -> Kind | None:
    step: Kind | None = (visit or {}).get("step")
    match kind:
        case "patient.arrived" if "order" in data:
            return "edited" if data.get("edit") else "ordered"
        case "patient.arrived":
            return "arrived" if visit is None else step if step == "restated" else "admitted"
        case "patient.priority_updated" if "in_unit" in data:
            return "entered" if data["in_unit"] else "not_entered"
        case "patient.priority_updated":
            return step
        case "patient.departed" if data.get("died"):
            return "died"
        case "patient.departed" if "order" in data:
            return "order_held" if data.get("on_hold") else "order_ended"
        case "patient.departed" if data.get("deleted"):
            return "deleted"
        case "patient.departed" if visit is not None:
            return (
                step if step == "plan_cancelled" else "voided" if data.get("cancelled") else "ended"
            )
        case "patient.departed":
            return "departed_unit" if data.get("if_in_unit") else "departed"
        case "patient.departure_cancelled":
            return "revived" if data.get("died") else step if step == "cleared" else "cancelled"
        case "patient.merged":
            return "merged"
    return None


def _marks(kind: Kind, visit: Data, time: int, now: int) -> tuple[Mark, ...]:
    def mark(time: int, kind: Any, said: Data) -> Mark:
        get = said.get
        sides = get("only_class", ""), get("only_location", "")
        return Mark(time, kind, get("setting", ""), get("place", ""), *sides, get("left"))

    if kind in ("ended", "voided", "deleted", "plan_cancelled"):
        began = min(from_text(visit["at"]), time) if "at" in visit else None
        return (mark(time, "seen", visit) if began is None else mark(began, "began", visit),)
    if kind == "admitted" and "at" in visit:
        return (mark(time, kind, visit)._replace(sent=min(from_text(visit["at"]), now)),)
    if kind != "restated":
        return (mark(time, "admitted" if kind == "admitted" else "moved", visit),)
    route = [
        mark(max(time, min(from_text(one["at"]), now) if "at" in one else now), "moved", one)
        for one in visit.get("route") or [{}]
    ]
    return mark(time, "admitted", visit), *route


def observation_of(
    event: Event, stamp: Stamp, policy: PoolPolicy
) -> tuple[Observation | None, int]:
    """Returns the values that an event gives, if any, and how many of them were bad."""
    data = event.data
    sent: Data = data.get("attributes", {})
    dates = data.get("years_since", {})
    if dates:
        day = policy.day_at(max(0, stamp[2]))
        sent = sent | {name: whole_years(date.fromisoformat(on), day) for name, on in dates.items()}
    if not sent and "observation" not in data:
        return None, 0
    withdrawn = data.get("withdrawn")
    values, refused = ({}, None) if withdrawn else read_values(sent, policy.attributes)
    bad = 0 if withdrawn else len(sent) - len(values)
    if len(data) == 1 and "attributes" in data:
        plain = Observation(*stamp, values)
        return plain._replace(refused=refused) if refused else plain, bad
    personal = tuple(name for name in data.get("personal", ()) if name in sent)
    return Observation(
        *stamp,
        values,
        names_of(data),
        tuple([data[key] for key in ("observation", "placer") if key in data]),
        STAGES[data.get("result_status")],
        stamp[2] if data.get("series") else None,
        personal,
        {name: on for name, on in dates.items() if name in personal},
        "visit" in data,
        bool(data.get("stamped")) and "observation" in data,
        sent if withdrawn else None,
        bool(withdrawn and data.get("panel")),
        refused,
    ), bad
