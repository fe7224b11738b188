"""The tables of `status`."""

from typing import Any

from allocator.cli.output.printing import print_table, say
from allocator.service.store.overview import queue_length


def _state(pool: dict[str, Any]) -> str:
    return "paused" if pool.get("paused") and pool["state"] == "running" else str(pool["state"])


def print_status(pools: list[dict[str, Any]]) -> None:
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
