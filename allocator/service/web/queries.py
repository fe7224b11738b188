"""The answers that the API and the page share. Each checks who asks, and logs whom it names."""

import asyncio
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from allocator.audit.findings import Explanation
from allocator.audit.patient_history import Question, TooLarge, investigate
from allocator.audit.redaction import SOMEBODY, without_others
from allocator.pool.history.replay import BrokenHistory
from allocator.pool.machine import WrongSeed
from allocator.service.lists.pages import Listing, Lists, Selection, is_at
from allocator.service.store.archives import consult
from allocator.service.store.conflicts import Conflict, Conflicts
from allocator.service.store.link import Link
from allocator.service.store.overview import overview
from allocator.service.store.pools import RECENT, PoolStore, Recent
from allocator.service.web.access import Access, Visitor
from allocator.service.web.errors import Unanswered
from allocator.service.web.site_limits import not_theirs

# A replay shares the memory and the interpreter of a worker that has pools to run.
MOST_BYTES = 16 * 2**20
MOST_SECONDS = 60
MOST_QUESTIONS = 4
"""Being answered or waiting their turn."""
_IDLE_SECONDS = 600
"""A copy of a pool's lists that nobody has read for so long is dropped."""

_MOST_CONFLICTS = 10_000
"""So many are searched for those of one patient, or of some sites."""
_USE_THE_COMMAND = "; `allocator explain` has no such limit"


class Wanted(NamedTuple):
    """Some of a pool's conflicts."""

    limit: int
    open: bool | None = None
    after: str = ""
    """The id of the last one on the page before."""
    skip: int = 0


