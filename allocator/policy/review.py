"""Finds the mistakes in a well-formed policy that would treat patients wrongly."""

import itertools
from collections.abc import Iterator
from fractions import Fraction

from allocator.policy.attributes import BadValue
from allocator.policy.conditions import Condition, Declared, Path, Prefix, Test, listed, undeclared
from allocator.policy.fields import Range, show
from allocator.policy.model import Key, PoolPolicy, key_name
from allocator.policy.possible import Possible
from allocator.policy.scores import Banded, Bonus, Elapsed, Term
from allocator.policy.site_review import Problem, review_sites
from allocator.reserve import MAX_CATEGORIES

_RESERVED = ("any", "not", "arrival", "lottery")
_MOST_DEDUCTIONS = 8


def review(pool: PoolPolicy) -> list[Problem]:
    """Each mistake, with its place in the pool's section."""
    problems = [
        *_names(pool),
        *_sizes(pool),
        *_idle_keys(pool),
        *review_sites(pool),
        *_references(pool),
    ]
    if pool.feed:
        problems += pool.feed.problems(pool.attributes)
        if pool.feed.record_occupants and pool.resource != "reusable":
            problems.append((("feed", "record_occupants"), "only a reusable pool has occupants"))
    if problems:
        return problems
    # These evaluate conditions, so every reference must be sound first.
    possible = Possible(pool)
    return [*_bands(pool, possible), *_empty(pool, possible), *_deductions(pool, possible)]


def _names(pool: PoolPolicy) -> Iterator[Problem]:
    for section in ("attributes", "lookups", "scores"):
        for name in getattr(pool, section):
            if name in _RESERVED:
                yield (section, name), f"{name!r} is a word of the policy file; use another name"
    for name in pool.scores:
        if name in pool.attributes or name in pool.lookups:
            yield ("scores", name), f"{name!r} is already an attribute or a lookup"
    names = [category.name for category in pool.categories]
    for index, name in enumerate(names):
        if name in names[:index]:
            yield ("categories", index, "name"), f"category {name!r} is repeated"


def _sizes(pool: PoolPolicy) -> Iterator[Problem]:
    categories = pool.categories
    total = sum((category.size for category in categories), Fraction())
    if len(categories) > MAX_CATEGORIES:
        yield ("categories",), f"a pool has at most {MAX_CATEGORIES} categories"
    if len({category.stage is None for category in categories}) > 1:
        yield ("categories",), "give every category a stage, or none"
    if len({category.share is None for category in categories}) > 1:
        yield ("categories",), "give every category a share, or every category units"
    elif categories[0].share is None:
        if not total:
            yield ("categories",), "no category has units, so new stock could not be shared"
    elif total != 100:
        hint = "; a third is written 1/3" if 0 < abs(total - 100) <= 1 else ""
        yield ("categories",), f"the shares add up to {show(float(total))}%, not 100%{hint}"
    elif pool.units is None and not pool.sites:
        yield (), "with shares the pool needs units, its opening stock (0 if it starts empty)"


def _idle_keys(pool: PoolPolicy) -> Iterator[Problem]:
    """Keys that could have no effect here, though whoever wrote them counts on one."""
    consumable, cumulative = pool.resource == "consumable", pool.rounds == "cumulative"
    if cumulative and pool.rule != "scu":
        yield ("rounds",), f"cumulative rounds need `rule: scu`, and the rule is {pool.rule}"
    if pool.lookback and not (consumable and cumulative):
        yield ("lookback",), "is for a consumable pool with `rounds: cumulative`"
    if pool.not_again_within and not consumable:
        yield ("not_again_within",), "is for a consumable pool"
    if pool.retry_after is not None and not pool.offer_expires_after:
        yield ("retry_after",), "needs `offer_expires_after`, or no offer ever expires"
    if pool.review_after and consumable:
        yield ("review_after",), "is for a reusable pool"
    if any(first >= second for first, second in itertools.pairwise(pool.review_after)):
        yield ("review_after",), "each counts from the assignment, so must be later than the last"


def _references(pool: PoolPolicy) -> Iterator[Problem]:
    for name, lookup in pool.lookups.items():
        sources = [n for n in pool.attributes | pool.lookups if n != name]
        if lookup.source not in sources:
            yield ("lookups", name, "from"), undeclared(lookup.source, sources)
        elif _is_circular(pool, name):
            yield ("lookups", name, "from"), f"{name} is looked up, in the end, by itself"
        elif name in pool.attributes:
            for key, value in lookup.rows.items():
                try:
                    pool.attributes[name].read(value)
                except BadValue as error:
                    yield ("lookups", name), f"{lookup.table}: the value for {key} is {error}"
                    break
    known = {name: kind for name, kind in pool.declared.items() if name not in pool.scores}
    for name, terms in pool.scores.items():
        for index, term in enumerate(terms):
            yield from _term(term, known, ("scores", name, index))
        known[name] = pool.declared[name]
    for index, name in enumerate(pool.show):
        if name not in known:
            yield ("show", index), undeclared(name, known)
    for index, weight in enumerate(pool.lottery.weights):
        yield from _condition(weight.when, known, ("lottery", "weights", index, "when"))
    yield from _condition(pool.eligible, known, ("eligible",))
    if pool.movable:
        yield from _condition(pool.movable, known, ("movable",))
    for name, site in pool.sites.items():
        yield from _condition(site.eligible, known, ("sites", name, "eligible"))
    yield from _priority(pool.priority, known, ("priority",))
    for index, category in enumerate(pool.categories):
        yield from _condition(category.eligible, known, ("categories", index, "eligible"))
        yield from _priority(category.priority or (), known, ("categories", index, "priority"))


