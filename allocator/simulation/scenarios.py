"""What is compared: policies, their rules, the order of their categories, and supply."""

import itertools
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from pydantic import ValidationError

from allocator.files import BadInput
from allocator.policy.model import MAX_UNITS, PoolPolicy

_MOST_BATCHES = 100_000
_REGIONS = {"each site alone": True, "the region together": False}
_BATCH = re.compile(r"(?:(\d{1,9}) ?x ?)?(\d{1,12})", re.ASCII)


class Scenario(NamedTuple):
    name: str
    """The words that tell it from others with the same supply."""
    supply: str
    policy: PoolPolicy
    batches: tuple[int, ...]
    alone: bool = False
    """Whether each site is a pool of its own."""


def parse_batches(text: str) -> tuple[int, ...]:
    """`100`, `50,30,20`, or `20x5` for twenty batches of five. Raises BadInput."""
    batches: list[int] = []
    for item in text.split(","):
        found = _BATCH.fullmatch(item.strip())
        if not found or not int(found[1] or 1):
            raise BadInput(f"--batches: {text!r} is not like 100, 50,30,20 or 20x5")
        if len(batches) + int(found[1] or 1) > _MOST_BATCHES:
            raise BadInput(f"--batches: {text!r} is more than {_MOST_BATCHES:,} batches")
        batches += [int(found[2])] * int(found[1] or 1)
    if sum(batches) > MAX_UNITS:
        raise BadInput(f"--batches: {text!r} is more than {MAX_UNITS:,} units")
    return tuple(batches)


def scenarios(
    policies: Mapping[str, PoolPolicy],
    rules: Sequence[str] = (),
    orders: bool = False,
    supplies: Sequence[tuple[int, ...]] = (),
    rounds: Sequence[str] = (),
) -> list[Scenario]:
    """Every combination, by supply. The first of each supply is the first policy as written.

    A policy with sites is tried with each site alone, and then as the region that it is.
    """
    if unknown := set(rounds) - {"separate", "cumulative"}:
        raise BadInput(f"--rounds {min(unknown)!r}: should be 'separate' or 'cumulative'")
    variants: dict[str, tuple[PoolPolicy, bool]] = {}
    for label, written in policies.items():
        if written.sites and (other := set(rules) - {"scu"}):
            raise BadInput(f"--rule {min(other)!r}: only scu takes sites")
        for order, ordered in _orders(written).items() if orders else [("", written)]:
            for rule, asked in itertools.product(
                rules or [written.rule], rounds or [written.rounds]
            ):
                kind = asked if rule == "scu" else "separate"
                named = bool(rounds) or kind != written.rounds
                words = [label * (len(policies) > 1), order, rule * bool(rules), kind * named]
                for way, alone in _REGIONS.items() if written.sites else [("", False)]:
                    name = ", ".join(filter(None, [*words, way])) or label
                    variants[name] = _with_rule(ordered, rule, kind), alone
    if not supplies:
        return [
            Scenario(name, "the opening stock", policy, (policy.opening_stock,), alone)
            for name, (policy, alone) in variants.items()
        ]
    return [
        Scenario(name, _in_words(batches), policy, batches, alone)
        for batches in dict.fromkeys(supplies)
        for name, (policy, alone) in variants.items()
    ]


def _in_words(batches: tuple[int, ...]) -> str:
    if len(batches) == 1:
        return f"{batches[0]:,} at once"
    if len(set(batches)) == 1:
        return f"{len(batches):,} batches of {batches[0]:,}"
    return f"batches of {', '.join(map(str, batches))}"


def _changed(policy: PoolPolicy, **changes: Any) -> PoolPolicy:
    # `model_copy` would carry over cached values, which follow the order of the categories.
    return PoolPolicy.model_validate(policy.model_dump(exclude_unset=True) | changes)


def _with_rule(policy: PoolPolicy, rule: str, rounds: str) -> PoolPolicy:
    if (rule, rounds) == (policy.rule, policy.rounds):
        return policy
    try:
        unused = {"lookback": None} if rounds == "separate" else {}
        return _changed(policy, rule=rule, rounds=rounds, **unused)
    except ValidationError as error:
        cause = error.errors()[0]["msg"].removeprefix("Input ")
        raise BadInput(f"--rule {rule!r}: {cause}") from None


def _orders(policy: PoolPolicy) -> dict[str, PoolPolicy]:
    """The policy as written, then with its reserves last and first where those differ from it."""
    written = sorted(policy.categories, key=lambda category: category.stage or 0)
    reserves = [c for c in written if c.preferential or any(c.eligible.tests())]
    if len(reserves) == len(written):
        reserves = [c for c in written if c.preferential]
    others = [c for c in written if c not in reserves]
    if not reserves or not others:
        return {"": policy}
    simultaneous = bool({c.stage for c in reserves} & {c.stage for c in others} - {None})
    own, changed = "as written", {}
    for name, order in ("open first", others + reserves), ("reserves first", reserves + others):
        if order == written and not simultaneous:
            own = name
        else:
            unstaged = [category.model_copy(update={"stage": None}) for category in order]
            changed[name] = _changed(policy, categories=unstaged)
    return {own: policy, **changed}
