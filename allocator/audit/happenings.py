"""Collects what happened to one patient, as a replay goes by."""

from collections import deque
from collections.abc import Collection, Iterable

from allocator.audit.findings import Happening
from allocator.audit.lost_records import Stored
from allocator.events.outgoing import ConflictFlagged, ImprovementFlagged
from allocator.events.times import to_text
from allocator.policy.values import read_values
from allocator.pool.history.records import Entry
from allocator.pool.machine import Pool
from allocator.pool.view import NotDone

_MOST_EVENTS = 200
_MOST_WEIGHTY = 1_000
"""Beside the latest events, so many are kept that a user sent, or that are about a unit."""


class Happenings:
    def __init__(self, pool: Pool, ids: Collection[str], sent: Iterable[Stored]) -> None:
        """`pool` is at the start of its replay, and `sent` has the patient's incoming events."""
        self._pool, self._ids, self._sent = pool, ids, deque(sent)
        self._latest: deque[Happening] = deque()
        self._weighty: deque[Happening] = deque(maxlen=_MOST_WEIGHTY)
        self._is_open: dict[str, bool] = {}
        """For each of their conflicts."""
        self._count = 0
        while self._sent and self._sent[0].entry <= pool.position:
            self._note_sent(self._sent.popleft(), None)

    @property
    def kept(self) -> tuple[Happening, ...]:
        return (*self._weighty, *self._latest)

    @property
    def omitted(self) -> int:
        return self._count - len(self._weighty) - len(self._latest)

    def follow(self, entry: Entry | None) -> None:
        """Notes what the pool has just done. `entry` is what it applied, if that was no step."""
        pool = self._pool
        while entry and self._sent and self._sent[0].entry <= pool.position:
            outcome = pool.outcomes.get(self._sent[0].offset)
            self._note_sent(self._sent.popleft(), outcome.not_done if outcome else None)
        self._note_outputs()
        if entry and self._is_open:
            self._note_resolutions(entry)

    def _note_resolutions(self, entry: Entry) -> None:
        """A resolution names no patient, so it is known by the conflict that it names."""
        pool = self._pool
        for place in pool.outcomes:
            event = entry.events[place]
            if (name := event.data.get("conflict", "")) in self._is_open:
                late = None if self._is_open[name] else NotDone(why="not_open")
                self._is_open[name] = False
                self._note_sent(Stored(pool.position, place, entry.received, event), late)

    def _note_sent(self, stored: Stored, not_done: NotDone | None) -> None:
        event = stored.event
        sent = {} if event.data.get("withdrawn") else event.data.get("attributes", {})
        self._note(
            Happening(
                time=to_text(min(event.time, stored.received)),
                type=event.kind,
                subject=event.patient,
                id=event.id,
                source=event.source,
                data=event.data,
                recorded_at=None if event.recorded is None else to_text(event.recorded),
                user=event.actor or None,
                not_done=not_done,
                refused=read_values(sent, self._pool.policy.attributes)[1] or {},
            )
        )

    def _note_outputs(self) -> None:
        for output in self._pool.drain()[1]:
            others = output.data.others if isinstance(output.data, ImprovementFlagged) else ()
            if not any(name in self._ids for name in (output.patient, *others)):
                continue
            if isinstance(output.data, ConflictFlagged):
                self._is_open[output.id] = True
            self._note(
                Happening(
                    time=to_text(output.time),
                    type=output.kind,
                    subject=output.patient,
                    id=output.id,
                    source=None,
                    data=output.data.model_dump(mode="json"),
                )
            )

    def _note(self, event: Happening) -> None:
        self._count += 1
        self._latest.append(event)
        if len(self._latest) > _MOST_EVENTS:
            old = self._latest.popleft()
            if old.user or old.type.startswith(("assignment.", "review.", "conflict.")):
                self._weighty.append(old)
