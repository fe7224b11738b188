"""The JSON routes."""

from collections.abc import Awaitable, Callable
from typing import Any

from aiohttp import web
from aiohttp.typedefs import Handler
from pydantic_core import from_json

from allocator.events.incoming import PREFIX, Refusal, read_cloudevent
from allocator.service.lists.pages import Selection
from allocator.service.store.doings import sequence_of
from allocator.service.web.access import Visitor, bearer
from allocator.service.web.actions import Actions
from allocator.service.web.errors import Unanswered, answering
from allocator.service.web.queries import Queries, Wanted, read_question

MOST_PATIENTS = 1_000
_OPEN = {"": None, "true": True, "false": False}
_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "5"}}

Answer = Callable[[web.Request, Visitor], Awaitable[Any]]


class Api:
    def __init__(self, queries: Queries, actions: Actions) -> None:
        self._queries, self._actions, self._access = queries, actions, queries.access

    def routes(self) -> list[web.RouteDef]:
        answers: dict[str, Answer] = {
            "/api/pools": lambda request, visitor: self._queries.pools(),
            "/api/pools/{pool}": self._pool,
            "/api/pools/{pool}/rounds": self._rounds,
            "/api/pools/{pool}/flags": self._flags,
            "/api/pools/{pool}/conflicts": self._conflicts,
            "/api/pools/{pool}/patients": self._patients,
            "/api/pools/{pool}/explanation": self._explanation,
        }
        routes = [web.get(path, self._handler(answer)) for path, answer in answers.items()]
        return [*routes, web.post("/api/events", self._handler(self._event, 202))]

    def _handler(self, answer: Answer, status: int = 200) -> Handler:
        async def handle(request: web.Request) -> web.Response:
            try:
                with answering():
                    visitor = await self._access.identify(request)
                    # A client with the wrong token is told so, and not given less without a word.
                    if bearer(request) is not None and self._access.enabled:
                        self._access.require_user(visitor)
                    return web.json_response(await answer(request, visitor), status=status)
            except Unanswered as error:
                body, headers = {"error": str(error)}, _HEADERS.get(error.status)
                return web.json_response(body, status=error.status, headers=headers)

        return handle

    async def _pool(self, request: web.Request, visitor: Visitor) -> Any:
        pools = await self._queries.pools()
        return await self._queries.pool(pools, request.match_info["pool"], visitor)

    async def _rounds(self, request: web.Request, visitor: Visitor) -> Any:
        name = (await self._pool(request, visitor))["pool"]
        return {"rounds": await self._queries.rounds(name, visitor)}

    async def _flags(self, request: web.Request, visitor: Visitor) -> Any:
        self._access.require_user(visitor)
        name = (await self._pool(request, visitor))["pool"]
        return {"flags": await self._queries.events(name, "flags", visitor)}

    async def _conflicts(self, request: web.Request, visitor: Visitor) -> Any:
        self._access.require_user(visitor)
        name, query = (await self._pool(request, visitor))["pool"], request.query
        limit, after = _limit(request), query.get("after", "")
        if after and not sequence_of(after, name):
            raise Unanswered(400, "after is the `next` of an earlier page")
        if query.get("open", "") not in _OPEN:
            raise Unanswered(400, "open is true or false")
        wanted = Wanted(limit + 1, _OPEN[query.get("open", "")], after)
        found = await self._queries.conflicts(name, wanted, visitor)
        return {
            "conflicts": found[:limit],
            "next": found[limit - 1]["id"] if found[limit:] else None,
        }

    async def _patients(self, request: web.Request, visitor: Visitor) -> Any:
        self._access.require_user(visitor)
        query = request.query
        wanted = Selection(
            query.get("status") or None,
            query.get("category") or None,
            query.get("q", ""),
            _limit(request),
            query.get("after", ""),
            site=query.get("site") or None,
        )
        try:
            listing = await self._queries.patients(request.match_info["pool"], wanted, visitor)
        except Unanswered as error:
            if error.status == 404:
                await self._pool(request, visitor)
                error.status = 503  # The pool exists, and its lists are yet to come.
            raise
        return {"patients": listing.patients, "next": listing.next}

    async def _explanation(self, request: web.Request, visitor: Visitor) -> Any:
        self._access.require_user(visitor)
        query = request.query
        fields = query.get("patient", ""), query.get("round", ""), query.getall("what_if", [])
        question = read_question(*fields)
        found = await self._queries.explanation(request.match_info["pool"], question, visitor)
        return found.model_dump(mode="json")

    async def _event(self, request: web.Request, visitor: Visitor) -> Any:
        if visitor.user is None:
            raise Unanswered(401, "this needs an officer's token")
        # No other site can have a browser send JSON with its cookie.
        if visitor.session and not request.content_type.endswith(("/json", "+json")):
            raise Unanswered(403, "with a cookie, the content type must be application/json")
        try:
            document = from_json(await request.read(), allow_inf_nan=False)
            if isinstance(document, dict):
                document["authid"] = visitor.user.name
            event = read_cloudevent(document)
        except (ValueError, web.HTTPRequestEntityTooLarge) as error:
            async with self._access.logged(visitor, "officer", "event", None):
                why = error if isinstance(error, Refusal) else "not JSON of at most 1 MB"
                raise Unanswered(400, str(why)) from None
        async with self._access.logged(visitor, "officer", event.kind, event.pool, event.patient):
            await self._actions.check(event, visitor, self._queries.lists(event.pool))
            await self._actions.send(event)
        return {"id": event.id, "type": PREFIX + event.kind, "authid": event.actor}


def _limit(request: web.Request) -> int:
    limit = request.query.get("limit") or "100"
    if not (limit.isdecimal() and len(limit) < 19 and int(limit)):
        raise Unanswered(400, "the limit is a whole number, from 1")
    return min(int(limit), MOST_PATIENTS)
