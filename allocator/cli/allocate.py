"""`allocator allocate`."""

import gc
import secrets
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from datetime import date
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from allocator.allocation.kept_pool import KeptPool
from allocator.allocation.one_round import Allocation, after_arrivals, allocate_once, noon
from allocator.cli.inputs import kept_histories, rosters
from allocator.cli.inputs.exports import saving_export
from allocator.cli.inputs.options import AsJson, Encoding, PolicyFile, PoolName, Sheet, WhatIf
from allocator.cli.inputs.supplies import read_units
from allocator.cli.output.outcomes import Results
from allocator.cli.output.printing import complain
from allocator.cli.output.stages import stage
from allocator.files import BadInput
from allocator.policy.description import describe
from allocator.policy.loading import load_policy
from allocator.policy.lottery import commitment
from allocator.policy.model import PoolPolicy, Supply
from allocator.roster.reading import Roster
from allocator.roster.similar_ids import some_of
from allocator.service.clock import now


@contextmanager
def _no_collection() -> Iterator[None]:
    """A long roster is millions of objects and no garbage, which Python would search in vain."""
    gc.disable()
    try:
        yield
    finally:
        gc.enable()


@_no_collection()
def allocate(
    roster: Annotated[
        Path, typer.Argument(metavar="ROSTER", help="A CSV, xlsx or ods list of patients.")
    ],
    policy: PolicyFile,
    pool: PoolName = None,
    seed: Annotated[
        str | None,
        typer.Option(
            metavar="SEED",
            envvar="ALLOCATOR_LOTTERY_SEED",
            help="Of the lottery. Made up if absent.",
        ),
    ] = None,
    units: Annotated[
        list[str] | None,
        typer.Option(
            metavar="N",
            help="In place of the opening stock. With --history, a delivery to a consumable pool. "
            "With sites, SITE=N for each.",
        ),
    ] = None,
    on: Annotated[
        str | None, typer.Option(metavar="DATE", help="The day of the round. Default: today.")
    ] = None,
    history: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Go on from the runs that this file holds, and add this one."
        ),
    ] = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    column: rosters.Columns = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="FILE", help="Write the outcomes to a CSV or xlsx file."
        ),
    ] = None,
    explain: Annotated[
        str | None, typer.Option(metavar="PATIENT", help="Say why this patient fared as they did.")
    ] = None,
    what_if: WhatIf = None,
    as_json: AsJson = False,
) -> None:
    """Run one round on a list of patients, with no servers."""

    if what_if and explain is None:
        raise BadInput("--what-if needs --explain PATIENT")
    rosters.check_output(output, (".csv", ".xlsx"), [roster, *([history] if history else [])])
    signed = load_policy(policy)
    chosen = rosters.choose_pool(signed, policy, pool)
    supply = read_units(units or (), chosen.policy)
    day, at = _when(chosen.policy, rosters.day(on))
    source = rosters.RosterFile(roster, sheet, encoding, column or ())
    listed = rosters.open_roster(source, chosen.name, [chosen.policy], today=day)
    end = chosen.policy.end_of(day) if history or chosen.policy.dated else None
    at, listed.times = after_arrivals(at, listed.times, end)
    tabular = explain is None and not as_json
    with kept_histories.locked(history) if history else nullcontext():
        allocation, kept = _solve(chosen, listed, history, seed, supply, day, at)
        results = Results(allocation, listed, tabled=tabular or output is not None)
        results.warn()
        print_why = None if explain is None else _explained(allocation, explain, what_if, as_json)
        about = {
            "Roster": roster.name,
            "Date": str(day),
            "Seed commitment": commitment(allocation.pool.seed),
        }
        if kept:
            if flagged := kept.hold(allocation.round):
                complain(f"{len(flagged):,} flagged by the improvement checks: {some_of(flagged)}")
            about["Round"] = f"{kept.pool.round}, with the digest {kept.pool.digest}"
        # The history changes last of the files, and before anything is shown of the result.
        with saving_export(kept.archive(now()), history) if kept and history else nullcontext():
            if output:
                results.write(output, about, describe(signed, only=chosen.name))
    if kept:
        complain(f"{history}: added round {about['Round']}")
    if print_why:
        print_why()
    elif as_json:
        results.print_matching()
    else:
        if not output:
            results.print_patients()
        results.print_summary()


def _when(policy: PoolPolicy, given: date | None) -> tuple[date, int]:
    """The day of the round, and an instant that the pool counts to that day."""
    at = now()
    day = given or (policy.day_at(at) if policy.feed and policy.feed.timezone else date.today())
    return day, at if not given and policy.day_at(at) == day else noon(policy, day)


def _solve(
    chosen: rosters.ChosenPool,
    listed: Roster,
    history: Path | None,
    seed: str | None,
    units: Supply | None,
    day: date,
    at: int,
) -> tuple[Allocation, KeptPool | None]:
    name, policy, version = chosen
    if history is None:
        seed = seed or _new_seed("repeat it")
        with stage("Ranking", len(listed.patients)) as advance:
            allocation = allocate_once(
                name,
                policy,
                seed,
                listed.events(),
                units=units,
                version=version,
                now=at,
                advance=advance,
            )
        return allocation, None
    if history.exists():
        kept = kept_histories.resumed(history, name, seed)
        at = max(at, kept.pool.now + 1)
        kept_histories.check_ids(history, kept, listed.patients)
        kept_histories.go_on(history, kept, chosen, day, units, at)
        if gone := kept.depart_unlisted(listed.patients, at):
            complain(f"{len(gone):,} no longer listed, so they have left: {some_of(gone)}")
    else:
        kept = KeptPool.new(name, policy, version, seed or _new_seed("go on from it"), units, at)
    with stage("Ranking", len(listed.patients)) as advance:
        allocation = kept.plan(listed.events(), at, advance)
    kept_histories.remark_on(history, allocation)
    return allocation, kept


def _explained(
    allocation: Allocation, patient: str, what_if: list[str] | None, as_json: bool
) -> Callable[[], None]:
    """Imported here, since few runs need it and it is slow to load."""
    from allocator.audit.explanation import explain
    from allocator.cli.output.explanation import print_explanation

    return partial(print_explanation, explain(*allocation, patient, what_if or ()), as_json)


def _new_seed(purpose: str) -> str:
    seed = secrets.token_hex(16)
    complain(f"Drew a new lottery. To {purpose}, add --seed {seed}")
    return seed
