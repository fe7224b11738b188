"""Reserve systems, the rules that match their patients to units, and a checker. No I/O."""

from allocator.reserve.checker import AXIOMS, Violation, check
from allocator.reserve.matching import Matching
from allocator.reserve.rules import RULES, Rule, solve
from allocator.reserve.system import MAX_CATEGORIES, Category, InvalidSystem, Patient, ReserveSystem

__all__ = [
    "AXIOMS",
    "MAX_CATEGORIES",
    "RULES",
    "Category",
    "InvalidSystem",
    "Matching",
    "Patient",
    "ReserveSystem",
    "Rule",
    "Violation",
    "check",
    "solve",
]
