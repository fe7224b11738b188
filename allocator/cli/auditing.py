"""`explain` and `verify`. Each reads a pool in Redis, or a file that was exported from one."""

from collections.abc import Callable
from contextlib import aclosing
from pathlib import Path
from typing import Annotated, NoReturn, TypeVar

import typer

from allocator.cli.explaining import WhatIf, print_explanation
from allocator.cli.exports import digests_of, open_export, save_export, saved_digests
from allocator.cli.printing import AsJson, complain, plain, print_json, say
from allocator.cli.progress import showing_progress
from allocator.cli.serving import talk
from allocator.files import BadInput
from allocator.pool import verification
from allocator.pool.archive import Archive, Progress
from allocator.pool.history import BrokenHistory
from allocator.pool.inquiry import Question, investigate
from allocator.pool.machine import WrongSeed
from allocator.pool.verification import Published, Report

T = TypeVar("T")
commands = typer.Typer()

Source = Annotated[
    str, typer.Argument(metavar="POOL", help="A pool, or a file that `verify --export` wrote.")
]
_WRONG_SEED = "Wrong seed: ALLOCATOR_LOTTERY_SEED is not the seed that this history commits to."


@commands.command()
def explain(
    source: Source,
    patient: Annotated[str, typer.Argument(metavar="PATIENT")],
    number: Annotated[
        int | None,
        typer.Option("--round", min=1, metavar="N", help="Default: the last they waited in."),
    ] = None,
    what_if: WhatIf = None,
    as_json: AsJson = False,
) -> None:
    """Say why a patient was or was not served. Needs only Redis and the seed."""
    question, seed = Question(_text(patient), number, what_if or ()), _seed()
    try:
        found = _read(source, lambda archive, watch: investigate(archive, seed, question, watch))
    except WrongSeed:
        raise BadInput(_WRONG_SEED) from None
    except BrokenHistory as error:
        complain(f"The history cannot be replayed: {error}.")
        raise typer.Exit(1) from None
    print_explanation(found, as_json)


@commands.command()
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
    seed, live = _seed(), bool(export) or not _is_file(source)
    pool = source if live else open_export(Path(source)).pool
    # The topic is read first, so a round on it that Redis lacks is no accident of timing.
    digests: Published | None = talk(_published(pool)) if published else None
    if rounds:
        digests = saved_digests(rounds, pool)
    try:
        if export:
            _consult(pool, lambda archive, watch: save_export(archive, export, watch))
            complain(f"Wrote {export}. It holds patients' data, and not the seed.")
        report = _read(
            str(export.absolute()) if export else source,
            lambda archive, watch: verification.verify(archive, seed, digests, watch),
        )
        if live and (last := max(digests or (), default=0)) > report.round:
            raise BrokenHistory(f"round {last} was published, but the history ends before it")
    except WrongSeed:
        _fail(pool, "wrong_seed", _WRONG_SEED, as_json)
    except BrokenHistory as error:
        _fail(pool, "difference", f"Pool {pool} does not verify: {error}.", as_json)
    if digests is not None and report.rounds and not report.published_rounds:
        where = rounds or "the rounds topic"
        _fail(pool, "unpublished", f"No round of this history of {pool} is in {where}.", as_json)
    if as_json:
        print_json({"verified": True, **report.model_dump(mode="json")})
    else:
        _print_report(report, "Redis" if live else source)


def _seed() -> str:
    from allocator.service.settings import load_settings

    seed = load_settings().lottery_seed
    if seed is None:
        raise BadInput("set ALLOCATOR_LOTTERY_SEED to the seed that the service was run with")
    return seed.get_secret_value()


def _text(argument: str) -> str:
    try:
        argument.encode()
    except UnicodeError:
        raise BadInput(f"{argument!r} is not UTF-8 text") from None
    return argument


def _is_file(source: str) -> bool:
    """No pool's name has a slash, so `./icu` is never taken for one."""
    return "/" in source or source.endswith(".jsonl") or Path(source[:250]).is_file()


def _read(source: str, read: Callable[[Archive, Progress], T]) -> T:
    if not _is_file(source):
        return _consult(source, read)
    with showing_progress() as progress:
        return read(open_export(Path(source)), progress)


def _consult(pool: str, read: Callable[[Archive, Progress], T]) -> T:
    from allocator.service.settings import load_settings
    from allocator.service.store.archives import consult
    from allocator.service.store.link import Link

    async def work() -> T:
        async with aclosing(Link(load_settings())) as link:
            with showing_progress() as progress:
                return await consult(link, _text(pool), read, progress)

    return talk(work())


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
