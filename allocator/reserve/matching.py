"""The outcome of a rule."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from allocator.reserve.sites.placement import place
from allocator.reserve.system import Patient, ReserveSystem, as_tuple

Positions: TypeAlias = NDArray[np.intp]
"""Ascending indices into one category's priority."""


@dataclass(frozen=True, eq=False)
class Matching:
    """Who is served, and through which category.

    `positions` says whom each category of `system.precedence` serves. The views are built on
    first use, because on a large system they cost more than solving it.
    """

    rule: str
    system: ReserveSystem = field(repr=False)
    positions: Sequence[Positions]

    @cached_property
    def assignments(self) -> dict[Patient, str]:
        """The category that serves each patient, ordered by precedence and then by priority."""
        assignments: dict[Patient, str] = {}
        for category, positions in zip(self.system.precedence, self.positions, strict=True):
            if isinstance(category.priority, np.ndarray):
                served = category.priority[positions].tolist()
            else:
                served = [category.priority[position] for position in positions.tolist()]
            assignments.update(dict.fromkeys(served, category.name))
        return assignments

    @cached_property
    def sites(self) -> dict[Patient, str]:
        """The site of each patient who is served. It is empty if the system has no sites.

        As few as possible are away from their first site, and then as near to it as possible.
        """
        return place(self.system, self.assignments) if self.system.sites else {}

    @cached_property
    def unassigned(self) -> list[Patient]:
        """Everyone who is not served, in baseline order."""
        served = self.assignments
        return [patient for patient in self.system.baseline if patient not in served]

    @cached_property
    def cutoffs(self) -> dict[str, int | None]:
        """Each category's rank, from 1, of the last patient it serves who is not a holder.

        A category with units left over has no cutoff (`None`). One with no units, or none but for
        holders, admits no one (0). With sites, it is `site_cutoffs` that the unserved are below.
        """
        holders = set(as_tuple(self.system.holders))
        cutoffs: dict[str, int | None] = {}
        for category, positions in zip(self.system.precedence, self.positions, strict=True):
            if len(positions) < category.units:
                cutoffs[category.name] = None
            else:
                ranks = (int(n) + 1 for n in positions[::-1] if category.priority[n] not in holders)
                cutoffs[category.name] = next(ranks, 0)
        return cutoffs

    @cached_property
    def site_cutoffs(self) -> dict[str, dict[str, int]]:
        """For each category and each site, the rank of the last patient whom it serves there.

        Holders do not count. Whoever is unserved, and can reach the site, is below that rank.
        """
        holders = set(as_tuple(self.system.holders))
        cutoffs: dict[str, dict[str, int]] = {}
        for category, positions in zip(self.system.precedence, self.positions, strict=True):
            priority = as_tuple(category.priority)
            served = ((priority[position], position + 1) for position in positions.tolist())
            placed = ((p, rank) for p, rank in served if p in self.sites and p not in holders)
            cutoffs[category.name] = {self.sites[patient]: rank for patient, rank in placed}
        return cutoffs

    def to_dict(self) -> dict[str, Any]:
        """Return what `allocator solve --json` prints. A cutoff is `{"rank": n}` or `None`."""
        placed: dict[str, Any] = {}
        if self.system.sites:
            cutoffs = {
                name: {site: {"rank": rank} for site, rank in ranks.items()}
                for name, ranks in self.site_cutoffs.items()
            }
            placed = {"sites": dict(self.sites), "site_cutoffs": cutoffs}
        return {
            "rule": self.rule,
            "assignments": dict(self.assignments),
            "unassigned": list(self.unassigned),
            "cutoffs": {
                name: None if rank is None else {"rank": rank}
                for name, rank in self.cutoffs.items()
            },
            **placed,
        }
