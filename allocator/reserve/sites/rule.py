"""SCU with sites, exactly.

A matching counts only if its patients can all be placed: each at a site in their reach, and no site
over its units. That is still one flow. It runs from the source through sites, reaches, groups and
categories to a preferential and an open node, where a group is everybody with one eligibility and
one reach. A patient is fixed to a category and never to a site, so the order of the sites has no
effect on who is served.

To fix a patient is to send one unit from the category to their group, in the residual network of an
optimal flow. The sets that a category can take in this way form a matroid.
"""

from collections import Counter
from itertools import count

import numpy as np
from numpy.typing import NDArray

from allocator.reserve.groups import Groups, group_patients
from allocator.reserve.holders import require_room_for_holders
from allocator.reserve.sites.residual import Amounts, Residual
from allocator.reserve.system import PatientList, ReserveSystem, reaches_in

Numbers = NDArray[np.intp]
_SOURCE, _OPEN, _PREFERENTIAL, _FIRST_CATEGORY = range(4)


def scu_with_sites(system: ReserveSystem) -> list[Numbers]:
    """Return the positions in its priority that each category serves, in order of precedence."""
    listed = [*(category.priority for category in system.precedence), system.holders]
    by_eligibility = group_patients(listed)
    priorities = by_eligibility.priorities[:-1]
    network, group_of = _optimal_flow(
        system, by_eligibility, _reach_numbers(system, listed, by_eligibility)
    )
    waiting = np.ones(len(group_of), dtype=np.bool_)
    served = []
    for index, (category, priority) in enumerate(zip(system.precedence, priorities, strict=True)):
        candidates = np.flatnonzero(waiting.take(priority))
        groups = group_of.take(priority.take(candidates))
        units = {_FIRST_CATEGORY + index: min(category.units, len(groups))}
        served.append(candidates.take(_choose(network, units, groups)))
        waiting[priority.take(served[-1])] = False
    return served


def _reach_numbers(system: ReserveSystem, listed: list[PatientList], groups: Groups) -> Numbers:
    """Return the index of each patient number's reach."""
    integers = all(isinstance(patients, np.ndarray) or not patients for patients in listed)
    patient_of = np.zeros(len(groups.group_of), dtype=np.int64 if integers else object)
    for patients, numbers in zip(listed, groups.priorities, strict=True):
        patient_of[numbers] = patients
    return np.fromiter(reaches_in(system).numbers(patient_of.tolist()), np.intp, len(patient_of))


def _optimal_flow(
    system: ReserveSystem, by_eligibility: Groups, reach_of: Numbers
) -> tuple[Residual, Numbers]:
    """Return the network with an optimal flow on it, and the node of each number's group."""
    categories, reaches = system.precedence, reaches_in(system).distinct
    pairs, group_of, sizes = np.unique(
        by_eligibility.group_of.astype(np.intp) * len(reaches) + reach_of,
        return_inverse=True,
        return_counts=True,
    )
    sites = dict(zip(system.sites or (), count(_FIRST_CATEGORY + len(categories)), strict=False))
    first_reach = _FIRST_CATEGORY + len(categories) + len(sites)
    first_group = first_reach + len(reaches)
    network, ample = Residual(first_group + len(pairs)), len(reach_of) + 1
    for node, category in enumerate(categories, _FIRST_CATEGORY):
        network.join(node, _PREFERENTIAL if category.preferential else _OPEN, category.units)
    for name, units in (system.sites or {}).items():
        network.join(_SOURCE, sites[name], units)
    for node, reach in enumerate(reaches, first_reach):
        for name in reach:
            network.join(sites[name], node, ample)
    # Nothing joins holders to their reach, so that no path can take their units away.
    unplaced: Counter[int] = Counter()
    unserved: Amounts = {}
    for node, pair, members in zip(count(first_group), pairs.tolist(), sizes.tolist()):
        mask = by_eligibility.eligibility.item(pair // len(reaches))
        home = first_reach + pair % len(reaches)
        for index in range(len(categories)):
            network.join(node, _FIRST_CATEGORY + index, ample * (mask >> index & 1))
        if mask >> len(categories):
            unplaced[home], unserved[node] = unplaced[home] + members, members
        else:
            network.join(home, node, members)
    ends = {_OPEN: ample, _PREFERENTIAL: ample}
    network.send(unserved, ends)
    network.send({_SOURCE: ample}, unplaced)
    if unserved or unplaced:
        require_room_for_holders(system)
    # A holder who went to an open category may be able to go to a preferential one.
    in_open = {_OPEN: ample - ends[_OPEN]} if ends[_OPEN] < ample else {}
    network.send({_SOURCE: ample, **in_open}, {_PREFERENTIAL: ample})
    network.send({_SOURCE: ample}, {_OPEN: ample})
    return network, first_group + group_of


def _choose(network: Residual, units: Amounts, groups: Numbers) -> Numbers:
    """Fix each candidate in turn who can be, given their groups, and return their indices.

    It tries as many of the first candidates as there are units. If they do not all fit, a minimum
    cut parts the network. Those on its near side are fixed, and the units that are left go on to
    later candidates there. What crossed the cut is all that the far side can ever have, so it is
    shared out again among the candidates there, as a smaller problem of the same kind.
    """
    chosen = [groups[:0]]
    problems: list[tuple[Amounts, Numbers, set[int]]]
    problems = [(units, np.arange(len(groups)), network.nodes)]
    while problems:
        excess, candidates, within = problems.pop()
        room = sum(excess.values())
        first, later = candidates[:room], candidates[room:]
        asked = Counter(groups.take(first).tolist())
        wanted = dict(asked)
        near = network.send(excess, wanted, within)
        if not wanted:
            chosen.append(first)
            continue
        is_near = np.zeros(len(network.nodes), dtype=np.bool_)
        is_near[list(near)] = True
        fits = is_near.take(groups.take(first))
        chosen.append(first[fits])
        problems.append((excess, later[is_near.take(groups.take(later))], near))
        sent = {g: n - wanted.get(g, 0) for g, n in asked.items() if g not in near}
        if crossed := {group: amount for group, amount in sent.items() if amount}:
            problems.append((crossed, first[~fits], within.difference(near)))
    return np.sort(np.concatenate(chosen))
