"""`allocator reconcile`."""

import json
import sys
from contextlib import aclosing
from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer
from aiokafka.errors import KafkaError

from allocator.allocation.census import Difference, compare
from allocator.cli.inputs.censuses import read_census
from allocator.cli.inputs.histories import as_utf8
from allocator.cli.inputs.live import caught_up, copy_of
from allocator.cli.inputs.options import Encoding, PoolArgument, Sheet
from allocator.cli.inputs.rosters import Columns, RosterFile
from allocator.cli.output.printing import complain
from allocator.cli.servers import talk
from allocator.events.times import to_micros, to_text
from allocator.files import BadInput, accessing
from allocator.pool.machine import Pool
from allocator.service.clock import now
from allocator.service.faults import Unavailable
from allocator.service.intake.publishing import publish
from allocator.service.settings import Settings, load_settings
from allocator.service.store.link import Link
from allocator.service.store.service import ServiceStore

_MOST_NAMED = 20


def reconcile(
    pool: PoolArgument,
    census: Annotated[
        Path, typer.Argument(metavar="CENSUS", help="Any file that a roster may be.")
    ],
    apply: Annotated[bool, typer.Option("--apply", help="Send the events.")] = False,
    yes: Annotated[
        bool, typer.Option("--yes", help="Do not ask before removing much of the pool.")
    ] = False,
    taken: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="When it was true. By default, when it was last saved."),
    ] = None,
    prefix: Annotated[
        str | None,
        typer.Option(metavar="TEXT", help="Put this before its ids, and remove no other patient."),
    ] = None,
    site: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="It lists this site's patients, and removes no others."),
    ] = None,
    column: Columns = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
) -> None:
    """Print the events that would make a pool agree with a list of who is really there."""

    settings = load_settings()
    found = talk(_load(settings, as_utf8(pool), strictly=apply))
    listing = read_census(RosterFile(census, sheet, encoding, column or ()), found, prefix, site)
    time = _when(taken, census, found)
    difference = compare(found, listing.patients, time, listing.covers)
    for known, written in listing.doubtful.items():
        reason = "the census has a similar id, which is not added"
        difference.leave_alone(f"{known} ({written})", reason)
    lines = [json.dumps(event.as_cloudevent()) for event in difference.events]
    for line in lines:
        print(line)
    sys.stdout.flush()
    _report(difference, time)
    if not lines:
        complain("There is nothing to send.")
    elif not apply:
        complain("Nothing was sent. To send these events, add --apply.")
    else:
        if difference.drastic and not yes:
            _confirm(difference)
        talk(publish(settings, [line.encode() for line in lines]))
        complain(f"Sent {len(lines):,} events to {settings.inputs[0]}.")


async def _load(settings: Settings, name: str, strictly: bool) -> Pool:
    """A pool that is behind its input would be mended for what is already on its way."""
    seed = settings.seed()
    async with aclosing(Link(settings)) as link:
        active = await ServiceStore(link).active()
        if active is None or name not in active.policy.pools:
            pools = ", ".join(active.policy.pools) if active else "none, since no worker has run"
            raise BadInput(f"the policy in force has no pool {name!r} (pools: {pools})")
        if strictly:
            active.require_upgraded()
        try:
            if not await caught_up(settings, link, name):
                raise Unavailable(f"pool {name} is behind its input; is a worker running?")
        except (Unavailable, KafkaError) as error:
            if strictly:
                raise
            complain(f"The pool may be out of date: {error}")
        if pool := await copy_of(link, name, seed):
            return pool
    raise Unavailable(f"no worker has started pool {name} yet")


def _when(text: str | None, file: Path, pool: Pool) -> int:
    if text is None:
        with accessing(file):
            if file.is_file():
                return min(file.stat().st_mtime_ns // 1_000, now())
        raise BadInput("say when the census was taken, with --taken")
    try:
        moment = datetime.fromisoformat(text.strip())
    except ValueError:
        raise BadInput(f"--taken: {text!r} is not a time such as 2026-03-01T06:00") from None
    if moment.tzinfo is None and pool.policy.feed and pool.policy.feed.timezone:
        moment = moment.replace(tzinfo=pool.policy.zone)
    if not 1970 < moment.year < 9999 or (time := to_micros(moment.astimezone())) > now():
        raise BadInput(f"--taken: {text!r} is not in the recent past; check its time zone")
    return time


def _report(difference: Difference, taken: int) -> None:
    complain(f"The census is taken as true at {to_text(taken)}.")
    groups = {
        "To remove": [event.patient for event in difference.leaving],
        "To remove, with their unit or offer": [event.patient for event in difference.releasing],
        "To add": [event.patient for event in difference.arriving],
        "To record a unit for": [event.patient for event in difference.recording],
        "To update": [event.patient for event in difference.updating],
        **{f"Left alone, since {why}": names for why, names in difference.left_alone.items()},
    }
    for heading, names in groups.items():
        if names:
            more = ", ..." if len(names) > _MOST_NAMED else ""
            complain(f"{heading} ({len(names):,}): {', '.join(names[:_MOST_NAMED])}{more}")


def _confirm(difference: Difference) -> None:
    released = len(difference.releasing)
    removal = (
        f"This would remove {len(difference.leaving) + released:,} of the pool's "
        f"{difference.present:,} patients, and {released:,} of its {difference.holders:,} holders."
    )
    if not sys.stdin.isatty():
        raise BadInput(f"{removal} Nothing was sent. If the census is whole, confirm with --yes.")
    if not typer.confirm(f"{removal} Is the census whole?", err=True):
        raise BadInput("Nothing was sent.")
