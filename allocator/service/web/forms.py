"""The page's forms for acting, and the event that each stands for."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from allocator.events.incoming import PREFIX, Event, Refusal, read_cloudevent
from allocator.events.statuses import HOLDING, OUT, QUEUED
from allocator.policy.model import PoolPolicy
from allocator.service.lists.pages import is_at
from allocator.service.store.desk import SOURCE
from allocator.service.web.errors import Unanswered
from allocator.service.web.site_limits import may_refuse


class Form(NamedTuple):
    kind: str
    label: str
    hint: str
    statuses: tuple[str, ...] = ()
    """Of the patients that it is offered for, or what a stay was `ended_by`. None for a pool."""
    needs_reason: bool = True
    moves: bool = True
    """Whether it is meant to change a patient's status or their units."""


_PRESENT = (*QUEUED, *OUT, *HOLDING)
FORMS = {
    "accept": Form(
        "assignment.accepted", "Accept the offer", "The unit becomes final.", ("offered",), False
    ),
    "decline": Form(
        "assignment.declined",
        "Decline the offer",
        "The unit goes to the next patient, and this one leaves the queue.",
        ("offered",),
    ),
    "refuse": Form(
        "assignment.declined",
        "Refuse as the site",
        "The site cannot take this patient. They keep their place, for a unit at another site.",
        ("offered",),
    ),
    "mend": Form(
        "patient.priority_updated",
        "Mend a value",
        "A field that is left empty keeps its value.",
        (*_PRESENT, "not_arrived"),
        moves=False,
    ),
    "review": Form(
        "review.completed",
        "Complete the review",
        "They keep their unit. If the review decides otherwise, withdraw it.",
        ("assigned",),
        moves=False,
    ),
    "withdraw": Form(
        "assignment.withdrawn",
        "Withdraw or hand over",
        "Takes back their offer or unit. Unless you name a patient, the next round gives it out.",
        HOLDING,
    ),
    "return": Form(
        "patient.arrived", "Put back in the queue", "Their wait counts from now.", (*OUT, "order")
    ),
    "record": Form(
        "assignment.recorded",
        "Record a unit",
        "For a unit that was given outside a round. It counts even if none is free.",
        (*QUEUED, *OUT, "offered", "not_arrived", "departed", "order"),
    ),
    "discharge": Form(
        "patient.departed",
        "Discharge",
        "Ends their stay in this pool. An offer or a reusable unit goes to the next patient.",
        _PRESENT,
    ),
    "undo": Form(
        "patient.departure_cancelled",
        "Undo the discharge",
        "They get their unit back, unless someone has been given it, and otherwise their place.",
        ("departed",),
    ),
    "revive": Form(
        "patient.departure_cancelled",
        "Undo the record of death",
        "For a death that was sent in error. A discharge that was sent too still stands.",
        ("death",),
    ),
    "add": Form(
        "patient.arrived",
        "Add a patient",
        "Use the id exactly as the hospital's feed will send it.",
        needs_reason=False,
    ),
    "resolve": Form(
        "conflict.resolved",
        "Resolve the conflict",
        "This only closes it. Put right whatever is wrong first, and then say what was done.",
    ),
    "capacity": Form(
        "capacity.set", "Set capacity", "The new total, held and free. Lowering it takes no unit."
    ),
    "supply": Form(
        "supply.added",
        "Add supply",
        "Enter waste as a negative number, with its reason.",
        needs_reason=False,
    ),
    "pause": Form(
        "pool.paused",
        "Pause the pool",
        "Until it is resumed, nobody is given a unit and no offer expires. Events still apply.",
    ),
    "resume": Form(
        "pool.resumed",
        "Resume the pool",
        "Rounds go on, and each open offer gets the paused time back.",
        needs_reason=False,
    ),
}


def pool_forms(policy: PoolPolicy, paused: bool, sites: Collection[str] | None) -> list[str]:
    """Lists the forms for a pool. `sites` are those that the officer is limited to, if any."""
    stock = "capacity" if policy.resource == "reusable" else "supply"
    if sites is not None:
        return ["add", stock] if any(site in sites for site in policy.sites) else []
    return ["add", stock, "resume" if paused else "pause"]


