"""The groups of patients whose outcomes a comparison reports."""

from collections.abc import Sequence

import numpy as np

from allocator.files import BadInput
from allocator.policy.fields import Value, show
from allocator.policy.model import PoolPolicy
from allocator.policy.ranking import Ranking
from allocator.policy.values import rankable
from allocator.simulation.pool_run import Crowd

EVERYONE, OTHERS = "everyone", "all others"
_MOST_VALUES = 12


def groups(
    crowd: Crowd, policies: Sequence[PoolPolicy], by: Sequence[str] = ()
) -> dict[str, set[str]]:
    """Everyone, those whom a category or a weight favours, the rest, the incomplete, and splits.

    A group is named by its condition, so that it means the same under every policy.
    """
    everyone = {arrival.patient for arrival in crowd.arrivals}
    favoured: dict[str, set[str]] = {}
    splits: dict[str, dict[str, set[str]]] = {}
    incomplete: set[str] = set()
    unvalued: dict[str, set[str]] = {}
    for policy in policies:
        ranking = Ranking(crowd.pool, policy, "", policy.day_at(crowd.start))
        sent = {
            a.patient: rankable(a.data["attributes"], policy.attributes) for a in crowd.arrivals
        }
        facts = {patient: ranking.facts(values) for patient, values in sent.items()}
        incomplete.update(patient for patient in sent if ranking.lacking(sent[patient]))
        for patient, known in facts.items():
            for name in ranking.unvalued(known):
                unvalued.setdefault(f"{name} has no value", set()).add(patient)
        conditions = [category.eligible for category in policy.categories]
        for condition in [*conditions, *(weight.when for weight in policy.lottery.weights)]:
            if (words := str(condition)) and words not in favoured:
                holds = ranking.compile(condition)
                favoured[words] = {patient for patient in facts if holds(facts[patient])}
        few_sites = [policy.located_by or ""] * (0 < len(policy.sites) <= _MOST_VALUES)
        for name in (*by, *few_sites):
            if name in policy.declared and name not in splits:
                splits[name] = _split(name, {p: known.get(name) for p, known in facts.items()})
    if unknown := [name for name in by if name not in splits]:
        declared = ", ".join(dict.fromkeys(name for p in policies for name in p.declared))
        raise BadInput(f"--by: {unknown[0]!r} is not declared (declared: {declared or 'none'})")
    found = {EVERYONE: everyone, **favoured}
    if favoured:
        found[OTHERS] = everyone.difference(*favoured.values())
    found["a required value is missing"] = incomplete
    found |= {name: members - incomplete for name, members in unvalued.items()}
    for split in splits.values():
        found |= split
    return {name: members for name, members in found.items() if members}


def _split(name: str, values: dict[str, Value | None]) -> dict[str, set[str]]:
    """By value, or by quartile where there are many numbers."""
    known = {patient: value for patient, value in values.items() if value is not None}
    distinct = sorted(set(known.values()))
    labels = {value: show(value) for value in distinct}
    if len(distinct) > _MOST_VALUES:
        if isinstance(distinct[0], str):
            raise BadInput(f"--by: {name} has {len(distinct):,} values; the most is {_MOST_VALUES}")
        numbers = np.array(distinct, dtype=float)
        edges = np.quantile(np.array(list(known.values()), dtype=float), [0.25, 0.5, 0.75])
        quartiles = np.searchsorted(edges, numbers).tolist()
        spans = {q: numbers[np.equal(quartiles, q)][[0, -1]] for q in set(quartiles)}
        labels = {
            value: f"{spans[q][0]:.4g} to {spans[q][1]:.4g}"
            for value, q in zip(distinct, quartiles, strict=True)
        }
    split: dict[str, set[str]] = {f"{name} is {label}": set() for label in labels.values()}
    for patient, value in known.items():
        split[f"{name} is {labels[value]}"].add(patient)
    return split | {f"{name} is unknown": values.keys() - known.keys()}
