"""The second pass over a transfer, which keeps a need open between two hospitals."""

from collections.abc import Sequence

from allocator.events.times import NEVER
from allocator.pool.patients.facts import OPEN, UNNAMED, Mark, Stay
from allocator.pool.patients.needs import Need
from allocator.pool.patients.visit import Visit
from allocator.pool.patients.visits import GAP, Span, Visits, runs
from allocator.pool.units.assignment import Transfer


def carry_on(
    transfer: Transfer, final: bool, stays: Sequence[Stay], needs: Sequence[Need], visits: Visits
) -> tuple[list[Need], Span | None]:
    """Returns the needs that a transfer adds, on the way and at the unit's site.

    If the patient has left and not arrived, it also returns when they left and the time that they
    have. `final` is false for an offer, which does not outlast an order that ended well before.
    """
    spans = [*(need[:2] for need in needs), *visits.beds]
    periods = runs(spans, [end for _, end in visits.leavings])
    own = (
        (start, end) for start, end in periods if transfer.since < end or transfer.since == start
    )
    start, end = next(own, (OPEN, OPEN))
    before = [need for need in needs if start <= need.start <= end]
    # The hour that follows an emergency visit is part of the time allowed.
    gaps = (v.end for v in visits.hospital if visits.lasts(v) == end and not visits.next_after(v))
    left = min([end, transfer.strayed or OPEN, *gaps])
    wanted = min(left, max((need.wanted_until for need in before), default=NEVER))
    if not before or not (final or wanted >= left - GAP):
        return [], None
    until = OPEN if left == OPEN else left + transfer.within
    until = until if transfer.strayed else max(end, until)
    died = min((stay.died for stay in stays if stay.died >= start), default=OPEN)
    reached = transfer.reached if transfer.reached and transfer.reached <= until else OPEN
    hosts = [visit for visit in visits.hospital if visit.start <= reached <= visit.end]
    if reached == OPEN or (hosts and hosts[-1].stay.voided):
        reached, hosts = OPEN, []
    outs = tuple(out for stay in stays for out in stay.outs)
    order = next((need.stay.order for need in reversed(before) if need.stay.order), ())
    stay = Stay("", "", UNNAMED, (Mark(start, "arrived"),), order=order, outs=outs)
    added = [_at_the_site(stay, reached, hosts, visits)] if hosts else []
    stop = min(until, died, reached)
    if end <= stop != OPEN and died > end:
        # It overlaps its neighbours, since spans that only touch are apart if a bed was left then.
        stop += stop == reached
        added.append(Need(max(start, wanted - 1), stop, stop, stay))
    return added, (left, until) if reached == OPEN and until < died else None


def _at_the_site(stay: Stay, reached: int, hosts: list[Visit], visits: Visits) -> Need:
    """The visit that the patient arrives on takes the need over, as if it had an order."""
    *others, host = hosts
    # The first hospital may close its visit later. That is no step out of the second one's unit.
    entered = min((start for (start, _), _ in host.beds), default=OPEN)
    after = max([reached, *(visit.end for visit in others if visit.end < entered)])
    mark = Mark(reached, "arrived")
    stay = stay._replace(names=host.stay.names, marks=(mark,))
    cuts = (one.time for one in host.stay.marks if one.kind == "cut" and one.time >= reached)
    end = min([visits.ending(stay, mark, after), *cuts])
    return Need(reached, end, end, stay)