def _is_circular(pool: PoolPolicy, name: str) -> bool:
    """Once for each circle of lookups that none can be sent for, and so none ever has a value."""
    chain = pool.chain(name)
    closed = pool.lookups[chain[-1]].source == name
    return closed and not pool.attributes.keys() & chain and name == max(chain)


def _term(term: Term, known: Declared, path: Path) -> Iterator[Problem]:
    if isinstance(term, Bonus):
        yield from _condition(term.when, known, (*path, "when"))
        return
    place = (*path, "attribute")
    needs = "bands need" if isinstance(term, Banded) else "arithmetic needs"
    for name in term.reads:
        if name not in known:
            yield place, undeclared(name, known)
        elif isinstance(term, Elapsed):
            if known[name].type != "date":
                yield place, f"time is counted from a date, and {name} is {known[name].type}"
        elif not known[name].numeric:
            yield place, f"{needs} a number, and {_not_a_number(name, known)}"


def _not_a_number(name: str, known: Declared) -> str:
    hint = "; make a score of its years_since or days_since" if known[name].type == "date" else ""
    return f"{name} is {known[name].type}{hint}"


def _condition(condition: Condition, known: Declared, path: Path) -> Iterator[Problem]:
    for place, name, test in condition.tests(path):
        yield from ((place, cause) for cause in _test(name, test, known))


def _test(name: str, test: Test, known: Declared) -> Iterator[str]:
    if isinstance(test, tuple) and isinstance(test[0], Condition):
        yield "a list of conditions belongs under `any` or `all`"
    elif name not in known:
        yield "should be a list of conditions" if name == "all" else undeclared(name, known)
    elif isinstance(test, Range):
        if not known[name].numeric:
            yield f"a range needs a number, and {_not_a_number(name, known)}"
    elif isinstance(test, Prefix):
        if known[name].type != "text":
            yield f"starts_with needs text, and {name} is {known[name].type}"
    else:
        for value in listed(test):
            try:
                known[name].read(value)
            except BadValue as error:
                yield f"{name} can never be {show(value)}, which is {error}"


def _priority(keys: tuple[Key, ...], known: Declared, path: Path) -> Iterator[Problem]:
    for index, key in enumerate(keys):
        name = key_name(key)
        if "lottery" in keys[:index]:
            yield (*path, index), "the lottery leaves no ties, so nothing after it has any effect"
        elif isinstance(key, str):
            continue
        elif name not in known:
            yield (*path, index), undeclared(name, known)
        elif known[name].type == "text" and known[name].values is None:
            yield (*path, index), f"{name} is text, which has an order only with `values`"


def _bands(pool: PoolPolicy, possible: Possible) -> Iterator[Problem]:
    for name, terms in pool.scores.items():
        for index, term in enumerate(terms):
            if not isinstance(term, Banded):
                continue
            ranges = [band.closed() for band in term.bands]
            marks = [end for band in term.bands for end in band.bounds]
            for value in possible.values(term.attribute, marks):
                hits = sum(low <= float(value) <= high for low, high in ranges)
                if hits != 1:
                    fault = "overlap at" if hits else "leave a gap at"
                    place = ("scores", name, index, "bands")
                    yield place, f"the bands {fault} {term.attribute} = {show(value)}"
                    break


def _empty(pool: PoolPolicy, possible: Possible) -> Iterator[Problem]:
    if not possible.meets(pool.eligible):
        yield ("eligible",), "nobody could qualify for this pool"
        return
    for index, category in enumerate(pool.categories):
        if category.eligible.parts() and not possible.meets(pool.eligible, category.eligible):
            yield ("categories", index, "eligible"), f"nobody could qualify for {category.name!r}"
    for name, site in pool.sites.items():
        if site.eligible.parts() and not possible.meets(pool.eligible, site.eligible):
            yield ("sites", name, "eligible"), f"nobody could be treated at {name!r}"
    if pool.movable and not possible.meets(pool.eligible, pool.movable):
        yield ("movable",), "nobody could be moved"


def _deductions(pool: PoolPolicy, possible: Possible) -> Iterator[Problem]:
    """A weight of nothing has no place in a draw."""
    place = ("lottery", "weights")
    deductions = [weight for weight in pool.lottery.weights if (weight.plus or 0) < 0]
    if len(deductions) > _MOST_DEDUCTIONS:
        yield place, f"at most {_MOST_DEDUCTIONS} weights may have a negative plus"
        return
    for size in range(1, len(deductions) + 1):
        for chosen in itertools.combinations(deductions, size):
            conditions = [weight.when for weight in chosen]
            left = 1 + sum(weight.plus or 0 for weight in chosen)
            if left < 1e-8 and possible.meets(pool.eligible, *conditions):
                yield place, f"no weight is left if {' and '.join(map(str, conditions))}"
                return
