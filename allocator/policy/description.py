"""A policy in plain words, for a committee to read and sign."""

import hashlib
from collections.abc import Iterator

from allocator.policy.apportionment import deal
from allocator.policy.attributes import Attribute
from allocator.policy.fields import format_duration, show
from allocator.policy.model import Key, Lowest, Policy, PoolPolicy, key_name

_RULES = {
    "scu": "Sequential Category Updating: it serves as many patients as possible, as many as "
    "possible through preferential categories, and then follows precedence and priority",
    "mma": "Maximum Matching Adjustment: it serves as many patients as possible, but a better "
    "priority can cost a patient their unit",
    "da": "deferred acceptance: patients try the categories in order, and a unit may stay idle "
    "that another arrangement would have used",
}


def describe(policy: Policy, only: str | None = None) -> str:
    """Gives the whole policy's version and hash, and then every pool or the one named `only`."""
    content = policy.model_dump_json(exclude_defaults=True).encode()
    lines = [f"Policy version {policy.version} (SHA-256 {hashlib.sha256(content).hexdigest()})"]
    for name in policy.pools if only is None else [only]:
        pool = policy.pools[name]
        lines += ["", f"Pool {name}: {pool.title}" if pool.title else f"Pool {name}"]
        lines += [f"  {line}" for line in describe_pool(pool)]
    return "\n".join(lines)


def describe_pool(pool: PoolPolicy) -> Iterator[str]:
    """Yields the lines that describe one pool, without a heading."""
    for part in (_stock, _sites, _facts, _categories, _rounds, _lottery, _timing, _feed):
        yield from part(pool)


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


def _sites(pool: PoolPolicy) -> Iterator[str]:
    if not pool.sites:
        return
    yield f"The units are at sites, and a patient is at the one that their {pool.located_by} names:"
    for name, site in pool.sites.items():
        onward = (
            f"can also go to {', then '.join(site.sends_to)}" if site.sends_to else "stay there"
        )
        only = f" It treats a patient only if {site.eligible}." if str(site.eligible) else ""
        yield f"  {name} opens with {site.units}. Its patients {onward}.{only}"
    if closed := [name for name, site in pool.sites.items() if not (site.units or site.sends_to)]:
        yield f"Note: nobody at {' or '.join(closed)} can be served until it is given units."
    if pool.movable and str(pool.movable):
        yield f"A patient goes to another site only if {pool.movable}."
    yield "The categories' shares hold across all sites. No round moves a holder to another site."
    yield "Of those who are served, as few as possible go to another site, and then to the nearest."
    if pool.transfer_within:
        limit = format_duration(pool.transfer_within)
        yield f"A unit at another site is kept for {limit} after the patient leaves their own."
    elif pool.resource == "reusable" and any(site.sends_to for site in pool.sites.values()):
        yield (
            "Note: a hospital's discharge ends the unit that its patient is on the way to. "
            "`transfer_within` keeps it."
        )


def _attribute(attribute: Attribute) -> str:
    parts = [" or ".join(attribute.values) if attribute.values else attribute.type]
    parts += [f"at least {show(attribute.min)}"] if attribute.min is not None else []
    parts += [f"at most {show(attribute.max)}"] if attribute.max is not None else []
    if attribute.fresh_for:
        parts.append(f"unknown once older than {format_duration(attribute.fresh_for)}")
    if attribute.default is not None:
        return ", ".join([*parts, f"taken as {show(attribute.default)} if unknown"])
    return ", ".join([*parts, "required" if attribute.required else "optional"])


def _facts(pool: PoolPolicy) -> Iterator[str]:
    if pool.attributes:
        yield "Recorded for each patient (one who lacks a required value waits unranked):"
    for name, attribute in pool.attributes.items():
        if name == pool.located_by:
            attribute = attribute.model_copy(update={"values": ("a site",), "required": True})
        yield f"  {name}: {_attribute(attribute)}"
    for name, lookup in pool.lookups.items():
        notes = [f"{len(lookup.rows)} rows"]
        notes += [f"keys under {lookup.key}"] if lookup.key else []
        notes += [f"values under {lookup.column}"] if lookup.column else []
        notes += [f"{' or '.join(lookup.missing)} for none"] if lookup.missing else []
        yield f"{name} is looked up by {lookup.source} in {lookup.table} ({', '.join(notes)})."
    for name, terms in pool.scores.items():
        yield f"The {name} score adds up:"
        yield from (f"  {line}" for term in terms for line in term.lines())
    if pool.dated:
        yield f"Days and years are counted to the date of each round, in {pool.zone}."


def _categories(pool: PoolPolicy) -> Iterator[str]:
    admitted = str(pool.eligible)
    yield f"A patient qualifies only if {admitted}." if admitted else "Every patient qualifies."
    yield "Categories, in order of precedence:"
    opening = deal(pool, {}, pool.opening_stock)
    ordered = sorted(pool.categories, key=lambda category: category.stage or 0)
    for place, category in enumerate(ordered, 1):
        notes = [category.share] if category.share else []
        notes.append(f"{opening[category.name]} of the opening stock")
        notes += ["preferential"] if category.preferential else []
        notes += [f"stage {category.stage}"] if category.stage is not None else []
        condition = str(category.eligible)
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


def _rounds(pool: PoolPolicy) -> Iterator[str]:
    if pool.rounds == "cumulative":
        yield (
            "Each round is solved over the whole stock. Whoever has a unit keeps it, "
            "and may be counted under another category."
        )
        if pool.lookback:
            yield f"A spent dose takes part for {format_duration(pool.lookback)}."
        elif pool.resource == "consumable":
            yield "A spent dose takes part for 14d, or for the retention if that is shorter."
    elif len(pool.categories) > 1 and any(c.eligible.parts() for c in pool.categories):
        remedy = "`rounds: cumulative`" + ("" if pool.rule == "scu" else " with `rule: scu`")
        yield (
            "Note: each round is solved over its free units alone. So precedence has little effect "
            "when units come free one at a time, and a reserved unit can stay idle while a "
            f"beneficiary has an open one and somebody else waits. {remedy} mends both."
        )


def _lottery(pool: PoolPolicy) -> Iterator[str]:
    when = "once" if pool.lottery.draw == "once" else "again in each round"
    scope = "separately for each category" if pool.lottery.per_category else "for all categories"
    yield f"A patient's lottery number is drawn {when}, {scope}."
    for weight in pool.lottery.weights:
        if weight.plus is not None:
            change = f"{'raised' if weight.plus >= 0 else 'lowered'} by {show(abs(weight.plus))}"
            yield f"Their weight in the draw, which starts at 1, is {change} if {weight.when}."
    # After the additions, as they are worked out.
    for weight in pool.lottery.weights:
        if weight.times is not None:
            factor = show(weight.times)
            yield f"Their weight in the draw is multiplied by {factor} if {weight.when}."


def _timing(pool: PoolPolicy) -> Iterator[str]:
    if pool.offer_expires_after:
        limit = format_duration(pool.offer_expires_after)
        yield f"An assignment is an offer, which lapses unless accepted within {limit}."
    else:
        yield "An assignment is final at once."
    if pool.retry_after is not None:
        pause = format_duration(pool.retry_after)
        yield f"A patient whose offer lapsed has their place back after {pause}."
    if pool.not_again_within:
        yield f"Nobody is given a further dose within {format_duration(pool.not_again_within)}."
    if pool.review_after:
        times = " and ".join(map(format_duration, pool.review_after))
        yield f"A holder is flagged for review after {times}. That never takes the unit."
    if pool.show:
        yield f"The desk's lists give {', '.join(pool.show)} beside each patient's id."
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
