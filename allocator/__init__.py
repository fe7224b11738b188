"""Ration scarce units, such as hospital beds and doses, through a reserve system."""

from allocator.reserve import (
    Category,
    InvalidSystem,
    Matching,
    ReserveSystem,
    Violation,
    check,
    solve,
)

__all__ = ["Category", "InvalidSystem", "Matching", "ReserveSystem", "Violation", "check", "solve"]
