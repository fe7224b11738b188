"""Turns a patient's values into their eligibility and sort keys under a policy."""

import math
from collections.abc import Callable, Collection, Iterable
from datetime import date
from typing import Any, NamedTuple

from allocator.policy import lottery
from allocator.policy.conditions import Condition, Predicate
from allocator.policy.fields import Sent, Value, Values, show
from allocator.policy.lookups import Lookup
from allocator.policy.model import CategoryPolicy, Key, Lowest, PoolPolicy, key_name
from allocator.policy.scores import Bonus, Points, Term
from allocator.policy.sites import Reach, Region


class Standing(NamedTuple):
    """Where a patient stands in every lane."""

    eligible: tuple[bool, ...]
    """One for each lane."""
    keys: tuple[float, ...]
    """One for each column. Lower is better."""
    reach: Reach | None = None
    """Only in a pool with sites."""

    def refused_by(self, sites: Collection[str]) -> "Standing":
        return self._replace(reach=self.reach.without(sites)) if sites and self.reach else self


class Ranking:
    """A pool's policy, compiled for one day. With no day, what counts from a date is missing.

    A lane is a list of the patients who qualify for something, best first. Each category has one,
    in the order of the policy, and the last is the pool's own, which spillover follows. A lane is
    sorted by some columns of the patients' keys, and lanes share the columns they have in common.
    """

    def __init__(self, pool: str, policy: PoolPolicy, seed: str, today: date | None = None) -> None:
        self.pool, self.policy, self.today = pool, policy, today
        self._defaults = {
            name: attribute.read(attribute.default)
            for name, attribute in policy.attributes.items()
            if attribute.default is not None
        }
        self._required = dict.fromkeys(n for n, kind in policy.attributes.items() if kind.required)
        self._lookups = _sources_first(policy)
        self._scores = {
            name: [self._term(term) for term in terms] for name, terms in policy.scores.items()
        }
        self._derived = [*policy.lookups, *policy.scores]
        self._admits = self.compile(policy.eligible)
        self._eligible = [self.compile(category.eligible) for category in policy.categories]
        self._weights = [(self.compile(weight.when), weight) for weight in policy.lottery.weights]
        self._category_reads = [_reads(c.priority or (), c.eligible) for c in policy.categories]
        weighed = [weight.when for weight in policy.lottery.weights]
        self._pool_reads = _reads(policy.priority, policy.eligible, *weighed)
        self._region = Region(policy) if policy.sites else None
        if self._region and policy.located_by:
            self._required[policy.located_by] = None
            self._pool_reads.add(policy.located_by)

        owners: list[CategoryPolicy | None] = [*policy.categories, None]
        self.priorities = [policy.priority_of(owner) for owner in owners]
        keys: list[Key] = list(
            dict.fromkeys(k for keys in self.priorities for k in keys if k != "lottery")
        )
        self._columns = [self._column(key) for key in keys]
        self._draw = lottery.drawer(seed, pool)
        self._redraws = policy.lottery.draw == "each_round"
        self._own_draws = [c.name for c in policy.categories] if policy.lottery.per_category else []
        # After the keys come the categories' own numbers, the shared number and the tie-break.
        self.width = len(keys) + len(self._own_draws) + 2
        self.lanes = [
            (
                *(keys.index(key) for key in priority[:-1]),
                len(keys) + (index if self._own_draws else 0),
                self.width - 1,
            )
            for index, priority in enumerate(self.priorities)
        ]
        """The columns that each lane is sorted by."""
        self.tickets = [columns[-2] for columns in self.lanes]
        """The column of each lane's lottery number."""
        categories = policy.categories
        self.serving = sorted(range(len(categories)), key=lambda lane: categories[lane].stage or 0)
        """The lanes that can lead to a unit, by precedence. The pool's counts if units spill."""
        if any(category.spill_after is not None for category in categories):
            self.serving.append(len(categories))

    def compile(self, condition: Condition) -> Predicate:
        return condition.compile(self.policy.declared)

    def facts(self, values: Sent) -> Values:
        """The good values, with lookups, defaults and scores added."""
        facts: dict[str, Any] = {**self._defaults, **values}
        if self._lookups:
            self._look_up(facts, values)
        if None in values.values():
            facts = {name: value for name, value in facts.items() if value is not None}
        for name, terms in self._scores.items():
            total = 0.0
            for term in terms:
                total += term(facts)
            if total.is_integer():
                facts[name] = total
            elif math.isfinite(total):
                # Rounded so that 0.1 + 0.2 ties with 0.3.
                facts[name] = round(total, 9)
        return facts

    def site(self, values: Sent) -> str:
        """Returns the site that the values name, or nothing if they name none of the pool's."""
        return self._region.site(self.facts(values)) if self._region else ""

    def missing(self, facts: Values) -> list[str]:
        return [name for name in self._required if name not in facts]

    def lacking(self, values: Sent) -> list[str]:
        """The attributes, missing or refused, that make a patient incomplete."""
        spoilt = self._spoilt(values)
        return [
            name
            for name in self.missing(self.facts(values))
            if (spoilt[name] & self._pool_reads if name in spoilt else name not in self._defaults)
        ]

    def barred(self, values: Sent) -> list[list[str]]:
        """For each category, the refused values that keep a patient out of it."""
        spoilt = self._spoilt(values)
        return [[n for n in spoilt if spoilt[n] & reads] for reads in self._category_reads]

    def in_doubt(self, values: Sent) -> set[str]:
        """The refused values, and the lookups and scores that depend on them."""
        return set[str]().union(*self._spoilt(values).values())

    def unvalued(self, facts: Values) -> list[str]:
        """The lookups and scores that gave no value."""
        return [name for name in self._derived if name not in facts]

    def working(self, name: str, values: Sent) -> str:
        """How a lookup or a score came to its value, or to none, in words."""
        facts = self.facts(values)
        if name in self._scores:
            terms = zip(self.policy.scores[name], self._scores[name], strict=True)
            return "; ".join(_working(term, points(facts), facts) for term, points in terms)
        lookup = self.policy.lookups[name]
        if name in values:
            return "the value sent was refused" if values[name] is None else "as sent"
        if lookup.source not in facts:
            return f"{lookup.source} is unknown"
        key = facts[lookup.source]
        if (found := self._find(lookup, key)) is None:
            return f"{lookup.source} {show(key)} has no value in {lookup.table}"
        unknown = name == self.policy.located_by and not self.policy.site_named(found)
        where = f"{lookup.source} {show(key)} is in {lookup.table}"
        return f"{where}, at {show(found)}, which is not a site of the pool" if unknown else where

    def standing(
        self, patient: str, values: Sent, since: int, round_number: int, facts: Values | None = None
    ) -> Standing | None:
        """None if the patient is incomplete. Pass the values' `facts` if they are at hand."""
        if facts is None:
            facts = self.facts(values)
        refused = None in values.values()
        if self.lacking(values) if refused else not self._required.keys() <= facts.keys():
            return None
        admitted = self._admits(facts)
        eligible = []
        for holds in self._eligible:
            eligible.append(admitted and holds(facts))
        if refused:
            eligible = [e and not bar for e, bar in zip(eligible, self.barred(values), strict=True)]
        eligible.append(admitted)
        keys: list[float] = []
        for name, sign, place in self._columns:
            if name is None:
                keys.append(since)
            else:
                keys.append(sign * place(facts[name]) if name in facts else math.inf)
        weight = self.weight(facts) if self._weights else 1
        drawn_in = round_number if self._redraws else 0
        for category in self._own_draws:
            keys.append(lottery.weighted(self._draw(patient, category, drawn_in)[0], weight))
        number, tie_break = self._draw(patient, "", drawn_in)
        keys += lottery.weighted(number, weight), tie_break
        if not self._region:
            return Standing(tuple(eligible), tuple(keys))
        reach = self._region.reach(facts, self.in_doubt(values) if refused else ())
        return Standing(tuple(eligible), tuple(keys), reach)

    def qualifies(self, values: Sent) -> list[bool]:
        """Says whether the values meet each category's own condition, even if some are missing."""
        facts = self.facts(values)
        return [holds(facts) for holds in self._eligible]

    def weight(self, facts: Values) -> float:
        """In the lottery: (1 + every plus) times every times."""
        base = factor = 1.0
        for holds, weight in self._weights:
            if holds(facts):
                base += weight.plus or 0
                factor *= weight.times or 1
        # The check lets deductions use it all up only for patients who do not qualify.
        return max(round(base, 9), 1e-9) * factor

    def key(self, standing: Standing | None, lane: int) -> tuple[float, ...] | None:
        """The sort key in one lane, or None for a patient who is not in it."""
        if standing is None or not standing.eligible[lane]:
            return None
        return tuple([standing.keys[column] for column in self.lanes[lane]])

    def key_values(
        self, values: Sent, arrival: str, standing: Standing | None, lane: int
    ) -> dict[str, Value | None]:
        """Returns a patient's values of one lane's priority keys."""
        facts: dict[str, Any] = {**self.facts(values), "arrival": arrival}
        facts["lottery"] = standing and standing.keys[self.tickets[lane]]
        return {key_name(key): facts.get(key_name(key)) for key in self.priorities[lane]}

    def _find(self, lookup: Lookup, key: Value) -> Value | None:
        return lookup.find(key)

    def _look_up(self, known: dict[str, Value | None], values: Sent) -> None:
        for name, lookup in self._lookups:
            if name in values:
                continue
            known.pop(name, None)
            key = known.get(lookup.source)
            if key is None and lookup.source in known:
                known[name] = None
            elif key is not None and (found := self._find(lookup, key)) is not None:
                known[name] = self.policy.declared[name].read(found)
            elif name in self._defaults:
                known[name] = self._defaults[name]
        located = self.policy.located_by or ""
        if (written := known.get(located)) is not None:
            del known[located]
            if site := self.policy.site_named(written or ""):
                known[located] = site

    def _spoilt(self, values: Sent) -> dict[str, set[str]]:
        """Each refused value, and the names that depend on it, with its own."""
        spoilt = {name: {name} for name, value in values.items() if value is None}
        for names in spoilt.values():
            for name, lookup in self._lookups:
                if name not in values and lookup.source in names:
                    names.add(name)
            for name, terms in self.policy.scores.items():
                if any(names.intersection(term.reads) for term in terms):
                    names.add(name)
        return spoilt

    def _column(self, key: Key) -> tuple[str | None, float, Callable[[Any], float]]:
        """The fact that it sorts by (None for arrival), its sign, and a value's place in it."""
        if isinstance(key, str):
            return None, 1.0, float
        name, sign = key_name(key), 1.0 if isinstance(key, Lowest) else -1.0
        attribute = self.policy.declared[name]
        if attribute.type == "date":
            return name, sign, lambda day: date.fromisoformat(day).toordinal()
        return name, sign, attribute.values.index if attribute.values else float

    def _term(self, term: Term) -> Points:
        if not isinstance(term, Bonus):
            return term.compile(self.today)
        holds, points = self.compile(term.when), term.points
        return lambda facts: points if holds(facts) else 0.0


def _working(term: Term, points: float, facts: Values) -> str:
    read = ", ".join(f"{name} {show(facts.get(name, 'unknown'))}" for name in term.reads)
    return f"{show(round(points, 9)) if math.isfinite(points) else 'no value'} for {term} ({read})"


def _reads(keys: Iterable[Key], *conditions: Condition) -> set[str]:
    return {*map(key_name, keys), *(name for condition in conditions for name in condition.reads)}


def _sources_first(policy: PoolPolicy) -> list[tuple[str, Lookup]]:
    """The lookups, each after the one that feeds it, whatever their order in the file."""
    names: list[str] = []
    circular = False
    for name in sorted(policy.lookups):
        chain = policy.chain(name)
        circular |= policy.lookups[chain[-1]].source in chain
        names += [link for link in reversed(chain) if link not in names]
    # A second pass carries a value round a circle from wherever it was sent.
    return [(name, policy.lookups[name]) for name in names] * (1 + circular)
