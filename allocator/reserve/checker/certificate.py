"""A proof, in a few passes over arrays, that a matching is SCU's and so meets every axiom.

A place is a category or, after them all, that of the unserved. A set of places is an integer with a
bit for each. Any better matching is reached by a chain of moves that enters no place twice, so it
is enough to know where each place could send somebody.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from allocator.reserve.checker.evidence import members
from allocator.reserve.system import ReserveSystem


def is_scu(system: ReserveSystem, positions: Sequence[NDArray[np.intp]]) -> bool:
    """Whether SCU serves just these positions of each priority, in order of precedence.

    The patients must be small numbers, from 0, in arrays. It names no violation: `check` does.
    """
    categories, unserved = system.precedence, len(system.categories)
    priorities = [np.asarray(category.priority, dtype=np.intp) for category in categories]
    holders = np.asarray(system.holders, dtype=np.intp)
    patients = 1 + max(int(listed.max(initial=0)) for listed in (holders, *priorities))
    place = np.full(patients, unserved, dtype=np.uint8)
    options = np.full(patients, 1 << unserved, dtype=np.min_scalar_type(1 << unserved))
    options[holders] = 0
    served, spare, preferential = [], 0, 0
    for index, (category, chosen) in enumerate(zip(categories, positions, strict=True)):
        if len(chosen) > category.units or (np.diff(chosen, prepend=-1) <= 0).any():
            return False
        served.append(priorities[index].take(chosen))
        place[served[index]] = index
        options[priorities[index]] |= 1 << index
        spare |= (len(chosen) < category.units) << index
        preferential |= category.preferential << index
    left_out = options[place == unserved]
    if len(left_out) + sum(map(len, served)) != patients or (left_out >> unserved == 0).any():
        return False

    exits = [_exits(options.take(who), at) for who, at in zip(served, positions, strict=True)]
    onward = [found[-1][1] if found else 0 for found in exits]
    onward.append(int(np.bitwise_or.reduce(left_out)))
    everywhere = (2 << unserved) - 1
    more_served = _reach(1 << unserved, onward) & spare
    if more_served or _reach(everywhere ^ preferential, onward) & preferential & spare:
        return False

    # With a spare unit a category can take one more, while another of its kind gives one up.
    for index in members(spare):
        kind = preferential if categories[index].preferential else ~preferential
        siblings = kind & everywhere >> 1
        onward[index] |= siblings
        exits[index].insert(0, (len(priorities[index]), siblings))
    for index, priority in enumerate(priorities):
        # The earlier categories have been shown to be right, so no chain goes through them.
        onward[index] = 0
        enters_above, reached = [0] * (unserved + 1), (2 << index) - 1
        for position, places in exits[index]:
            for other in members(further := _reach(places & ~reached, onward) & ~reached):
                enters_above[other] = position
            reached |= further
        if (np.arange(len(priority)) < np.array(enters_above).take(place.take(priority))).any():
            return False
    return True


def _exits(options: NDArray[np.integer], positions: NDArray[np.intp]) -> list[tuple[int, int]]:
    """Going up a category's patients, return each position that adds to where they can be sent."""
    if not len(options):
        return []
    so_far = np.bitwise_or.accumulate(options[::-1])
    steps = [0, *(np.flatnonzero(so_far[1:] != so_far[:-1]) + 1).tolist()]
    return [(positions.item(-1 - step), so_far.item(step)) for step in steps]


def _reach(places: int, onward: Sequence[int]) -> int:
    reached = 0
    while frontier := places & ~reached:
        reached |= frontier
        for place in members(frontier):
            places |= onward[place]
    return reached
