"""Ration scarce units, such as hospital beds and doses, through a reserve system."""

from allocator.reserve import Category, ReserveSystem, check, solve

__all__ = ["Category", "ReserveSystem", "check", "solve"]
