"""The page's routes.

Its links are relative, so a proxy may serve it under a prefix. Whatever names a patient is a POST,
so that no id reaches a browser's history or a proxy's log. The question is then kept for the
session as a *look*, under a name that the page can refresh by and the browser can go back to.
"""

import asyncio
import json
import re
from collections.abc import Awaitable, Callable
from contextlib import suppress
from importlib.resources import files
from typing import Any

from aiohttp import web
from aiohttp.typedefs import Handler

from allocator.audit.sentences import narrate
from allocator.service.lists.pages import Selection
from allocator.service.store.desk import digest
from allocator.service.store.service import ServiceStore
from allocator.service.web.access import COOKIE, Visitor
from allocator.service.web.acting import Acting
from allocator.service.web.actions import Actions
from allocator.service.web.errors import NoRedis, Unanswered, answering
from allocator.service.web.forms import FORMS
from allocator.service.web.queries import Queries, read_question
from allocator.service.web.receipts import Receipt, verdict_of
from allocator.service.web.rendering import render
from allocator.service.web.views import PAGE, Views
from allocator.service.web.visits import Visit, fields_of, redirect

Facts = dict[str, Any]

_ASSETS = {"page.css": "text/css", "page.js": "text/javascript", "icon.svg": "image/svg+xml"}
# A comma starts another change only if a name and `=` follow, so a text value may hold one.
_BETWEEN_CHANGES = re.compile(r",(?=[^,=]*=)")
_REDIS_SECONDS = 6
"""This is well within the time that the page's script gives the worker."""


