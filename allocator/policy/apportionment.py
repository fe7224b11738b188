"""Deals free units to categories so that their shares hold over time."""

from collections.abc import Mapping
from fractions import Fraction

from allocator.policy.model import PoolPolicy


def deal(policy: PoolPolicy, used: Mapping[str, int], free: int) -> dict[str, int]:
    """Each category's part of `free` units by the Sainte-Laguë method, counting on from `used`.

    The next unit goes to the greatest weight / (2 x count + 1). Ties go to a preferential
    category, then to the earlier.
    """
    weights = policy.weights
    total = sum(weights.values())

    def dealt_at(house: int) -> dict[str, int]:
        return {
            name: max(0, (2 * weight * house + total) // (2 * total) - used.get(name, 0))
            for name, weight in weights.items()
        }

    # Rounding the quotas of a larger house only adds units, in the method's own order. So bisect
    # to the largest house that fits, and deal the last few one by one.
    low, high = 0, free + sum(used.values()) + len(weights)
    while low < high:
        middle = (low + high + 1) // 2
        low, high = (middle, high) if sum(dealt_at(middle).values()) <= free else (low, middle - 1)
    dealt = dealt_at(low)
    by_claim = sorted(policy.categories, key=lambda c: (not c.preferential, c.stage or 0))
    for _ in range(free - sum(dealt.values())):
        name = max(
            (category.name for category in by_claim),
            key=lambda name: Fraction(weights[name], 2 * (used.get(name, 0) + dealt[name]) + 1),
        )
        dealt[name] += 1
    return dealt
