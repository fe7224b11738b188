"""The second pass over one hospital visit: where the patient was, in the order it happened."""

from allocator.events.times import NEVER
from allocator.pool.patients.facts import OPEN, Mark, Stay


class Visit:
    """Reads one visit alone. Whatever it leaves open ends with the visit."""

    def __init__(self, stay: Stay) -> None:
        self.stay, self.start, self.end = stay, stay.start, stay.until
        self.began = NEVER if stay.marks[0].kind in ("moved", "seen") else self.start
        """A visit whose admission was never seen may be of any age."""
        self.needs: list[list[int]] = []
        """From each arrival until the visit leaves the unit or `only`, or the need is cut."""
        self.beds: list[tuple[list[int], bool]] = []
        """Each spell in the unit (True), or in a place that would keep it."""
        self.entries: list[int] = []
        self.exits: list[int] = []
        """When it came inside `only`, and when it left."""
        self.elsewhere: list[int] = []
        """When it was put in a place that is not the unit, and does not keep it."""
        self.moves_out: list[int] = []
        self._sides: list[tuple[int, bool | None]] = []
        self.setting = self._of_class = self._of_place = ""
        self._counts: bool | None = None
        self._in_unit = self._gone = ward = False
        for mark in stay.marks:
            if mark.kind == "cut":
                _stop([*self.needs, *(spell for spell, _ in self.beds)], mark.time)
            elif mark.time <= self.end:
                self._follow(mark)
                ward = ward or bool(mark.left) or mark.setting not in ("", "clinic")
            elif mark.kind == "classed":
                # It has only the time at which it was typed, so it may have come before the end.
                self.setting = mark.setting or self.setting
        clinic = self.setting == "clinic" and not ward
        self.in_hospital = not clinic or any(unit for _, unit in self.beds)
        """Whether it is part of an episode."""
        self.is_clinic = clinic and (stay.need != "visit" or self._of_place not in ("", "inside"))
        """Whether it is a clinic visit, and the pool does not serve those."""
        self.aside = self.is_clinic or self._of_class == "outside"
        """Whether its end says nothing of a need that does not name it."""
        self.ends_outside = "outside" in (self._of_class, self._of_place)
        """Whether it was last known to be outside `only`."""
        if stay.voided:
            self.beds, self.exits, self.elsewhere = [], [], []

    def is_inside(self, time: int) -> bool | None:
        """Says whether it was inside `only` then. Returns None if that is not known."""
        known = (side for since, side in reversed(self._sides) if since <= time <= self.end)
        return next(known, None)

    def leaves_unit(self) -> list[int]:
        """Returns when a move or the visit's end took the patient out of the unit."""
        ends = (end for (_, end), _ in self.beds if end in self.elsewhere or end > self.end)
        return [min(end, self.end) for end in ends]

    def _follow(self, mark: Mark) -> None:
        time = mark.time
        if mark.kind == "arrived":
            self.needs.append([time, OPEN])
            return
        self.setting = mark.setting or self.setting
        self._of_class = _side(self._of_class, mark.only_class)
        self._of_place = _side(self._of_place, mark.only_location)
        if mark.kind in ("seen", "began"):
            return
        sides, counted, was_in = (self._of_class, self._of_place), self._counts, self._in_unit
        counts = self._counts = (
            False if "outside" in sides else None if "unknown" in sides else True
        )
        self._sides.append((time, counts if any(sides) else None))
        # The message's own word of a move out stands in for a move in that the pool never saw.
        told = bool(mark.left) and not self._gone and mark.place != "kept"
        entered = bool(mark.place) and self._move(mark, told)
        # So does a first move that leaves the patient outside, unless it says where they were.
        unseen = counted is None and mark.left is None and self._of_class != "outside"
        if counts is False and (counted or told or (unseen and time > self.began)):
            self.exits.append(time)
        if told or (was_in and not self._in_unit) or (counts is False and counted is not False):
            _stop(self.needs, time)
            self.moves_out += [time] if told or was_in or counted else []
            self._gone = True
        elif counts:
            came = not counted and any(sides)
            self.entries += [time] if came else []
            if (came or entered or mark.kind == "admitted") and self.stay.need != "order":
                self.needs.append([time, OPEN])
            self._gone = self._gone and not (came or entered)

    def _move(self, mark: Mark, told: bool) -> bool:
        """Follows a move to a kind of place, and says whether the patient entered the unit."""
        time, place, was_in = mark.time, mark.place, self._in_unit
        self._in_unit = place == "unit" or (place == "kept" and (was_in or bool(mark.left)))
        lay = bool(self.beds) and self.beds[-1][0][1] == OPEN
        if lay:
            self.beds[-1][0][1] = time
        if place != "elsewhere":
            self.beds.append(([time, OPEN], self._in_unit))
        else:
            self.elsewhere.append(time)
            self.beds += [([time, time], True)] if told and not lay else []
        return place == "unit" and not (was_in and lay)


def _stop(spans: list[list[int]], time: int) -> None:
    for span in spans:
        span[1] = min(span[1], time)


def _side(was: str, said: str) -> str:
    return was if was and said in ("", "unknown") else said
