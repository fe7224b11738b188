"""The page's templates, and how they write times and addresses."""

import secrets
from collections.abc import Mapping
from datetime import datetime
from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined, Template
from markupsafe import Markup

from allocator.audit import history_sentences, words
from allocator.audit.outcome_words import situation_in_words
from allocator.audit.phrases import Instant, Phrase, Words
from allocator.events.times import to_micros, to_text
from allocator.policy.description import describe_priority
from allocator.policy.fields import SECOND, show
from allocator.pool.view import Situation
from allocator.service.clock import now
from allocator.service.store.desk import digest
from allocator.service.store.overview import queue_length
from allocator.service.web.forms import FORMS, patient_forms
from allocator.service.web.views import PAGE
from allocator.service.web.visits import address_of

_UNSET = dict.fromkeys(
    (
        *("service", "pool", "chart", "sees", "acts", "view", "tabs", "site", "heard", "fault"),
        *("conflict", "conflicts", "resolved", "deliveries", "flags", "moves", "occupants"),
        *("found", "row", "watched", "matches", "receipt", "applied", "refusal"),
    )
)


def render(facts: Mapping[str, Any]) -> str:
    return _template().render({**_UNSET, "now": to_text(now()), **facts})


def _state_of(row: Mapping[str, Any] | None) -> str:
    """Changes whenever a patient's status or their units do, and names nobody."""
    units = [(unit["assignment"], unit["review_due"]) for unit in row["units"]] if row else ()
    return digest(repr(row and (row["status"], row["ended_by"], units)))[:8]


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
        "digest": digest,
        "situation_in_words": lambda row: situation_in_words(
            Situation(status=row["status"], ended_by=row["ended_by"])
        ),
        "state_of": _state_of,
        "time": _time,
        "marked_up": _marked_up,
        "values_in_words": words.values_in_words,
        "flag_in_words": history_sentences.flag_in_words,
        "priority_in_words": describe_priority,
    }
    templates.globals |= {
        "address_of": address_of,
        "span": span,
        "FORMS": FORMS,
        "PAGE": PAGE,
        "patient_forms": patient_forms,
        "new_id": lambda: secrets.token_hex(16),
    }
    return templates.get_template("page.html")
