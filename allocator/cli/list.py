"""`allocator list`."""

import sys
from contextlib import aclosing
from datetime import datetime
from typing import Annotated, Any

import typer

from allocator.audit.words import values_in_words
from allocator.cli.inputs.options import AsJson, PoolArgument
from allocator.cli.output.printing import complain, print_json, print_table
from allocator.cli.servers import talk
from allocator.service.lists.pages import Lists, Selection
from allocator.service.lists.table import LISTS
from allocator.service.settings import load_settings
from allocator.service.store.link import Link
from allocator.service.store.pools import PoolStore


def list_(
    pool: PoolArgument,
    status: Annotated[str | None, typer.Option(help=f"One of {', '.join(LISTS)}.")] = None,
    category: Annotated[
        str | None, typer.Option(help="Its queue, in its order, or with --status its holders.")
    ] = None,
    site: Annotated[
        str | None, typer.Option(metavar="NAME", help="Those who are there, or have a unit there.")
    ] = None,
    search: Annotated[str, typer.Option(metavar="TEXT", help="Part of an id.")] = "",
    limit: Annotated[int | None, typer.Option(min=1, metavar="N", help="Default: all.")] = None,
    conflicts: Annotated[
        bool, typer.Option("--conflicts", help="List the latest conflicts instead.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """List a pool's patients, in order. Needs only Redis."""
    wanted = Selection(status, category, search, limit or sys.maxsize // 2, site=site)

    async def work() -> list[dict[str, Any]]:
        async with aclosing(Link(load_settings())) as link:
            listing = await Lists(link, pool).page(
                wanted._replace(limit=1) if conflicts else wanted
            )
            if not conflicts:
                return listing.patients
            return [
                {"patient": one["subject"], "time": one["time"]}
                | {"kind": one["data"].get("kind"), "reason": one["data"]["reason"]}
                for one in await PoolStore(link, pool).recent("conflicts", wanted.limit)
            ]

    found = talk(work())
    if as_json:
        print_json(found)
    elif not found:
        complain("That list is empty.")
    else:
        rows = [one | {"time": _local(one["time"])} if conflicts else _cells(one) for one in found]
        columns = [name for name in rows[0] if any(row[name] for row in rows)]
        print_table(columns, [[row[name] for name in columns] for row in rows])


def _cells(row: dict[str, Any]) -> dict[str, Any]:
    unit = row["units"][0] if row["units"] else {}
    lacks = [
        m["attribute"] + (f" ({m['refused']})" if m["refused"] else "") for m in row["missing"]
    ]
    return {
        "rank": row["rank"],
        "patient": row["patient"],
        "status": row["status"],
        "at": row.get("site"),
        "unit at": unit.get("site"),
        "can go to": ", ".join(row.get("reach", ())),
        "since": _local(row["since"] or unit.get("given_at")),
        "priority": values_in_words({k: v for k, v in row["values"].items() if k != "arrival"}),
        "categories": ", ".join(row["categories"] or [one["category"] for one in row["units"]]),
        "expires": _local(unit.get("expires_at")),
        "review due": unit.get("review_due"),
        "lacks": ", ".join(lacks),
    }


def _local(time: str | None) -> str | None:
    try:
        return time and f"{datetime.fromisoformat(time).astimezone():%Y-%m-%d %H:%M:%S %Z}"
    except (OverflowError, ValueError):
        return time  # A sender's year 1 has no local time.
