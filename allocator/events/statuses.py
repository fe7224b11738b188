"""The words for where a patient stands. Events in and explanations use the same ones."""

from typing import Literal

Status = Literal[
    "waiting",
    "incomplete",
    "ineligible",
    "offered",
    "assigned",
    "declined",
    "expired",
    "timed_out",
    "withdrawn",
    "departed",
    "not_arrived",
]
QUEUED: tuple[Status, ...] = ("waiting", "incomplete", "ineligible")
HOLDING: tuple[Status, ...] = ("offered", "assigned")
OUT: tuple[Status, ...] = ("declined", "expired", "timed_out", "withdrawn")
"""These patients have left the queue without departing."""
