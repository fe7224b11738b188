"""A policy in plain words, for a committee to read and sign."""

import hashlib
from collections.abc import Iterator

from allocator.policy.apportionment import deal
from allocator.policy.attributes import Attribute
from allocator.policy.fields import format_duration, show
from allocator.policy.model import Bonus, Key, Lowest, Policy, PoolPolicy, key_name

_RULES = {
    "scu": "Sequential Category Updating: it serves as many patients as possible, as many as "
    "possible through preferential categories, and then follows precedence and priority",
    "mma": "Maximum Matching Adjustment: it serves as many patients as possible, but a better "
    "priority can cost a patient their unit",
    "da": "deferred acceptance: patients try the categories in order, and a unit may stay idle "
    "that another arrangement would have used",
}


def describe(policy: Policy) -> str:
    content = policy.model_dump_json(exclude_defaults=True).encode()
    lines = [f"Policy version {policy.version} (SHA-256 {hashlib.sha256(content).hexdigest()})"]
    for name, pool in policy.pools.items():
        lines += ["", f"Pool {name}"]
        for part in (_stock, _facts, _categories, _lottery, _timing, _feed):
            lines += [f"  {line}" for line in part(pool)]
    return "\n".join(lines)


def describe_priority(keys: tuple[Key, ...]) -> str:
    words = {"arrival": "earliest arrival", "lottery": "lottery"}
    return ", then ".join(
        words[key]
        if isinstance(key, str)
        else f"{'lowest' if isinstance(key, Lowest) else 'highest'} {key_name(key)}"
        for key in keys
    )


def _stock(pool: PoolPolicy) -> Iterator[str]:
    fate = "returns when its holder leaves" if pool.resource == "reusable" else "is used once"
    yield f"The opening stock is {pool.opening_stock}. A unit {fate}."
    yield f"Free units are given out every {format_duration(pool.round_every)}."
    yield f"The rule is {_RULES[pool.rule]}."


def _attribute(attribute: Attribute) -> str:
    parts = [" or ".join(attribute.values) if attribute.values else attribute.type]
    parts += [f"at least {show(attribute.min)}"] if attribute.min is not None else []
    parts += [f"at most {show(attribute.max)}"] if attribute.max is not None else []
    if attribute.default is not None:
        return ", ".join([*parts, f"taken as {show(attribute.default)} if unknown"])
    return ", ".join([*parts, "required" if attribute.required else "optional"])


def _facts(pool: PoolPolicy) -> Iterator[str]:
    if pool.attributes:
        yield "Recorded for each patient (one who lacks a required value waits unranked):"
    for name, attribute in pool.attributes.items():
        yield f"  {name}: {_attribute(attribute)}"
    for name, lookup in pool.lookups.items():
        yield f"{name} is looked up by {lookup.source} in {lookup.table} ({len(lookup.rows)} rows)."
    for name, terms in pool.scores.items():
        yield f"The {name} score adds up:"
        for term in terms:
            if isinstance(term, Bonus):
                yield f"  {show(term.points)} if {term.when.describe(pool.declared)}"
            else:
                yield from (f"  {show(b.points)} if {term.attribute} is {b}" for b in term.bands)


def _categories(pool: PoolPolicy) -> Iterator[str]:
    admitted = pool.eligible.describe(pool.declared)
    yield f"A patient qualifies only if {admitted}." if admitted else "Every patient qualifies."
    yield "Categories, in order of precedence:"
    opening = deal(pool, {}, pool.opening_stock)
    ordered = sorted(pool.categories, key=lambda category: category.stage or 0)
    for place, category in enumerate(ordered, 1):
        notes = [category.share] if category.share else []
        notes.append(f"{opening[category.name]} of the opening stock")
        notes += ["preferential"] if category.preferential else []
        notes += [f"stage {category.stage}"] if category.stage is not None else []
        condition = category.eligible.describe(pool.declared)
        yield f"  {place}. {category.name} ({', '.join(notes)})"
        yield f"     Only if {condition}." if condition else "     For all who qualify."
        yield f"     Ranked by {describe_priority(pool.priority_of(category))}."
        if category.spill_after is not None:
            yield (
                f"     A unit unused for {format_duration(category.spill_after)} goes to others, "
                f"by {describe_priority(pool.priority_of(None))}."
            )
        elif condition:
            yield "     A unit that none of them needs stays idle."


def _lottery(pool: PoolPolicy) -> Iterator[str]:
    when = "once" if pool.lottery.draw == "once" else "again in each round"
    scope = "separately for each category" if pool.lottery.per_category else "for all categories"
    yield f"A patient's lottery number is drawn {when}, {scope}."
    for weight in pool.lottery.weights:
        condition = weight.when.describe(pool.declared)
        yield f"Their weight in the draw is multiplied by {show(weight.times)} if {condition}."


def _timing(pool: PoolPolicy) -> Iterator[str]:
    if pool.offer_expires_after:
        limit = format_duration(pool.offer_expires_after)
        yield f"An assignment is an offer, which lapses unless accepted within {limit}."
    else:
        yield "An assignment is final at once."
    if pool.max_wait:
        yield f"A patient leaves the queue {format_duration(pool.max_wait)} after arriving."
    if pool.max_backlog_wait is None:
        yield "A round waits until every event sent before it has been read."
    else:
        limit = format_duration(pool.max_backlog_wait)
        yield f"A round waits up to {limit} for unread events, then goes ahead marked as stale."


def _feed(pool: PoolPolicy) -> Iterator[str]:
    if pool.feed:
        yield from pool.feed.describe(pool.attributes)
