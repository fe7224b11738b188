"""`allocator verify`."""

from pathlib import Path
from typing import Annotated, NoReturn

import typer

from allocator.audit import verification
from allocator.audit.verification import Published, Report
from allocator.cli.inputs.exports import digests_of, open_export, save_export, saved_digests
from allocator.cli.inputs.histories import (
    WRONG_SEED,
    Source,
    is_export,
    lottery_seed,
    read_history,
    read_stored,
)
from allocator.cli.inputs.options import AsJson
from allocator.cli.output.printing import complain, plain, print_json, say
from allocator.cli.servers import talk
from allocator.files import BadInput
from allocator.pool.history.replay import BrokenHistory
from allocator.pool.machine import WrongSeed


def verify(
    source: Source,
    export: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write the history there, and verify that copy."),
    ] = None,
    published: Annotated[
        bool, typer.Option("--published", help="Compare with the digests on the rounds topic.")
    ] = False,
    rounds: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Compare with the saved output of `tail rounds`."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Work out every round again from the stored history. Exits 1 at the first difference."""
    if published and rounds:
        raise BadInput("give --published or --rounds, not both")
    seed, live = lottery_seed(), bool(export) or not is_export(source)
    pool = source if live else open_export(Path(source)).pool
    # The topic is read first, so a round on it that Redis lacks is no accident of timing.
    digests: Published | None = talk(_published(pool)) if published else None
    if rounds:
        digests = saved_digests(rounds, pool)
    try:
        if export:
            read_stored(pool, lambda archive, watch: save_export(archive, export, watch))
            complain(f"Wrote {export}. It holds patients' data, and not the seed.")
        report = read_history(
            str(export.absolute()) if export else source,
            lambda archive, watch: verification.verify(archive, seed, digests, watch),
        )
        if live and (last := max(digests or (), default=0)) > report.round:
            raise BrokenHistory(f"round {last} was published, but the history ends before it")
    except WrongSeed:
        _fail(pool, "wrong_seed", WRONG_SEED, as_json)
    except BrokenHistory as error:
        _fail(pool, "difference", f"Pool {pool} does not verify: {error}.", as_json)
    if digests is not None and report.rounds and not report.published_rounds:
        where = rounds or "the rounds topic"
        _fail(pool, "unpublished", f"No round of this history of {pool} is in {where}.", as_json)
    if as_json:
        print_json({"verified": True, **report.model_dump(mode="json")})
    else:
        _print_report(report, "Redis" if live else source)


async def _published(pool: str) -> Published:
    from allocator.service.broker.reading import reading
    from allocator.service.settings import load_settings

    settings = load_settings()
    async with reading(settings) as reader:
        records = reader.scan(await reader.ends([settings.topic("rounds")]))
        return digests_of([record.value async for record in records], pool)


def _fail(pool: str, failure: str, message: str, as_json: bool) -> NoReturn:
    if as_json:
        print_json({"verified": False, "pool": pool, "failure": failure, "message": message})
    else:
        say(plain(message))
    raise typer.Exit(1)


def _print_report(report: Report, source: str) -> None:
    span = f" ({report.after_round + 1} to {report.round})" if report.rounds else ""
    compared = "not compared; --published or --rounds does that"
    if report.published_rounds is not None:
        compared = f"{report.published_rounds:,} of the {report.rounds:,} found, and equal"
    facts = {
        "begins": f"at a snapshot after round {report.after_round}" * report.from_snapshot,
        "events": f"{report.events:,} in {report.entries:,} entries",
        "rounds": f"{report.rounds:,}{span}",
        "assignments": f"{report.assignments:,}",
        "axioms": ", ".join(report.axioms),
        "flags": f"{report.flags:,}",
        "decisions": f"{report.decisions:,} withdrawals, reviews and resolutions"
        * bool(report.decisions),
        "snapshots": f"{report.snapshots:,}",
        "checks owed": f"for {report.unchecked_rounds:,} rounds" * bool(report.unchecked_rounds),
        "not recomputed": f"{report.recovered_rounds:,} rounds that were lost and recovered"
        * bool(report.recovered_rounds),
        "last digest": report.digest,
        "published digests": compared,
    }
    say(plain(f"Pool {report.pool} verifies, as {source} has it."))
    for name, fact in facts.items():
        if fact:
            say(f"  {name:<18} {fact}")
