"""The waiting patients' sort keys, in arrays, so that a round reads only each order's front."""

import itertools
from array import array
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic_core import from_json, to_json

from allocator.policy.ranking import Ranking, Standing

_MOST_UNWRITTEN = 4_096
_STRIDE = 64


class Front(NamedTuple):
    """The first patients of one order, best first."""

    patients: list[str]
    keys: NDArray[np.float64]
    """A row for each patient."""


class Queue:
    def __init__(self, ranking: Ranking) -> None:
        self._orders = ranking.orders
        self._rows: dict[str, int] = {}
        self._patients: list[str] = []
        self._vacant: list[int] = []
        self._keys = np.zeros((ranking.width, 0))
        self._eligible = np.zeros((len(ranking.orders), 0), dtype=bool)
        self._since = array("q")
        self._nowhere = Standing((False,) * len(ranking.orders), (0.0,) * ranking.width)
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
        """A row for each patient: the orders that they are in, and their keys."""
        self._write()
        rows = np.fromiter(map(self._rows.__getitem__, patients), np.intp, len(patients))
        return self._eligible[:, rows].T, self._keys[:, rows].T

    def since(self, patients: Sequence[str]) -> list[int]:
        """The arrival that gives each their place."""
        return [self._since[self._rows[patient]] for patient in patients]

    def sizes(self) -> list[int]:
        """How many patients each order has."""
        self._write()
        return [int(np.count_nonzero(order)) for order in self._eligible]

    def count_in(self, orders: Sequence[int]) -> int:
        """Counts the patients who are in at least one of the orders."""
        self._write()
        return int(np.count_nonzero(self._eligible[list(orders)].any(axis=0)))

    def front(self, order: int, count: int) -> Front:
        """The first `count` of an order, found without sorting the rest."""
        return self.fronts([order], count)[order]

    def fronts(self, orders: Sequence[int], count: int) -> list[Front]:
        """The same for several, with one pass for those that begin with the same key.

        There is a front for every order, and the others are empty.
        """
        self._write()
        fronts = [Front([], np.zeros((0, len(columns)))) for columns in self._orders]
        for first in {self._orders[order][0] for order in orders if count}:
            column, alike = self._keys[first], [o for o in orders if self._orders[o][0] == first]
            # Whoever is behind `count` of a sample is not in the front, and that is nearly all.
            sample = np.where(self._eligible[alike, ::_STRIDE], column[::_STRIDE], np.inf)
            ample = sample.shape[1] >= count
            bound = np.partition(sample, count - 1)[:, count - 1].max() if ample else np.inf
            rows = (column <= bound).nonzero()[0]
            for order in alike:
                fronts[order] = self._best(
                    rows.compress(self._eligible[order].take(rows)), order, count
                )
        return fronts

    def _best(self, rows: NDArray[np.intp], order: int, count: int) -> Front:
        columns = [self._keys[column] for column in self._orders[order]]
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
        keys = np.array([column[rows] for column in columns])
        best = np.lexsort(keys[::-1])[:count]
        return Front([self._patients[row] for row in rows[best].tolist()], keys.T[best])

    def dump(self, size: int) -> Iterator[bytes]:
        """In blocks of so many rows, vacant ones included."""
        self._write()
        for start in range(0, len(self._patients), size):
            names = self._patients[start : start + size]
            span = slice(start, start + len(names))
            rows = np.empty(len(names), self._row_type())
            rows["eligible"], rows["keys"] = self._eligible[:, span].T, self._keys[:, span].T
            rows["since"] = self._since[span]
            yield to_json(names) + b"\t" + rows.tobytes()

    def restore(self, blocks: Iterable[bytes]) -> None:
        """Into an empty queue."""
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
