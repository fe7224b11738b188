"""Gathers what each view of the page shows."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from allocator.audit.explanation import NotFound
from allocator.events.times import to_text
from allocator.service.clock import now
from allocator.service.lists.pages import Listing, Selection
from allocator.service.store.sources import last_events
from allocator.service.web.access import Visitor
from allocator.service.web.actions import Actions
from allocator.service.web.chart import ROUNDS, chart
from allocator.service.web.errors import Unanswered
from allocator.service.web.forms import pool_forms
from allocator.service.web.notices import notices, state_of
from allocator.service.web.queries import Queries, Wanted

PAGE = 50
_PRINTED, _LATEST, _URGENT = 1_000, 8, 5

TABS = {
    "queue": ("Queue", ("waiting",)),
    "offers": ("Offers", ("offered",)),
    "holders": ("Holders", ("assigned",)),
    "transfers": ("Transfers", ("transfers",)),
    "mend": ("To mend", ("to_mend",)),
    "expired": ("Expired", ("expired",)),
    "reviews": ("Reviews", ("review_due",)),
    "conflicts": ("Conflicts", ()),
    "deliveries": ("Deliveries", ()),
    "others": ("Others", ("ineligible", "declined", "timed_out", "withdrawn", "departed")),
}
"""The label and the lists of each."""


class Section(NamedTuple):
    wanted: Selection
    listing: Listing
    view: str
    """The tab that has all of it."""


class Views:
    def __init__(self, queries: Queries, actions: Actions) -> None:
        self._queries, self._actions = queries, actions

    async def gather(
        self, facts: dict[str, Any], visitor: Visitor, fields: Mapping[str, str]
    ) -> None:
        """Adds to `facts` for as long as it can. Raises Unanswered and Unavailable."""
        queries, at, kafka = self._queries, now(), self._actions.kafka_answers()
        service = facts["service"] = await queries.pools()
        names = [pool["pool"] for pool in service["pools"]]
        facts["states"] = {pool["pool"]: state_of(pool, kafka, at) for pool in service["pools"]}
        if not names:
            return
        name = fields["pool"] or next((n for n in names if visitor.may("viewer", n)), names[0])
        pool = await queries.pool(service, name, visitor)
        policy = (await self._actions.policy()).pools.get(name)
        if policy is None:
            raise Unanswered(404, f"there is no pool {name!r}")
        if isinstance(pool.get("paused"), int):
            pool["paused"] = to_text(pool["paused"])
        sources = await last_events(queries.link)
        sees, acts = visitor.may("viewer", name), visitor.may("officer", name)
        own = visitor.sites("officer", name)
        forms = pool_forms(policy, bool(pool.get("paused")), own) if acts else []
        events = await queries.rounds(name, visitor, ROUNDS)
        rounds = [event["data"] | {"time": event["time"]} for event in events]
        if acts and fields["form"] == "resolve":
            facts["conflict"] = await queries.conflict(name, fields["conflict"], visitor)
        view = _view(facts, fields, forms) if sees else "top"
        facts |= {
            "pool": {"paused": None} | pool,
            "policy": policy,
            "notices": list(notices(pool, kafka, sources, sees, at)),
            "heard": to_text(max(sources.values())) if sources else None,
            "rounds": rounds,
            "chart": chart(rounds, [c["name"] for c in pool["categories"]]) if rounds else None,
            "sees": sees,
            "acts": acts,
            "pool_forms": forms,
            "own_sites": own,
            "seen_sites": visitor.sites("viewer", name),
            "site": policy.site_named(fields["site"]),
            "view": view,
        }
        if sees and pool["occupants"]:
            with suppress(NotFound):
                wanted = Selection("occupant", limit=PAGE)
                facts["occupants"] = await queries.patients(name, wanted, visitor, view != "print")
        if view in (*TABS, "form") and policy.resource == "consumable":
            facts["deliveries"] = await queries.deliveries(name, visitor)
        if view == "patient" and (row := facts.get("row")):
            facts["conflicts"] = (await queries.conflicts_of(name, row))[:_LATEST]
        if view in TABS or view == "print":
            try:
                await self._gather_lists(facts, visitor, fields, name, view)
            except NotFound:
                facts["view"] = "top"

    async def _gather_lists(
        self,
        facts: dict[str, Any],
        visitor: Visitor,
        fields: Mapping[str, str],
        name: str,
        view: str,
    ) -> None:
        queries = self._queries
        site = facts["site"]
        counts = await queries.lists(name).counts(Selection(site=site, allowed=facts["seen_sites"]))
        conflicts, policy = await queries.count_conflicts(name, visitor), facts["policy"]
        own = {"conflicts": conflicts, "deliveries": len(facts.get("deliveries", ()))}
        shown = {"transfers": policy.sites, "deliveries": policy.resource == "consumable"}
        facts["tabs"] = {
            tab: (label, sum(counts[one] for one in lists) if lists else own[tab])
            for tab, (label, lists) in TABS.items()
            if shown.get(tab, True)
        }
        facts["ineligible"] = counts["ineligible"]
        categories = [category["name"] for category in facts["pool"]["categories"]]
        if view == "print" and any(c.spill_after is not None for c in policy.categories):
            categories.append(None)  # Spillover follows the pool's own order.
        facts["sections"] = []
        for tab, listed in _selections(view, fields, categories, counts):
            wanted = listed._replace(site=site)
            listing = await queries.patients(name, wanted, visitor, view != "print")
            if listing.total and not listing.patients:
                wanted = wanted._replace(skip=_last_page(listing.total))
                listing = await queries.patients(name, wanted, visitor, refreshes=True)
            facts["sections"].append(Section(wanted, listing, tab))
        if view in ("conflicts", "print"):
            skip = _skip(fields) if _skip(fields) < conflicts else _last_page(conflicts)
            page = Wanted(_PRINTED, True) if view == "print" else Wanted(PAGE, True, skip=skip)
            facts["conflicts"] = await queries.conflicts(name, page, visitor, refreshes=True)
            facts["conflicts_skipped"] = page.skip
        if view == "conflicts":
            facts["resolved"] = await queries.conflicts(name, Wanted(_LATEST, False), visitor, True)
        if view != "print":
            facts["flags"] = await queries.events(name, "flags", visitor, _LATEST, True)
        if view == "holders":
            facts["moves"] = await queries.events(name, "moves", visitor, _LATEST, True)


def _view(facts: Mapping[str, Any], fields: Mapping[str, str], forms: list[str]) -> str:
    if facts.get("row") or facts.get("found"):
        return "patient"
    if facts.get("matches"):
        return "matches"
    if fields["form"] in forms or facts.get("conflict"):
        return "form"
    return fields["view"] if fields["view"] in (*TABS, "print", "top") else "queue"


def _skip(fields: Mapping[str, str]) -> int:
    return int(fields["skip"]) if fields["skip"].isdecimal() and len(fields["skip"]) < 10 else 0


def _last_page(total: int) -> int:
    """Returns where to start, for a page that lies beyond the end of a list that has shrunk."""
    return max(0, total - 1) // PAGE * PAGE


def _selections(
    view: str, fields: Mapping[str, str], categories: list[str | None], counts: Mapping[str, int]
) -> list[tuple[str, Selection]]:
    if view == "print":
        # What needs somebody now comes first, since the queues can run to many pages.
        first = "offered", "assigned", "transfers", "review_due", "to_mend", "expired"
        lists = [Selection(status) for status in first if counts[status]]
        lists += [Selection("waiting", category) for category in categories]
        lists += [Selection("ineligible")] if counts["ineligible"] else []
        return [(view, wanted._replace(limit=_PRINTED)) for wanted in lists]
    skip = _skip(fields)
    category = fields["category"] if view == "queue" and fields["category"] in categories else None
    statuses = TABS[view][1]
    if len(statuses) > 1:
        statuses = tuple(s for s in statuses if counts[s] and fields["status"] in ("", s))
    own = [(view, Selection(status, category, limit=PAGE, skip=skip)) for status in statuses]
    # An offer runs out, so the queue's view shows the most pressing ones too.
    urgent = view == "queue" and counts["offered"] and not skip
    return [("offers", Selection("offered", limit=_URGENT)), *own] if urgent else own
