"""Patients numbered for use as array indices, and grouped by their eligibility."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, count

import numpy as np
from numpy.typing import NDArray

from allocator.reserve.system import Patient, PatientList, as_tuple

# A table indexed by value beats sorting until it is about this many times longer than the data.
_TABLE_SLACK = 8


@dataclass(frozen=True, eq=False)
class Groups:
    """A partition of the patients by the set of categories for which they are eligible."""

    priorities: Sequence[NDArray[np.intp]]
    """Each category's priority, as patient numbers."""
    group_of: NDArray[np.unsignedinteger]
    """Each patient number's group. Numbers that no patient has are eligible for nothing."""
    eligibility: NDArray[np.int64]
    """Each group's categories, as a bit for each."""
    sizes: NDArray[np.intp]
    """Each group's count of patient numbers."""


def group_patients(priorities: Sequence[PatientList]) -> Groups:
    """Group the patients of one priority for each category. Linear time for dense integer ids."""
    numbered, patients = _number(priorities)
    possible_groups = 1 << len(priorities)
    eligibility = np.zeros(patients, dtype=np.min_scalar_type(possible_groups - 1))
    for category, priority in enumerate(numbered):
        if not len(priority):
            continue
        # Writing a fresh array and merging it in sequence avoids a second random access.
        eligible = np.zeros(patients, dtype=np.bool_)
        eligible[priority] = True
        eligibility |= eligible * eligibility.dtype.type(1 << category)

    if possible_groups <= _TABLE_SLACK * patients:
        sizes = np.bincount(eligibility.astype(np.intp))
        # A flow tends to serve the first groups first, so holders, the last priority, get those.
        present = np.flatnonzero(sizes)[::-1]
        table = np.zeros(len(sizes), dtype=np.min_scalar_type(len(present)))
        table[present] = np.arange(len(present))
        return Groups(numbered, table.take(eligibility), present, sizes[present])
    present, group_of, sizes = np.unique(eligibility, return_inverse=True, return_counts=True)
    narrow = group_of.astype(np.min_scalar_type(len(present)))
    return Groups(numbered, narrow, present.astype(np.int64), sizes)


def _number(priorities: Sequence[PatientList]) -> tuple[list[NDArray[np.intp]], int]:
    """Replace patients by small numbers, and return those with a bound above all of them."""
    entries = sum(map(len, priorities))
    arrays = [
        np.asarray(priority, dtype=np.intp)
        for priority in priorities
        if isinstance(priority, np.ndarray) or not priority
    ]
    if len(arrays) < len(priorities):
        numbers: dict[Patient, int] = {}
        # A patient's number is the index of their first entry, so one pass in C assigns them all.
        entry = count()
        return [
            np.fromiter(map(numbers.setdefault, as_tuple(priority), entry), np.intp, len(priority))
            for priority in priorities
        ], entries

    # Seen as unsigned, a negative id is huge, so one pass tests both ends of the range.
    bound = max((int(array.view(np.uintp).max()) + 1 for array in arrays if len(array)), default=0)
    if bound <= _TABLE_SLACK * entries:
        return arrays, bound
    distinct, joined = np.unique(np.concatenate(arrays), return_inverse=True)
    ends = list(accumulate(map(len, arrays)))
    return np.split(joined, ends[:-1]), len(distinct)
