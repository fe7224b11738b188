"""Works out which sites a patient could go to under a policy."""

from collections.abc import Collection, Container
from typing import NamedTuple

from allocator.policy.fields import Values
from allocator.policy.model import PoolPolicy


class Reach(NamedTuple):
    home: str
    """The site where the patient is."""
    sites: tuple[str, ...]
    """The sites where they could be served, nearest first."""

    def without(self, refusing: Collection[str]) -> "Reach":
        return Reach(self.home, tuple(site for site in self.sites if site not in refusing))


class Region:
    """The conditions on a pool's sites, compiled.

    Each method takes a patient's `facts`, and the names that a refused value has left `in_doubt`.
    A condition that reads one of those does not hold, as for a category.
    """

    def __init__(self, policy: PoolPolicy) -> None:
        self._policy = policy
        conditions = {name: site.eligible for name, site in policy.sites.items()}
        # No site can have an empty name, so that stands for `movable`.
        self._tests = {
            name: (condition.compile(policy.declared), condition.reads)
            for name, condition in (conditions | {"": policy.movable}).items()
            if condition and condition.reads
        }

    def site(self, facts: Values) -> str:
        """Returns the site where the patient is, or nothing if that is not known."""
        return str(facts.get(self._policy.located_by or "", ""))

    def _admits(self, site: str, facts: Values, in_doubt: Container[str]) -> bool:
        """Says whether the patient can be treated at a site, or with none whether they can move."""
        if site not in self._tests:
            return True
        holds, reads = self._tests[site]
        return holds(facts) and not any(name in in_doubt for name in reads)

    def reach(self, facts: Values, in_doubt: Container[str] = ()) -> Reach:
        """Returns the reach of a patient whose site is known."""
        home = self.site(facts)
        others = self._policy.sites[home].sends_to if self._admits("", facts, in_doubt) else ()
        return Reach(home, tuple([s for s in (home, *others) if self._admits(s, facts, in_doubt)]))
