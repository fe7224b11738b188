"""A pool's lists in a reader's memory. Each is sorted when first asked for, and then kept so."""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import NDArray

from allocator.events.statuses import HOLDING, OUT
from allocator.events.times import to_text
from allocator.policy.fields import Value, fold
from allocator.pool.view import STATUSES, best_first, ranked_statuses
from allocator.service.lists.blocks import Block, Column, Layout

Slots = NDArray[np.intp]
Sites = Collection[str] | None
"""Selects the patients who are at these sites or have a unit there. None selects everybody."""

_CODES: dict[str | None, int] = {status: code for code, status in enumerate(STATUSES)}
_OUTDATED = len(STATUSES)
LISTS = (*STATUSES, "to_mend", "review_due", "occupant", "transfers")
"""There is a list for each status, and four more that take patients of several statuses."""
_LATEST_FIRST = (*OUT, "departed")
_MOST_INSERTED = 500
"""Beyond this many changes, a list is sorted afresh."""


class Table:
    """A changed patient takes a new slot, so a list has only to look at the slots that are new."""

    def __init__(self) -> None:
        self._layout = Layout(lanes=[], serving=[], width=0)
        self._names: list[str] = []
        self._slots: dict[str, int] = {}
        self._notes: dict[int, dict[str, Any]] = {}
        self._rows: NDArray[Any] = np.zeros(0)
        self._status = np.zeros(0, np.uint8)
        self._sorted: dict[tuple[str, str | None], tuple[int, Slots]] = {}
        """Each list, and how many slots there were when it was brought up to date."""
        self._searched: list[str] = []
        self._hits: dict[str, tuple[int, list[int]]] = {}
        self._at_site: dict[str | None, list[int]] = defaultdict(list)
        """The slots of the patients who are at each site, or have a unit there."""

    @property
    def categories(self) -> list[str]:
        return [lane.category for lane in self._layout.lanes if lane.category]

    @property
    def sites(self) -> list[str]:
        return self._layout.sites

    def absorb(self, blocks: Iterable[bytes]) -> None:
        for raw in blocks:
            block = Block.decode(raw, self._layout if self._layout.width else None)
            if block.layout and not self._layout.width:
                self._lay_out(block.layout)
            self._add(block)

    def counts(self, sites: Sites = None) -> dict[str, int]:
        status = self._status[: len(self._names)]
        status = status if sites is None else status[self._within(sites)]
        counted: dict[str, int] = {
            name: int(np.count_nonzero(status == code)) for code, name in enumerate(STATUSES)
        }
        return counted | {
            name: self.size(name, None, sites) for name in LISTS if name not in counted
        }

    def size(self, name: str, category: str | None, sites: Sites = None) -> int:
        slots = self._list(name, category)
        return len(slots) if sites is None else int(self._within(sites).take(slots).sum())

    def find(self, patient: str) -> dict[str, Any] | None:
        slot = self._slots.get(patient)
        return None if slot is None or self._status[slot] == _OUTDATED else self._row(slot, None)

    def survivor(self, patient: str) -> str:
        """Returns the id that has taken over one that was merged away, or else the same id."""
        if self.find(patient):
            return patient
        heirs = (slot for slot, notes in self._notes.items() if patient in notes.get("merged", ()))
        return next(map(self._names.__getitem__, heirs), patient)

    def places(self, name: str, category: str | None, q: str, sites: Sites) -> Sequence[int]:
        """Finds the places in a list of the patients at some sites whose ids have `q` in them."""
        slots = self._list(name, category)
        if not len(slots) or (not q and sites is None):
            return range(len(slots))
        found = self._matching(q) if q else np.ones(len(self._names), np.bool_)
        places: list[int] = np.flatnonzero((found & self._within(sites)).take(slots)).tolist()
        return places

    def _within(self, sites: Sites) -> NDArray[np.bool_]:
        found = np.full(len(self._names), sites is None)
        for site in filter(sites.__contains__, self.sites) if sites else ():
            found[self._at_site[site]] = True
        return found

    def _matching(self, q: str) -> NDArray[np.bool_]:
        """Each id is kept between line breaks, so a `q` that has them finds only whole ids."""
        first, part = len(self._searched), "\n".join(map(fold, q.split("\n")))
        for slot in range(first, len(self._names)):
            ids = self._names[slot], *self._notes.get(slot, {}).get("merged", ())
            self._searched.append("\n".join(["", *map(fold, ids), ""]))
        # The last search is kept, since it is repeated for every list and for every page.
        seen, hits = self._hits.get(part, (0, []))
        hits = hits + [n for n, text in enumerate(self._searched[seen:], seen) if part in text]
        self._hits = {part: (len(self._names), hits)}
        found = np.zeros(len(self._names), np.bool_)
        found[hits] = True
        return found

    def place_after(self, name: str, category: str | None, key: tuple[Any, ...]) -> int:
        slots = self._list(name, category)
        if len(slots) and len(key) != len(self.key_at(name, category, 0)):
            return 0  # The policy's priority has changed, so the list starts again.
        return self._bisect(name, category, slots, key)

    def key_at(self, name: str, category: str | None, place: int) -> tuple[Any, ...]:
        return self._key(name, category, self._list(name, category)[place])

    def row_at(self, name: str, category: str | None, place: int) -> dict[str, Any]:
        row = self._row(int(self._list(name, category)[place]), category)
        return row | {"rank": place + 1} if name == "waiting" else row

    def _lay_out(self, layout: Layout) -> None:
        self._layout = layout
        fields = [("eligible", "?", (len(layout.lanes),)), ("keys", "f8", (layout.width,))]
        self._rows = np.zeros(0, [("time", "i8"), *fields])

    def _add(self, block: Block) -> None:
        first, names = len(self._names), [*block.ranked, *(other[0] for other in block.others)]
        middle, end = first + len(block.ranked), first + len(names)
        if end > len(self._rows):
            room = end + end // 4
            self._rows, self._status = np.resize(self._rows, room), np.resize(self._status, room)
        for slot in [self._slots[name] for name in names if name in self._slots]:
            self._status[slot] = _OUTDATED
            self._notes.pop(slot, None)
        self._names += names
        self._slots.update(zip(names, range(first, end), strict=True))
        for kind, notes in block.notes.items():
            for name, note in notes.items():
                self._notes.setdefault(self._slots[name], {})[kind] = note
        for name, site in block.notes.get("site", {}).items():
            self._at_site[site].append(self._slots[name])
        for name, units in block.notes.get("units", {}).items() if self.sites else ():
            for unit in units:
                self._at_site[unit["site"]].append(self._slots[name])
        ranked = self._rows[first:middle]
        ranked["time"], ranked["eligible"], ranked["keys"] = block.since, block.eligible, block.keys
        self._status[first:middle] = ranked_statuses(block.eligible, self._layout.serving)
        self._status[middle:end] = [_CODES.get(status, _OUTDATED) for _, status, _ in block.others]
        self._rows["time"][middle:end] = [time or 0 for _, _, time in block.others]

    def _list(self, name: str, category: str | None) -> Slots:
        seen, slots = self._sorted.get((name, category), (0, np.zeros(0, np.intp)))
        if seen == len(self._names):
            return slots
        slots = slots[self._status.take(slots) != _OUTDATED]
        new = self._members(name, category, seen)
        if len(new) > min(_MOST_INSERTED, len(slots)):
            slots = self._sort(name, category, np.concatenate([slots, new]))
        elif len(new):
            new = self._sort(name, category, new)
            keys = [self._key(name, category, slot) for slot in new.tolist()]
            slots = np.insert(slots, [self._bisect(name, category, slots, k) for k in keys], new)
        self._sorted[name, category] = len(self._names), slots
        return slots

    def _members(self, name: str, category: str | None, start: int) -> Slots:
        """Finds the slots, from `start`, that belong in a list."""
        status = self._status[start : len(self._names)]
        if name in _CODES:
            slots = np.flatnonzero(status == _CODES[name]) + start
        else:
            noted = np.flatnonzero(status != _OUTDATED) + start
            slots = np.array([n for n in noted.tolist() if self._stands_out(name, n)], np.intp)
        if category is None:
            return slots
        ranked = self._status[slots] == _CODES["waiting"]
        within = ranked & self._rows["eligible"][slots, self._lane(category)]
        within[~ranked] = [
            any(unit["category"] == category for unit in self._units(slot))
            for slot in slots[~ranked].tolist()
        ]
        return slots[np.flatnonzero(within)]

    def _stands_out(self, name: str, slot: int) -> bool:
        if slot not in self._notes:
            return False
        if name == "to_mend":
            return not self._notes[slot].keys().isdisjoint(("missing", "refused"))
        if name == "occupant":
            return name in self._notes[slot]
        if name == "transfers":
            here = self._notes[slot].get("site")
            return any(unit.get("site") not in (None, here) for unit in self._units(slot) if here)
        return any(unit["review_due"] for unit in self._units(slot))

    def _lane(self, category: str | None) -> int:
        return [lane.category for lane in self._layout.lanes].index(category)

    def _columns(self, category: str | None) -> list[int]:
        columns = self._layout.lanes[self._lane(category)].columns
        return [*(column.index for column in columns), self._layout.width - 1]

    def _sort(self, name: str, category: str | None, slots: Slots) -> Slots:
        if name == "waiting":
            keys = self._rows["keys"][slots][:, self._columns(category)]
            return slots[best_first(keys)]
        return np.array(sorted(slots.tolist(), key=lambda n: self._key(name, category, n)), np.intp)

    def _key(self, name: str, category: str | None, slot: int) -> tuple[Any, ...]:
        if name == "waiting":
            return *self._rows["keys"][slot, self._columns(category)].tolist(), self._names[slot]
        time = int(self._rows["time"][slot])
        if units := self._units(slot):
            time = units[0]["expires_at"] or units[0]["given_at"]
        return -time if name in _LATEST_FIRST else time, self._names[slot]

    def _bisect(self, name: str, category: str | None, slots: Slots, key: tuple[Any, ...]) -> int:
        places = range(len(slots))
        return bisect_right(places, key, key=lambda n: self._key(name, category, slots.item(n)))

    def _units(self, slot: int) -> list[dict[str, Any]]:
        units: list[dict[str, Any]] = self._notes.get(slot, {}).get("units", [])
        return units

    def _row(self, slot: int, category: str | None) -> dict[str, Any]:
        time, eligible, keys = self._rows[slot].item()
        status, notes = STATUSES[self._status[slot]], self._notes.get(slot, {})
        lacks = dict.fromkeys(notes.get("missing", ())) | notes.get("refused", {})
        ranked = status == "waiting"
        columns = self._layout.lanes[self._lane(category)].columns if ranked else []
        within = zip(self.categories, eligible.tolist(), strict=False)
        until, outdated = notes.get("in_transit_until"), notes.get("outdated", {})
        where = {
            "site": notes.get("site"),
            "reach": notes.get("reach", []),
            "in_transit_until": until and to_text(until),
        }
        return {
            "patient": self._names[slot],
            "status": status,
            "since": None if status in (*HOLDING, "not_arrived") else to_text(time),
            "ended_by": notes.get("ended_by"),
            "occupant": "occupant" in notes,
            "rank": None,
            "values": {
                column.name: _value(column, float(keys[column.index])) for column in columns
            },
            "categories": [name for name, inside in within if inside and ranked],
            "units": [
                unit
                | {name: unit[name] and to_text(unit[name]) for name in ("given_at", "expires_at")}
                for unit in self._units(slot)
            ],
            "missing": [
                {"attribute": name, "refused": why}
                | ({"outdated": to_text(outdated[name])} if name in outdated else {})
                for name, why in lacks.items()
            ],
            **({"shown": notes["shown"]} if "shown" in notes else {}),
            "merged": notes.get("merged", []),
            **(where if self.sites else {}),
        }


def _value(column: Column, key: float) -> Value | None:
    """Recovers the value that a sort key was made from."""
    if math.isinf(key):
        return None
    number = column.sign * key + 0.0
    if column.texts:
        return column.texts[int(number)]
    match column.type:
        case "arrival":
            return to_text(int(number))
        case "date":
            return str(date.fromordinal(int(number)))
        case "boolean":
            return bool(number)
        case "integer":
            return int(number)
    return number
