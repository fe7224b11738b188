"""Sequential category updating (SCU), exactly, on the compact flow network.

Call a matching optimal if it serves the most patients possible and also gives the most units
possible through preferential categories, and serves every holder, which costs neither maximum. Go
through the categories in order of precedence, and through each one's patients best first. Fix a
patient to the category if some optimal matching does so and keeps everyone fixed so far. The result
is unique.

The definition asks for a flow problem for each patient and category. Here one optimal flow is kept
throughout, and candidates are fixed in blocks: if a block can be fixed together, going one by one
would accept all of it. Each block that stops short puts another category out of reach for good, so
a category needs at most about as many blocks as there are categories. Patients are touched only by
array operations; the rest of the work grows with the number of groups.
"""

import numpy as np
from numpy.typing import NDArray

from allocator.reserve.flow import CompactFlow
from allocator.reserve.groups import group_patients
from allocator.reserve.holders import require_room_for_holders
from allocator.reserve.matching import Positions
from allocator.reserve.sites.rule import scu_with_sites
from allocator.reserve.system import ReserveSystem


def scu(system: ReserveSystem) -> list[Positions]:
    """Return whom each category serves, in order of precedence."""
    if system.sites:
        return scu_with_sites(system)
    categories = system.precedence
    # Below the total of all units, only a holder can be served while someone higher is not.
    depth = None if len(system.holders) else sum(category.units for category in categories)
    groups = group_patients([*(c.priority[:depth] for c in categories), system.holders])
    flow = CompactFlow(categories, groups)
    if not flow.serve_holders():
        require_room_for_holders(system)
    waiting = np.ones(len(groups.group_of), dtype=np.bool_)
    served = []
    for category, priority in enumerate(groups.priorities[:-1]):
        candidates = np.flatnonzero(waiting.take(priority))
        candidate_groups = groups.group_of.take(priority.take(candidates))
        positions = _serve(flow, category, candidates, candidate_groups)
        waiting[priority.take(positions)] = False
        served.append(positions)
    return served


def _serve(
    flow: CompactFlow, category: int, candidates: Positions, groups: NDArray[np.unsignedinteger]
) -> Positions:
    """Fix to `category` each candidate in turn who can be, given their groups, and return them."""
    served = [candidates[:0]]
    room = flow.room(category)
    while room and len(candidates):
        blocked = flow.blocked(category)
        if blocked.any():
            remaining = (~blocked).take(groups).nonzero()[0]
            candidates, groups = candidates.take(remaining), groups.take(remaining)
        length = _fix_prefix(flow, category, groups[:room], len(blocked))
        served.append(candidates[:length])
        candidates, groups = candidates[length:], groups[length:]
        room -= length
    return np.concatenate(served)


def _fix_prefix(
    flow: CompactFlow, category: int, block: NDArray[np.unsignedinteger], group_count: int
) -> int:
    """Fix the longest prefix of `block` that can be fixed together, and return its length.

    A failed attempt leaves a minimum cut, which says how many members of the blocked groups fit.
    Ending the block just before the first one too many takes far fewer attempts than bisection.
    """
    shortfall = np.bincount(block, minlength=group_count)
    while True:
        wanted = _positive(shortfall)
        flow.fix(category, wanted)
        if not wanted:
            return len(block)
        contenders = np.flatnonzero(flow.blocked(category).take(block))
        length = contenders[-sum(wanted.values())]
        shortfall = -np.bincount(block[length:], minlength=group_count)
        shortfall[list(wanted)] += list(wanted.values())
        flow.release(category, _positive(-shortfall))
        block = block[:length]


def _positive(counts: NDArray[np.intp]) -> dict[int, int]:
    (groups,) = (counts > 0).nonzero()
    return dict(zip(groups.tolist(), counts[groups].tolist(), strict=True))
