"""The page's routes.

Its links are relative, so a proxy may serve it under a prefix. Whatever names a patient is a POST,
so that no id reaches a browser's history or a proxy's log.
"""

import hmac
import re
from collections import defaultdict
from collections.abc import Awaitable, Callable
from contextlib import suppress
from importlib.resources import files
from typing import Any, NamedTuple

from aiohttp import web
from aiohttp.typedefs import Handler

from allocator.audit.sentences import narrate
from allocator.service.lists.pages import Selection
from allocator.service.web.access import Visitor
from allocator.service.web.actions import Actions
from allocator.service.web.errors import Unanswered, answering
from allocator.service.web.forms import FORMS, read_form
from allocator.service.web.queries import Queries, read_question
from allocator.service.web.rendering import address_of, render
from allocator.service.web.site_limits import not_theirs
from allocator.service.web.views import PAGE, Views

_ASSETS = {"page.css": "text/css", "page.js": "text/javascript", "icon.svg": "image/svg+xml"}
# A comma starts another change only if a name and `=` follow, so a text value may hold one.
_BETWEEN_CHANGES = re.compile(r",(?=[^,=]*=)")


class Visit(NamedTuple):
    request: web.Request
    visitor: Visitor
    fields: dict[str, str]
    """Of the form or the query. One that was not sent is empty."""


class Page:
    def __init__(self, queries: Queries, actions: Actions) -> None:
        self._queries, self._actions, self._access = queries, actions, queries.access
        self._views = Views(queries, actions)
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
            visit = Visit(request, Visitor(), await _fields(request))
            try:
                with answering():
                    visit = visit._replace(visitor=await self._access.identify(request))
                    return await answer(visit)
            except Unanswered as error:
                return await self._render(visit, refusal=error)

        return handle

    async def _asset(self, request: web.Request) -> web.Response:
        name = request.path.lstrip("/")
        return web.Response(body=self._assets[name], content_type=_ASSETS[name], charset="utf-8")

    async def _show(self, visit: Visit) -> web.Response:
        receipt, fields = await self._actions.receipt(visit.fields["receipt"]), visit.fields
        if not receipt or not visit.visitor.may("viewer", receipt.pool):
            return await self._render(visit)
        fields["pool"], applied = receipt.pool, await self._actions.applied(receipt)
        # An action may have taken the patient out of an officer's sites, as a refusal does.
        if receipt.patient and visit.visitor.sites("viewer", receipt.pool) is not None:
            theirs = await self._queries.row(receipt.pool, receipt.patient, visit.visitor)
            receipt = receipt if theirs else receipt.model_copy(update={"patient": ""})
        # A refresh must not cost a replay.
        about = receipt.patient if applied and not fields["live"] else ""
        facts = await self._patient(visit, about) if about else {}
        return await self._render(visit, receipt=receipt, applied=applied, **facts)

    async def _ask(self, visit: Visit) -> web.Response:
        self._access.require_user(visit.visitor)
        patient, part = visit.fields["patient"], visit.fields["q"].strip()
        if part:
            wanted = Selection(q=part, limit=PAGE)
            listing = await self._queries.patients(visit.fields["pool"], wanted, visit.visitor)
            if len(listing.patients) > 1:
                exact = await self._queries.row(visit.fields["pool"], part, visit.visitor)
                return await self._render(visit, matches=listing, exact=exact and part)
            patient = listing.patients[0]["patient"] if listing.patients else part
        return await self._render(visit, **await self._patient(visit, patient))

    async def _patient(self, visit: Visit, patient: str) -> dict[str, Any]:
        """An officer can act on a patient even when the explanation cannot be had."""
        fields, facts = visit.fields, dict[str, Any]()
        try:
            changes = _BETWEEN_CHANGES.split(fields["what_if"])
            question = read_question(patient, fields["round"], changes)
            found = await self._queries.explanation(fields["pool"], question, visit.visitor)
            facts = {"found": found, "passages": narrate(found)}
        except Unanswered as error:
            if error.status in (401, 403):
                raise
            facts = {"refusal": error}
        with suppress(Unanswered), answering():
            if visit.visitor.may("viewer", fields["pool"]):
                name = facts["found"].patient if "found" in facts else patient
                facts["row"] = await self._queries.row(fields["pool"], name, visit.visitor)
        return facts

    async def _act(self, visit: Visit) -> web.Response:
        visitor, fields = visit.visitor, visit.fields
        user, form = self._access.require_user(visitor), FORMS.get(fields["form"])
        pool, patient, kind = fields["pool"], fields["patient"], form.kind if form else "event"
        try:
            async with self._access.logged(visitor, "officer", kind, pool, patient):
                if not hmac.compare_digest(fields["form_key"].encode(), visitor.form_key.encode()):
                    raise Unanswered(403, "that form is not from this session; enter it again")
                policy = (await self._actions.policy()).pools.get(pool)
                if form is None or policy is None:
                    raise Unanswered(400, "there is no such form or pool")
                if form.statuses and not await self._queries.row(pool, patient, visitor):
                    if (sites := visitor.sites("officer", pool)) is not None:
                        raise not_theirs(patient, sites)
                    raise Unanswered(404, f"pool {pool} no longer has a patient {patient!r}")
                event = read_form(form, fields, policy, user.name)
                await self._actions.check(event, visitor, self._queries.lists(pool))
                receipt = await self._actions.send_once(event, fields["form"])
        except Unanswered as error:
            known = form and form.statuses and visitor.may("officer", pool)
            with suppress(Unanswered), answering():
                if known and visitor.sites("viewer", pool) is not None:
                    known = bool(await self._queries.row(pool, patient, visitor))
            facts = await self._patient(visit, patient) if known else {}
            return await self._render(visit, **facts | {"refusal": error})
        await self._actions.wait_for(receipt)
        return redirect(pool=pool, receipt=receipt.id)

    async def _render(self, visit: Visit, **answer: Any) -> web.Response:
        facts = {"visitor": visit.visitor, "fields": visit.fields, **answer}
        facts |= {"takes_tokens": self._access.takes_tokens, "acting": visit.request.path == "/act"}
        facts["signs_on"] = bool(self._access.settings.oidc_issuer)
        try:
            with answering():
                await self._views.gather(facts, visit.visitor, visit.fields)
        except Unanswered as error:
            facts["fault"] = error
        status = next((facts[name].status for name in ("fault", "refusal") if name in facts), 200)
        body = render(facts).encode(errors="replace")
        return web.Response(body=body, status=status, content_type="text/html", charset="utf-8")


async def _fields(request: web.Request) -> dict[str, str]:
    try:
        sent = await request.post() if request.method == "POST" else request.query
    except (ValueError, LookupError):
        raise web.HTTPBadRequest(text="not a form\n") from None
    texts = {name: text for name, text in sent.items() if isinstance(text, str)}
    return defaultdict(
        str, {n: text.encode(errors="replace").decode() for n, text in texts.items()}
    )


def redirect(**query: str) -> web.Response:
    return web.Response(status=303, headers={"Location": address_of(**query)})
