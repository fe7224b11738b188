"""A flow network that is kept as its residual capacities, and changed by sending more flow."""

from collections import defaultdict
from collections.abc import Collection

Amounts = dict[int, int]
"""A positive number for each of some nodes."""


class Residual:
    def __init__(self, nodes: int) -> None:
        self.room: list[Amounts] = [{} for _ in range(nodes)]
        """How much more each node can send to each of its neighbours."""
        self.nodes = set(range(nodes))

    def join(self, tail: int, head: int, capacity: int) -> None:
        if capacity:
            self.room[tail][head] = capacity

    def send(
        self, excess: Amounts, wanted: Amounts, within: set[int] | None = None
    ) -> Collection[int]:
        """Send as much of `excess` as possible to the nodes that want it, by Dinic's method.

        What was sent is taken out of both. If some of each is left, the result holds the nodes that
        the excess can still reach. No path leaves `within`.
        """
        within = self.nodes if within is None else within
        while excess and wanted:
            before = self._search(excess, wanted, within)
            if not (sinks := [node for node in before if node in wanted]):
                return before.keys()
            for sink in sinks:
                while excess and sink in wanted and (path := self._path(sink, before, excess)):
                    self._push(path, excess, wanted)
        return ()

    def _search(self, excess: Amounts, wanted: Amounts, within: set[int]) -> dict[int, list[int]]:
        """Return each node in reach, nearest first, with those that are one step nearer to it.

        It stops early once it has found every node that wants something.
        """
        before: dict[int, list[int]] = {node: [] for node in excess}
        level, room, unseen = list(before), self.room, within.difference(before)
        while level and not unseen.isdisjoint(wanted):
            following: dict[int, list[int]] = defaultdict(list)
            for tail in level:
                for head in room[tail]:
                    if head in unseen:
                        following[head].append(tail)
            before.update(following)
            unseen.difference_update(level := list(following))
        return before

    def _path(self, sink: int, before: dict[int, list[int]], excess: Amounts) -> list[int]:
        """Walk back from a sink to some excess, and forget each step that leads nowhere."""
        path, room = [sink], self.room
        while (head := path[-1]) not in excess:
            tails = before[head]
            while tails and head not in room[tails[-1]]:
                tails.pop()
            if tails:
                path.append(tails[-1])
            elif len(path) == 1:
                return []
            else:
                path.pop()
                before[path[-1]].pop()
        return path

    def _push(self, path: list[int], excess: Amounts, wanted: Amounts) -> None:
        room, steps = self.room, list(zip(path[1:], path, strict=False))
        amount = min(excess[path[-1]], wanted[path[0]], *[room[t][h] for t, h in steps])
        for tail, head in steps:
            _take(room[tail], head, amount)
            room[head][tail] = room[head].get(tail, 0) + amount
        _take(excess, path[-1], amount)
        _take(wanted, path[0], amount)


def _take(amounts: Amounts, node: int, amount: int) -> None:
    if amounts[node] == amount:
        del amounts[node]
    else:
        amounts[node] -= amount
