"""How many units a pool has, and which category each free one belongs to."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any, ClassVar

from allocator.events.times import NEVER
from allocator.policy.apportionment import deal
from allocator.policy.model import PoolPolicy
from allocator.pool.history.encoding import Encoding


@dataclass(slots=True)
class Stock:
    _used_first: ClassVar[int] = -1
    """The end of `idle` from which a category serves its own patients."""

    total: int = 0
    set_at: int = NEVER
    """The time of the `capacity.set` that gave the total."""
    taken: int = 0
    """The units that are held, on offer or spent."""
    used: dict[str, int] = field(default_factory=dict)
    """The part of `taken` that counts against each category's share."""
    idle: dict[str, list[tuple[int, int]]] = field(default_factory=dict)
    """Each soft reserve's free units, oldest first, as the time they came free and their number."""
    wasted: dict[str, int] = field(default_factory=dict)
    """Units that were thrown away while they stood free in each category."""
    given: dict[str, int] = field(default_factory=dict)
    """The pool's sequence number when each category last gave somebody a unit."""
    past_lookback: int = NEVER
    """Doses given by this time take no part in any further round."""
    site_total: dict[str, int] = field(default_factory=dict)
    """In a pool with sites, the units of each. They take the place of `total`."""
    site_taken: dict[str, int] = field(default_factory=dict)
    site_set_at: dict[str, int] = field(default_factory=dict)

    def dump(self) -> dict[str, Any]:
        return _STORED.to_object(self)

    def deliver(self, units: int, policy: PoolPolicy) -> None:
        before = self.free(policy) if units < 0 else {}
        self.total += units
        self._note_waste(before, policy)

    def deliver_to(self, site: str, units: int, policy: PoolPolicy) -> None:
        before = self.free(policy) if units < 0 else {}
        self.site_total[site] += units
        self._note_waste(before, policy)

    def _note_waste(self, before: dict[str, int], policy: PoolPolicy) -> None:
        after = self.free(policy) if before else {}
        for name in before:
            self.wasted[name] = self.wasted.get(name, 0) + before[name] - after[name]

    def note_given(self, category: str, sequence: int, spillover: bool = False) -> None:
        self.given[category] = sequence
        if spillover:
            _use(self.idle[category], 1, 0)

    def set_capacity(self, units: int, time: int, site: str = "") -> bool:
        """Returns False if the total is that of a later time, and so stays."""
        if time < (self.site_set_at.get(site, NEVER) if site else self.set_at):
            return False
        if site:
            self.site_total[site], self.site_set_at[site] = units, time
        else:
            self.total, self.set_at = units, time
        return True

    def charge(self, category: str, units: int, site: str = "") -> None:
        self.taken += units
        if site:
            self.site_taken[site] = self.site_taken.get(site, 0) + units
        if category:
            self.used[category] = self.used.get(category, 0) + units

    def change_site(self, old: str, new: str) -> None:
        """Counts a unit that is taken at another site."""
        self.charge("", -1, old)
        self.charge("", 1, new)

    def free_at_sites(self) -> dict[str, int]:
        """Returns the free units of each site that has any. One that is over takes from none."""
        taken = self.site_taken.get
        return {
            s: free for s, units in self.site_total.items() if (free := units - taken(s, 0)) > 0
        }

    def size(self, policy: PoolPolicy) -> int:
        """Counts all the units. Doses that were given at no site of the policy are among them."""
        if not policy.sites:
            return self.total
        at_sites = sum(self.site_taken.get(site, 0) for site in self.site_total)
        elsewhere = self.taken - at_sites if policy.resource == "consumable" else 0
        return sum(self.site_total.values()) + elsewhere

    def open_sites(self, policy: PoolPolicy) -> None:
        """Gives each new site its opening stock, and each bed count that no event has set."""
        totals, self.site_total = self.site_total, {}
        self.site_set_at = {s: time for s, time in self.site_set_at.items() if s in policy.sites}
        for name, site in policy.sites.items():
            if policy.resource == "consumable":
                self.site_total[name] = totals.get(name, site.units + self.site_taken.get(name, 0))
            else:
                self.site_total[name] = totals[name] if name in self.site_set_at else site.units

    def free(self, policy: PoolPolicy) -> dict[str, int]:
        counted = Counter(self.used) + Counter(self.wasted) if self.wasted else self.used
        free = sum(self.free_at_sites().values()) if policy.sites else self.total - self.taken
        return deal(policy, counted, max(0, free))

    def note_idle(self, policy: PoolPolicy, at: int) -> None:
        """Brings `idle` up to date. A category's own patients take its newest free unit first."""
        soft = [category.name for category in policy.categories if category.spill_after is not None]
        free = self.free(policy) if soft else {}
        self.idle = {name: self.idle.get(name, []) for name in soft}
        for name, spells in self.idle.items():
            gained = free[name] - sum(units for _, units in spells)
            if gained > 0:
                spells.append((at, gained))
            _use(spells, -gained, self._used_first)

    def ripe(self, policy: PoolPolicy, at: int) -> dict[str, int]:
        """Counts the free units of each soft reserve that have been idle long enough to spill."""
        return {
            category.name: sum(
                units
                for since, units in self.idle.get(category.name, ())
                if max(0, at - since) >= category.spill_after
            )
            for category in policy.categories
            if category.spill_after is not None
        }

    def next_ripe(self, policy: PoolPolicy, after: int) -> int | None:
        """Returns the next time at which a free unit will have been idle long enough to spill."""
        times = [
            since + (category.spill_after or 0)
            for category in policy.categories
            for since, _ in self.idle.get(category.name, ())
        ]
        return min((time for time in times if time > after), default=None)

    def adopt(self, old: PoolPolicy, new: PoolPolicy) -> dict[str, str]:
        """Moves to a new policy. Returns the category that each old one's holders now count in."""
        heirs = _heirs(old, new)
        if old.sites and not new.sites:
            self.total, self.set_at = self.size(old), NEVER
        self.open_sites(new)
        if new.resource == "reusable" and self.set_at == NEVER:
            self.total = new.opening_stock
        self.idle = {heirs[name]: spells for name, spells in self.idle.items() if name in heirs}
        self.given = {heirs.get(name, name): last for name, last in self.given.items()}
        if new.resource == "consumable" and new.weights != {
            heirs.get(name): weight for name, weight in old.weights.items()
        }:
            heirs = {}
        self.used = {heirs[name]: count for name, count in self.used.items() if name in heirs}
        self.wasted = {heirs[name]: count for name, count in self.wasted.items() if name in heirs}
        return heirs


_STORED = Encoding(Stock, "total set_at taken used idle wasted given past_lookback")


def _use(spells: list[tuple[int, int]], units: int, end: int) -> None:
    while units > 0 and spells:
        since, count = spells[end]
        if count > units:
            spells[end] = since, count - units
        else:
            del spells[end]
        units -= count


def _heirs(old: PoolPolicy, new: PoolPolicy) -> dict[str, str]:
    """A category lives on under its own name, or under a new one with the same eligibility."""
    heirs = {name: name for name in old.weights if name in new.weights}
    for gone in old.categories:
        for added in new.categories:
            unmatched = gone.name not in heirs and added.name not in heirs.values()
            if unmatched and added.eligible == gone.eligible:
                heirs[gone.name] = added.name
    return heirs
