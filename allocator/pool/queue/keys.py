"""The waiting patients' sort keys, in arrays, so that a round reads only each lane's front."""

import itertools
from array import array
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic_core import from_json, to_json

from allocator.policy.ranking import Ranking, Standing
from allocator.policy.sites import Reach
from allocator.pool.queue.reaches import Reaches
from allocator.pool.queue.sorting import best_first

_MOST_UNWRITTEN = 4_096
_STRIDE = 64
_BLOCK = 2_000
"""The rows in one block of an index, which never holds up the worker's other threads for long."""


class Front(NamedTuple):
    """The first patients of one lane, best first."""

    patients: list[str]
    keys: NDArray[np.float64]
    """The lane's sort keys, with a row for each patient."""


class SortKeys:
    """Has a row for each ranked patient. A patient who leaves frees a row for the next."""

    def __init__(self, ranking: Ranking) -> None:
        self._lanes = ranking.lanes
        self._rows: dict[str, int] = {}
        self._patients: list[str] = []
        self._vacant: list[int] = []
        self._keys = np.zeros((ranking.width, 0))
        self._eligible = np.zeros((len(ranking.lanes), 0), dtype=bool)
        self._since = array("q")
        self._reaches = Reaches()
        self._reach = np.zeros((1 if ranking.policy.sites else 0, 0), dtype=np.int32)
        """The number of each row's reach. In a pool without sites, it has no line."""
        self._nowhere = Standing((False,) * len(ranking.lanes), (0.0,) * ranking.width)
        # NumPy is slow for one row and fast for many, so rows are written in blocks.
        self._unwritten: dict[int, Standing] = {}

    def __len__(self) -> int:
        return len(self._rows)

    def __contains__(self, patient: str) -> bool:
        return patient in self._rows

    def __iter__(self) -> Iterator[str]:
        return iter(self._rows)

    def put(self, patient: str, standing: Standing, since: int = 0) -> None:
        row = self._rows.get(patient)
        if row is None:
            if not self._vacant:
                self._vacant.append(len(self._patients))
                self._patients.append("")
                self._since.append(0)
            row = self._rows[patient] = self._vacant.pop()
            self._patients[row] = patient
        self._unwritten[row], self._since[row] = standing, since
        if len(self._unwritten) >= _MOST_UNWRITTEN:
            self._write()

    def discard(self, patient: str) -> None:
        row = self._rows.pop(patient, None)
        if row is not None:
            self._vacant.append(row)
            self._patients[row] = ""
            self._unwritten[row] = self._nowhere

    def standing(self, patient: str) -> Standing:
        self._write()
        row = self._rows[patient]
        eligible, keys = self._eligible[:, row].tolist(), self._keys[:, row].tolist()
        return Standing(tuple(eligible), tuple(keys), *self.reaches([patient]))

    def reaches(self, patients: Sequence[str]) -> list[Reach]:
        """Returns each patient's reach, or nothing in a pool without sites."""
        self._write()
        numbers = self._reach[0].take(self._rows_of(patients)).tolist() if len(self._reach) else ()
        return list(map(self._reaches.listed.__getitem__, numbers))

    def standings(self, patients: Sequence[str]) -> tuple[NDArray[np.bool_], NDArray[np.float64]]:
        """Returns the lanes that some patients are in, and their keys, with a row for each."""
        self._write()
        rows = self._rows_of(patients)
        return self._eligible[:, rows].T, self._keys[:, rows].T

    def ranks(self, patients: Sequence[str]) -> NDArray[np.int32]:
        """Returns each patient's rank from 1, with a row for each lane. It is 0 outside a lane."""
        self._write()
        count = len(self._patients)
        ranks = np.zeros((len(self._lanes), count), np.int32)
        # Lanes that have the same columns are sorted once.
        ordered = {c: best_first(self._keys[list(c), :count].T) for c in set(self._lanes)}
        for rank, members, columns in zip(ranks, self._eligible, self._lanes, strict=True):
            best = ordered[columns][members[ordered[columns]]]
            rank[best] = np.arange(1, len(best) + 1)
        return ranks[:, self._rows_of(patients)]

    def since(self, patients: Sequence[str]) -> list[int]:
        """Returns the time of the arrival that gives each patient their place."""
        return [self._since[self._rows[patient]] for patient in patients]

    def sizes(self, sites: Iterable[str] | None = None) -> list[int]:
        """Counts the patients in each lane, or only those who can reach one of some sites."""
        self._write()
        lanes = self._eligible if sites is None else self._eligible[:, self._reaching(sites)]
        return [int(np.count_nonzero(lane)) for lane in lanes]

    def count_ahead(self, lane: int, key: Sequence[float], site: str | None = None) -> int:
        """Counts those in a lane who stand ahead of a key, or only those who can reach a site."""
        self._write()
        (first, *columns), members = self._lanes[lane], self._eligible[lane]
        rows = ((self._keys[first] <= key[0]) & members).nonzero()[0]
        if site is not None:
            rows = np.intersect1d(rows, self._reaching([site]), assume_unique=True)
        ahead = 0
        for column, own in zip((first, *columns), key, strict=True):
            values = self._keys[column].take(rows)
            ahead, rows = ahead + int(np.count_nonzero(values < own)), rows[values == own]
        return ahead

    def count_at_sites(self, counted: NDArray[np.bool_]) -> Counter[str]:
        """Counts, by the site where each is, the patients of the rows that are marked."""
        counts = Counter[str]()
        for number, count in enumerate(np.bincount(self._reach[0][counted]).tolist()):
            counts[self._reaches.listed[number].home] += count
        return counts

    def eligible(self) -> NDArray[np.bool_]:
        """Says which lanes each row is in, without copying. A vacant row is in none."""
        self._write()
        return self._eligible.T

    def front(self, lane: int, count: int) -> Front:
        """Finds the first `count` patients of a lane, without sorting the rest."""
        return self.fronts([lane], count)[lane]

    def fronts(self, lanes: Sequence[int], count: int) -> list[Front]:
        """Finds the fronts of several lanes, in one pass for those that begin with the same key.

        The result has a front for every lane, and those that were not asked for are empty.
        """
        self._write()
        fronts = [Front([], np.zeros((0, len(columns)))) for columns in self._lanes]
        for first in {self._lanes[lane][0] for lane in lanes if count}:
            column, alike = self._keys[first], [o for o in lanes if self._lanes[o][0] == first]
            # Whoever is behind `count` of a sample is not in the front, and that is nearly all.
            sample = np.where(self._eligible[alike, ::_STRIDE], column[::_STRIDE], np.inf)
            ample = sample.shape[1] >= count
            bound = np.partition(sample, count - 1)[:, count - 1].max() if ample else np.inf
            rows = (column <= bound).nonzero()[0]
            for lane in alike:
                fronts[lane] = self._best(
                    rows.compress(self._eligible[lane].take(rows)), lane, count
                )
        return fronts

    def fronts_at(self, lanes: Sequence[int], free: Mapping[str, int]) -> list[Front]:
        """Finds those in several lanes who could have one of the free units of some sites.

        Among the patients who can reach just the same of those sites, it takes the first of each
        lane: one more than those sites have units.
        """
        self._write()
        fronts = [Front([], np.zeros((0, len(columns)))) for columns in self._lanes]
        part_of, parts = self._reaches.parts(free)
        rows = np.flatnonzero((part_of > 0).take(self._reach[0]))
        own = part_of.take(self._reach[0].take(rows))
        ends = np.cumsum(np.bincount(own, minlength=len(parts))).tolist()
        rows = rows.take(own.argsort(kind="stable"))
        members = [
            (rows[start:end], sum(map(free.__getitem__, sites)) + 1)
            for start, end, sites in zip(ends, ends[1:], parts[1:], strict=False)
        ]
        for lane in lanes if members else ():
            inside = self._eligible[lane]
            best = [self._narrow(r.compress(inside.take(r)), lane, count) for r, count in members]
            fronts[lane] = self._sorted(np.concatenate(best), lane)
        return fronts

    def _reaching(self, sites: Iterable[str]) -> NDArray[np.intp]:
        """Finds the rows of the patients who can reach one of some sites."""
        return np.flatnonzero((self._reaches.parts(sites)[0] > 0).take(self._reach[0]))

    def _best(self, rows: NDArray[np.intp], lane: int, count: int) -> Front:
        return self._sorted(self._narrow(rows, lane, count), lane, count)

    def _narrow(self, rows: NDArray[np.intp], lane: int, count: int) -> NDArray[np.intp]:
        """Narrows the rows down to the best `count`, a key at a time, without sorting them."""
        columns = [self._keys[column] for column in self._lanes[lane]]
        chosen, wanted = [], count
        for column in columns:
            if len(rows) <= wanted:
                break
            values = column.take(rows)
            last = np.partition(values, wanted - 1)[wanted - 1]
            chosen.append(rows[values < last])
            wanted -= len(chosen[-1])
            rows = rows[values == last]
        return np.concatenate([*chosen, rows])

    def _sorted(self, rows: NDArray[np.intp], lane: int, count: int | None = None) -> Front:
        keys = np.array([self._keys[column][rows] for column in self._lanes[lane]]).T
        best = best_first(keys)[:count]
        return Front([self._patients[row] for row in rows[best].tolist()], keys[best])

    def dump(self) -> Iterator[bytes]:
        """Yields the reaches, and then all the rows in blocks, the vacant ones included."""
        self._write()
        yield to_json(self._reaches.listed)
        for start in range(0, len(self._patients), _BLOCK):
            names = self._patients[start : start + _BLOCK]
            span = slice(start, start + len(names))
            rows = np.empty(len(names), self._row_type())
            rows["eligible"], rows["keys"] = self._eligible[:, span].T, self._keys[:, span].T
            rows["since"], rows["reach"] = self._since[span], self._reach[:, span].T
            yield to_json(names) + b"\t" + rows.tobytes()

    def restore(self, blocks: Iterator[bytes]) -> None:
        """Reads what `dump` wrote. There must be no patients yet."""
        for home, sites in from_json(next(blocks)):
            self._reaches.number(Reach(home, tuple(sites)))
        parts = [np.empty(0, self._row_type())]
        for block in blocks:
            names, _, raw = block.partition(b"\t")
            self._patients += from_json(names, cache_strings=False)
            parts.append(np.frombuffer(raw, parts[0].dtype))
        rows = np.concatenate(parts)
        self._eligible, self._keys = rows["eligible"].T.copy(), rows["keys"].T.copy()
        self._reach = rows["reach"].T.copy()
        self._since = array("q", rows["since"].astype(np.int64).tobytes())
        self._rows = dict(zip(self._patients, itertools.count()))
        if self._rows.pop("", None) is not None:
            self._vacant = [row for row, name in enumerate(self._patients) if not name]

    def _rows_of(self, patients: Sequence[str]) -> NDArray[np.intp]:
        return np.fromiter(map(self._rows.__getitem__, patients), np.intp, len(patients))

    def _row_type(self) -> np.dtype[np.void]:
        arrays = {"eligible": self._eligible, "keys": self._keys, "reach": self._reach}
        fields = [(n, one.dtype.newbyteorder("<"), (len(one),)) for n, one in arrays.items()]
        return np.dtype([*fields, ("since", "<i8")])

    def _write(self) -> None:
        if not self._unwritten:
            return
        short = len(self._patients) - self._keys.shape[1]
        if short > 0:
            room = ((0, 0), (0, short + len(self._patients) // 4))
            self._keys, self._eligible = np.pad(self._keys, room), np.pad(self._eligible, room)
            self._reach = np.pad(self._reach, room)
        rows = list(self._unwritten)
        self._eligible[:, rows] = np.array([s.eligible for s in self._unwritten.values()]).T
        self._keys[:, rows] = np.array([s.keys for s in self._unwritten.values()]).T
        if len(self._reach):
            self._reach[0, rows] = [self._reaches.number(s.reach) for s in self._unwritten.values()]
        self._unwritten.clear()
