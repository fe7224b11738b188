"""The second pass: what a patient's stays add up to, read in the order that things happened."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from allocator.events.times import DAY, NEVER
from allocator.pool.patients.facts import OPEN, UNNAMED, Names, Stay
from allocator.pool.patients.needs import Need, needs_of
from allocator.pool.patients.transfers import carry_on, left_behind
from allocator.pool.patients.visits import GAP, Span, Visits, runs
from allocator.pool.units.assignment import Transfer

_NO_VISITS = Visits((), ())


class Presence(NamedTuple):
    """Needs that overlap are one period, for which a unit lasts. Values last for an episode."""

    periods: Sequence[Span] = ()
    """Those that have begun. A spell in the unit is part of one, even with no need."""
    episodes: Sequence[Span] = ()
    start: int | None = None
    """Of the period that is open, if one is."""
    place: int | None = None
    """The arrival that gives a place in the queue, or that last gave one."""
    wanted: bool = False
    """Whether a need is open that has no order, or an order that stands."""
    needed: bool = False
    """Whether any need is open, even one whose order has ended."""
    stay: str = ""
    order: str = ""
    """The numbers of the present visit and of the order, where they are known."""
    closed: int = NEVER
    """When the last period ended."""
    floor: int = NEVER
    """When the episode before today's ended."""
    out: tuple[int, str] | None = None
    """When and why the patient left the queue, if they have a need and no place."""
    due: int | None = None
    """When an order is to start, or the gap after an emergency visit runs out."""
    gap: int | None = None
    """The end of that gap, if nothing else keeps the patient's need open."""
    beds: Sequence[Span] = ()
    left: int = NEVER
    """When a visit last ended a need, or would have."""
    present: Sequence[Stay] = ()
    past: Sequence[Stay] = ()
    beside: Sequence[Stay] = ()
    """The stays of today's episode, those of earlier ones, and the clinic visits beside today's."""
    visit: Stay | None = None
    """The open visit that began last, clinic visits aside. It says which site the patient is at."""
    came: int = NEVER
    """When that began, or else the last open stay that no feed told of."""
    entered: int | None = None
    """When the patient entered the unit since then, if they lie in it."""
    transit: Span | None = None
    """When they left for a unit at another site, and by when they have to be there."""

    @property
    def since(self) -> int | None:
        return self.place if self.wanted else None

    @property
    def in_unit(self) -> int | None:
        """When the patient entered the unit, if they lie in it or in a place that keeps it."""
        return self.beds[-1][0] if self.beds and self.beds[-1][1] == OPEN else None

    def covers(self, time: int) -> bool:
        """Says whether the open period had begun by then."""
        return self.start is not None and self.start <= time

    def period(self, time: int) -> int:
        """Returns the start of the last period that had begun by then."""
        return max((start for start, _ in self.periods if start <= time), default=NEVER)

    def course(self, time: int) -> int:
        """Returns the start of the episode that a dose of this time belongs to.

        A period that runs from one episode into the next joins them. Outside any, it is the last
        one before, unless only the next is within an hour, or within a day.
        """
        courses = runs([*self.periods, *self.episodes])
        start, end = max((one for one in courses if one[0] <= time), default=(NEVER, NEVER))
        near = DAY if time > end + DAY else GAP if time > end + GAP else 0
        return next((later for later, _ in courses if time < later <= time + near), start)

    def is_todays(self, names: Names, time: int) -> bool:
        """Says whether a word belongs to today's episode: by the visit it names, else by time."""
        by_time = time > self.floor
        if names == UNNAMED:
            return by_time
        present, past = _names(self.present, names), _names(self.past, names)
        return by_time if present == past or _names(self.beside, names) else present

    def is_beside(self, names: Names) -> bool:
        """Says whether the names are only those of a clinic visit beside a stay in hospital."""
        return _names(self.beside, names) and not _names(self.present, names)


def _names(stays: Sequence[Stay], names: Names) -> bool:
    return any(stay.is_called(names) for stay in stays)


ABSENT = Presence()


def just_arrived(time: int, stay: str) -> Presence:
    """Returns what `conclude` would for one arrival that was stated outright, and much sooner."""
    spans = ((time, OPEN),)
    return Presence(spans, spans, time, time, True, True, stay, came=time)


def conclude(
    stays: Sequence[Stay],
    now: int,
    departures: Iterable[int] = (),
    transfers: Sequence[tuple[Transfer, bool]] = (),
) -> Presence:
    """`departures` count only where no stay is known that they closed.

    `transfers` are oldest first, and each comes with whether its unit is final.
    """
    for transfer, _ in transfers:
        stays = left_behind(transfer, stays)
    fed = [stay for stay in stays if stay.is_visit]
    entered = [stay for stay in stays if stay.marks[0].kind == "entered" and not stay.need]
    visits = Visits(fed, entered) if fed or entered else _NO_VISITS
    needs = list(needs_of(stays, visits))
    coming = [need.start for need in needs if now < need.start < need.wanted_until]
    needs = [need for need in needs if need.start <= now]
    whereabouts, transit = _whereabouts(needs, visits, entered, now), None
    for transfer, final in transfers:
        needs, transit = carry_on(transfer, final, stays, needs, visits)
    coming += [transit[1]] if transit and transit[1] > now else []
    breaks = [end for _, end in visits.leavings]
    periods = runs([*(need[:2] for need in needs), *visits.beds], breaks)
    start, end = periods[-1] if periods and periods[-1][1] > now else (None, OPEN)
    closed = max((end for _, end in periods if end <= now), default=NEVER)
    if closed == NEVER:
        closed = min((t for t in departures if start is None or t < start), default=NEVER)

    here = [need for need in needs if need.end > now]
    wanted = [need for need in here if need.wanted_until > now]
    wants = runs([(need.start, need.wanted_until) for need in needs], breaks)
    place, outs = _place(needs, *wants[-1], periods[-1][0]) if wants else (None, [])
    if not wanted:
        outs = [(need.wanted_until, "departed") for need in here]
    # Whatever is known to end after now is in the gap that follows an emergency visit.
    gap = wants[-1][1] if wanted and wants[-1][1] != OPEN else None
    due = min([end, gap or OPEN, *coming])

    episodes, floor, named = _episodes(stays, needs, visits, now, closed)
    numbers = [v.stay.names.stay for v in visits.hospital if v.end == OPEN]
    numbers = numbers or [need.stay.names.stay for need in here if need.stay.names.stay]
    orders = [need.stay.order[0] for need in wanted or here if need.stay.order]
    left = [*breaks, *(t for v in visits.all if not v.aside for t in (v.end, *v.exits))]
    return Presence(
        periods,
        episodes,
        start,
        place,
        bool(wanted),
        bool(here),
        numbers[-1] if numbers else "",
        orders[-1] if orders else "",
        closed,
        floor,
        None if wanted and place is not None else max(outs, default=None),
        None if due == OPEN else due,
        gap,
        visits.beds,
        max((time for time in left if time <= now), default=NEVER),
        *named,
        *whereabouts,
        transit,
    )


