"""Why a round did or did not serve one patient, and what other values would have changed."""

from collections.abc import Iterable, Sequence

from allocator.audit.candidate import Candidate
from allocator.audit.findings import (
    Decision,
    Explanation,
    WhatIf,
)
from allocator.audit.round_view import RoundView
from allocator.events.times import to_text
from allocator.files import BadInput
from allocator.policy.attributes import BadValue
from allocator.policy.fields import Value
from allocator.policy.model import PoolPolicy
from allocator.pool.history.records import HoldRound
from allocator.pool.machine import Pool
from allocator.pool.view import PatientView, View


class NotFound(BadInput):
    """There is no such pool, patient or round."""


def explain(
    pool: Pool, step: HoldRound, patient: str | PatientView, what_if: Sequence[str] = ()
) -> Explanation:
    """Explains a round that `pool` is about to take, and leaves the pool as it is.

    `what_if` has changes as a user types them, such as `sofa=5`. Raises BadInput.
    """
    problem, view = pool.problem(step.at), View(pool)
    found = _find(pool, patient) if isinstance(patient, str) else patient
    candidate = Candidate(view, problem, found)
    actual = RoundView(candidate, problem, step.awards, step.moves)
    counts = view.counts()
    decision = Decision(
        **dict(actual.result()),
        round=pool.round + 1,
        patient=found.id,
        at=to_text(step.at),
        rule=pool.policy.rule,
        policy_version=pool.version,
        stale=step.stale,
        free=problem.units,
        waiting=counts.ranked,
        assigned=len(step.awards),
        ineligible=counts.ineligible,
    )
    other = _suppose(pool, step.at, found, what_if, step) if what_if else None
    return Explanation(pool=pool.name, patient=found.id, decision=decision, what_if=other)


def explain_present(pool: Pool, at: int, patient: str, what_if: Sequence[str] = ()) -> Explanation:
    """Where a patient stands. `what_if` is tried on a round held at `at`. Raises BadInput."""
    pool.advance(at)
    found = _find(pool, patient)
    return Explanation(
        pool=pool.name,
        patient=found.id,
        merged=found.merged,
        now=Candidate(View(pool), pool.problem(at), found).position(),
        what_if=_suppose(pool, at, found, what_if, None) if what_if else None,
    )


def read_changes(typed: Iterable[str], policy: PoolPolicy) -> dict[str, Value | None]:
    """Each is `attribute=value`, and no value clears it. Raises BadInput."""
    changes: dict[str, Value | None] = {}
    for text in typed:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not equals:
            raise BadInput(f"what-if {text!r}: write it as attribute=value")
        if name not in policy.attributes:
            known = ", ".join(policy.attributes) or "none"
            raise BadInput(f"what-if {text!r}: {name} is not an attribute; the pool has {known}")
        if name in changes:
            raise BadInput(f"what-if {text!r}: {name} is given twice")
        try:
            changes[name] = policy.attributes[name].read(value) if value else None
        except BadValue as error:
            raise BadInput(f"what-if {text!r}: the value is {error}") from None
    return changes


def _find(pool: Pool, patient: str) -> PatientView:
    found = View(pool).patient(patient)
    if found is None:
        raise NotFound(f"pool {pool.name} has no patient {patient!r}")
    return found


def _suppose(
    pool: Pool, at: int, patient: PatientView, typed: Sequence[str], step: HoldRound | None
) -> WhatIf:
    changes, problem = read_changes(typed, pool.policy), pool.problem(at)
    merged = {**patient.values, **changes}
    values = {name: v for name, v in merged.items() if v is not None or name not in changes}
    candidate = Candidate(View(pool), problem, patient, values)
    supposed = problem.supposing(patient.id, candidate.standing)
    outcome = supposed.solve()
    without = {award.patient for award in (step or problem.solve()).awards} - {patient.id}
    served = {award.patient for award in outcome.awards} - {patient.id}
    return WhatIf(
        **dict(RoundView(candidate, supposed, outcome.awards, outcome.moves).result()),
        round=pool.round + 1 if step else None,
        changes=changes,
        gained=tuple(sorted(served - without)),
        lost=tuple(sorted(without - served)),
    )
