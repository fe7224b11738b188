"""The page's templates, and how they write times and addresses."""

import secrets
from collections.abc import Mapping
from datetime import datetime
from functools import cache
from typing import Any
from urllib.parse import urlencode

from jinja2 import Environment, PackageLoader, StrictUndefined, Template
from markupsafe import Markup

from allocator.audit import sentences, words
from allocator.audit.phrases import Instant, Phrase, Words
from allocator.events.times import to_micros, to_text
from allocator.policy.description import describe_priority
from allocator.policy.fields import SECOND, show
from allocator.service.clock import now
from allocator.service.store.desk import digest
from allocator.service.store.overview import queue_length
from allocator.service.web.forms import FORMS, patient_forms

_UNSET = dict.fromkeys(
    (
        *(
            "service",
            "pool",
            "chart",
            "sees",
            "acts",
            "view",
            "tabs",
            "conflicts",
            "flags",
            "moves",
            "occupants",
        ),
        *("found", "row", "matches", "receipt", "applied", "refusal", "fault", "heard", "site"),
    )
)


def render(facts: Mapping[str, Any]) -> str:
    return _template().render({**_UNSET, "now": to_text(now()), **facts})


def address_of(**query: object) -> str:
    given = urlencode({name: value for name, value in query.items() if value}, errors="replace")
    return f"./?{given}" if given else "./"


def span(start: str, end: str) -> str:
    """The time between two instants, in its two largest units."""
    first, last = (to_micros(datetime.fromisoformat(one)) for one in (start, end))
    seconds = max(0, last - first) // SECOND
    days, hours, minutes = seconds // 86_400, seconds // 3_600 % 24, seconds // 60 % 60
    if days or hours:
        return f"{days} d {hours} h" if days else f"{hours} h {minutes} min"
    return f"{minutes} min" if minutes else f"{seconds} s"


def _time(instant: str) -> Markup:
    """In UTC, until page.js puts it in the browser's zone."""
    return Markup('<time datetime="{}">{}</time>').format(instant, Instant(instant))


def _marked_up(text: Words) -> Markup:
    """Makes a `time` element of each instant, and escapes all the rest."""
    parts = Phrase(text).parts
    return Markup().join(_time(part.time) if isinstance(part, Instant) else part for part in parts)


@cache
def _template() -> Template:
    templates = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    templates.filters |= {
        "count": "{:,}".format,
        "percent": "{:.3f}%".format,
        "queue_length": queue_length,
        "show": show,
        # An element's id that stays with a patient as their row moves, so the focus does too.
        "tag": lambda patient: digest(patient)[:12],
        "time": _time,
        "marked_up": _marked_up,
        "values_in_words": words.values_in_words,
        "flag_in_words": sentences.flag_in_words,
        "priority_in_words": describe_priority,
    }
    templates.globals |= {
        "address_of": address_of,
        "span": span,
        "FORMS": FORMS,
        "patient_forms": patient_forms,
        "new_id": lambda: secrets.token_hex(16),
    }
    return templates.get_template("page.html")
