"""The file of `allocate --history`: whether a run may go on from it, and what to say if it does."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from datetime import date
from pathlib import Path

from allocator.allocation.kept_pool import KeptPool
from allocator.allocation.list_match import ListMatch
from allocator.allocation.one_round import Allocation
from allocator.cli.inputs.exports import open_export
from allocator.cli.inputs.rosters import ChosenPool
from allocator.cli.output.printing import complain
from allocator.files import BadInput, accessing
from allocator.policy.fields import format_duration
from allocator.policy.model import Supply
from allocator.pool.history.replay import BrokenHistory
from allocator.pool.machine import WrongSeed
from allocator.pool.view import View
from allocator.roster.similar_ids import similar_ids, some_of


@contextmanager
def locked(file: Path) -> Iterator[None]:
    """Two runs from the same history would each give out the same units."""
    from filelock import FileLock, Timeout

    if not file.parent.is_dir():
        raise BadInput(f"{file}: there is no folder {file.parent}")
    real = Path(os.path.realpath(file))
    with ExitStack() as held:
        with accessing(file):
            try:
                held.enter_context(FileLock(real.with_name(f".{real.name}.lock"), timeout=0))
            except Timeout:
                raise BadInput(f"{file}: another run is using it; nothing was done") from None
        yield


def resumed(file: Path, pool: str, seed: str | None) -> KeptPool:
    """Raises BadInput."""
    past = open_export(file)
    if past.pool != pool:
        raise BadInput(f"{file}: this is the history of pool {past.pool!r}, not of {pool!r}")
    if not seed:
        raise BadInput(
            f"{file}: give the seed of its first run, by --seed or ALLOCATOR_LOTTERY_SEED"
        )
    try:
        return KeptPool.resumed(past, seed)
    except WrongSeed:
        raise BadInput(f"{file}: this is not the seed that its first run had") from None
    except BrokenHistory as error:
        raise BadInput(f"{file}: the history cannot be replayed: {error}") from None


def go_on(
    file: Path, kept: KeptPool, chosen: ChosenPool, day: date, units: Supply | None, now: int
) -> None:
    """Raises BadInput."""
    pool = kept.pool
    last = chosen.policy.day_at(pool.now)
    if day < last:
        raise BadInput(f"{file}: it reaches {last}, so --on cannot go back to {day}")
    try:
        kept.follow(chosen.policy, chosen.version, now)
    except BadInput as error:
        raise BadInput(f"{file}: {error}") from None
    if day == last:
        count = sum(units.values()) if isinstance(units, Mapping) else units
        more = (
            f", with {count:,} more units" if count and pool.policy.resource == "consumable" else ""
        )
        complain(f"{file}: it already has a run on {day}; this is a further round{more}")
    kept.supply(units, now)


def check_ids(file: Path, kept: KeptPool, listed: Sequence[str]) -> None:
    """An id that is written in another way today would be somebody new. Raises BadInput."""
    view = View(kept.pool)
    match = ListMatch(view, listed)
    for name in (name for name in listed if name not in view):
        for old in match.resembling(name):
            if old.units or old.barred_until:
                raise BadInput(
                    f"{file}: {old.id!r} was served, and the roster now has {name!r} in their "
                    "place. Write the id as before; if these are two people, list both"
                )
            for warning in similar_ids([old.id, name]):
                complain(f"{file}: {warning}")


def remark_on(file: Path, allocation: Allocation) -> None:
    """What only a history brings about, and its user may not expect."""
    pool, step = allocation
    policy, view = pool.policy, View(pool)
    served = view.patients(award.patient for award in step.awards)
    again = [patient.id for patient in served if patient.had_dose]
    if again and not policy.not_again_within:
        complain(
            f"{file}: {len(again):,} had a dose, left the list, came back and are served again: "
            f"{some_of(again)}. The policy's not_again_within prevents that"
        )
    if moved := [f"{move.patient} ({move.category})" for move in step.moves]:
        complain(f"{len(moved):,} served earlier now count in another category: {some_of(moved)}")
    holders = view.patients(sorted(view.holders()) if policy.transfer_within else ())
    if away := [f"{one.id} ({one.units[0].site})" for one in holders if one.in_transit_until]:
        complain(
            f"{len(away):,} left for a unit at another site, which `transfer_within` keeps for "
            f"them: {some_of(away)}"
        )
    waiting = view.lane_sizes()[-1] > len(step.awards)
    for category, result in zip(policy.categories, step.categories, strict=True):
        if waiting and category.spill_after and (idle := result.free - result.assigned):
            complain(
                f"{file}: {category.name} keeps {idle:,} free, which a run gives to others once "
                f"they have been idle for {format_duration(category.spill_after)}"
            )
