"""One request for the page, and the addresses that it leads to."""

from collections import defaultdict
from typing import NamedTuple
from urllib.parse import parse_qsl, urlencode

from aiohttp import web

from allocator.service.web.access import Visitor

_PLACE = ("view", "category", "status", "skip", "site")


class Visit(NamedTuple):
    request: web.Request
    visitor: Visitor
    fields: dict[str, str]
    """Of the form or the query. One that was not sent is empty."""

    @property
    def place(self) -> dict[str, str]:
        """The tab and the page of the lists that the visitor is on, or has come from."""
        fields = self.fields
        if fields["back"] or self.request.method == "POST":
            fields = dict(parse_qsl(fields["back"]))
        is_a_tab = fields.get("view") not in ("print", "top")
        names = _PLACE if is_a_tab else ("site",)
        return {name: fields[name] for name in names if fields.get(name)}


async def fields_of(request: web.Request) -> dict[str, str]:
    try:
        sent = await request.post() if request.method == "POST" else request.query
    except (ValueError, LookupError):
        raise web.HTTPBadRequest(text="not a form\n") from None
    texts = {name: text for name, text in sent.items() if isinstance(text, str)}
    return defaultdict(
        str, {n: text.encode(errors="replace").decode() for n, text in texts.items()}
    )


def address_of(**query: object) -> str:
    given = urlencode({name: value for name, value in query.items() if value}, errors="replace")
    return f"./?{given}" if given else "./"


def redirect(**query: str) -> web.Response:
    return web.Response(status=303, headers={"Location": address_of(**query)})