class Queries:
    """Every coroutine raises Unanswered and Unavailable."""

    def __init__(self, link: Link, access: Access) -> None:
        self.link, self.access, self._seed = link, access, access.settings.seed()
        self._turn, self._questions = asyncio.Lock(), 0
        self._lists: dict[str, tuple[Lists, asyncio.TimerHandle]] = {}

    def lists(self, name: str) -> Lists:
        """It checks nobody."""
        lists, timer = self._lists.get(name) or (Lists(self.link, name), None)
        if timer:
            timer.cancel()
        idle = min(_IDLE_SECONDS, self.access.settings.retention / 1e6)
        self._lists[name] = (
            lists,
            asyncio.get_running_loop().call_later(idle, self._lists.pop, name),
        )
        return lists

    async def pools(self) -> dict[str, Any]:
        return await overview(self.link)

    async def pool(self, pools: Mapping[str, Any], name: str, visitor: Visitor) -> dict[str, Any]:
        """One of `pools`, with each category's cutoff in the latest round."""
        found = next((pool for pool in pools["pools"] if pool["pool"] == name), None)
        if found is None:
            raise Unanswered(404, f"there is no pool {name!r}")
        state = await PoolStore(self.link, name).state()
        summary = state.summary
        categories = [category.model_dump() for category in summary.categories] if summary else []
        for category in categories:
            category["cutoff"] = _cutoff(category["cutoff"], _sees_all(visitor, name))
        # The reason for a pause is free text, which may name a patient.
        pause = state.pause if visitor.may("viewer", name) and found.get("paused") else None
        return {**found, "categories": categories, "pause": pause}

    async def rounds(self, name: str, visitor: Visitor, most: int = RECENT) -> list[dict[str, Any]]:
        """The latest `round.completed` events, newest first."""
        events = await PoolStore(self.link, name).recent("rounds", most)
        for event in events:
            for category in event["data"]["categories"]:
                category["cutoff"] = _cutoff(category["cutoff"], _sees_all(visitor, name))
        return events

    async def events(
        self,
        name: str,
        which: Recent,
        visitor: Visitor,
        most: int = RECENT,
        refreshes: bool = False,
    ) -> list[dict[str, Any]]:
        """The latest flags or moves, newest first."""
        async with self.access.logged(visitor, "viewer", which, name, "", refreshes) as named:
            events = await self._events(name, which, visitor, most)
            for event in events:
                others = (one for one in event["data"].get("others", ()) if one != SOMEBODY)
                named += filter(None, [event.get("subject"), *others])
            return events

    async def deliveries(self, name: str, visitor: Visitor) -> list[dict[str, Any]]:
        """The latest deliveries and waste at the sites that a viewer sees, newest first."""
        found = await PoolStore(self.link, name).recent("deliveries")
        sites = visitor.sites("viewer", name)
        return [one for one in found if sites is None or one["site"] in sites]

    async def conflicts(
        self, name: str, wanted: Wanted, visitor: Visitor, refreshes: bool = False
    ) -> list[Conflict]:
        """Newest first."""
        logged = self.access.logged(visitor, "viewer", "conflicts", name, "", refreshes)
        async with logged as named:
            found = await self._conflicts(name, wanted, visitor)
            named += filter(None, (one["patient"] for one in found))
            return found

    async def conflict(self, name: str, id_: str, visitor: Visitor) -> Conflict | None:
        """Finds one by its id, if the visitor may see it."""
        async with self.access.logged(visitor, "viewer", "conflicts", name, "", True) as named:
            found = await Conflicts(self.link, name).find(id_)
            seen = await self._seen(name, [found] if found else [], visitor)
            named += filter(None, (one["patient"] for one in seen))
            return seen[0] if seen else None

    async def conflicts_of(self, name: str, row: Mapping[str, Any]) -> list[Conflict]:
        """Finds the open ones of a patient whom the visitor has been shown. It logs nothing."""
        found = await Conflicts(self.link, name).newest(_MOST_CONFLICTS, open_=True)
        return [one for one in found if one["patient"] in (row["patient"], *row["merged"])]

    async def count_conflicts(self, name: str, visitor: Visitor) -> int:
        """Counts the open ones."""
        if _sees_all(visitor, name):
            return await Conflicts(self.link, name).count_open()
        return len(await self._conflicts(name, Wanted(_MOST_CONFLICTS, open=True), visitor))

    async def _conflicts(self, name: str, wanted: Wanted, visitor: Visitor) -> list[Conflict]:
        end = wanted.skip + wanted.limit
        most = end if _sees_all(visitor, name) else _MOST_CONFLICTS
        found = await Conflicts(self.link, name).newest(most, wanted.after, wanted.open)
        return (await self._seen(name, found, visitor))[wanted.skip : end]

    async def _seen(self, name: str, found: list[Conflict], visitor: Visitor) -> list[Conflict]:
        """Leaves out the conflicts of patients at other sites than the visitor's."""
        if (sites := visitor.sites("viewer", name)) is None:
            return found
        own = await self.lists(name).among((one["patient"] or "" for one in found), sites)
        return [one for one in found if one["patient"] in own]

    async def _events(
        self, name: str, which: Recent, visitor: Visitor, most: int
    ) -> list[dict[str, Any]]:
        store, sites = PoolStore(self.link, name), visitor.sites("viewer", name)
        if sites is None:
            return await store.recent(which, most)
        events = await store.recent(which, RECENT)
        named = (one for e in events for one in (e["subject"], *e["data"].get("others", ())))
        own = await self.lists(name).among(named, sites)
        for data in (event["data"] for event in events if "others" in event["data"]):
            data["others"] = [one if one in own else SOMEBODY for one in data["others"]]
        return [event for event in events if event["subject"] in own][:most]

    async def row(self, name: str, patient: str, visitor: Visitor) -> dict[str, Any] | None:
        """Finds a patient's row in the lists, if the visitor may see it. It logs nothing."""
        row, sites = await self.lists(name).find(patient), visitor.sites("viewer", name)
        return row if row and (sites is None or is_at(row, sites)) else None

    async def patients(
        self, name: str, wanted: Selection, visitor: Visitor, refreshes: bool = False
    ) -> Listing:
        action = "search" if wanted.q else "list"
        async with self.access.logged(visitor, "viewer", action, name, "", refreshes) as named:
            allowed = visitor.sites("viewer", name)
            listing = await self.lists(name).page(wanted._replace(allowed=allowed))
            named += [row["patient"] for row in listing.patients]
            return listing

    async def explanation(self, name: str, question: Question, visitor: Visitor) -> Explanation:
        async with self.access.logged(
            visitor, "viewer", "explain", name, question.patient
        ) as named:
            sites = visitor.sites("viewer", name)
            if sites is not None and not await self.lists(name).among([question.patient], sites):
                raise not_theirs(question.patient, sites)
            if self._questions >= MOST_QUESTIONS:
                why = "this worker is busy with other explanations; try again shortly"
                raise Unanswered(429, why)
            self._questions += 1
            try:
                found = await self._replay(name, question)
            finally:
                self._questions -= 1
            named += [found.patient, *found.merged]
            return found if sites is None else without_others(found)

    async def _replay(self, name: str, question: Question) -> Explanation:
        try:
            async with self._turn, asyncio.timeout(MOST_SECONDS):
                return await consult(
                    self.link,
                    name,
                    lambda kept, watch: investigate(kept, self._seed, question, watch, MOST_BYTES),
                )
        except TooLarge:
            why = "the history to replay is too large for a worker"
            raise Unanswered(422, why + _USE_THE_COMMAND) from None
        except TimeoutError:
            why = f"the replay took over {MOST_SECONDS} seconds"
            raise Unanswered(503, why + _USE_THE_COMMAND) from None
        except (BrokenHistory, WrongSeed) as error:
            raise Unanswered(500, f"the history cannot be replayed: {error}") from None


def read_question(patient: str, number: str, what_if: Sequence[str]) -> Question:
    """From the fields of a query or a form. Raises Unanswered."""
    if not patient or not _encodable(patient):
        raise Unanswered(400, "give a patient's id")
    number = number.strip()
    if number and not (number.isdecimal() and len(number) < 19 and int(number)):
        raise Unanswered(400, "the round is a whole number, from 1")
    return Question(patient, int(number) if number else None, [c for c in what_if if c.strip()])


def _encodable(text: str) -> bool:
    return text.encode(errors="replace").decode() == text


def _sees_all(visitor: Visitor, pool: str) -> bool:
    return visitor.sites("viewer", pool) is None


def _cutoff(cutoff: dict[str, Any] | None, admitted: bool) -> dict[str, Any] | None:
    """Its values are those of the last patient served."""
    return cutoff and {"rank": cutoff["rank"], "values": cutoff["values"] if admitted else None}
