"""The tables of `status`."""

from collections.abc import Mapping
from typing import Any

from allocator.cli.output.printing import local_time, print_table, say
from allocator.service.store.overview import queue_length


def _state(pool: dict[str, Any]) -> str:
    return "paused" if pool.get("paused") and pool["state"] == "running" else str(pool["state"])


def _free(pool: dict[str, Any]) -> int:
    """A pool that has given out more than it has is below zero. With sites, others may be free."""
    return int(pool["free"] or -pool["overdrawn"])


def print_status(pools: list[dict[str, Any]], pauses: Mapping[str, Any]) -> None:
    """`pauses` says, for each pool, who paused it and why."""
    pools = [pool | {"free": _free(pool)} for pool in pools]
    counts = "incomplete", "expired", "units", "free", "round"
    print_table(
        ("pool", "waiting", *counts, "owner", "state"),
        [
            (p["pool"], queue_length(p), *(p.get(c, 0) for c in counts), p["owner"], _state(p))
            for p in pools
        ],
    )
    # One more column would fold the headings in a terminal that is 80 wide.
    if others := [f"{p['ineligible']:,} in {p['pool']}" for p in pools if p["ineligible"]]:
        say(f"Ineligible, and not counted as waiting: {', '.join(others)}.")
    if lying := [f"{p['occupants']:,} in {p['pool']}" for p in pools if p["occupants"]]:
        say(f"In the unit with no unit recorded: {', '.join(lying)}.")
    if over := [f"{p['overdrawn']:,} in {p['pool']}" for p in pools if p["overdrawn"]]:
        say(f"Overdrawn, with more units given out than there are: {', '.join(over)}.")
    for pool in pools:
        if due := pool["next_round_at"]:
            say(f"The next round of {pool['pool']} is due at {local_time(due)}.")
        elif pause := pauses.get(pool["pool"]):
            who = f" by {pause['user']}" if pause["user"] else ""
            why = f": {pause['reason']}" if pause["reason"] else ""
            say(f"{pool['pool']} was paused{who} at {local_time(pause['time'])}{why}.")
    say("")
    print_table(
        ("pool", "category", "used", "free", "eligible", "last cutoff"),
        [
            (p["pool"], c["name"], c["used"], c["free"], c["eligible"], c["cutoff"])
            for p in pools
            for c in p["categories"]
        ],
    )
    columns = "units", "used", "free", "waiting", "coming", "leaving"
    if rows := [(p["pool"], s["name"], *map(s.get, columns)) for p in pools for s in p["sites"]]:
        say("")
        print_table(("pool", "site", *columns), rows)
