"""Turns a patient's values into their eligibility and sort keys under a policy."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from allocator.policy import lottery
from allocator.policy.conditions import Predicate
from allocator.policy.fields import Value, Values
from allocator.policy.lookups import lookup_key
from allocator.policy.model import Bonus, CategoryPolicy, Key, Lowest, PoolPolicy, Term, key_name


class Standing(NamedTuple):
    """Where a patient stands in every order."""

    eligible: tuple[bool, ...]
    """One for each order."""
    keys: tuple[float, ...]
    """One for each column. Lower is better."""


class Ranking:
    """A pool's policy, compiled.

    There is an order for each category and a last one for the pool itself, which spillover
    follows. An order is a list of columns, and orders share the columns they have in common.
    """

    def __init__(self, pool: str, policy: PoolPolicy, seed: str) -> None:
        self.pool, self.policy, self._seed = pool, policy, seed
        declared = policy.declared
        self._defaults = {
            name: attribute.read(attribute.default)
            for name, attribute in policy.attributes.items()
            if attribute.default is not None
        }
        self._required = [name for name, kind in policy.attributes.items() if kind.required]
        self._scores = {
            name: [self._term(term) for term in terms] for name, terms in policy.scores.items()
        }
        self._admits = policy.eligible.compile(declared)
        self._eligible: list[Predicate] = [c.eligible.compile(declared) for c in policy.categories]
        self._weights = [(w.when.compile(declared), w.times) for w in policy.lottery.weights]

        owners: list[CategoryPolicy | None] = [*policy.categories, None]
        self.priorities = [policy.priority_of(owner) for owner in owners]
        keys: list[Key] = list(
            dict.fromkeys(k for keys in self.priorities for k in keys if k != "lottery")
        )
        self._columns = [self._column(key) for key in keys]
        self._own_draws = [c.name for c in policy.categories] if policy.lottery.per_category else []
        # After the keys come the categories' own numbers, the shared number and the tie-break.
        self.width = len(keys) + len(self._own_draws) + 2
        self.orders = [
            (
                *(keys.index(key) for key in priority[:-1]),
                len(keys) + (index if self._own_draws else 0),
                self.width - 1,
            )
            for index, priority in enumerate(self.priorities)
        ]

    def facts(self, values: Values) -> Values:
        """The values with lookups, defaults and scores added."""
        facts = self._defaults | values
        for name, lookup in self.policy.lookups.items():
            if name not in values and lookup.source in facts:
                found = lookup.rows.get(lookup_key(facts[lookup.source]))
                if found is not None:
                    facts[name] = self.policy.declared[name].read(found)
        for name, terms in self._scores.items():
            # Rounded so that 0.1 + 0.2 ties with 0.3.
            total = round(sum(term(facts) for term in terms), 9)
            if not math.isnan(total):
                facts[name] = total
        return facts

    def missing(self, facts: Values) -> list[str]:
        return [name for name in self._required if name not in facts]

    def standing(
        self, patient: str, values: Values, since: int, round_number: int
    ) -> Standing | None:
        """None if the patient is incomplete."""
        facts = self.facts(values)
        if self.missing(facts):
            return None
        admitted = self._admits(facts)
        eligible = (*[admitted and holds(facts) for holds in self._eligible], admitted)
        weight = math.prod([times for holds, times in self._weights if holds(facts)])
        drawn_in = round_number if self.policy.lottery.draw == "each_round" else 0
        keys = [column(facts, since) for column in self._columns]
        for category in self._own_draws:
            number, _ = lottery.draw(self._seed, self.pool, patient, category, drawn_in)
            keys.append(lottery.weighted(number, weight))
        number, tie_break = lottery.draw(self._seed, self.pool, patient, "", drawn_in)
        return Standing(eligible, (*keys, lottery.weighted(number, weight), tie_break))

    def key(self, standing: Standing | None, order: int) -> tuple[float, ...] | None:
        """The sort key in one order, or None for a patient who is not in it."""
        if standing is None or not standing.eligible[order]:
            return None
        return tuple([standing.keys[column] for column in self.orders[order]])

    def ticket(self, standing: Standing, order: int) -> float:
        """The lottery number that counts in one order, after weights."""
        return standing.keys[self.orders[order][-2]]

    def _column(self, key: Key) -> Callable[[Values, int], float]:
        if isinstance(key, str):
            return lambda facts, since: since
        name, sign = key_name(key), 1.0 if isinstance(key, Lowest) else -1.0
        texts = self.policy.declared[name].values

        def column(facts: dict[str, Any], since: int) -> float:
            value = facts.get(name)
            if value is None:
                return math.inf
            return sign * (texts.index(value) if texts else float(value))

        return column

    def _term(self, term: Term) -> Callable[[Values], float]:
        """The points of one term of a score. NaN where its attribute is missing."""
        if isinstance(term, Bonus):
            holds = term.when.compile(self.policy.declared)
            return lambda facts: term.points if holds(facts) else 0.0
        bands = [(*band.closed(), band.points) for band in term.bands]

        def points(facts: dict[str, Value]) -> float:
            value = float(facts.get(term.attribute, math.nan))
            return next((points for low, high, points in bands if low <= value <= high), math.nan)

        return points
