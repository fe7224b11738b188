"""The waiting patients' sort keys, in arrays, so that a round reads only each lane's front."""

import itertools
from array import array
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic_core import from_json, to_json

from allocator.policy.ranking import Ranking, Standing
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
        return Standing(tuple(self._eligible[:, row].tolist()), tuple(self._keys[:, row].tolist()))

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

    def sizes(self) -> list[int]:
        """Counts the patients in each lane."""
        self._write()
        return [int(np.count_nonzero(lane)) for lane in self._eligible]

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

    def _best(self, rows: NDArray[np.intp], lane: int, count: int) -> Front:
        """Narrows the rows down to the best `count`, a key at a time, and sorts only those."""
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
        rows = np.concatenate([*chosen, rows])
        keys = np.array([column[rows] for column in columns]).T
        best = best_first(keys)[:count]
        return Front([self._patients[row] for row in rows[best].tolist()], keys[best])

    def dump(self) -> Iterator[bytes]:
        """Yields all the rows in blocks, the vacant ones included."""
        self._write()
        for start in range(0, len(self._patients), _BLOCK):
            names = self._patients[start : start + _BLOCK]
            span = slice(start, start + len(names))
            rows = np.empty(len(names), self._row_type())
            rows["eligible"], rows["keys"] = self._eligible[:, span].T, self._keys[:, span].T
            rows["since"] = self._since[span]
            yield to_json(names) + b"\t" + rows.tobytes()

    def restore(self, blocks: Iterable[bytes]) -> None:
        """Reads what `dump` wrote. There must be no patients yet."""
        parts = [np.empty(0, self._row_type())]
        for block in blocks:
            names, _, raw = block.partition(b"\t")
            self._patients += from_json(names, cache_strings=False)
            parts.append(np.frombuffer(raw, parts[0].dtype))
        rows = np.concatenate(parts)
        self._eligible, self._keys = rows["eligible"].T.copy(), rows["keys"].T.copy()
        self._since = array("q", rows["since"].astype(np.int64).tobytes())
        self._rows = dict(zip(self._patients, itertools.count()))
        if self._rows.pop("", None) is not None:
            self._vacant = [row for row, name in enumerate(self._patients) if not name]

    def _rows_of(self, patients: Sequence[str]) -> NDArray[np.intp]:
        return np.fromiter(map(self._rows.__getitem__, patients), np.intp, len(patients))

    def _row_type(self) -> np.dtype[np.void]:
        widths = (len(self._eligible),), (len(self._keys),)
        return np.dtype(
            [("eligible", "?", widths[0]), ("keys", "<f8", widths[1]), ("since", "<i8")]
        )

    def _write(self) -> None:
        if not self._unwritten:
            return
        short = len(self._patients) - self._keys.shape[1]
        if short > 0:
            room = ((0, 0), (0, short + len(self._patients) // 4))
            self._keys, self._eligible = np.pad(self._keys, room), np.pad(self._eligible, room)
        rows = list(self._unwritten)
        self._eligible[:, rows] = np.array([s.eligible for s in self._unwritten.values()]).T
        self._keys[:, rows] = np.array([s.keys for s in self._unwritten.values()]).T
        self._unwritten.clear()
