"""The routes that begin and end a session."""

import asyncio
import secrets

from aiohttp import web

from allocator.service.faults import persist
from allocator.service.settings import Settings
from allocator.service.store.desk import digest
from allocator.service.store.link import Link
from allocator.service.web.access import COOKIE, SESSION_SECONDS, Access, base_url
from allocator.service.web.errors import Unanswered, answering
from allocator.service.web.page import Page
from allocator.service.web.users import User
from allocator.service.web.visits import Visit, fields_of, redirect

_BEGUN = "allocator_sign_on"
_MOST_ENDING = 1_000


class SigningIn:
    def __init__(self, access: Access, page: Page) -> None:
        self._access, self._page = access, page
        self._ending: set[asyncio.Task[None]] = set()
        """The sessions that were signed out of, and that Redis has yet to drop."""
        if access.settings.oidc_issuer:
            # Authlib is slow to load, and most workers have no use for it.
            from allocator.service.web.sign_on import Provider

            self._provider = Provider(access.settings)

    def routes(self) -> list[web.RouteDef]:
        handler = self._page.handler
        routes = [
            web.get("/sign-in", handler(self._follow_link)),
            web.post("/sign-in", handler(self._sign_in)),
            web.post("/sign-out", self._sign_out),
            web.get("/session", self._session),
        ]
        if self._access.settings.oidc_issuer:
            routes.append(web.get("/sign-on", handler(self._sign_on)))
            routes.append(web.get("/signed-on", handler(self._signed_on)))
        return routes

    async def _follow_link(self, visit: Visit) -> web.Response:
        if not visit.fields["pass"]:
            return redirect()
        user, credential = await self._access.resume("link", visit.fields["pass"])
        if user is None:
            raise Unanswered(401, "this link has expired, or is for another service")
        return await self._admit(visit, user, credential)

    async def _sign_in(self, visit: Visit) -> web.Response:
        token = visit.fields["token"].strip()
        user = await self._access.try_token(visit.request, token, secrets.token_hex(8))
        if user is None:
            raise Unanswered(401, "that is not the token of any user")
        return await self._admit(visit, user, digest(token))

    async def _sign_on(self, visit: Visit) -> web.Response:
        secret = secrets.token_urlsafe(32)
        address = await self._provider.address(secret, base_url(visit.request) + "signed-on")
        response = web.Response(status=303, headers={"Location": address})
        _set_cookie(visit, response, _BEGUN, secret, 600)
        return response

    async def _signed_on(self, visit: Visit) -> web.Response:
        request = visit.request
        secret, back = request.cookies.get(_BEGUN, ""), base_url(request) + "signed-on"
        user = await self._provider.user(secret, back, request.query)
        if not user.grants:
            await self._access.note(user, "sign_in", "denied")
            raise Unanswered(403, self._provider.what_to_ask_for(user))
        response = await self._admit(visit, user, user)
        response.del_cookie(_BEGUN)
        return response

    async def _admit(self, visit: Visit, user: User, credential: str | User) -> web.Response:
        if visit.visitor.session:
            await self._end(visit.visitor.session)
        session = await self._access.begin("session", credential)
        await self._access.note(user, "sign_in", "allowed")
        pool = visit.fields["pool"]
        response = redirect(pool=pool if user.may("viewer", pool) else "")
        _set_cookie(visit, response, COOKIE, session, SESSION_SECONDS)
        return response

    async def _sign_out(self, request: web.Request) -> web.Response:
        """The browser loses its cookie at once, even if Redis can be told only later."""
        if (session := request.cookies.get(COOKIE)) and len(self._ending) < _MOST_ENDING:
            task = asyncio.create_task(persist("end a session", lambda: self._end(session)))
            self._ending.add(task)
            task.add_done_callback(self._ending.discard)
            await asyncio.wait([task], timeout=3)
        response = redirect(pool=(await fields_of(request))["pool"])
        response.del_cookie(COOKIE)
        return response

    async def _end(self, session: str) -> None:
        user, _ = await self._access.resume("session", session)
        if user:
            await self._access.store.drop("session", session)
            await self._access.note(user, "sign_out", "allowed")

    async def _session(self, request: web.Request) -> web.Response:
        """Tells a screen that is not refreshing whether it is still signed in, and as whom."""
        try:
            with answering():
                user = (await self._access.identify(request)).user
        except Unanswered as error:
            return web.json_response({"error": str(error)}, status=error.status)
        return web.json_response({"user": user.name if user else ""})


async def sign_in_link(link: Link, settings: Settings, address: str, token: str) -> str:
    """Opens the page at `address` as the token's user. It does not hold the token."""
    return (
        f"http://{address}/sign-in?pass={await Access(link, settings).begin('link', digest(token))}"
    )


def _set_cookie(visit: Visit, response: web.Response, name: str, value: str, seconds: int) -> None:
    secure = base_url(visit.request).startswith("https")
    response.set_cookie(name, value, max_age=seconds, httponly=True, samesite="Lax", secure=secure)
