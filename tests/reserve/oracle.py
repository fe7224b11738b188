"""SCU and the maxima by listing every matching, straight from their definitions."""

from collections import Counter
from itertools import product


def matchings(system):
    """Return every matching that respects eligibility and capacity."""
    options = {}
    for category in system.categories:
        for patient in category.priority:
            options.setdefault(patient, [None]).append(category.name)
    found = []
    for choice in product(*options.values()):
        load = Counter(choice)
        if all(load[category.name] <= category.units for category in system.categories):
            found.append({p: name for p, name in zip(options, choice, strict=True) if name})
    return found


def beneficiaries(system, matching):
    preferential = {category.name for category in system.categories if category.preferential}
    return {patient for patient, name in matching.items() if name in preferential}


def maxima(system, candidates):
    """Return the most patients served and the most beneficiaries, each maximised alone."""
    return max(map(len, candidates)), max(len(beneficiaries(system, m)) for m in candidates)


def scu(system):
    candidates = matchings(system)
    best = maxima(system, candidates)
    optimal = [m for m in candidates if (len(m), len(beneficiaries(system, m))) == best]
    for category in sorted(system.categories, key=lambda category: category.stage or 0):
        for patient in category.priority:
            optimal = [m for m in optimal if m.get(patient) == category.name] or optimal
    (matching,) = optimal
    return matching
