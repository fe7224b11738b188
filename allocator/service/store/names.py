"""The few names in Redis that carry the stored format's number.

A worker of an earlier release cannot be made to ask for the format before each write. So whatever
it must read in order to write has another name in each format, and the upgrade takes the earlier
names out of use. See lua/upgrade.lua and lua/inherit.lua.
"""

from typing import Literal

from allocator.pool.history.records import FORMAT

Name = Literal["alive", "meta", "policy_version"]

_FIRST_NUMBERED = 3
_UNNUMBERED: dict[Name, tuple[str, ...]] = {
    "alive": ("workers", "alive"),
    "meta": ("meta",),
    "policy_version": ("version", "policy_version"),
}
"""What formats 1 and 2 called each."""


def current(name: Name) -> str:
    """Returns the name as this release's format has it."""
    return f"{name}:{FORMAT}"


def earlier(name: Name) -> list[str]:
    """Returns the name as each earlier format had it, oldest first."""
    return [*_UNNUMBERED[name], *(f"{name}:{n}" for n in range(_FIRST_NUMBERED, FORMAT))]
