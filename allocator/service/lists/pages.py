"""Pages of a pool's lists, from a copy that fetches only the blocks that it has not seen."""

import asyncio
import base64
import json
from bisect import bisect_left
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from allocator.audit.explanation import NotFound
from allocator.files import BadInput
from allocator.pool.machine import Pool
from allocator.pool.view import STATUSES
from allocator.service.lists.blocks import ListWriter
from allocator.service.lists.table import LISTS, Sites, Table
from allocator.service.store.link import Link
from allocator.service.store.pools import PoolStore


class NoLists(NotFound):
    """Redis has no lists of the pool."""


class Selection(NamedTuple):
    status: str | None = None
    category: str | None = None
    """With no status, a category selects its queue."""
    q: str = ""
    """Part of an id, in any case."""
    limit: int = 100
    after: str = ""
    """The `next` of the page before."""
    skip: int = 0
    site: str | None = None
    """Only those who are at this site, or have a unit there."""
    allowed: Sites = None
    """The sites that the reader is limited to, if they are."""
    whole_id: bool = False
    """Whether `q` must be all of an id."""


class Listing(NamedTuple):
    patients: list[dict[str, Any]]
    next: str | None
    total: int
    """How many patients all the pages would have without `q`."""


class Lists:
    """Every coroutine raises Unavailable, and NoLists until an owner has written the lists."""

    def __init__(self, link: Link, pool: str) -> None:
        self._store, self._turn = PoolStore(link, pool), asyncio.Lock()
        self._table, self._place, self._last = Table(), 0, b""

    async def page(self, wanted: Selection) -> Listing:
        """Raises BadInput."""
        async with self._turn:
            await self._catch_up()
            return await asyncio.to_thread(_page, self._table, wanted)

    async def counts(self, wanted: Selection) -> dict[str, int]:
        """Counts the patients in each list, at the sites that are wanted. Raises BadInput."""
        async with self._turn:
            await self._catch_up()
            return self._table.counts(_sites(self._table, wanted))

    async def find(self, patient: str, by_any_id: bool = False) -> dict[str, Any] | None:
        async with self._turn:
            await self._catch_up()
            return self._table.find(self._table.survivor(patient) if by_any_id else patient)

    async def among(self, patients: Iterable[str], sites: Collection[str]) -> set[str]:
        """Picks the patients, by any of their ids, who are at some sites or have a unit there."""
        async with self._turn:
            await self._catch_up()
            rows = {name: self._table.find(self._table.survivor(name)) for name in set(patients)}
        return {name for name, row in rows.items() if row and is_at(row, sites)}

    async def _catch_up(self) -> None:
        end = -1
        while self._place != end:
            start, end, *blocks = await self._store.lists(self._place, self._last)
            if start < self._place:
                self._table, self._place = Table(), 0
            if blocks:
                # Should this be cut short, no block has that name, and the next read starts again.
                self._place, self._last = start + 2 * len(blocks), b""
                await asyncio.to_thread(self._table.absorb, [body for _, body in blocks])
                self._last = blocks[-1][0]
        if not end:
            raise NoLists(
                f"there are no lists of a pool {self._store.pool!r}; if it exists, "
                "it is still loading, or an upgrade is under way"
            )


def is_at(row: Mapping[str, Any], sites: Collection[str]) -> bool:
    """Says whether the patient in a row is at one of some sites, or has a unit there."""
    return any(one.get("site") in sites for one in (row, *row["units"]))


def page_of_copy(pool: Pool, wanted: Selection) -> Listing:
    """Gives a page of the lists that an owner would write for a pool in memory."""
    table = Table()
    table.absorb(ListWriter(pool, "").change().blocks[1::2])
    return _page(table, wanted)


def _page(table: Table, wanted: Selection) -> Listing:
    category = wanted.category
    if wanted.status not in (None, *LISTS):
        raise BadInput(f"the status is one of {', '.join(LISTS)}")
    if category is not None and category not in table.categories:
        raise BadInput(f"the category is one of {', '.join(table.categories)}")
    status = wanted.status or ("waiting" if category else None)
    names: Sequence[str] = [status] if status else STATUSES
    sites = _sites(table, wanted)
    total = sum(table.size(name, category, sites) for name in names)
    first, key = _read_cursor(wanted.after, names) if wanted.after else (0, None)
    found: list[tuple[str, int]] = []
    part = f"\n{wanted.q}\n" if wanted.whole_id else wanted.q
    for name in names[first:]:
        places = table.places(name, category, part, sites)
        start = bisect_left(places, table.place_after(name, category, key)) if key else wanted.skip
        room, key = wanted.limit + 1 - len(found), None
        found += [(name, n) for n in places[start : start + room]]
    shown, following = found[: wanted.limit], None
    if len(found) > len(shown):
        name, place = shown[-1]
        cursor = json.dumps([name, *table.key_at(name, category, place)])
        following = base64.urlsafe_b64encode(cursor.encode()).decode().rstrip("=")
    return Listing([table.row_at(name, category, n) for name, n in shown], following, total)


def _sites(table: Table, wanted: Selection) -> Sites:
    if wanted.site is None:
        return wanted.allowed
    named = [site for site in table.sites if site.casefold() == wanted.site.casefold()]
    if not named:
        known = f"the site is one of {', '.join(table.sites)}"
        raise BadInput(known if table.sites else "the pool has no sites")
    return [site for site in named if wanted.allowed is None or site in wanted.allowed]


def _read_cursor(text: str, names: Sequence[str]) -> tuple[int, tuple[Any, ...]]:
    """Reads the list that a page ended in, and the sort key of its last row."""
    try:
        name, *numbers, patient = json.loads(base64.urlsafe_b64decode(text + "=="))
        return names.index(name), (*map(float, numbers), patient + "")
    except (ValueError, TypeError, OverflowError, RecursionError):
        raise BadInput("after is the `next` of an earlier page of the same list") from None
