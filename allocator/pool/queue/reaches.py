"""Numbers the reaches of the waiting patients, since many of them have the same one."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from allocator.policy.sites import Reach


class Reaches:
    def __init__(self) -> None:
        self.listed: list[Reach] = []
        """Each reach, at its number. Number 0 has no site, and is that of a vacant row."""
        self._numbers: dict[Reach, int] = {}
        self._reaching: dict[str, list[int]] = defaultdict(list)
        self.number(Reach("", ()))

    def number(self, reach: Reach | None) -> int:
        if reach is None:
            return 0
        if reach not in self._numbers:
            self._numbers[reach] = len(self.listed)
            for site in reach.sites:
                self._reaching[site].append(len(self.listed))
            self.listed.append(reach)
        return self._numbers[reach]

    def parts(self, sites: Iterable[str]) -> tuple[NDArray[np.int32], list[tuple[str, ...]]]:
        """Sorts the reaches by which of some sites they have.

        It returns each reach's part, and each part's sites. Part 0 has none of them.
        """
        within: dict[int, tuple[str, ...]] = defaultdict(tuple)
        for site in sites:
            for number in self._reaching.get(site, ()):
                within[number] += (site,)
        parts: dict[tuple[str, ...], int] = {(): 0}
        part_of = np.zeros(len(self.listed), dtype=np.int32)
        part_of[list(within)] = [parts.setdefault(own, len(parts)) for own in within.values()]
        return part_of, list(parts)
