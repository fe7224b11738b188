"""`allocator list`."""

import sys
from contextlib import aclosing
from typing import Annotated, Any

import typer

from allocator.audit.words import values_in_words
from allocator.cli.inputs.options import AsJson, PoolArgument
from allocator.cli.output.printing import complain, local_time, print_json, print_table
from allocator.cli.servers import talk
from allocator.service.lists.pages import Lists, Selection
from allocator.service.lists.table import LISTS
from allocator.service.settings import load_settings
from allocator.service.store.conflicts import Conflicts
from allocator.service.store.link import Link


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
        bool, typer.Option("--conflicts", help="List the conflicts instead, newest first.")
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
            return await Conflicts(link, pool).newest(wanted.limit)

    found = talk(work())
    if as_json:
        print_json(found)
    elif not found:
        complain("That list is empty.")
    else:
        rows = list(map(_conflict_cells if conflicts else _cells, found))
        names = dict.fromkeys(name for row in rows for name in row)
        columns = [name for name in names if any(row.get(name) for row in rows)]
        print_table(columns, [[row.get(name) for name in columns] for row in rows])


def _conflict_cells(conflict: dict[str, Any]) -> dict[str, Any]:
    done = conflict["resolution"]
    state = f"resolved by {done['user'] or 'a program'}: {done['reason']}" if done else "open"
    cells = {name: conflict[name] for name in ("id", "patient", "time", "kind", "reason")}
    return cells | {"time": local_time(conflict["time"]), "state": state}


def _cells(row: dict[str, Any]) -> dict[str, Any]:
    unit = row["units"][0] if row["units"] else {}
    causes = ((m, m["refused"] or ("outdated" in m and "out of date")) for m in row["missing"])
    lacks = [m["attribute"] + (f" ({cause})" if cause else "") for m, cause in causes]
    shown = {name: value for name, value in row.get("shown", {}).items() if value is not None}
    return {
        "rank": row["rank"],
        "patient": row["patient"],
        "with": values_in_words(shown),
        "status": row["status"],
        "at": row.get("site"),
        "unit at": unit.get("site"),
        "can go to": ", ".join(row.get("reach", ())),
        "since": local_time(row["since"] or unit.get("given_at")),
        "priority": values_in_words({k: v for k, v in row["values"].items() if k != "arrival"}),
        "categories": ", ".join(row["categories"] or [one["category"] for one in row["units"]]),
        "expires": local_time(unit.get("expires_at")),
        "review due": unit.get("review_due"),
        "lacks": ", ".join(lacks),
    }
