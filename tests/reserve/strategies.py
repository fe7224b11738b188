"""Hypothesis strategies for systems small enough to solve by brute force."""

from hypothesis import settings
from hypothesis import strategies as st

from allocator.reserve import Category, ReserveSystem

repeatable = settings(max_examples=300, derandomize=True, deadline=None, database=None)
briefly = settings(repeatable, max_examples=100)


@st.composite
def systems(draw):
    patients = range(draw(st.integers(1, 6)))
    stages = st.integers(0, 2) if draw(st.booleans()) else st.none()
    return ReserveSystem(
        [
            Category(
                f"c{index}",
                units=draw(st.sampled_from([1, 2, 0, 3])),
                priority=draw(st.permutations(patients))[draw(st.integers(0, len(patients))) :],
                preferential=draw(st.booleans()),
                stage=draw(stages),
            )
            for index in range(draw(st.integers(1, 4)))
        ]
    )


@st.composite
def hybrid_systems(draw):
    """Open units, simultaneous reserves, and open units again, as SREV needs."""
    baseline = draw(st.permutations(range(draw(st.integers(1, 6)))))
    units = st.sampled_from([1, 0, 2])
    reserves = [
        Category(
            f"c{index}",
            units=draw(units),
            priority=draw(st.permutations(baseline))[draw(st.integers(0, len(baseline))) :],
            preferential=True,
            stage=1,
        )
        for index in range(draw(st.integers(1, 3)))
    ]
    first = Category("first", draw(units), baseline, stage=0)
    last = Category("last", draw(units), baseline, stage=2)
    return ReserveSystem([first, *reserves, last], baseline)


def systems_for(rule):
    return hybrid_systems() if rule == "srev" else systems()


def scarce_system(random, hybrid=False):
    """Return a system with few units and much overlap, where rules and axioms come apart.

    Hypothesis favours empty and ample categories, in which little can go wrong.
    """
    patients = random.sample(range(6), 6)[: random.randint(3, 6)]
    count, staged = random.randint(2, 4), hybrid or random.random() < 0.3
    categories = [
        Category(
            f"c{index}",
            units=random.choice([1, 1, 1, 2]),
            priority=random.sample(patients, random.randint(1, min(4, len(patients)))),
            preferential=hybrid or random.random() < 0.5,
            stage=1 if hybrid else random.randint(0, 2) if staged else None,
        )
        for index in range(count - hybrid)
    ]
    if hybrid:
        categories.append(Category("first", random.randint(0, 2), patients, stage=0))
        categories.append(Category("last", random.randint(0, 1), patients, stage=2))
    return ReserveSystem(categories, patients)