def patient_forms(
    row: Mapping[str, Any], policy: PoolPolicy, sites: Collection[str] | None
) -> list[str]:
    """Lists the forms that are offered for the patient in a row of the lists."""
    status = row["ended_by"] or row["status"]
    offered = {name for name, form in FORMS.items() if status in form.statuses}
    if sites is not None and not is_at(row, sites):
        return []
    if not may_refuse(row, sites):
        offered.discard("refuse")
    if not any(unit["review_due"] for unit in row["units"]):
        offered.discard("review")
    if status == "assigned" and policy.resource == "consumable":
        offered.discard("withdraw")
    if row["occupant"]:
        offered |= {"record", "discharge"}
    # A new record replaces a reusable unit, and so mends its category or its site.
    uncharged = any(unit["category"] not in policy.weights for unit in row["units"])
    if (uncharged or (policy.sites and row["units"])) and policy.resource == "reusable":
        offered.add("record")
    names = [name for name in FORMS if name in offered and (name != "mend" or policy.attributes)]
    # Undoing a departure keeps the patient's history, so it comes before a new record.
    return sorted(names, key=lambda name: name != "undo")


def read_form(form: Form, entered: Mapping[str, str], policy: PoolPolicy, user: str) -> Event:
    """An undated event, whose id is the form's. Raises Unanswered."""
    typed = {name: text.strip() for name, text in entered.items() if text.strip()}
    plain = "reason", "assignment", "category", "units", "site", "to", "conflict"
    data: dict[str, Any] = {name: typed[name] for name in plain if name in typed}
    if "reason" not in data and (form.needs_reason or data.get("units", "").startswith("-")):
        raise Unanswered(400, "give a reason")
    if values := _values(typed, policy):
        data["attributes"] = values
    elif form.kind == "patient.priority_updated":
        raise Unanswered(400, "enter a new value")
    if form is FORMS["revive"]:
        data["died"] = True
    if form is FORMS["refuse"]:
        data["by_site"] = True
    if "requeue" in typed:
        data["requeue"] = True
    if form is FORMS["supply"]:
        data["if_free"] = True
    data |= _conditions(form, typed.get("seen", ""))
    if form.kind == "patient.arrived" and "patient" not in typed:
        raise Unanswered(400, "give the patient's id")
    document = {
        "specversion": "1.0",
        "id": entered["form_id"],
        "source": SOURCE,
        "type": PREFIX + form.kind,
        "authid": user,
        # An id that a feed sent may have spaces around it. One that was typed has not.
        "subject": entered["patient"] if form.statuses else typed.get("patient"),
        "data": {"pool": entered["pool"], **data},
    }
    try:
        return read_cloudevent(document)
    except Refusal as refusal:
        raise Unanswered(400, str(refusal).removeprefix("data.")) from None


def _values(typed: Mapping[str, str], policy: PoolPolicy) -> dict[str, str | None]:
    values: dict[str, str | None] = {}
    for name in policy.attributes:
        value, unknown = typed.get(f"value.{name}"), f"unknown.{name}" in typed
        if value and unknown:
            raise Unanswered(400, f"give {name} a value or set it to unknown, and not both")
        if value or unknown:
            values[name] = value
    return values


def _conditions(form: Form, seen: str) -> dict[str, list[str]]:
    """Holds an action to the status that the officer saw, or else to those that it is meant for."""
    states = [seen] if seen else form.statuses
    if form is FORMS["add"]:
        states = ["not_arrived", "departed", "order"]
    ways = {"departed": "discharge", "order": "order", "death": "death"}
    statuses = dict.fromkeys("departed" if state in ways else state for state in states)
    ended_by = [ways[state] for state in states if state in ways]
    both = {"if_status": list(statuses), "if_ended_by": ended_by}
    return {name: allowed for name, allowed in both.items() if allowed}
