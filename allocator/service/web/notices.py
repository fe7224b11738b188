"""What an officer must know before they trust a pool's figures."""

from collections.abc import Iterator, Mapping
from datetime import datetime
from typing import Any, Literal, NamedTuple

from allocator.audit.phrases import Instant, Phrase, Words, joined
from allocator.events.times import from_text, to_micros, to_text
from allocator.policy.fields import SECOND
from allocator.service.store.overview import BEHIND_BACKLOG, BEHIND_OUTBOX, LOADING, NO_WORKER

_SILENT, _RETIRED = 3_600 * SECOND, 86_400 * SECOND
_LATELY = 5 * SECOND
_CAUSES = {
    NO_WORKER: "no worker is running this pool",
    LOADING: "a worker is loading this pool",
    BEHIND_BACKLOG: "the worker is still catching up on events",
    BEHIND_OUTBOX: "the last round has not reached Kafka",
}


class Notice(NamedTuple):
    tone: Literal["bad", "warn"]
    title: str
    text: Words
    outage: bool = False
    """Whether it puts all the figures in doubt, and so has to stay in sight."""


def state_of(pool: Mapping[str, Any], kafka_answers: bool, at: int) -> str:
    """`running`, `paused` or `stopped`."""
    tick = to_micros(datetime.fromisoformat(pool["last_tick"])) if pool["last_tick"] else 0
    # Another worker may still reach Kafka, and have the pool.
    cut_off = not kafka_answers and at - tick > _LATELY
    if cut_off or pool["state"] not in ("running", "paused"):
        return "stopped"
    return "paused" if pool.get("paused") else "running"


def notices(
    pool: Mapping[str, Any], kafka_answers: bool, sources: Mapping[str, int], named: bool, at: int
) -> Iterator[Notice]:
    """`sources` has the time of each feed's last event. Only with `named` are they named."""
    if not kafka_answers:
        text = "The lists may be out of date, and no action can be sent."
        if state_of(pool, kafka_answers, at) == "stopped":
            yield Notice("bad", "Rounds have stopped: Kafka does not answer.", text, True)
        else:
            yield Notice("bad", "Kafka does not answer this worker.", text, True)
    elif state_of(pool, kafka_answers, at) == "stopped":
        cause = _CAUSES.get(pool["state"], pool["state"])
        text = "Nobody is being given a unit, and the lists may be out of date."
        yield Notice("bad", f"Rounds have stopped: {cause}.", text, True)
    if pool.get("paused"):
        text = "Nobody is given a unit, and no offer expires."
        yield Notice("warn", "This pool is paused.", Phrase(_paused(pool.get("pause")), text))
    stocks = [(site["name"], site["used"], site["units"]) for site in pool["sites"]]
    for name, used, units in stocks or [("This pool", pool["taken"], pool["units"])]:
        if used > units:
            text = f"It has given out {used:,} units, and has {units:,}."
            yield Notice("bad", f"{name} is overdrawn by {used - units:,}.", text)
    for site in pool["sites"]:
        if site["overdue_at"] and from_text(site["overdue_at"]) <= at:
            due = Phrase("The patient was expected by ", Instant(site["overdue_at"]), ".")
            yield Notice("warn", f"A transfer to {site['name']} is overdue.", due)
    # A source that has said nothing for a day in which others went on is taken to be retired.
    latest = max(sources.values(), default=0)
    if silent := sorted(
        (t, name) for name, t in sources.items() if latest - _RETIRED < t < at - _SILENT
    ):
        lines = [
            Phrase("Nothing ", f"from {name} " * named, "since ", Instant(to_text(time)), ".")
            for time, name in silent[-3:]
        ]
        title = "A feed has" if len(silent) == 1 else f"{len(silent)} feeds have"
        silences = joined(" ", [*lines, "Arrivals and discharges may be missing."])
        yield Notice("warn", f"{title} gone silent.", silences)


def _paused(pause: Mapping[str, Any] | None) -> Words:
    if pause is None:
        return ""
    who = f" by {pause['user']}" if pause["user"] else ""
    why = f": {pause['reason']}" if pause["reason"] else ""
    return Phrase(f"It was paused{who} on ", Instant(pause["time"]), f"{why}. ")
