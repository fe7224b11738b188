"""Lottery numbers that anyone with the seed can recompute. Stored history depends on these."""

import hashlib
import hmac
import math

_SCALE = 16**13


def commitment(seed: str) -> str:
    """Names the seed without revealing it."""
    return hashlib.sha256(f"allocator-seed\n{seed}".encode()).hexdigest()


def draw(
    seed: str, pool: str, patient: str, category: str = "", round_number: int = 0
) -> tuple[float, float]:
    """A patient's number in [0, 1), and a second one that settles a tie between first ones."""
    message = f"{pool}\n{category}\n{round_number}\n{patient}"
    digits = hmac.digest(seed.encode(), message.encode(), "sha256").hex()
    return int(digits[:13], 16) / _SCALE, int(digits[13:26], 16) / _SCALE


def weighted(number: float, weight: float) -> float:
    """Distributed as the lowest of `weight` numbers.

    Ordering by it is a draw without replacement in proportion to weight.
    """
    return number if weight == 1 else -math.expm1(math.log1p(-number) / weight)
