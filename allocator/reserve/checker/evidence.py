"""What the checks work from, and what they find."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import filterfalse

from allocator.reserve.system import Patient, Reach, ReserveSystem, as_tuple, reaches_in


@dataclass(frozen=True)
class Violation:
    """One way in which assignments break an axiom.

    `patients` holds, by axiom:

    - capacity: everyone the category serves;
    - eligibility: the ineligible patient;
    - priorities, order-preservation and precedence: the best patient passed over, then one served
      in their stead;
    - non-wastefulness: the best unserved patients, as many as the idle units could serve;
    - the two maxima: patients whom a better matching adds to those served, or to the
      beneficiaries. These concern the whole system, so `category` is `None`;
    - holders-served: the holders without a unit. `category` is `None`;
    - sites: a patient who is at no site in their reach, or everyone at a site that gives too many
      units. `category` is `None`.
    """

    axiom: str
    patients: tuple[Patient, ...]
    category: str | None
    message: str


class Evidence:
    """A system and its assignments, with the views that several axioms need.

    A category is known by its index in precedence. A set of categories is an integer with a bit
    for each, and a group is everyone who is eligible for the same set.
    """

    def __init__(
        self,
        system: ReserveSystem,
        assignments: Mapping[Patient, str],
        placement: Mapping[Patient, str] | None = None,
    ) -> None:
        self.system, self.categories = system, system.precedence
        self.assignments, self.placement = assignments, placement
        self.holders = dict.fromkeys(as_tuple(system.holders))
        self.serves_holders = self.holders.keys() <= assignments.keys()
        self.index = {category.name: index for index, category in enumerate(self.categories)}
        self.priorities = [as_tuple(category.priority) for category in self.categories]
        self.everything = (1 << len(self.categories)) - 1
        self.preferential = sum(c.preferential << i for i, c in enumerate(self.categories))
        self.served: list[list[Patient]] = [[] for _ in self.categories]
        for patient, name in assignments.items():
            if name in self.index:
                self.served[self.index[name]].append(patient)

    @cached_property
    def group(self) -> dict[Patient, int]:
        """The categories of each patient who is eligible for any."""
        group: dict[Patient, int] = {}
        for index, priority in enumerate(self.priorities):
            bit = 1 << index
            for patient in priority:
                group[patient] = group.get(patient, 0) | bit
        return group

    @cached_property
    def ranked(self) -> list[dict[Patient, int]]:
        """The eligible patients whom each category serves, best first, with their positions."""
        ranked = []
        for served, priority in zip(map(set, self.served), self.priorities, strict=True):
            ranked.append({p: position for position, p in enumerate(priority) if p in served})
        return ranked

    @cached_property
    def is_matching(self) -> bool:
        """Whether the assignments comply with both capacity and eligibility."""
        counts = list(map(len, self.ranked))
        within = all(count <= c.units for count, c in zip(counts, self.categories, strict=True))
        return within and sum(counts) == len(self.assignments)

    def reach_of(self, patients: Collection[Patient]) -> Iterator[tuple[Patient, Reach]]:
        """Pair each of some patients with the sites that they can go to."""
        return zip(patients, reaches_in(self.system).of(patients), strict=True)

    def unserved(self, category: int) -> Iterator[Patient]:
        """Yield the category's eligible patients who have no unit at all, best first."""
        return filterfalse(self.assignments.__contains__, self.priorities[category])


def members(categories: int) -> Iterator[int]:
    """Yield the indices in a set of categories, lowest first."""
    while categories:
        lowest = categories & -categories
        yield lowest.bit_length() - 1
        categories ^= lowest
