"""Smart reverse rejecting (SREV), for systems of the hybrid shape.

That shape is an open category, the preferential categories, and another open category. The open
ones rank everyone by the baseline, and one of the two may be absent.

1. Down the baseline, a patient gets one of the first open units unless the preferential categories
   need them to serve as many as they can.
2. REV shares the preferential units among the others.
3. The last open units go to the best who remain.

The paper cites this rule without defining it. The steps are a reconstruction, and have not been
compared with Aziz and Brandl's text. They cost up to two maximum matchings for each patient.
"""

from collections.abc import Sequence

from allocator.reserve.bipartite import Graph, Pairs, eligibility_graph, maximum_matching, positions
from allocator.reserve.limits import MATCHING_STEPS, require_within
from allocator.reserve.matching import Positions
from allocator.reserve.rules.rev import reject
from allocator.reserve.system import InvalidSystem, Patient, ReserveSystem, as_tuple


def srev(system: ReserveSystem) -> list[Positions]:
    """Return whom each category serves. Raises `InvalidSystem` for another shape or a large one."""
    categories = system.precedence
    if not categories:
        return []
    baseline = _hybrid_baseline(system)
    graph, units = eligibility_graph(system)
    first, last = 0, len(categories) - 1
    reserves: Graph = [graph[i] if c.preferential else () for i, c in enumerate(categories)]
    steps = 2 * len(baseline) * sum(map(len, reserves))
    require_within(MATCHING_STEPS, steps, "srev", "scu, which meets the same axioms")

    pairs: Pairs = {}
    if not categories[first].preferential:
        beneficiaries = len(maximum_matching(reserves, units))
        for patient in baseline:
            if len(pairs) == units[first]:
                break
            without = [[other for other in priority if other != patient] for priority in reserves]
            if len(maximum_matching(without, units)) == beneficiaries:
                pairs[patient], reserves = first, without

    pairs |= maximum_matching(reject(reserves, units, baseline), units)

    if last != first and not categories[last].preferential:
        remaining = [patient for patient in baseline if patient not in pairs]
        pairs |= dict.fromkeys(remaining[: units[last]], last)
    return positions(graph, pairs)


def _hybrid_baseline(system: ReserveSystem) -> Sequence[Patient]:
    """Return the order that the open categories share, having checked the shape."""
    categories = system.precedence
    open_ones = [category for category in categories if not category.preferential]
    if not open_ones:
        raise InvalidSystem("srev needs an open category, first or last: use rev or scu")
    baseline = as_tuple(open_ones[0].priority if system.patients is None else system.patients)
    stages = [category.stage for category in categories if category.stage is not None]
    for category in open_ones:
        where = f"open category {category.name!r}"
        at_an_end = category is categories[0] or category is categories[-1]
        if not at_an_end or stages.count(category.stage or 0) > 1:
            raise InvalidSystem(f"srev needs {where} to come first or last, on its own: use scu")
        if as_tuple(category.priority) != baseline or len(baseline) < len(system.baseline):
            raise InvalidSystem(f"srev needs {where} to rank everyone by the baseline: use scu")
    return baseline
