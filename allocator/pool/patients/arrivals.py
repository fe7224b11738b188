"""The first pass over what opens a stay or places it: arrivals, admissions, moves and orders."""

from allocator.events.times import DAY, NEVER
from allocator.pool.patients import stays as words
from allocator.pool.patients.facts import OPEN, UNNAMED, Fact, Mark, Stay, same_numbers
from allocator.pool.patients.record import Record, close
from allocator.pool.patients.visits import GAP


def arrive(record: Record, fact: Fact, ids: tuple[str, ...], mark: Mark) -> None:
    names, time, new = fact.names, fact.time, record.new(fact, ids, mark)
    own = [(i, s) for i, s in record.of(ids) if not s.order]
    if names != UNNAMED:
        same = [(i, s) for i, s in own if s.names.same(names)]
    else:
        # With no name to tell which stay a departure meant, their times decide.
        later = [
            one
            for one in record.departures
            if fact.patient in one.ids
            and not (one.cancelled or one.fact.need)
            and (one.fact.time, one.fact.recorded) >= (time, fact.recorded)
        ]
        if later:
            new = close(new, min(later, key=lambda one: one.fact.time))
        same = [
            (i, s)
            for i, s in own
            if (s.names, s.need, s.marks[0].kind) == (names, "", mark.kind)
            and s.until == new.until == OPEN
        ]
    if found := _open(record, same, new, fact.time):
        index, stay = found
        stay = words.arrived(stay, mark)
        record.stays[index] = stay._replace(names=names.filled_from(stay.names))


def note_unit(record: Record, fact: Fact, ids: tuple[str, ...]) -> None:
    """Whoever was given a unit needs it. But a dose may be charted up to a day out."""
    was, time = record.presence(fact.patient, max(fact.time, fact.recorded)), fact.time
    charted = any(start - DAY <= time <= end + DAY for start, end in (*was.periods, *was.episodes))
    covered = was.needed and was.covers(time) and was.gap is None
    if not (charted if fact.kind == "dosed" else covered):
        arrive(record, fact, ids, Mark(time, "arrived"))


def _open(
    record: Record, same: list[tuple[int, Stay]], new: Stay, time: int
) -> tuple[int, Stay] | None:
    """Returns the stay that an arrival belongs to, reopened if need be, or else adds `new`."""
    if not same:
        record.stays.append(new)
        return None
    index, stay = max(same, key=lambda pair: pair[1].end)
    if time > stay.end:
        record.stays.append(new._replace(died=min(new.died, stay.died)))
        return None
    if stay.end != OPEN:
        record.undo(stay.closed_by)
        stay = words.reopened(record.stays[index], time)
    return index, stay


def place(record: Record, fact: Fact, ids: tuple[str, ...]) -> None:
    same, by_name = record.meant(fact, ids)
    new = record.new(fact, ids, fact.marks[0])
    if same and not by_name:
        same = [_at(fact.time, same)]
    if fact.kind in ("admitted", "restated"):
        if same and not by_name and fact.time <= same[0][1].end and not same[0][1].voided:
            found: tuple[int, Stay] | None = same[0]  # It was only typed late.
        else:
            found = _open(record, same, new, fact.time)
    elif not same or _goes_on(record, (found := _at(fact.time, same))[1], fact):
        found = None
        record.stays.append(new)
    index, stay = found or (len(record.stays) - 1, record.stays[-1])
    if found or fact.kind == "restated":
        record.stays[index] = words.placed(stay, fact)


def _goes_on(record: Record, stay: Stay, move: Fact) -> bool:
    """Says whether a move after a stay's end shows that the patient is still in hospital.

    It does if the feed never closed the stay, or if it is the admission after an emergency visit.
    """
    closers = {one.fact.need for one in record.departures if one.first == stay.closed_by}
    admitted = (stay.setting, move.marks[0].setting) == ("emergency", "inpatient")
    return stay.end < move.time and (closers == {""} or (admitted and move.time <= stay.end + GAP))


def _orders(record: Record, fact: Fact, ids: tuple[str, ...]) -> list[tuple[int, Stay]]:
    return [(i, stay) for i, stay in record.of(ids) if same_numbers(stay.order, fact.order)]


def order(record: Record, fact: Fact, ids: tuple[str, ...]) -> None:
    same, new = _orders(record, fact, ids), record.new(fact, ids, words.order_mark(fact))
    new = new._replace(unseen=fact.kind == "edited")
    if fact.kind == "edited" and same:
        found: tuple[int, Stay] | None = max(same, key=lambda pair: pair[1].end)
    else:
        # An order with no number of its own is another one on another visit.
        again = [(i, stay) for i, stay in same if stay.names.same(fact.names) is not False]
        found = _open(record, again, new, fact.time)
    if found:
        index, order = found
        record.stays[index] = words.ordered(order, fact)._replace(
            order=max(order.order, fact.order, key=len),
            names=order.names.filled_from(fact.names),
            need=fact.need or order.need,
        )


def end_order(record: Record, fact: Fact, ids: tuple[str, ...]) -> None:
    """An order from before the feed began is the need that a census or the desk stated."""
    orders = _orders(record, fact, ids)
    written = max((order.start for _, order in orders if not order.unseen), default=NEVER)
    stated = [
        (index, stay)
        for index, stay in (record.of(ids) if fact.need else ())
        if (stay.names, stay.order, stay.need, stay.marks[0].kind) == (UNNAMED, (), "", "arrived")
        and written <= stay.marks[-1].time <= fact.time
    ]
    for index, stay in orders + stated:
        time = max(fact.time, *(m.time for m in stay.marks if m.kind == "arrived"))
        mark = Mark(time, "held") if fact.kind == "order_held" else Mark(time, "ended")
        record.stays[index] = stay.marked(mark)


def _at(time: int, visits: list[tuple[int, Stay]]) -> tuple[int, Stay]:
    """Picks the visit that was open then, and of several the latest-begun that is no clinic's."""

    def likelihood(pair: tuple[int, Stay]) -> tuple[bool, bool, bool, int]:
        stay = pair[1]
        begun = stay.start <= time
        return stay.end >= time, begun, stay.setting != "clinic", stay.start if begun else 0

    return max(visits, key=likelihood)
