"""The second pass over a transfer, which keeps a need open between two hospitals."""

from collections.abc import Sequence

from allocator.events.times import NEVER
from allocator.pool.patients.facts import OPEN, UNNAMED, Mark, Stay
from allocator.pool.patients.needs import Need
from allocator.pool.patients.visits import GAP, Span, Visits, runs
from allocator.pool.units.assignment import Transfer


def left_behind(transfer: Transfer, stays: Sequence[Stay]) -> Sequence[Stay]:
    """Ends the stays that the patient had before they arrived, which may never be closed."""
    arrival = _arrived_on(transfer, stays)
    if arrival is None or arrival.voided:
        return stays

    def is_over(stay: Stay) -> bool:
        earlier = stay.marks[-1].time < arrival.start < stay.end
        return earlier and not stay.order and stay.setting != "clinic"

    return [stay._replace(end=arrival.start) if is_over(stay) else stay for stay in stays]


def carry_on(
    transfer: Transfer, final: bool, stays: Sequence[Stay], needs: list[Need], visits: Visits
) -> tuple[list[Need], Span | None]:
    """Returns the needs, with those that a transfer adds on the way and at the unit's site.

    If the patient has left and not arrived, it also returns when they left and the time that they
    have. `final` is false for an offer, which does not outlast an order that ended well before.
    """
    spans = [*(need[:2] for need in needs), *visits.beds]
    periods = runs(spans, [end for _, end in visits.leavings])
    own = (one for one in periods if transfer.since < one[1] or transfer.since == one[0])
    start, end = next(own, (OPEN, OPEN))
    before = [need for need in needs if start <= need.start <= end]
    # The hour that follows an emergency visit is part of the time allowed.
    gaps = (v.end for v in visits.hospital if visits.lasts(v) == end and not visits.next_after(v))
    left = min([end, transfer.strayed or OPEN, *gaps])
    wanted = min(left, max((need.wanted_until for need in before), default=NEVER))
    if not before or not (final or wanted >= left - GAP):
        return needs, None
    until = OPEN if left == OPEN else left + transfer.within
    until = until if transfer.strayed else max(end, until)
    died = min((stay.died for stay in stays if stay.died >= start), default=OPEN)
    arrival, reached = _arrived_on(transfer, stays), transfer.reached or OPEN
    reached = OPEN if reached > until or (arrival and arrival.voided) else reached
    outs = tuple(out for stay in stays for out in stay.outs)
    order = next((need.stay.order for need in reversed(before) if need.stay.order), ())
    stay = Stay("", "", UNNAMED, (Mark(start, "arrived"),), order=order, outs=outs)
    if reached != OPEN:
        needs = _handed_over(stay, reached, transfer.moved_on or OPEN, needs, visits)
    if end <= (stop := min(until, died, reached)) != OPEN and died > end:
        # It overlaps its neighbours, since spans that only touch are apart if a bed was left then.
        stop += stop == reached
        needs = [*needs, Need(max(start, wanted - 1), stop, stop, stay)]
    return needs, (left, until) if reached == OPEN and until < died else None


def _arrived_on(transfer: Transfer, stays: Sequence[Stay]) -> Stay | None:
    """Finds the visit or the stated stay that began with the patient's arrival, if one did."""
    reached = transfer.reached or NEVER
    new = (s for s in stays if transfer.since < s.start <= reached <= s.until and not s.order)
    proper = (s for s in new if s.setting != "clinic" and s.marks[0].kind != "entered")
    return max(proper, key=lambda stay: stay.start, default=None)


def _handed_over(
    stay: Stay, reached: int, moved_on: int, needs: list[Need], visits: Visits
) -> list[Need]:
    """The visit that the patient arrives on takes the order over, until they leave its hospital."""
    hosts = [visit for visit in visits.hospital if visit.start <= reached <= visit.end]
    if not hosts:
        return needs
    host, mark = hosts[-1].stay, Mark(reached, "arrived")
    stay = stay._replace(names=host.names, marks=(mark,))
    cuts = (one.time for one in host.marks if one.kind == "cut" and one.time >= reached)
    end = min([visits.ending(stay, mark, reached), moved_on, *cuts])
    ended = [
        need._replace(end=min(need.end, end), wanted_until=min(need.wanted_until, end))
        for need in needs
        if need.start < reached
    ]
    return [*ended, Need(reached, end, end, stay), *(n for n in needs if n.start >= reached)]
