"""The only way for other packages to read a pool. It returns values, and never live objects.

It also names the types of those values, and the functions that order and describe them.
"""

from allocator.events.statuses import Status
from allocator.pool.ledger.interface import PatientView, UnitView
from allocator.pool.outcomes import NotDone, Outcome, Situation
from allocator.pool.queue.sorting import best_first
from allocator.pool.queue.status import STATUSES, ranked_statuses
from allocator.pool.rounds.problem import Award, CategoryMove, RoundProblem
from allocator.pool.view.follower import Changed, Follower
from allocator.pool.view.reading import View

__all__ = [
    "STATUSES",
    "Award",
    "CategoryMove",
    "Changed",
    "Follower",
    "NotDone",
    "Outcome",
    "PatientView",
    "RoundProblem",
    "Situation",
    "Status",
    "UnitView",
    "View",
    "best_first",
    "ranked_statuses",
]
