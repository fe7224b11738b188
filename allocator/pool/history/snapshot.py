"""Writes a pool's whole state as lines, and reads it back. A header comes before the patients."""

import hashlib
from collections.abc import Iterable, Iterator

from pydantic_core import from_json, to_json

from allocator.events.outgoing import RoundCompleted
from allocator.policy.lottery import commitment
from allocator.policy.model import PoolPolicy
from allocator.pool.ledger.interface import Ledger
from allocator.pool.ledger.live import LiveLedger
from allocator.pool.machine import Pool, WrongSeed

_COUNTERS = ("position", "steps", "round", "trail", "digest")


def dump(pool: Pool) -> Iterator[bytes]:
    """Yields the lines. The pool must owe no improvement checks, which they would not hold."""
    if pool.checks:
        raise ValueError("a pool that owes improvement checks cannot be saved")
    own, lines = pool.ledger.dump()
    yield to_json(
        {
            **{name: getattr(pool, name) for name in _COUNTERS},
            **own,
            "seed_commitment": commitment(pool.seed),
            "version": pool.version,
            "policy": pool.policy.model_dump(mode="json"),
            "sequence": pool.sequence,
            "stock": pool.core.stock.dump(),
            "last_round": pool.last_round,
            "frozen": sorted(pool.core.recovering),
        }
    )
    yield from lines


def index(pool: Pool) -> Iterator[bytes]:
    """Yields the pool's ranking, which may be saved beside a snapshot to speed up `restore`."""
    return pool.core.queue.index()


def checksum(lines: Iterable[bytes]) -> str:
    total = hashlib.sha256()
    for line in lines:
        total.update(line + b"\n")
    return total.hexdigest()


def restore(
    name: str,
    seed: str,
    lines: Iterable[bytes],
    ledgers: Iterable[type[Ledger]] = (LiveLedger,),
    index: Iterable[bytes] = (),
) -> Pool:
    """Rebuilds a pool, with the one of `ledgers` that has the snapshot's format.

    Without an index, it ranks everybody afresh. Raises WrongSeed.
    """
    rest = iter(lines)
    header = from_json(next(rest))
    if header["seed_commitment"] != commitment(seed):
        raise WrongSeed(f"the lottery seed is not the one that pool {name} was run with")
    ledger = {one.format: one for one in ledgers}[header.get("format", 1)]
    pool = Pool(name, seed, PoolPolicy.model_validate(header["policy"]), header["version"], ledger)
    for counter in _COUNTERS:
        setattr(pool, counter, header[counter])
    pool.last_round = header["last_round"] and RoundCompleted.model_validate(header["last_round"])
    core = pool.core
    core.sequence, core.recovering = header["sequence"], set(header["frozen"])
    core.stock = ledger.stock_type(**header["stock"])
    pool.ledger.restore(header, rest)
    core.queue = pool.empty_queue(pool.round + 1)
    if not core.queue.restore(iter(index)):
        pool.ledger.place()
    return pool
