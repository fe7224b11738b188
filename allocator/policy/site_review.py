"""Finds the mistakes in what a policy says of its sites."""

from collections.abc import Iterator
from difflib import get_close_matches

from allocator.policy.conditions import Path, undeclared
from allocator.policy.model import PoolPolicy
from allocator.reserve.system import MAX_SITES

Problem = tuple[Path, str]


def review_sites(pool: PoolPolicy) -> Iterator[Problem]:
    """Yields each mistake, with its place in the pool's section."""
    if not pool.sites:
        idle = (key for key in ("located_by", "movable", "transfer_within") if getattr(pool, key))
        yield from (((key,), "is for a pool with `sites`") for key in idle)
        return
    if len(pool.sites) > MAX_SITES:
        yield ("sites",), f"a pool has at most {MAX_SITES:,} sites"
    if pool.rule != "scu":
        yield ("rule",), f"sites need `rule: scu`, and the rule is {pool.rule}"
    if pool.transfer_within and pool.resource != "reusable":
        yield ("transfer_within",), "is for a reusable pool"
    if pool.units is not None:
        yield ("units",), "each site has its own units, so leave this out"
    for index, category in enumerate(pool.categories):
        if category.units is not None:
            cause = "with sites, give each category a share, which holds across all of them"
            yield ("categories", index, "units"), cause
    yield from _routes(pool)
    yield from _location(pool)


def _routes(pool: PoolPolicy) -> Iterator[Problem]:
    for name, site in pool.sites.items():
        if (other := pool.site_named(name)) != name:
            yield ("sites", name), f"{name!r} and {other!r} differ only in case"
        for index, target in enumerate(site.sends_to):
            place = ("sites", name, "sends_to", index)
            if target not in pool.sites:
                yield place, _no_such_site(pool, target)
            elif target == name:
                yield place, "a patient's own site always comes first, so leave it out"
            elif target in site.sends_to[:index]:
                yield place, f"{target!r} is listed more than once"


def _location(pool: PoolPolicy) -> Iterator[Problem]:
    name = pool.located_by
    if name is None:
        yield ("sites",), "needs `located_by`, the attribute or lookup that names a patient's site"
    elif name not in pool.declared:
        yield ("located_by",), undeclared(name, pool.attributes | pool.lookups)
    elif (kind := pool.declared[name]).type != "text":
        yield ("located_by",), f"a site's name is text, and {name} is {kind.type}"
    elif name in pool.lookups and not any(map(pool.site_named, pool.lookups[name].rows.values())):
        yield ("located_by",), f"a site's name is text, and no row of {name}'s table has one"
    else:
        for index, value in enumerate(kind.values or ()):
            if value not in pool.sites:
                yield ("attributes", name, "values", index), _no_such_site(pool, value)
        if kind.default is not None and not pool.site_named(kind.default):
            yield ("attributes", name, "default"), _no_such_site(pool, str(kind.default))


def _no_such_site(pool: PoolPolicy, name: str) -> str:
    near = pool.site_named(name) or next(iter(get_close_matches(name, pool.sites)), None)
    return f"{name!r} is not one of the pool's sites" + (f"; write {near!r}?" if near else "")
