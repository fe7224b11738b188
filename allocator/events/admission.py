"""What a policy lets into a pool's history."""

from collections.abc import Container

from allocator.events.incoming import Event, Refusal
from allocator.policy.attributes import MAX_TEXT
from allocator.policy.fields import Value
from allocator.policy.model import Policy

STOCK_EVENTS = {"capacity.set": "reusable", "supply.added": "consumable"}


def admit(event: Event, policy: Policy) -> tuple[Event, int]:
    """The event as it is stored, and how many values it lost. Raises Refusal.

    It loses the attributes that its pool does not declare, and any word of sites if that has none.
    """
    pool = policy.pools.get(event.pool)
    if pool is None:
        raise Refusal("unknown_pool", f"unknown pool {event.pool!r:.200}")
    if STOCK_EVENTS.get(event.kind, pool.resource) != pool.resource:
        raise Refusal("wrong_resource", f"{event.kind} is not for a {pool.resource} pool")
    data, ignored = event.data, 0
    if pool.sites and (event.kind in STOCK_EVENTS or "site" in data):
        if not (site := pool.site_named(data.get("site", ""))):
            named = f"has no site {data['site']!r:.200}" if "site" in data else "needs `site` here"
            raise Refusal("unknown_site", f"pool {event.pool} {named}")
        data = data | {"site": site}
    elif not pool.sites and ("site" in data or "by_site" in data):
        data, ignored = {k: v for k, v in data.items() if k not in ("site", "by_site")}, 1
    if "reason" in data:
        data = data | {"reason": data["reason"][:MAX_TEXT]}
    if "years_since" in data:
        dates = {name: day for name, day in data["years_since"].items() if name in pool.attributes}
        data = data | {"years_since": dates}
    if "personal" in data:
        data = data | {"personal": [name for name in data["personal"] if name in pool.attributes]}
    sent = data.get("attributes", {})
    kept = _declared(sent, pool.attributes)
    if kept != sent:
        data = data | {"attributes": kept}
    stored = event if data is event.data else event._replace(data=data)
    return stored, ignored + len(sent) - len(kept)


def _declared(sent: dict[str, object], declared: Container[str]) -> dict[str, object]:
    # An empty list stands for a value that no attribute could take, which is not worth storing.
    return {
        name: value if _storable(value) else [] for name, value in sent.items() if name in declared
    }


def _storable(value: object) -> bool:
    if isinstance(value, str):
        return len(value) <= MAX_TEXT
    if isinstance(value, float):
        return value - value == 0
    return value is None or isinstance(value, Value)
