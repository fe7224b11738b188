"""Who is asking, and whether they may."""

import secrets
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import NamedTuple
from urllib.parse import urlsplit

from aiohttp import web
from pydantic import BaseModel

from allocator.policy.fields import SECOND
from allocator.service.settings import Settings
from allocator.service.store.desk import DeskStore, Kind, digest
from allocator.service.store.link import Link
from allocator.service.web.access_log import AccessLog, AccessRecorded
from allocator.service.web.errors import Unanswered, answering
from allocator.service.web.users import Role, User, UsersFile

COOKIE = "allocator_pass"
SESSION_SECONDS = 12 * 3_600
MOST_ATTEMPTS, ATTEMPT_SECONDS = 10, 60
_SAME_LOOK_SECONDS = 300
_API_TOKEN = User("api-token", ("viewer",))


class OwnSites(frozenset[str]):
    """The sites that a user is limited to. A name is among them in any case."""

    def __contains__(self, site: object) -> bool:
        return isinstance(site, str) and site.casefold() in map(str.casefold, self)


class Visitor(NamedTuple):
    user: User | None = None
    session: str = ""

    def may(self, role: Role, pool: str | None) -> bool:
        return self.user is not None and self.user.may(role, pool)

    def sites(self, role: Role, pool: str) -> "OwnSites | None":
        """Returns the sites that they are limited to in a role, or None for the whole pool."""
        named = self.user.sites(role, pool) if self.user else set()
        return None if named is None else OwnSites(named)

    @property
    def form_key(self) -> str:
        """A form that has this came from the session's own page."""
        return self.session and digest(f"form\n{self.session}")


class _Session(BaseModel):
    proof: str = ""
    """Ties it to a token, so that it ends with that token, and gives nothing of it away."""
    signed_on: User | None = None
    """Or whom the provider vouched for."""
    ends: float | None = None
    """When it is over, however much it is used."""