class Page:
    def __init__(self, queries: Queries, actions: Actions) -> None:
        self._queries, self._actions, self._access = queries, actions, queries.access
        self._views, self._acting = Views(queries, actions), Acting(queries, actions)
        self._assets = {n: files(__package__).joinpath("static", n).read_bytes() for n in _ASSETS}

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/", self.handler(self._show)),
            web.post("/", self.handler(self._ask)),
            web.post("/act", self.handler(self._act)),
            *(web.get(f"/{name}", self._asset) for name in _ASSETS),
        ]

    def handler(self, answer: Callable[[Visit], Awaitable[web.Response]]) -> Handler:
        """If there is no answer, the page says why."""

        async def handle(request: web.Request) -> web.Response:
            visit = Visit(request, Visitor(), await fields_of(request))
            try:
                with answering():
                    await self._reach_redis()
                    visit = visit._replace(visitor=await self._access.identify(request))
                    return await answer(visit)
            except NoRedis as error:
                return await self._render(visit, fault=error)
            except Unanswered as error:
                return await self._render(visit, refusal=error)

        return handle

    async def _reach_redis(self) -> None:
        """Calls to a Redis that hangs queue up, so each could take many times its own timeout."""
        try:
            async with asyncio.timeout(_REDIS_SECONDS):
                await ServiceStore(self._queries.link).version()
        except TimeoutError:
            raise NoRedis from None

    async def _asset(self, request: web.Request) -> web.Response:
        name = request.path.lstrip("/")
        return web.Response(body=self._assets[name], content_type=_ASSETS[name], charset="utf-8")

    async def _show(self, visit: Visit) -> web.Response:
        fields, visitor, facts = visit.fields, visit.visitor, Facts()
        fields["patient"] = fields["q"] = ""  # Only a look or a receipt may name a patient.
        if fields["look"] and visitor.session:
            store, name = self._access.store, visitor.session + fields["look"]
            kept = await store.get("look", name)
            fields.update(json.loads(kept or "{}"))
            await store.prolong("look", name, self._actions.keeps_for)
        receipt = await self._actions.receipt(fields["receipt"])
        if receipt and visitor.may("viewer", receipt.pool):
            facts = await self._receipt(visit, receipt)
        if fields["q"]:
            facts |= await self._matches(visit, refreshes=bool(fields["live"]))
        elif fields["patient"] and fields["live"] and visitor.may("viewer", fields["pool"]):
            # A refresh must not cost a replay. It only says whether the patient has changed.
            facts["watched"] = await self._queries.row(fields["pool"], fields["patient"], visitor)
        elif fields["patient"]:
            facts |= await self._patient(visit)
        return await self._render(visit, **facts)

    async def _receipt(self, visit: Visit, receipt: Receipt) -> Facts:
        outcome, pool = await self._actions.outcome(receipt), receipt.pool
        shown, successor = receipt.patient, outcome.successor if outcome else None
        # An action may have taken the patient out of an officer's sites, as a refusal does.
        if (sites := visit.visitor.sites("viewer", pool)) is not None:
            own = await self._queries.lists(pool).among(filter(None, [shown, successor]), sites)
            shown, successor = (one if one in own else "" for one in (shown, successor or ""))
        visit.fields.update(pool=pool, patient=shown if outcome else "")
        return {
            "receipt": receipt.model_copy(update={"patient": shown}),
            "applied": outcome is not None,
            "verdict": verdict_of(receipt, outcome),
            "successor": successor,
        }

    async def _ask(self, visit: Visit) -> web.Response:
        self._access.require_user(visit.visitor)
        fields = visit.fields
        fields["q"] = fields["q"].strip()
        facts = await self._matches(visit, refreshes=False) if fields["q"] else {}
        if facts and len(rows := facts["matches"].patients) < 2:
            fields.update(patient=rows[0]["patient"] if rows else fields["q"], q="")
            facts = {}
        facts = facts or await self._patient(visit)
        await self._keep_look(visit)
        return await self._render(visit, **facts)

    async def _keep_look(self, visit: Visit) -> None:
        fields, session = visit.fields, visit.visitor.session
        asked = json.dumps({name: fields[name] for name in ("q", "patient", "round", "what_if")})
        if session and len(asked) < 20_000:
            store, seconds = self._access.store, self._actions.keeps_for
            fields["look"] = digest(session + asked)[:16]
            await store.keep("look", session + fields["look"], asked, seconds)
            await store.prolong("look", session + fields["look"], seconds)

    async def _matches(self, visit: Visit, refreshes: bool) -> Facts:
        pool, part, visitor = visit.fields["pool"], visit.fields["q"], visit.visitor
        wanted = Selection(q=part, limit=PAGE)
        listing = await self._queries.patients(pool, wanted, visitor, refreshes)
        return {"matches": listing, "exact": await self._queries.row(pool, part, visitor) and part}

    async def _patient(self, visit: Visit) -> Facts:
        """A mistyped question leaves the page as it was without it.

        An officer can act on a patient even when the explanation cannot be had.
        """
        fields, visitor = visit.fields, visit.visitor
        facts = await self._explain(visit, fields["round"], fields["what_if"])
        mistyped = "refusal" in facts and facts["refusal"].status in (400, 404)
        if mistyped and (fields["round"] or fields["what_if"]):
            facts |= await self._explain(visit, "", "")
        if visitor.may("viewer", fields["pool"]):
            name = facts["found"].patient if "found" in facts else fields["patient"]
            with suppress(Unanswered), answering():
                facts["row"] = await self._queries.row(fields["pool"], name, visitor)
        return facts

    async def _explain(self, visit: Visit, number: str, what_if: str) -> Facts:
        fields = visit.fields
        try:
            question = read_question(fields["patient"], number, _BETWEEN_CHANGES.split(what_if))
            found = await self._queries.explanation(fields["pool"], question, visit.visitor)
        except Unanswered as error:
            if error.status in (401, 403) or isinstance(error, NoRedis):
                raise
            return {"refusal": error}
        return {"found": found, "passages": narrate(found)}

    async def _act(self, visit: Visit) -> web.Response:
        visitor, fields = visit.visitor, visit.fields
        self._access.require_user(visitor)
        try:
            receipt = await self._acting.act(visit)
        except NoRedis:
            raise
        except Unanswered as error:
            if error.status == 410:
                fields["form_id"] = ""  # Having been told, the officer may mean a further action.
            form, pool, facts = FORMS.get(fields["form"]), fields["pool"], Facts()
            known = form and form.statuses and visitor.may("officer", pool)
            with suppress(Unanswered), answering():
                if known and visitor.sites("viewer", pool) is not None:
                    known = bool(await self._queries.row(pool, fields["patient"], visitor))
            if known:
                facts = await self._patient(visit)
                await self._keep_look(visit)
            return await self._render(visit, **facts | {"refusal": error})
        return redirect(pool=receipt.pool, receipt=receipt.id, **visit.place)

    async def _render(self, visit: Visit, **answer: Any) -> web.Response:
        request, access = visit.request, self._access
        facts = {
            "visitor": visit.visitor,
            "fields": visit.fields,
            "place": visit.place,
            "acting": request.path == "/act",
            "signing_on": request.path == "/signed-on",
            "takes_tokens": access.takes_tokens,
            "signs_on": bool(access.settings.oidc_issuer),
            "has_cookie": bool(request.cookies.get(COOKIE)),
            "idle_seconds": access.idle_seconds,
            **answer,
        }
        try:
            with answering():
                if "fault" not in facts:
                    await self._views.gather(facts, visit.visitor, visit.fields)
        except Unanswered as error:
            facts["fault"] = error
        status = next((facts[name].status for name in ("fault", "refusal") if name in facts), 200)
        body = render(facts).encode(errors="replace")
        return web.Response(body=body, status=status, content_type="text/html", charset="utf-8")