def _whereabouts(
    needs: list[Need], visits: Visits, entered: Sequence[Stay], now: int
) -> tuple[Stay | None, int, int | None]:
    """Returns the `visit`, `came` and `entered` of a presence."""
    visit = next((v for v in reversed(visits.hospital) if v.end == OPEN), None)
    stated = (n.start for n in needs if n.end > now and not (n.stay.need or n.stay.order))
    came = visit.start if visit else max(stated, default=NEVER)
    stay = visit.stay if visit else None
    if not visits.beds or visits.beds[-1][1] != OPEN:
        return stay, came, None
    times = [mark.time for spell in entered for mark in spell.marks if mark.time >= came]
    if visit and visit.beds and visit.beds[-1][0][1] == OPEN:
        times.append(max(came, visits.beds[-1][0]))
    return stay, came, max(times, default=None)


def _place(
    needs: list[Need], first: int, last: int, period: int
) -> tuple[int | None, list[tuple[int, str]]]:
    """Returns the earliest arrival of a run of needs that no refusal, expiry or time-out used up.

    Those are returned too. A wait or an offer of an earlier period says nothing of this one.
    """
    placed, outs = [], []
    for need in needs:
        if need.start >= first:
            own = [
                (t, why) for t, why, since in need.stay.outs if t >= need.start and since >= period
            ]
            placed += [] if own else [need]
            outs += own
    # An order that has ended leaves its place only to a need that has one.
    if all(need.wanted_until < min(last, need.end) for need in placed):
        return None, outs
    return min(need.start for need in placed), outs


def _episodes(
    stays: Sequence[Stay], needs: list[Need], visits: Visits, now: int, closed: int
) -> tuple[list[Span], int, tuple[list[Stay], list[Stay], list[Stay]]]:
    """Returns the episodes, the end of the one before today's, and which stays are of today's."""
    spans = [need[:2] for need in needs if not need.stay.is_visit]
    starts = [*(start for start, _ in spans), *(visit.start for visit in visits.hospital)]
    strays = [
        n.start for n in needs if n.stay.order and n.stay.need and visits.lack(n.stay, n.start)
    ]
    for visit in visits.hospital:
        joined = [start for start in starts if visit.end < start <= visit.end + GAP]
        spans.append((visit.start, max([visit.end, *joined])))
        # An order with no visit shows that the feed is behind, so the episode may yet go on.
        spans += [(visit.end, start) for start in strays if visit.end < start <= visit.end + DAY]
    episodes = runs(spans)
    clinics = [visit for visit in visits.all if not visit.in_hospital]
    today = episodes[-1][0] if episodes and episodes[-1][1] > now else OPEN
    in_hospital = today != OPEN
    if not in_hospital and clinics:
        start, end = runs((visit.start, visit.end) for visit in clinics)[-1]
        today = start if end > now else OPEN
    ends = [end for _, end in episodes] + [visit.end for visit in clinics]
    if in_hospital and clinics and not _beginning_was_seen(today, needs, visits):
        # The patient may have been in hospital already, during the last day's clinic visits.
        ends = ends[: len(episodes)] + [
            visit.end for visit in clinics if visit.end < today - DAY or not visit.aside
        ]
    floor = max((end for end in ends if end < today), default=NEVER)
    if floor == NEVER and not visits.all:
        floor = closed
    if in_hospital and any(v.is_clinic and v.start < today - DAY <= v.end for v in clinics):
        floor = max(floor, today - DAY)  # A standing visit, as for dialysis, has its own values.
    named: tuple[list[Stay], list[Stay], list[Stay]] = [], [], []
    present, past, beside = named
    for visit in visits.all:
        alongside = in_hospital and not visit.in_hospital
        (past if visit.end <= floor else beside if alongside else present).append(visit.stay)
    for stay in stays:
        if stay.names != UNNAMED and not (stay.need or stay.order):
            (past if stay.until <= floor else present).append(stay)
    return episodes, floor, named


def _beginning_was_seen(start: int, needs: list[Need], visits: Visits) -> bool:
    """Says whether the feed told how the visit began that an episode starts with."""
    return any(
        NEVER < visit.began <= start <= visit.end
        and (visit.in_hospital or any(visit.stay.is_called(need.stay.names) for need in needs))
        for visit in visits.all
    )
