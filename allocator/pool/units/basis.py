"""What a cumulative round ranks a holder by. Every format stores it in this form."""

from typing import TypedDict

from allocator.policy.fields import Sent


class Basis(TypedDict):
    """What a patient was ranked by when they were given a unit. Nothing said later changes it."""

    drawn_under: str
    values: Sent
    since: int
    round: int
