"""SCU with sites and its axioms, by listing every matching and every placement."""

from collections import Counter
from functools import cache
from itertools import product

from allocator.reserve import Category, ReserveSystem
from tests.reserve import oracle


def small_region(random):
    """A system with few units and much overlap. A third of them have holders who can be served."""
    patients = [f"p{n}" for n in range(random.randint(3, 6))]
    names, staged = [f"s{n}" for n in range(random.randint(1, 3))], random.random() < 0.2
    categories = [
        Category(
            f"c{index}",
            units=random.choice([0, 1, 1, 1, 2, 2]),
            priority=random.sample(patients, random.randint(1, min(4, len(patients)))),
            preferential=random.random() < 0.5,
            stage=random.randint(0, 2) if staged else None,
        )
        for index in range(random.randint(1, 3))
    ]
    sites = {name: random.choice([0, 1, 1, 1, 2, 3]) for name in names}
    sizes = [0, *[1, 1, 2, 3] * 3]
    reach = {
        patient: random.sample(names, min(len(names), random.choice(sizes)))
        for patient in patients
        if random.random() < 0.9
    }
    system = ReserveSystem(categories, sites=sites, reach=reach)
    holders = list(random.choice(Oracle(system).matchings)) if random.random() < 0.33 else []
    return ReserveSystem(categories, holders=holders[:2], sites=sites, reach=reach)


class Oracle:
    def __init__(self, system):
        self.system, self.placements = system, cache(self._placements)
        self.matchings = [m for m in oracle.matchings(system) if self.placements(frozenset(m))]
        self.serving_holders = [m for m in self.matchings if m.keys() >= set(system.holders)]
        self.maxima = oracle.maxima(system, self.serving_holders)
        self.optimal = [m for m in self.serving_holders if self.worth(m) == self.maxima]

    def reach(self, patient):
        return list(self.system.reach.get(patient, self.system.sites))

    def worth(self, matching):
        return len(matching), len(oracle.beneficiaries(self.system, matching))

    def cost(self, placement):
        places = [self.reach(patient).index(site) for patient, site in placement.items()]
        return sum(map(bool, places)), sum(places)

    def scu(self):
        optimal = self.optimal
        for category in self.system.precedence:
            for patient in category.priority:
                optimal = [m for m in optimal if m.get(patient) == category.name] or optimal
        (matching,) = optimal
        return matching

    def broken(self, matching, placement):
        """The axioms that a sound matching breaks, if it serves the holders."""
        system, holders, found = self.system, set(self.system.holders), set()
        used = Counter(placement.values())
        spare = {site for site, units in system.sites.items() if used[site] < units}
        for category in system.categories:
            own = [
                patient for patient in category.priority if matching.get(patient) == category.name
            ]
            for patient in set(category.priority) - set(matching):
                if len(own) < category.units and spare.intersection(self.reach(patient)):
                    found.add("non-wastefulness")
                lower = category.priority[category.priority.index(patient) :]
                rivals = set(own).intersection(lower) - holders
                if any(self.placements(frozenset(matching) ^ {patient, one}) for one in rivals):
                    found.add("priorities")
        served, beneficiaries = self.worth(matching)
        others = {
            "maximum-cardinality": served < self.maxima[0],
            "maximum-beneficiary": beneficiaries < self.maxima[1],
            "order-preservation": oracle.swaps(system, matching),
            "precedence": oracle.passed_over(system, matching, self.optimal),
        }
        return found | {axiom for axiom, fault in others.items() if fault}

    def _placements(self, served):
        patients, sites = sorted(served), self.system.sites
        return [
            dict(zip(patients, choice, strict=True))
            for choice in product(*map(self.reach, patients))
            if all(load <= sites[site] for site, load in Counter(choice).items())
        ]
