"""ORM, OMG and OML messages: an order for the unit is an arrival, and its end a departure."""

from typing import Any

from allocator.feeds.draft import ARRIVED, DEPARTED, as_text, is_outside
from allocator.feeds.hl7.message import Group
from allocator.feeds.hl7.patients import Subject
from allocator.feeds.hl7.results import read_diagnoses, read_results

_IN_FORCE = "in force"
_CONTROLS = {
    **dict.fromkeys(("NW", "SN", "RO", "XO", "XX", "XR", "RL", "OE", "OR"), _IN_FORCE),
    **dict.fromkeys(("CA", "OC", "CR", "DC", "OD", "DR", "UA"), "cancelled"),
    **dict.fromkeys(("HD", "OH", "HR"), "on hold"),
    **dict.fromkeys(("RP", "RU", "RQ"), "replaced"),
}
"""ORC-1, from table 0119."""
_STATUSES = {
    **dict.fromkeys(("IP", "SC", "A"), _IN_FORCE),
    **dict.fromkeys(("CA", "DC"), "cancelled"),
    "CM": "completed",
    "HD": "on hold",
    "RP": "replaced",
}
"""ORC-5, from table 0038."""
_EDITS = ("XO", "XX", "XR")


def read_orders(subject: Subject) -> None:
    """Raises Refusal."""
    orders = [(order, _state(order)) for order in subject.group.split("ORC")]
    if not orders:
        subject.draft.ignore("unusable", "the order has no ORC segment")
    # A replacement begins before the old order ends, so that the patient keeps their place.
    for order, state in sorted(orders, key=lambda found: found[1] != _IN_FORCE):
        _read_order(subject, order, state)


def _state(order: Group) -> str:
    control, status = (order.first("ORC").text(field).upper() for field in (1, 5))
    asked, known = _CONTROLS.get(control, ""), _STATUSES.get(status, "")
    # A request to release an order comes while the order is still on hold.
    if control == "SC" or (asked == _IN_FORCE and control != "RL"):
        return known or asked
    return asked


def _read_order(subject: Subject, order: Group, state: str) -> None:
    draft, common, request = subject.draft, order.first("ORC"), order.first("OBR")
    control = common.text(1).upper()
    codes = [code for field in (4, 44) for code, _ in request.codes(field)]
    placer, filler = (common.text(field) or request.text(field) for field in (2, 3))
    number, wanted = placer or filler, draft.mapping.ordered(codes)
    held = state == "on hold"
    if number and codes and not wanted and control in _EDITS:
        state, held = "replaced", True
    # The end of an order may come with its number alone. The pool knows whether it has that one.
    elif not wanted and (codes or not number or state == _IN_FORCE):
        draft.ignore("unmapped", f"order {' or '.join(codes) or 'with no code':.120} is not mapped")
        return
    if not state:
        draft.ignore("status", f"the order control {control:.10} neither begins nor ends an order")
        return
    draft.recorded = draft.instant("ORC-9", common.text(9))
    requested = ("OBR-6", request.text(6) if control == "NW" else "")
    moment = draft.moment(
        ("ORC-9", common.text(9)), ("ORC-15", common.text(15)), requested, subject.sent
    )
    data: dict[str, Any] = {"order": number or wanted, "filler": placer and filler, **subject.stay}
    if state != _IN_FORCE:
        # An order with the unit's code may be the need that a census stated.
        how = {
            "cancelled": state == "cancelled",
            "on_hold": held,
            "visit": wanted and {"need": "order"},
        }
        data |= {key: value for key, value in how.items() if value}
        draft.add(DEPARTED, subject.id, moment and moment.end, **data, reason=f"order {state}")
    elif subject.discharged() or subject.dead:
        draft.ignore("no_effect", "the order is for a patient who has left or died")
    else:
        sent = draft.start(subject.sent) if moment and moment.start < moment.end else None
        when, visit = moment and moment.nearest(sent), subject.described()
        visit.pop("place", None)
        starts = draft.start(
            ("TQ1-7", order.first("TQ1").text(7)),
            ("ORC-7", common.text(7, 4)),
            ("OBR-27", request.text(27, 4)),
            ("ORC-15", common.text(15) if control == "NW" else ""),
        )
        data |= {"starts": as_text(starts)} if starts else {}
        data |= {"edit": True} if control in (*_EDITS, "SC") else {}
        values = subject.values(when, not is_outside(visit))
        draft.add(ARRIVED, subject.id, when, attributes=values, **data, visit=visit)
        read_diagnoses(subject, when, complete=False)
        read_results(subject, order, when)
