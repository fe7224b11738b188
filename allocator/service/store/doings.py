"""What people did to a pool, as a commit stores it for the desk. The history has all of it too."""

import json
from collections.abc import Iterable
from typing import Any, NamedTuple

from allocator.events.incoming import Event
from allocator.events.times import to_text
from allocator.pool.view import NotDone, Outcome
from allocator.service.store.desk import SOURCE

_NOT_OPEN = Outcome(not_done=NotDone(why="not_open"))


class Applied(NamedTuple):
    event: Event
    outcome: Outcome
    position: int
    """The number of its entry. Retention erases what is stored here along with that entry."""
    received: int

    def signed(self, **more: Any) -> str:
        """Says who did it, when and why, as JSON."""
        event = self.event
        said = {
            "user": event.actor or None,
            "time": to_text(min(event.time, self.received)),
            "reason": event.data.get("reason"),
        }
        return json.dumps(said | more)


def doings(applied: Iterable[Applied]) -> dict[str, Any]:
    """Returns the keys of a commit's header that hold these. See lua/commit.lua."""
    found: dict[str, Any] = {"actions": [], "deliveries": [], "resolutions": []}
    for one in applied:
        event, done = one.event, one.outcome.not_done is None
        action = event.id if event.source == SOURCE else ""
        if action:
            found["actions"].append([action, _stored(one.outcome, one.position)])
        if event.kind == "conflict.resolved":
            number, failed = sequence_of(event.data["conflict"], event.pool), _NOT_OPEN
            resolution = [str(number), one.signed(), action, _stored(failed, one.position)]
            found["resolutions"].append(resolution)
        elif event.kind == "supply.added" and done:
            where = {"site": event.data.get("site"), "source": event.source}
            units = event.data["units"]
            found["deliveries"].append(one.signed(units=units, position=one.position, **where))
        elif event.kind.startswith("pool.") and done:
            found["pause"] = one.signed() if event.kind == "pool.paused" else ""
    return found


def sequence_of(output: str, pool: str) -> int:
    """Reads the number in the id of one of a pool's outgoing events. It is 0 for any other text."""
    own, _, number = output.rpartition("-")
    is_number = number.isascii() and number.isdecimal() and len(number) < 16
    return int(number) if own == pool and is_number else 0


def _stored(outcome: Outcome, position: int) -> str:
    return json.dumps(outcome.model_dump(exclude_defaults=True) | {"position": position})
