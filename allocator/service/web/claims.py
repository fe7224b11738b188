"""Reads a user's name and roles from what a sign-on provider says of them."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

from allocator.audit.words import names
from allocator.service.settings import Settings
from allocator.service.web.users import User

Claims = Mapping[str, Any]
_NAMES = ("preferred_username", "email", "upn")
_GROUPS = ("groups", "group", "roles", "role", "realm_access.roles")
"""Where Entra ID, Okta, AD FS and Keycloak put them."""


class ClaimsReader:
    """Each method takes the claims of several sources, the ID token's first."""

    def __init__(self, settings: Settings) -> None:
        self._scopes, self._claim = settings.oidc_scopes, settings.oidc_role_claim
        self._names = [settings.oidc_name_claim] if settings.oidc_name_claim else _NAMES
        self._roles = settings.oidc_roles
        chosen = "oidc_role_claim" in settings.model_fields_set
        self._group_claims = [self._claim] if chosen else _GROUPS

    def scopes(self, offered: Collection[str]) -> str:
        """Returns the scopes to ask for, given those that the provider says it has."""
        if self._scopes:
            return " ".join(dict.fromkeys(["openid", *self._scopes.replace(",", " ").split()]))
        reads_groups = self._claim == "groups" or (self._roles and "groups" in self._group_claims)
        more = [one for one in ("allatclaims", *["groups"] * bool(reads_groups)) if one in offered]
        return " ".join(["openid", "profile", "email", *more])

    def is_complete(self, found: Sequence[Claims]) -> bool:
        return bool(self._grants(found) and self._name(found))

    def user(self, found: Sequence[Claims]) -> User:
        return User(self._name(found) or str(found[0]["sub"]), self._grants(found))

    def needed(self) -> str:
        """Says in words what would give somebody a role."""
        if self._roles:
            groups = list(dict.fromkeys(group for group, _ in self._roles))
            return f"membership of one of these groups: {names(groups)}"
        return f"the role viewer or officer, in the claim {self._claim}"

    def _name(self, found: Sequence[Claims]) -> str:
        return next((name for claim in self._names for name in _values(found, claim)), "")

    def _grants(self, found: Sequence[Claims]) -> tuple[str, ...]:
        named = _values(found, self._claim)
        own = [role for role in named if role.partition(":")[0] in ("viewer", "officer")]
        groups = {one.casefold() for claim in self._group_claims for one in _values(found, claim)}
        mapped = [role for group, role in self._roles if group.casefold() in groups]
        return tuple(dict.fromkeys([*own, *mapped]))


def _values(found: Sequence[Claims], claim: str) -> Iterator[str]:
    """A claim is named outright, or by a path with dots. It holds one value or a list."""
    for claims in found:
        value: Any = claims
        for step in [claim] if claim in claims else claim.split("."):
            value = value.get(step) if isinstance(value, Mapping) else None
        yield from map(str, filter(None, value if isinstance(value, list) else [value]))
