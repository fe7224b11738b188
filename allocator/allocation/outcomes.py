"""How a round turned out for each patient, a column at a time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from allocator.allocation.one_round import Allocation
from allocator.policy.fields import Value
from allocator.policy.ranking import Ranking
from allocator.policy.values import read_values
from allocator.pool.machine import Pool
from allocator.pool.view import View


class Working(NamedTuple):
    """What the policy made of a patient's values."""

    derived: tuple[Value | None, ...]
    """The values of the lookups, and then those of the scores."""
    unvalued: dict[str, str]
    """The reason that each of those has no value, where it has none."""
    note: str | None
    """What is missing or was refused."""


@dataclass(frozen=True)
class Outcomes:
    """The last axis of each array runs over the patients, in the order that they were given."""

    statuses: NDArray[np.object_]
    categories: NDArray[np.object_]
    sites: NDArray[np.object_]
    """In a pool with sites, where each patient's unit is."""
    ranks: NDArray[np.int32]
    """The rank in each category counts from 1, and is 0 for a patient who is not eligible."""
    tickets: NDArray[np.float64]
    """The lottery number after weights: one, or one for each category and one for spillover.

    It is NaN for one who is not in the queue.
    """
    rows: NDArray[np.intp]
    """The patients' numbers as they are shown: winners, then those who wait, then the rest."""


def workings(
    pool: Pool, patients: Sequence[str], values: Mapping[str, Sequence[Any]]
) -> list[Working]:
    """`values` has a column for each attribute, as it was sent, with None for a blank."""
    view, policy = View(pool), pool.policy
    read = {*policy.lookups, *(lookup.source for lookup in policy.lookups.values())}
    read.update(name for terms in policy.scores.values() for term in terms for name in term.reads)
    names = [name for name in values if name in read]

    @cache
    def shared(row: tuple[Any, ...]) -> Working:
        return _working(view.ranking, dict(zip(names, row, strict=True)), whole=False)

    rows = zip(*map(values.__getitem__, names), strict=True) if names else [()] * len(patients)
    found = list(map(shared, rows))
    troubled = view.to_mend()
    for index, patient in enumerate(patients if troubled else ()):
        if patient in troubled:
            sent = {name: column[index] for name, column in values.items()}
            found[index] = _working(view.ranking, sent, whole=True)
    return found


def _working(ranking: Ranking, sent: Mapping[str, Any], whole: bool) -> Working:
    """Works out lookups and scores. It says what is lacking only if `sent` is the `whole` row."""
    policy = ranking.policy
    good, refused = read_values({n: v for n, v in sent.items() if v is not None}, policy.attributes)
    values = {**good, **dict.fromkeys(refused or ())}
    facts = ranking.facts(values)
    derived = [facts.get(name) for name in (*policy.lookups, *policy.scores)]
    # A key that its table lacks is as likely a slip where a default stands in.
    missed = [
        name
        for name, lookup in policy.lookups.items()
        if name not in values
        and lookup.source in facts
        and lookup.find(facts[lookup.source]) is None
    ]
    unvalued = {name: ranking.working(name, values) for name in (*missed, *ranking.unvalued(facts))}
    causes = dict.fromkeys(ranking.lacking(values), "missing") | (refused or {}) if whole else {}
    notes = [f"{name} is {cause}" for name, cause in causes.items()]
    notes += [f"no {name}: {why}" for name, why in unvalued.items() if not causes]
    return Working(tuple(map(_whole, derived)), unvalued, "; ".join(notes) or None)


def _whole(value: Value | None) -> Value | None:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def outcomes(allocation: Allocation, patients: Sequence[str]) -> Outcomes:
    view, policy, count = View(allocation.pool), allocation.pool.policy, len(patients)
    names = view.survivors(patients)
    statuses = np.array(view.statuses(names), dtype=object)
    ranks, tickets = view.ranks(names)
    groups = np.select([statuses == "waiting", statuses == "ineligible"], [1, 2], 3)
    categories, sites = np.full(count, None), np.full(count, None)
    moves = {move.assignment: move.category for move in allocation.round.moves}
    # Whoever was served earlier has no rank, or is ineligible because of `not_again_within`.
    for index in np.flatnonzero(groups >= (2 if policy.not_again_within else 3)).tolist():
        (patient,) = view.patients([names[index]])
        statuses[index] = statuses[index].replace("_", " ")
        if patient.units or patient.barred_until:
            statuses[index], groups[index] = "served earlier", 4
            categories[index] = next((moves.get(u.id, u.category) for u in patient.units), None)
            sites[index] = next((unit.site or None for unit in patient.units), None)
    awards = {award.patient: award for award in allocation.round.awards}
    for index, award in enumerate(map(awards.get, names)):
        if award:
            statuses[index] = "spillover" if award.spillover else "assigned"
            categories[index], sites[index], groups[index] = award.category, award.site or None, 0
    rows = np.argsort(groups * (count + 1) + ranks[-1] * (groups < 2), kind="stable")
    drawn = tickets if policy.lottery.per_category else tickets[-1:]
    return Outcomes(statuses, categories, sites, ranks[:-1], drawn, rows)