class Access:
    """Every coroutine raises Unavailable."""

    def __init__(self, link: Link, settings: Settings) -> None:
        """Raises BadInput."""
        self.store, self.settings = DeskStore(link), settings
        self.log = AccessLog(self.store, settings)
        self._file = UsersFile(settings.users_file) if settings.users_file else None
        self._looks: dict[str, float] = {}

    @property
    def takes_tokens(self) -> bool:
        return bool(self.settings.api_token or self._file)

    @property
    def enabled(self) -> bool:
        return self.takes_tokens or self.settings.named_users

    @property
    def idle_seconds(self) -> float:
        return min(self.settings.session_idle / SECOND, SESSION_SECONDS)

    async def identify(self, request: web.Request) -> Visitor:
        """A request that somebody made keeps their session going. The page's own does not.

        Raises Unanswered after too many wrong tokens.
        """
        if (token := bearer(request)) is not None:
            # A program that repeats a stale token is not guessing, and locks nobody out.
            return Visitor(await self.try_token(request, token, digest(token)[:8]))
        session = request.cookies.get(COOKIE, "")
        is_use = "used" in request.query or request.query.keys().isdisjoint(("live", "auto"))
        user, _ = await self.resume("session", session, is_use)
        return Visitor(user, session if user else "")

    async def try_token(self, request: web.Request, token: str, guess: str) -> User | None:
        """Wrong ones with the same `guess` count once. Raises Unanswered after too many."""
        if not self.takes_tokens:
            return None
        user, client = self._users().get(digest(token)), f"{request.remote} {not bearer(request)}"
        new = await self.store.attempt(
            client, "" if user else guess, MOST_ATTEMPTS, ATTEMPT_SECONDS
        )
        if new < 0:
            raise Unanswered(429, "too many wrong tokens; try again in a minute")
        if new:
            await self.note(None, "sign_in", "denied")
        return user

    async def begin(self, kind: Kind, credential: str | User) -> str:
        """A new session, for the hash of a token or for a user who has signed on."""
        name, ends = secrets.token_urlsafe(32), time.time() + SESSION_SECONDS
        if isinstance(credential, str):
            session = _Session(proof=digest(name + credential), ends=ends)
        else:
            session = _Session(signed_on=credential, ends=ends)
        seconds = self.idle_seconds if kind == "session" else SESSION_SECONDS
        await self.store.keep(kind, name, session.model_dump_json(), seconds)
        return name

    async def resume(self, kind: Kind, name: str, is_use: bool = False) -> tuple[User | None, str]:
        """Whose session it is, and the hash of their token if they have one."""
        stored = await self.store.get(kind, name) if name and self.enabled else None
        if stored is None:
            return None, ""
        session = _Session.model_validate_json(stored)
        if is_use and session.ends:
            await self.store.prolong(kind, name, min(self.idle_seconds, session.ends - time.time()))
        if session.signed_on and self.settings.oidc_issuer:
            return session.signed_on, ""
        for key, user in self._users().items():
            if digest(name + key) == session.proof:
                return user, key
        await self.store.drop(kind, name)
        return None, ""

    def require_user(self, visitor: Visitor) -> User:
        """Raises Unanswered."""
        if not self.enabled:
            raise Unanswered(
                403, "nothing about a patient is served without ALLOCATOR_API_TOKEN or named users"
            )
        if visitor.user is None:
            raise Unanswered(401, "this needs a token, or signing in")
        return visitor.user

    @asynccontextmanager
    async def logged(
        self,
        visitor: Visitor,
        role: Role,
        action: str,
        pool: str | None,
        patient: str = "",
        refreshes: bool = False,
    ) -> AsyncIterator[list[str]]:
        """Admits or refuses, and records which. Add to the list whom the answer names.

        With `refreshes`, the same sight is not recorded again for a while. Raises Unanswered.
        """
        user, named, outcome = self.require_user(visitor), list[str](), "denied"
        try:
            if not user.may(role, pool):
                where = f"of pool {pool!r:.200}" if pool else "of any pool"
                raise Unanswered(403, f"{user.name} is not {_A[role]} {where}")
            outcome = "failed"
            with answering():
                yield named
            outcome = "allowed"
        except Unanswered as error:
            outcome = "denied" if error.status == 403 else outcome
            raise
        finally:
            look = digest(repr((visitor, action, pool, outcome, sorted(set(named)))))
            if not refreshes or self._looks.get(look, 0) < time.monotonic():
                await self.note(user, action, outcome, pool, patient, named)
                self._remember(look)

    async def note(
        self,
        user: User | None,
        action: str,
        outcome: str,
        pool: str | None = None,
        patient: str = "",
        named: list[str] | None = None,
    ) -> None:
        data = AccessRecorded(
            pool=pool and _text(pool),
            user=user.name if user else None,
            action=action,
            outcome=outcome,
            patients=list(dict.fromkeys(named or ())),
        )
        await self.log.record(data, _text(patient))

    def _remember(self, look: str) -> None:
        if len(self._looks) > 10_000:
            self._looks.clear()
        self._looks[look] = time.monotonic() + _SAME_LOOK_SECONDS

    def _users(self) -> dict[str, User]:
        """By the hash of their token, so that the time a search takes says nothing of one."""
        token = self.settings.api_token
        shared = {digest(token.get_secret_value()): _API_TOKEN} if token else {}
        return (self._file.current() if self._file else {}) | shared


_A = {"viewer": "a viewer", "officer": "an officer"}


def bearer(request: web.Request) -> str | None:
    scheme, _, token = request.headers.get("Authorization", "").partition(" ")
    return token.strip() if scheme.lower() == "bearer" else None


def is_cross_site(request: web.Request) -> bool:
    """Whether a browser says that another site's page made the request."""
    if site := request.headers.get("Sec-Fetch-Site"):
        return site not in ("same-origin", "none")
    origin = request.headers.get("Origin")
    return origin is not None and origin.partition("//")[2] != urlsplit(base_url(request)).netloc


def base_url(request: web.Request) -> str:
    """The page's address as the browser has it, with a closing slash."""

    def forwarded(name: str, default: str) -> str:
        return request.headers.get(f"X-Forwarded-{name}", default).partition(",")[0].strip()

    prefix = forwarded("Prefix", "").rstrip("/")
    return f"{forwarded('Proto', request.scheme)}://{forwarded('Host', request.host)}{prefix}/"


def _text(sent: str) -> str:
    return sent[:1_000].encode(errors="replace").decode()
