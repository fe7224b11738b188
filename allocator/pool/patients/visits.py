"""The second pass over a patient's visits together: what the end of each one means."""

from collections.abc import Iterable, Iterator, Sequence

from allocator.events.times import DAY, HOUR
from allocator.pool.patients.facts import OPEN, Mark, Stay
from allocator.pool.patients.visit import Visit

GAP = HOUR
"""A visit that begins so soon after another has ended carries the episode on."""
_FORGOTTEN = 30 * DAY
"""An emergency visit with no word for so long is over, if the patient then comes to hospital."""
Span = tuple[int, int]


class Visits:
    """Reads a patient's visits together, since only the others can say what one's end means."""

    def __init__(self, stays: Iterable[Stay], entered: Sequence[Stay]) -> None:
        """`entered` has the spells in the unit that a sender stated outright."""
        self.all = sorted(map(Visit, stays), key=lambda visit: visit.start)
        self.hospital = [visit for visit in self.all if visit.in_hospital]
        wards = [v for v in self.hospital if v.setting != "emergency" and not v.stay.voided]
        self._admissions = [visit for visit in wards if not visit.is_clinic]
        for visit in self.all if len(self.all) > 1 else ():
            if visit.setting == "emergency":
                visit.end = min([visit.end, *self._ends_of_emergency(visit)])
            elif not visit.in_hospital and visit.is_clinic and visit.needs:
                taken = [v.start for v in wards if v.end >= visit.start]
                visit.needs = [n for n in visit.needs if n[0] < min(taken, default=OPEN)]
                visit.needs = [[start, min([end, *taken])] for start, end in visit.needs]
        self.beds: list[Span] = []
        """The spells in the unit, each with those that follow in a place that keeps it."""
        self.leavings: list[Span] = []
        """The part of `beds` that the hospital has ended."""
        if entered or any(visit.beds for visit in self.all):
            self._find_beds(entered)

    def _ends_of_emergency(self, visit: Visit) -> Iterator[int]:
        """Many senders never close an emergency visit, above all when the patient is admitted."""
        for one in self._admissions:
            if one.start >= visit.start and one.stay.marks[0].kind != "seen":
                yield one.end
        silent = visit.stay.marks[-1].time + _FORGOTTEN
        if visit.end == OPEN and not visit.beds and self.hospital[-1].start > silent + GAP:
            yield silent

    def next_after(self, visit: Visit) -> Visit | None:
        """Returns the later visit that carries the episode on when this one ends, if any does."""
        if visit.end == OPEN or visit.stay.died <= visit.end:
            return None
        # An admission is often dated from the patient's arrival at the hospital, or from that day.
        began = visit.began - DAY if visit.setting == "emergency" else visit.began + 1
        later = (
            one
            for one in self.hospital
            if one.end > visit.end
            and one.start <= visit.end + GAP
            and (one.start >= began or not visit.in_hospital or visit.stay.voided)
        )
        return next(later, None)

    def lasts(self, visit: Visit) -> int:
        """Returns the end of a visit, or of the gap that follows it."""
        if following := self.next_after(visit):
            return min(max(visit.end, following.start), visit.stay.died)
        stay = visit.stay
        waits = visit.setting == "emergency" and stay.need != "visit" and not stay.voided
        return (
            min(visit.end + GAP, stay.died)
            if waits and visit.end == stay.end != OPEN
            else visit.end
        )

    def _hosts(self, stay: Stay, time: int) -> list[Visit]:
        """Returns the visit that a stay names, or else the one open then, or else those after."""
        if named := [visit for visit in self.all if visit.stay.is_called(stay.names)]:
            return [max(named, key=lambda visit: (visit.start <= time <= visit.end, visit.end))]
        hosts = [
            visit
            for visit in self.all
            if visit.end >= time
            and visit.stay.names.same(stay.names) is None
            and not (visit.aside or (visit.stay.voided and visit.began > time))
        ]
        return [visit for visit in hosts if visit.start <= time][-1:] or hosts

    def beginning(self, stay: Stay, mark: Mark) -> int:
        """Returns when a need starts. An order does on entering the unit, if that is sooner."""
        time = min([mark.time, *(start for start, _ in self.beds if start > mark.written)])
        if not stay.need or any(visit.is_inside(time) for visit in self.all):
            return time
        said = {mark.only_class, mark.only_location} - {""}
        hosts = [v for v in self.hospital if v.stay.names.same(stay.names) is None]
        hosts += [v for v in self.all if v.stay.is_called(stay.names)]
        outside = said != {"inside"} and any(visit.is_inside(time) is False for visit in hosts)
        if outside or "outside" in said:
            return min((t for visit in self.all for t in visit.entries if t >= time), default=OPEN)
        return time

    def ending(self, stay: Stay, mark: Mark, time: int) -> int:
        """Returns when the visits end an order, or a need that names none, that began at `time`."""
        hosts = self._hosts(stay, mark.written if time == mark.time else time)
        if stay.order and (
            hosts[0].is_clinic if hosts else mark.setting in ("clinic", "emergency")
        ):
            # The admission that such an order is for takes it over.
            by = time + DAY if hosts else OPEN
            hosts += [v for v in self._admissions if time <= v.start <= by][:1]
        exits = (exit for visit in self.all if not visit.is_clinic for exit in visit.exits)
        ends = [end for end in (*exits, *(end for _, end in self.leavings)) if end > time]
        for visit in hosts:
            while (following := self.next_after(visit)) and not _steps_out(visit, following):
                visit = following
            ends.append(visit.end if following else self.lasts(visit))
        return min(ends, default=OPEN)

    def knows(self, stay: Stay) -> bool:
        return any(visit.stay.is_called(stay.names) for visit in self.all)

    def lack(self, order: Stay, time: int) -> bool:
        """Says whether there is no visit that an order of this time could be on."""
        return not (self.knows(order) or any(v.start <= time <= v.end for v in self.hospital))

    def needs_of(self, visit: Visit) -> Iterator[Span]:
        """Yields a visit's own needs. Leaving the unit ends them, whichever visit it is on."""
        lasts = self.lasts(visit) if visit.needs else OPEN
        for start, end in visit.needs:
            end = min(end, lasts)
            for entered, left in self.leavings:
                if start < left <= end and visit.start > entered and not visit.beds:
                    start = left  # It is the visit that the patient has gone on to.
                elif start < left <= end:
                    end = left
            yield start, max(start, end)

    def _find_beds(self, entered: Sequence[Stay]) -> None:
        spells = []
        for stay in entered:
            for mark in stay.marks:
                time = mark.time
                moves = (t for v in self.all if not v.is_clinic for t in v.elsewhere if t > time)
                end = min([self.ending(stay, mark, time), *moves])
                spells.append((time, min(end, stay.until), True, end <= stay.until))
        outs = [time for visit in self._admissions for time in visit.leaves_unit()]
        for visit in self.all:
            for (start, end), unit in visit.beds:
                if visit not in self._admissions:
                    # A visit that was left open in the unit does not outlast the admission there.
                    end = min([end, *(time for time in outs if time > start + GAP)])
                end = min(end, self._bed_lasts(visit)) if end > visit.end else end
                spells.append((start, end, unit, not visit.is_clinic or end < visit.end))
        found: list[tuple[int, int, bool]] = []
        for start, end, unit, fed in sorted(spells, key=lambda one: (one[0], not one[2])):
            if found and start <= found[-1][1]:
                found[-1] = (found[-1][0], end, fed) if end >= found[-1][1] else found[-1]
            elif unit:
                found.append((start, end, fed))
        self.beds = [(start, end) for start, end, _ in found]
        self.leavings = [(start, end) for start, end, fed in found if fed and end != OPEN]

    def _bed_lasts(self, visit: Visit) -> int:
        following = self.next_after(visit)
        moved_on = following and not (following.beds and following.beds[0][0][0] <= following.start)
        return visit.end if moved_on else self.lasts(visit)


def _steps_out(visit: Visit, following: Visit) -> bool:
    """To go on to a visit outside `only`, from one that was not, is to leave it."""
    by = max(visit.end, following.start)
    sides = (side for m in following.stay.marks for side in (m.only_class, m.only_location))
    goes_outside = "outside" in sides and all(time > by for time in following.entries)
    return goes_outside and not visit.ends_outside


def runs(spans: Iterable[Span], breaks: Sequence[int] = ()) -> list[Span]:
    """Joins the spans that overlap, or that touch at a time that is not among `breaks`."""
    found: list[Span] = []
    for start, end in sorted(spans):
        if found and (start < (last := found[-1][1]) or (start == last and last not in breaks)):
            found[-1] = found[-1][0], max(end, last)
        else:
            found.append((start, end))
    return found
