"""Time a whole round of a live pool against NumPy sorting the same patients' priority keys.

Run `python -m benchmarks.rounds`. A round ranks, solves, certifies, updates the ledger and encodes
its step and events. Before each, 1,000 doses and 1,000 patients arrive, to keep the queue level.
Times are CPU milliseconds, of several rounds, each followed by one run of the sorts.
"""

from collections.abc import Iterator
from itertools import count, islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from allocator.events.incoming import Event
from allocator.policy.fields import SECOND
from allocator.policy.model import PoolPolicy
from allocator.pool.machine import Pool
from benchmarks.timing import print_row, ratios, spread, timed

SIZES = [100_000, 1_000_000]
FREE_UNITS = 1_000
ROUNDS = 9
RESERVES = {"a": 0.10, "b": 0.15, "c": 0.20, "d": 0.25}
"""The part of the patients who are eligible for each."""

POLICY = PoolPolicy.model_validate(
    {
        "resource": "consumable",
        "units": 0,
        "attributes": {
            "sofa": {"type": "integer"},
            "age": {"type": "integer"},
            **{name: {"type": "boolean"} for name in RESERVES},
        },
        "priority": [{"lowest": "sofa"}, "lottery"],
        "lottery": {"per_category": True},
        "categories": [
            {"name": "first", "share": "20%"},
            *(
                {"name": name, "share": "15%", "preferential": True, "eligible": {name: True}}
                for name in RESERVES
            ),
            {"name": "last", "share": "20%", "priority": [{"highest": "age"}, "lottery"]},
        ],
    }
)


class Times(NamedTuple):
    round: float
    lexsort: float
    """Ordering each category's eligible patients by its two keys."""
    argsort: float
    """The same, had the two keys been packed into one number beforehand."""


def arrivals() -> Iterator[Event]:
    random = np.random.default_rng(0)
    for number in count():
        sofa, age, *draws = random.random(2 + len(RESERVES)).tolist()
        attributes = {"sofa": int(25 * sofa), "age": 18 + int(80 * age)}
        attributes |= {name: d < RESERVES[name] for name, d in zip(RESERVES, draws, strict=True)}
        data = {"attributes": attributes}
        yield Event("patient.arrived", "doses", f"p{number}", SECOND, "bench", str(number), data)


def play_round(pool: Pool, at: int) -> list[bytes]:
    """Run a round as a worker does, and return its events."""
    if pool.has_work(at):
        pool.take(pool.plan(at))
    _, outputs = pool.drain()
    return [output.encode() for output in outputs]


def priority_keys(pool: Pool) -> list[NDArray[np.float64]]:
    """Return, for each category, a row of lottery numbers and a row of values, in no order."""
    random, queue = np.random.default_rng(0), pool.core.queue.ranked
    keys = []
    for order in range(len(POLICY.categories)):
        shuffled = random.permutation(queue.front(order, len(queue)).keys)
        keys.append(np.ascontiguousarray(shuffled.T[1::-1]))
    return keys


def measure(waiting: int) -> list[Times]:
    pool, patients = Pool.create("doses", "seed", POLICY, 1, 0), arrivals()
    for _ in range(waiting // FREE_UNITS - 1):
        pool.receive(list(islice(patients, FREE_UNITS)), SECOND)
    samples, keys, packed = [], [], []
    for number in range(ROUNDS):
        at = (2 + number) * SECOND
        supply = Event("supply.added", "doses", "", at, "bench", f"s{at}", {"units": FREE_UNITS})
        pool.receive([*islice(patients, FREE_UNITS), supply], at)
        if not keys:
            keys = priority_keys(pool)
            packed = [value + lottery / (1 + lottery.max()) for lottery, value in keys]
        seconds, events = timed(lambda at=at: play_round(pool, at))
        if len(events) != FREE_UNITS + 1 or pool.last_round.waiting != waiting:
            raise RuntimeError("the round was not of the size that is being measured")
        lexsort, _ = timed(lambda keys=keys: [np.lexsort(rows) for rows in keys])
        argsort, _ = timed(lambda packed=packed: [np.argsort(key) for key in packed])
        samples.append(Times(seconds, lexsort, argsort))
    return samples


def main() -> None:
    print_row(["waiting", "round", "round ÷ `lexsort`", "round ÷ `argsort`"])
    for waiting in SIZES:
        rounds, *sorts = zip(*measure(waiting), strict=True)
        milliseconds = spread([1e3 * seconds for seconds in rounds])
        print_row([f"{waiting:,}", milliseconds, *(ratios(rounds, sort) for sort in sorts)])


if __name__ == "__main__":
    main()
