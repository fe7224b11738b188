"""Reads a pool's conflicts. Each is open until somebody resolves it, or retention erases it."""

import json
from typing import Any

from allocator.service.store.doings import sequence_of
from allocator.service.store.link import Link, command
from allocator.service.store.pools import PoolStore

Conflict = dict[str, Any]


class Conflicts:
    """Every coroutine raises Unavailable."""

    def __init__(self, link: Link, pool: str) -> None:
        self._link, self._pool, key = link, pool, PoolStore(link, pool).key
        self._open, self._resolved = key("conflicts:open"), key("conflicts:resolved")
        self._earlier = key("conflicts")
        """An earlier release's list, which the next commit moves to the open ones."""

    async def count_open(self) -> int:
        calls = [command("ZCARD", self._open), command("LLEN", self._earlier)]
        return sum(await self._link.run(calls))

    async def newest(
        self, most: int, before: str = "", open_: bool | None = None
    ) -> list[Conflict]:
        """Lists those before the one with an id: the open, the resolved, or with None both."""
        limit = sequence_of(before, self._pool) if before else 2**53
        keys = {True: [self._open], False: [self._resolved], None: [self._open, self._resolved]}
        span = f"({limit}", "-inf", "BYSCORE", "REV", "LIMIT", 0, most
        calls = [command("LRANGE", self._earlier, 0, -1)] if open_ is not False else []
        calls += [command("ZRANGE", key, *span) for key in keys[open_]]
        # One that is resolved between two of these reads is in both, and the later word stands.
        found = dict(_read(raw) for reply in await self._link.run(calls) for raw in reply)
        return [found[number] for number in sorted(found, reverse=True) if number < limit][:most]

    async def find(self, name: str) -> Conflict | None:
        following = f"{self._pool}-{sequence_of(name, self._pool) + 1}"
        return next((one for one in await self.newest(1, following) if one["id"] == name), None)


def _read(raw: bytes) -> tuple[int, Conflict]:
    stored = json.loads(raw)
    event, resolution = stored if isinstance(stored, list) else (stored, None)
    data = event["data"]
    return data["sequence"], {
        "id": event["id"],
        "patient": None if data.get("kind") == "stock_without_site" else event["subject"],
        "time": event["time"],
        "kind": data.get("kind"),
        "reason": data["reason"],
        "open": resolution is None,
        "resolution": resolution,
    }
