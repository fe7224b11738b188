"""What a policy lets into a pool's history."""

from collections.abc import Container

from allocator.events.incoming import Event, Refusal
from allocator.policy.attributes import MAX_TEXT
from allocator.policy.fields import Value
from allocator.policy.model import Policy

_STOCK_EVENTS = {"capacity.set": "reusable", "supply.added": "consumable"}


def admit(event: Event, policy: Policy) -> tuple[Event, int]:
    """The event as it is stored, and how many undeclared attributes it lost. Raises Refusal."""
    pool = policy.pools.get(event.pool)
    if pool is None:
        raise Refusal("unknown_pool", f"unknown pool {event.pool!r:.200}")
    if _STOCK_EVENTS.get(event.kind, pool.resource) != pool.resource:
        raise Refusal("wrong_resource", f"{event.kind} is not for a {pool.resource} pool")
    data = event.data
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
    return event if data is event.data else event._replace(data=data), len(sent) - len(kept)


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
