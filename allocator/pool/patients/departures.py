"""The first pass over departures and deaths, and over their undoing."""

from allocator.events.times import DAY, NEVER
from allocator.pool.patients import stays as words
from allocator.pool.patients.arrivals import place
from allocator.pool.patients.facts import OPEN, UNNAMED, Fact, Mark, Stay
from allocator.pool.patients.record import Departure, Record, close
from allocator.pool.patients.visit import Visit
from allocator.pool.patients.visits import GAP


def depart(record: Record, fact: Fact, ids: tuple[str, ...]) -> None:
    """Closes what the sender can mean. What a feed told of, it closes only by name."""
    own = [(i, stay) for i, stay in record.of(ids) if stay.names.same(fact.names) is not False]
    named = [(i, stay) for i, stay in own if stay.names.exactly(fact.names)]
    # Whoever departs is not in the unit, unless they were only moved out before they came back.
    out = record.entered(ids) if fact.kind != "departed_unit" else []
    begun = [(i, stay) for i, stay in own if stay.marks[0].written <= fact.time or stay in out]
    cut = [(i, s) for i, s in begun if s.need and s.until >= fact.time - GAP]
    closed = [(i, s) for i, s in begun if not s.need and s.end == OPEN and (i, s) not in named]
    news = any(stay.end == OPEN for _, stay in closed + named)
    if cut:
        was = record.presence(fact.patient, fact.recorded)
        news = was.start is not None and was.gap is None
    departure = _note(record, fact, ids, news)
    for index, stay in cut:
        time = max(fact.time, stay.start)
        record.stays[index] = stay.marked(Mark(time, "cut", departure=departure.first))
    for index, stay in closed:
        later = [one for one in stay.marks if one.time > fact.time and stay not in out]
        if later and later[0].kind == stay.marks[0].kind:
            record.stays.append(stay._replace(marks=tuple(later)))
            stay = stay._replace(marks=stay.marks[: -len(later)])
        record.stays[index] = close(stay, departure)
    _close(record, [(i, record.stays[i]) for i, s in named if not (s.order and s.need)], departure)


def end_visit(record: Record, fact: Fact, ids: tuple[str, ...]) -> None:
    same, by_name = record.meant(fact, ids)
    if fact.kind == "plan_cancelled" and any(s.end == OPEN for _, s in same):
        return  # The patient has come, so only the plan is called off.
    if not by_name:
        same = [(i, s) for i, s in same if s.start <= fact.time and s.end >= fact.time - DAY]
        same = [(i, s) for i, s in same if s.end == OPEN] or same
    news = not same or any(s.until == OPEN and not _is_cut(s) for _, s in same)
    departure = _note(record, fact, ids, news)
    if not same:
        same = [(len(record.stays), record.new(fact, ids, *fact.marks))]
        record.stays.append(same[0][1])
    _close(record, [(i, stay._replace(need=fact.need)) for i, stay in same], departure)


def _note(record: Record, fact: Fact, ids: tuple[str, ...], news: bool) -> Departure:
    """Keeps a departure. If it ends no need, it may only repeat the one before it."""
    first = fact.number
    for last in () if news else reversed(record.departures):
        same = last.fact.names.same(fact.names)
        if last.ids[0] in ids and same is not False and _could_mean(fact, last.fact):
            if not last.cancelled and (same or abs(last.fact.time - fact.time) <= DAY):
                first = last.first
            break
    record.departures.append(Departure(fact, ids, first))
    return record.departures[-1]


def _close(record: Record, stays: list[tuple[int, Stay]], departure: Departure) -> None:
    """Closes the open ones. Failing that, the same reason corrects the time of the last."""
    latest, fact = max((stay.end for _, stay in stays), default=NEVER), departure.fact
    reasons = {one.fact.number: one.fact.reason for one in record.departures}
    for index, stay in stays:
        again = reasons.get(stay.closed_by) == fact.reason or fact.kind == "voided"
        if stay.end == OPEN or (again and stay.end == latest):
            record.stays[index] = close(stay, departure)


def cancel(record: Record, fact: Fact, ids: tuple[str, ...]) -> None:
    own = [(i, stay) for i, stay in record.of(ids) if stay.names.same(fact.names) is not False]
    closers = {stay.closed_by for _, stay in own}
    by_name = {stay.closed_by for _, stay in own if stay.names.same(fact.names)}
    # One that is undone already still counts, so that a repeat cannot reopen the stay before.
    meant = None
    for one in reversed(record.departures):
        same = one.fact.names.same(fact.names)
        # A stay may have had another name when it was closed.
        if same is False and one.first not in by_name:
            continue
        fed = _could_mean(fact, one.fact) and (one.fact.need or fact.kind == "cancelled")
        cut = any(mark.departure == one.first for _, stay in own for mark in stay.marks)
        theirs = (fact.names == UNNAMED or same) and one.ids[0] in ids
        if fed and (one.first in closers or cut or theirs):
            meant = one
            break
    if not fact.need and _move_back(record, fact, own, meant):
        return
    if meant:
        record.undo(meant.first)
        for index, stay in record.of(ids):
            if stay.closed_by == meant.first and stay.names.same(fact.names) is not False:
                record.stays[index] = stay._replace(end=OPEN, voided=False)
    if fact.kind == "cancelled" and fact.need:
        place(record, fact._replace(kind="moved"), ids)


def _move_back(
    record: Record, fact: Fact, own: list[tuple[int, Stay]], last: Departure | None
) -> bool:
    """An officer's cancellation undoes a move out, if that came after the last departure."""
    visits = [(i, Visit(stay)) for i, stay in own if stay.is_visit and stay.until == OPEN]
    time, index = max(((t, i) for i, v in visits for t in v.moves_out), default=(NEVER, 0))
    if time <= (last.fact.time if last else NEVER):
        return False
    stay = record.stays[index]
    marks = (words.unplaced(m) if m.time >= time and m.kind != "cut" else m for m in stay.marks)
    record.stays[index] = stay._replace(marks=tuple(marks))
    record.departures.append(Departure(fact, record.ids(fact.patient), fact.number, True))
    return True


def set_death(record: Record, fact: Fact, ids: tuple[str, ...]) -> None:
    died = fact.kind == "died"
    # A death that only a discharge's disposition tells of stands or falls with that discharge.
    tied = [one for one in record.departures if one.fact.kind == "died" and one.ids[0] in ids]
    record.departures = [one for one in record.departures if one not in tied]
    if died and fact.need and (tied or record.deaths.keys().isdisjoint(ids)):
        _note(record, fact, ids, news=False)
    record.revive(ids)
    record.deaths |= {fact.patient: fact.time} if died else {}
    for index, stay in record.of(ids) if died else ():
        planned = stay.order and stay.start > fact.recorded
        if stay.marks[0].written <= fact.time or planned or stay.names.same(fact.names):
            record.stays[index] = stay._replace(died=max(fact.time, stay.start))


def _is_cut(stay: Stay) -> bool:
    return stay.marks[-1].kind == "cut"


def _could_mean(fact: Fact, departure: Fact) -> bool:
    """Keeps a clinic's word, which has no number, from being taken for the ward's."""
    setting = departure.marks[0].setting if departure.marks else ""
    return fact.names.exactly(departure.names) or words.fits(fact, setting)
