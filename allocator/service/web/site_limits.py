"""What an officer who is limited to some sites may send."""

from collections.abc import Collection, Mapping
from typing import Any

from allocator.events.admission import STOCK_EVENTS
from allocator.events.incoming import Event
from allocator.policy.model import PoolPolicy
from allocator.policy.ranking import Ranking
from allocator.policy.values import rankable
from allocator.service.lists.pages import Lists
from allocator.service.web.errors import Unanswered


async def require_own(
    event: Event, policy: PoolPolicy, lists: Lists, sites: Collection[str]
) -> None:
    """Refuses an event unless it is about their own stock or their own patients.

    The event must have been admitted. Raises Unanswered, Unavailable and NoLists.
    """
    data = event.data
    if not event.patient and event.kind not in STOCK_EVENTS:
        raise Unanswered(403, "only an officer of the whole pool can do that")
    if not event.patient or "site" in data:
        _require_site(data.get("site"), sites)
    if "resource" in data:
        raise Unanswered(403, "only an officer of the whole pool can name a hospital's record")
    named = {event.patient, data.get("replaces", ""), data.get("from_patient", "")}
    named = (named | {data.get("to", "")}) - {""}
    for patient in sorted(named - await lists.among(named, sites)):
        known = await lists.find(patient, by_any_id=True)
        # Somebody who has departed may turn up at another site.
        is_new = known is None or known["status"] in ("departed", "not_arrived")
        if not (event.kind == "patient.arrived" and is_new):
            raise not_theirs(patient, sites)
        if _site_in(event, policy) not in sites:
            raise Unanswered(403, f"a patient whom you add must be at {_either(sites)}")
    row = await lists.find(event.patient, by_any_id=True)
    if row and (data.get("by_site") or "to" in data):
        for unit in row["units"] or [{}]:
            _require_site(unit.get("site"), sites)
    elif row and event.kind == "assignment.recorded" and "site" not in data:
        _require_site(row.get("site"), sites)


def may_refuse(row: Mapping[str, Any], sites: Collection[str] | None) -> bool:
    """Says whether the offer in a patient's row is at a site that an officer speaks for."""
    site = row["units"][0].get("site") if row["units"] else None
    return site is not None and (sites is None or site in sites)


def not_theirs(patient: str, sites: Collection[str]) -> Unanswered:
    """The words are the same whether or not the pool has such a patient."""
    return Unanswered(
        403, f"no patient {patient!r:.200} is at {_either(sites)}, or has a unit there"
    )


def _require_site(site: str | None, sites: Collection[str]) -> None:
    if site not in sites:
        raise Unanswered(403, f"you can act only for {_either(sites)}")


def _site_in(event: Event, policy: PoolPolicy) -> str:
    values = rankable(event.data.get("attributes", {}), policy.attributes)
    return Ranking(event.pool, policy, "").site(values)


def _either(sites: Collection[str]) -> str:
    return " or ".join(sorted(sites))
