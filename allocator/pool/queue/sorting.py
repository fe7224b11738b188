"""Sorts a lane. Rounds, explanations, the desk and `allocate` all take its order from here.

Each function takes an array with a row of sort keys for each patient. The first key that differs
decides between two patients, and the lower one is better.
"""

from bisect import bisect_left

import numpy as np
from numpy.typing import NDArray


def best_first(keys: NDArray[np.float64]) -> NDArray[np.intp]:
    """Returns the numbers of the rows, from the best patient to the worst."""
    return np.lexsort(keys.T[::-1])


def count_ahead(keys: NDArray[np.float64], key: tuple[float, ...]) -> int:
    """Counts the patients who stand ahead of `key`. The rows must already be best first."""
    return bisect_left(keys, key, key=tuple)
