"""A pool with sites, run as one region or as each site alone, and the load on its sites."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from allocator.events.incoming import Event
from allocator.policy.model import PoolPolicy
from allocator.policy.ranking import Ranking
from allocator.policy.values import rankable
from allocator.simulation.pool_run import Crowd, PoolRun, Record


class SiteRecord(NamedTuple):
    """What one trial came to at one site."""

    served: int
    came_in: int
    """Those served here who were at another site."""
    went_out: int
    load: float
    """The percentage of its units in use, on average. For doses, it is the part that was given."""


def divide(batches: Sequence[int], policy: PoolPolicy) -> list[dict[str, int]]:
    """Shares each batch among the sites, as their opening stocks are, or else evenly."""
    weights = {
        name: site.units if policy.opening_stock else 1 for name, site in policy.sites.items()
    }
    whole, given, parts = sum(weights.values()), Counter[str](), []
    for batch in batches:
        # A unit that does not divide goes to the site that is furthest behind its share so far.
        own = {name: batch * weight // whole for name, weight in weights.items()}
        total = given.total() + batch
        behind = sorted(own, key=lambda n: (given[n] + own[n]) * whole - total * weights[n])
        own |= {name: own[name] + 1 for name in behind[: batch - sum(own.values())]}
        given.update(own)
        parts.append(own)
    return parts


def run_alone(
    policy: PoolPolicy, seed: str, crowd: Crowd, batches: Sequence[dict[str, int]], every: int
) -> Record:
    """Gives each site a pool of its own, with its own reserves, and adds up what they came to."""
    ranking = Ranking(crowd.pool, policy, "", policy.day_at(crowd.start))
    arrivals: dict[str, list[Event]] = {name: [] for name in ("", *policy.sites)}
    for arrival in crowd.arrivals:
        values = rankable(arrival.data["attributes"], policy.attributes)
        arrivals[ranking.site(values)].append(arrival)
    apart = {name: site.model_copy(update={"sends_to": ()}) for name, site in policy.sites.items()}
    policy, total = policy.model_copy(update={"sites": apart}), Record()
    for name in policy.sites:
        supply = [{name: batch[name]} for batch in batches]
        own = PoolRun(policy, seed, replace(crowd, arrivals=arrivals[name]), supply, every).run()
        total.waits |= own.waits
        total.uses += own.uses
        total.timed_out += own.timed_out
        total.most_idle += own.most_idle
        total.idle_time += own.idle_time
    return total


def at_sites(record: Record, crowd: Crowd, units: Counter[str]) -> dict[str, SiteRecord]:
    """The load on beds is taken until the last arrival, or if all come at once until the end."""
    ends = [use.end for use in record.uses if use.end is not None]
    last = max((arrival.time for arrival in crowd.arrivals), default=0) or max(ends, default=0)
    served, came_in, went_out, busy = (Counter[str]() for _ in range(4))
    for site, origin, start, end in record.uses:
        served[site] += 1
        came_in[site] += origin != site
        went_out[origin] += origin != site
        busy[site] += max(0, min(last, end or last) - start)
    loads = {site: busy[site] / last if ends and last else served[site] for site in units}
    return {
        site: SiteRecord(served[site], came_in[site], went_out[site], 100 * loads[site] / (n or 1))
        for site, n in units.items()
    }
