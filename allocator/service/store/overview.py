"""Every pool at a glance, from Redis alone. Nothing in it is about a patient."""

import asyncio
from collections.abc import Mapping
from typing import Any

from allocator.events.times import to_text
from allocator.service.clock import next_tick, now
from allocator.service.store.link import Link
from allocator.service.store.pools import PoolStore
from allocator.service.store.service import ServiceStore
from allocator.service.store.state import PoolState

# These are the notices that pass by themselves. Any other notice says why a pool is halted.
LOADING = "loading"
BEHIND_BACKLOG = "waiting for the backlog"
BEHIND_OUTBOX = "waiting for the outbox"
PASSING_NOTICES = (LOADING, BEHIND_BACKLOG, BEHIND_OUTBOX)
NO_WORKER = "no worker"


async def overview(link: Link) -> dict[str, Any]:
    """Raises Unavailable."""
    active = await ServiceStore(link).active()
    pools = active.policy.pools if active else {}
    states = await asyncio.gather(*(PoolStore(link, name).state() for name in pools))
    return {
        "policy_version": active and active.policy.version,
        "seed_commitment": active and active.seed_commitment,
        "pools": [
            _pool(name, state, pools[name].round_every)
            for name, state in zip(pools, states, strict=True)
        ],
    }


def queue_length(pool: Mapping[str, Any]) -> int:
    """Counts the patients whom some category could serve, in one pool of the overview.

    People read this number as "waiting". The field of that name counts the ineligible too.
    """
    return int(pool["waiting"] - pool["ineligible"])


def _pool(name: str, state: PoolState, round_every: int) -> dict[str, Any]:
    counts = "units", "taken", "waiting", "ineligible", "incomplete", "round", "checks_pending"
    summary, nothing = state.summary, dict.fromkeys((*counts, "occupants", "overdrawn"), 0)
    facts = summary.model_dump(exclude={"categories", "sites"}) if summary else nothing
    categories = [
        category.model_dump() | {"cutoff": category.cutoff and category.cutoff.rank}
        for category in (summary.categories if summary else ())
    ]
    sites = [
        site.model_dump() | {"overdue_at": site.overdue_at and to_text(site.overdue_at)}
        for site in (summary.sites if summary else ())
    ]
    runs = state.owner and not (summary and summary.paused)
    return {
        "pool": name,
        "state": (state.notice or "running") if state.owner else NO_WORKER,
        "owner": state.owner,
        **facts,
        "free": sum(category["free"] for category in categories),
        "last_tick": to_text(state.ticked) if state.ticked else None,
        "next_round_at": to_text(next_tick(name, round_every, now())) if runs else None,
        "entries_pending": state.appended - state.position,
        "outbox_pending": state.outbox,
        "categories": categories,
        "sites": sites,
    }
