"""One round on the patients of a list."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import date, datetime, time
from typing import NamedTuple

from allocator.events.incoming import Event
from allocator.events.times import ON_RECEIPT, to_micros
from allocator.policy.fields import SECOND
from allocator.policy.model import PoolPolicy, Supply
from allocator.pool.history.records import HoldRound
from allocator.pool.machine import Pool

SOURCE = "roster"
_BATCH = 2_000


class Allocation(NamedTuple):
    """A certified round, and the pool as it stands just before that round."""

    pool: Pool
    round: HoldRound

    @property
    def assignments(self) -> dict[str, str]:
        return {award.patient: award.category for award in self.round.awards}


def allocate_once(
    name: str,
    policy: PoolPolicy,
    seed: str,
    arrivals: Iterable[Event],
    *,
    units: Supply | None = None,
    version: int = 0,
    now: int = 0,
    advance: Callable[[int], None] = lambda patients: None,
) -> Allocation:
    """Solves a round in a pool with no past and no future, so soft reserves spill at once."""
    categories = tuple(
        category.model_copy(update={"spill_after": 0}) if category.spill_after else category
        for category in policy.categories
    )
    policy = always_fresh(policy).model_copy(update={"categories": categories})
    if units is not None or not policy.sites:
        policy = policy.with_stock(policy.opening_stock if units is None else units)
    pool = Pool.create(name, seed, policy, version, now)
    for batch in batches(arrivals):
        pool.receive(batch, now)
        advance(len(batch))
    return Allocation(pool, pool.plan(now))


def always_fresh(policy: PoolPolicy) -> PoolPolicy:
    """Drops every `fresh_for`, since a list gives today's values however old its arrivals are."""
    lasting = {
        n: kind.model_copy(update={"fresh_for": None}) for n, kind in policy.attributes.items()
    }
    return policy.model_copy(update={"attributes": lasting})


def batches(events: Iterable[Event]) -> Iterator[list[Event]]:
    rest = iter(events)
    while batch := list(itertools.islice(rest, _BATCH)):
        yield batch


def stock_events(pool: str, policy: PoolPolicy, at: int, units: Supply) -> list[Event]:
    """Sets a reusable pool's stock, or delivers to a consumable one."""
    kind = "capacity.set" if policy.resource == "reusable" else "supply.added"
    if isinstance(units, int):
        return [Event(kind, pool, "", at, SOURCE, str(at), {"units": units})]
    return [
        Event(kind, pool, "", at, SOURCE, f"{at}-{site}", {"units": own, "site": site})
        for site, own in units.items()
    ]


def noon(policy: PoolPolicy, day: date) -> int:
    return to_micros(datetime.combine(day, time(12), policy.zone))


def after_arrivals(now: int, times: Sequence[int], end: int | None) -> tuple[int, Sequence[int]]:
    """Returns a time for the round that follows every arrival, and the arrivals' times.

    A pool would take all arrivals in its future as simultaneous. So arrivals that are too late for
    a round before `end` are moved to just before that time, and keep their order.
    """
    known = set(times) - {ON_RECEIPT}
    if end is not None and (late := sorted(t for t in known if t >= end - 10 * SECOND)):
        moved = {was: end - 10 * SECOND + rank for rank, was in enumerate(late)}
        times, known = [moved.get(was, was) for was in times], set(moved.values())
    return max(now, max(known, default=now - 1) + 1), times
