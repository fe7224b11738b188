"""Hypothesis strategies for systems small enough to solve by brute force."""

from hypothesis import settings
from hypothesis import strategies as st

from allocator.reserve import Category, ReserveSystem

repeatable = settings(max_examples=300, derandomize=True, deadline=None, database=None)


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
