"""What each event does that is about no patient: a change of stock, a pause or a resolution."""

from allocator.events.incoming import Event
from allocator.events.outgoing import ConflictFlagged
from allocator.pool.core import Core
from allocator.pool.ledger.interface import Ledger
from allocator.pool.outcomes import Unmet

KINDS = ("supply.added", "capacity.set", "pool.paused", "pool.resumed", "conflict.resolved")
_NOBODY = "(stock)"
"""Every conflict has a subject, and this is that of one about no patient."""
_NO_SITE = (
    "a change of stock ({units:,} units) came just as the policy's sites changed, and names none "
    "of them, so it was not applied; send it again with its site"
)


def apply(event: Event, core: Core, ledger: Ledger) -> None:
    """Raises Unmet. A resolution changes nothing here, since a pool does not keep its conflicts."""
    if event.kind.startswith("pool."):
        _pause_or_resume(event, core, ledger)
        return
    time = min(event.time, core.clock.now)
    core.clock.latest = max(core.clock.latest, time)
    if event.kind != "conflict.resolved":
        _change_stock(event, time, core)


def _change_stock(event: Event, time: int, core: Core) -> None:
    stock, policy, units = core.stock, core.policy, event.data["units"]
    site = policy.site_named(event.data.get("site", "")) or ""
    if policy.sites and not site:
        flag = ConflictFlagged(reason=_NO_SITE.format(units=units), kind="stock_without_site")
        core.emit(_NOBODY, flag)
        raise Unmet("conflict")
    if event.kind == "capacity.set":
        if not stock.set_capacity(units, time, site):
            raise Unmet("superseded")
        return
    free = stock.free_at_sites().get(site, 0) if site else max(0, stock.total - stock.taken)
    if event.data.get("if_free") and -units > free:
        raise Unmet("too_few_free", free=free)
    if site:
        stock.deliver_to(site, units, policy)
    else:
        stock.deliver(units, policy)


def _pause_or_resume(event: Event, core: Core, ledger: Ledger) -> None:
    """Follows the event unless one that was recorded later came first."""
    clock, paused = core.clock, core.clock.paused
    time, recorded = clock.times_of(event, clock.paused_or_resumed)
    clock.latest = max(clock.latest, time)
    if recorded < clock.paused_or_resumed:
        raise Unmet("superseded")
    clock.paused_or_resumed = recorded
    if event.kind == "pool.paused":
        if paused is not None:
            raise Unmet("already_paused")
        clock.paused = time
    elif paused is None:
        raise Unmet("not_paused")
    else:
        clock.paused = None
        ledger.lengthen_offers(paused, time)
