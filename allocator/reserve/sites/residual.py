"""A flow network that is kept as its residual capacities, and changed by sending more flow."""

from collections.abc import Iterator
from itertools import pairwise

Amounts = dict[int, int]
"""A positive number for each of some nodes."""


class Residual:
    def __init__(self, nodes: int) -> None:
        self.nodes = set(range(nodes))
        self._room: list[Amounts] = [{} for _ in range(nodes)]
        """How much more each node can send to each of its neighbours."""
        self._neighbours: list[set[int]] = [set() for _ in range(nodes)]

    def join(self, tail: int, head: int, capacity: int) -> None:
        if capacity:
            self._room[tail][head] = capacity
            self._neighbours[tail].add(head)
            self._neighbours[head].add(tail)

    def send(self, excess: Amounts, wanted: Amounts, within: set[int] | None = None) -> set[int]:
        """Send as much of `excess` as possible to the nodes that want it, by Dinic's method.

        What was sent is taken out of both. If some of each is left, the result holds the nodes that
        the excess can still reach. No path leaves `within`.
        """
        while excess and wanted:
            levels = list(self._search(excess, wanted, self.nodes if within is None else within))
            sinks = [(d, node) for d, level in enumerate(levels) for node in wanted.keys() & level]
            if not sinks:
                return set().union(*levels)
            tails: dict[int, list[int]] = {}
            for depth, sink in sinks:
                while sink in wanted and (path := self._path(sink, depth, levels, tails)):
                    self._push(path, excess, wanted)
                    if path[-1] not in excess:
                        levels[0].remove(path[-1])
                if not excess:
                    break
        return set()

    def _search(self, excess: Amounts, wanted: Amounts, within: set[int]) -> Iterator[set[int]]:
        """Yield the nodes at each distance from the excess, until all that want some are found."""
        level, unseen = set(excess), within.difference(excess)
        while level:
            yield level
            if unseen.isdisjoint(wanted):
                return
            level = unseen & set().union(*map(self._room.__getitem__, level))
            unseen -= level

    def _path(
        self, sink: int, depth: int, levels: list[set[int]], tails: dict[int, list[int]]
    ) -> list[int]:
        """Walk back from a sink to some excess, and take each dead end out of its level.

        `tails` keeps, for each node that has been visited, the steps back that are still untried.
        """
        path, room = [sink] if sink in levels[depth] else [], self._room
        while path and len(path) <= depth:
            head, nearer = path[-1], levels[depth - len(path)]
            if head not in tails:
                tails[head] = list(self._neighbours[head] & nearer)
            untried = tails[head]
            while untried and (head not in room[untried[-1]] or untried[-1] not in nearer):
                untried.pop()
            if untried:
                path.append(untried[-1])
            else:
                levels[depth + 1 - len(path)].remove(path.pop())
        return path

    def _push(self, path: list[int], excess: Amounts, wanted: Amounts) -> None:
        room, amount = self._room, min(excess[path[-1]], wanted[path[0]])
        for head, tail in pairwise(path):
            if room[tail][head] < amount:
                amount = room[tail][head]
        for head, tail in pairwise(path):
            _take(room[tail], head, amount)
            room[head][tail] = room[head].get(tail, 0) + amount
        _take(excess, path[-1], amount)
        _take(wanted, path[0], amount)


def _take(amounts: Amounts, node: int, amount: int) -> None:
    if amounts[node] == amount:
        del amounts[node]
    else:
        amounts[node] -= amount
