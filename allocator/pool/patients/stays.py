"""The first pass over one stay: how a later word corrects what was known of it."""

from itertools import pairwise

from allocator.events.times import HOUR, NEVER
from allocator.pool.patients.facts import OPEN, Fact, Mark, Stay, in_time

_ARRIVALS = 8
"""How many arrivals that only repeat a need are kept, in case a late departure parts them."""


def fits(fact: Fact, setting: str) -> bool:
    """Says whether a feed's word could be about a visit in this setting, where no name decides."""
    said = fact.marks[0].setting if fact.marks else ""
    admission = (setting, said) == ("emergency", "inpatient")
    return said == setting or not (said and setting) or admission or fact.kind == "reclassified"


def is_beside(fact: Fact, visit: Stay) -> bool:
    """Says whether a word of another class cannot be about this visit, which is an admission."""
    if visit.setting != "inpatient" or fits(fact, "inpatient"):
        return False
    # A move may be from before the visit became one.
    is_move = fact.kind in ("moved", "move_cancelled")
    return not (is_move and any(mark.setting == fact.marks[0].setting for mark in visit.marks))


def arrived(stay: Stay, mark: Mark) -> Stay:
    """Adds an arrival that a sender stated outright."""
    marks = list(in_time(*(one for one in stay.marks if one != mark), mark))
    breaks = [time for time, _, _ in stay.outs]
    repeats = [
        index
        for index, (last, one) in enumerate(pairwise(marks), 1)
        if last.kind == one.kind and not any(last.time <= time < one.time for time in breaks)
    ]
    if len(repeats) > _ARRIVALS:
        del marks[repeats[0]]
    return stay._replace(marks=tuple(marks))


def reopened(stay: Stay, time: int) -> Stay:
    """Opens a closed stay again, with a place from this time. An arrival's mark has to follow."""
    if stay.voided:
        return stay._replace(marks=(), end=OPEN, voided=False)
    lost = ((time - 1, "departed", OPEN),) if stay.start < time else ()
    return stay._replace(end=OPEN, outs=stay.outs + lost)


def ordered(order: Stay, fact: Fact) -> Stay:
    """Applies a further word that an order is in force."""
    marks, time = order.marks, fact.time
    last = next((one for one in reversed(marks) if one.kind == "arrived"), None)
    pending = last is not None and last.time > fact.recorded
    start = last.time if last and pending and fact.since == NEVER else max(time, fact.since)
    if fact.kind == "edited" and last:
        marks = tuple(one for one in marks if one.kind != "held" or one.time < last.time)
        if fact.since != NEVER and (pending or fact.since > time):
            moved = last._replace(time=start, sent=last.written)
            marks = in_time(*(moved if one is last else one for one in marks))
        return order._replace(marks=marks)
    kept = tuple(one for one in marks if one.time < time or one.kind == "cut")
    return arrived(order._replace(marks=kept), order_mark(fact)._replace(time=start))


def order_mark(fact: Fact) -> Mark:
    """Returns the start of an order, which notes whether its visit was outside `only`."""
    said = fact.marks[0] if fact.marks else Mark(0, "arrived")
    written = fact.time if fact.time < fact.since else NEVER
    return said._replace(time=max(fact.time, fact.since), kind="arrived", sent=written)


def placed(visit: Stay, fact: Fact) -> Stay:
    """Applies a feed's word on where a visit is, and of which class."""
    mark, marks = fact.marks[0], visit.marks
    if fact.kind == "restated":
        marks = _restated(marks, fact)
    elif fact.kind == "move_cancelled":
        marks = _moved_back(marks, mark, fact.since)
    elif mark.kind == "admitted":
        marks = admitted(marks, mark)
    else:
        marks = in_time(*(one for one in marks if one[:2] != mark[:2]), mark)
    names = fact.names.filled_from(visit.names)
    return visit._replace(marks=marks, names=names, need=fact.need)


def unplaced(mark: Mark) -> Mark:
    """Returns what is left of a move that was not made."""
    return Mark(mark.time, mark.kind)


def admitted(marks: tuple[Mark, ...], mark: Mark) -> tuple[Mark, ...]:
    """An admission corrects any of its time or later, and one just before with no move since."""
    admissions = [one for one in marks if one.kind == "admitted"]
    first = admissions[0] if admissions else mark
    if (first.setting, mark.setting) == (
        "emergency",
        "inpatient",
    ) and mark.time <= first.time < mark.sent:
        # It has the time at which the whole visit began, so it counts from when it was sent.
        mark = mark._replace(time=min([mark.sent, *(one.time for one in admissions[1:])]))
    last = next((one for one in reversed(marks) if one.time <= mark.time), mark)
    if (last.kind, last.setting) == ("admitted", mark.setting) and mark.time <= last.time + HOUR:
        mark = mark._replace(time=last.time)
    return _before_its_time(mark, *(m for m in marks if m not in admissions or m.time < mark.time))


def _before_its_time(mark: Mark, *marks: Mark) -> tuple[Mark, ...]:
    """An admission comes before any move of the same minute, and after any departure."""
    cuts = [one for one in marks if one.kind == "cut"]
    return in_time(*cuts, mark, *(one for one in marks if one.kind != "cut"))


def _where(mark: Mark) -> tuple[str, ...]:
    return mark.place, mark.only_location


def _moved_back(marks: tuple[Mark, ...], back: Mark, time: int) -> tuple[Mark, ...]:
    """Takes back the move of that time, or else the last. Taking it back twice does no more."""
    places = [n for n, one in enumerate(marks) if one.kind in ("admitted", "moved")]
    if not places:
        return in_time(*marks, back)
    # The last move is all those at the end that leave the patient in the same kind of place.
    known = [n for n in places if any(_where(marks[n]))] or places
    earlier = [n for n in known if _where(marks[n]) != _where(marks[known[-1]])]
    last = [n for n in known if not earlier or n > earlier[-1]]
    meant = next((n for n in places if marks[n].time == time), places[-1])
    changed, place, side = list(marks), back.place, back.only_location
    if meant >= last[0] and (place or side):
        for n in last if _where(back) != _where(marks[last[0]]) else ():
            changed[n] = marks[n]._replace(place=place, only_location=side, left=False)
    elif marks[meant].kind == "moved":
        changed[meant] = unplaced(marks[meant])
    return tuple(changed)


def _restated(marks: tuple[Mark, ...], fact: Fact) -> tuple[Mark, ...]:
    """A resource is a visit's whole state. Its route replaces what was known from then on."""
    admission, *route, present = fact.marks
    horizon = route[0].time if route else OPEN
    kept = in_time(*(one for one in marks if one.kind != "moved" or one.time < horizon), *route)
    if not any(one.kind == "admitted" and one.time <= admission.time for one in kept):
        kept = _before_its_time(admission, *kept)
    # The present class and place have no time of their own, and count from when they were new.
    classed = next(one for one in reversed(kept) if one.kind in ("admitted", "classed"))
    if (classed.setting, classed.only_class) != (admission.setting, admission.only_class):
        kept = in_time(*kept, admission._replace(time=present.time, kind="classed"))
    last = next((one for one in reversed(kept) if one.kind == "moved"), admission)
    return kept if _where(last) == _where(present) else in_time(*kept, present)
