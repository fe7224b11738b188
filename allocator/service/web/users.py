"""Named users, what each may do, and the file that lists them."""

import json
import logging
import re
import secrets
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Literal, NamedTuple

from pydantic import BeforeValidator, StringConstraints, TypeAdapter, ValidationError

from allocator.files import BadInput, read_text
from allocator.policy.document import Document
from allocator.policy.fields import Name, Section
from allocator.service.store.desk import digest

log = logging.getLogger(__name__)

Role = Literal["viewer", "officer"]
_COMMENT = re.compile(r"(^|\s)#.*")


class User(NamedTuple):
    name: str
    grants: tuple[str, ...]
    """Each is a role in every pool, `role:pool`, or `role:pool/site`. `role:/site` is in any."""

    def may(self, role: Role, pool: str | None) -> bool:
        """In at least a part of that pool, or with none, of any. An officer is a viewer too."""
        return self.sites(role, pool) != set()

    def sites(self, role: Role, pool: str | None) -> set[str] | None:
        """Returns the sites of a pool that the role is limited to, or None for all of it."""
        sites = set()
        for grant in self.grants:
            held, colon, scope = grant.partition(":")
            within, slash, site = scope.partition("/")
            applies = not colon or pool in (None, within) or (slash and not within)
            if held in (role, "officer") and applies:
                if not slash:
                    return None
                sites.add(site)
        return sites


class _Entry(Section):
    name: Name
    role: Annotated[Role, BeforeValidator(lambda text: str(text).lower())]
    token_sha256: Annotated[
        str, StringConstraints(strip_whitespace=True, to_lower=True, pattern=r"^[0-9a-fA-F]{64}$")
    ]
    pools: list[Name] = []
    sites: list[Name] = []

    def grants(self) -> tuple[str, ...]:
        given = self.model_fields_set
        if given.isdisjoint(("pools", "sites")):
            return (self.role,)
        pools = self.pools if "pools" in given else [""]
        sites = [f"/{site}" for site in self.sites] if "sites" in given else [""]
        return tuple(f"{self.role}:{pool}{site}" for pool in pools for site in sites)


class _File(Section):
    users: list[_Entry]


class UsersFile:
    def __init__(self, path: Path) -> None:
        """Raises BadInput."""
        self._path = path
        self._stamp = self._stamped()
        self._users = read_users(path)

    def current(self) -> dict[str, User]:
        """By the hash of their token."""
        if (stamp := self._stamped()) != self._stamp:
            self._stamp = stamp
            try:
                self._users = read_users(self._path)
            except BadInput as error:
                log.error("the users file is not usable", extra={"cause": str(error)})
                # A slip must neither lock the night's officers out nor keep a removed one in.
                left = _uncommented(self._path).lower()
                self._users = {key: user for key, user in self._users.items() if key in left}
        return self._users

    def _stamped(self) -> tuple[int, ...]:
        try:
            found = self._path.stat()
        except OSError:
            return ()
        return found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns


def read_users(path: Path) -> dict[str, User]:
    """By the hash of their token. Raises BadInput."""
    text = _as_one_list(read_text(path))
    if _COMMENT.sub("", text).strip() in ("", "users:"):
        return {}
    document, users = Document(path, text), dict[str, User]()
    try:
        entries = _File.model_validate(document.data).users
    except ValidationError as error:
        first = error.errors()[0]
        cause = {
            "missing": f"{''.join(map(str, first['loc'][-1:]))} is missing",
            "model_type": "should be a mapping, such as `allocator user new` prints under `users:`",
            "string_pattern_mismatch": "should be the 64 hex digits from `allocator user new`",
        }.get(first["type"], first["msg"].removeprefix("Value error, ").removeprefix("Input "))
        raise BadInput(f"{document.locate(first['loc'])}: {cause}") from None
    for index, entry in enumerate(entries):
        if entry.token_sha256 in users:
            other = users[entry.token_sha256].name
            raise BadInput(f"{document.locate(('users', index))}: has the same token as {other}")
        users[entry.token_sha256] = User(entry.name, entry.grants())
    return users


def _as_one_list(text: str) -> str:
    """`allocator user new` prints each entry under `users:`, and people paste it as printed.

    The repeated headings are left out, and every line keeps its number.
    """
    lines = re.split(r"\r\n?|\n", text)
    headings = [n for n, line in enumerate(lines) if _COMMENT.sub("", line).strip() == "users:"]
    for number in headings[1:]:
        lines[number] = ""
    return "\n".join(lines)


def new_user(
    name: str, role: str, pools: Sequence[str] = (), sites: Sequence[str] = ()
) -> tuple[str, str]:
    """A fresh token, and its line for the users file. Raises BadInput."""
    try:
        TypeAdapter(list[Name]).validate_python([name, *pools, *sites])
    except ValidationError as error:
        raise BadInput(error.errors()[0]["msg"].removeprefix("Value error, ")) from None
    token = secrets.token_hex(32)
    limit = f", pools: [{', '.join(map(_quoted, pools))}]" if pools else ""
    limit += f", sites: [{', '.join(map(_quoted, sites))}]" if sites else ""
    return (
        token,
        f"  - {{name: {_quoted(name)}, role: {role}, token_sha256: {digest(token)}{limit}}}",
    )


def _quoted(text: str) -> str:
    plain = re.fullmatch(r"[a-z][\w.@-]*", text) and text not in ("true", "false", "null")
    return text if plain else json.dumps(text, ensure_ascii=False)


def _uncommented(path: Path) -> str:
    try:
        return _COMMENT.sub("", read_text(path))
    except BadInput:
        return ""
