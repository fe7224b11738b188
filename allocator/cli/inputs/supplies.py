"""Reads `--units`, which is a number, or in a pool with sites a number for each of some."""

from collections.abc import Sequence

from allocator.files import BadInput
from allocator.policy.model import MAX_UNITS, PoolPolicy, Supply


def read_units(options: Sequence[str], policy: PoolPolicy) -> Supply | None:
    """Returns None if the option was not given. Raises BadInput."""
    found: dict[str, int] = {}
    for text in options:
        name, equals, number = text.rpartition("=")
        site = policy.site_named(name) or ""
        if policy.sites and not site:
            raise BadInput(f"--units {text!r}: write SITE=N, for one of {', '.join(policy.sites)}")
        if equals and not policy.sites:
            raise BadInput(f"--units {text!r}: the pool has no sites, so give a number alone")
        if site and site in found:
            raise BadInput(f"--units {text!r}: {site} is given twice")
        found[site] = _count(text, number)
    return found.get("", found or None)


def _count(text: str, number: str) -> int:
    try:
        if 0 <= (units := int(number)) <= MAX_UNITS:
            return units
    except ValueError:
        pass
    raise BadInput(f"--units {text!r}: the units are a whole number from 0 to {MAX_UNITS:,}")
