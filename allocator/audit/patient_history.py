"""Finds one patient in a stored history, and explains the round that matters most to them."""

from collections import deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from pydantic_core import to_json

from allocator.audit.archive import Archive, Progress, Start, unwatched
from allocator.audit.explanation import NotFound, explain, explain_present
from allocator.audit.findings import Explanation, Happening
from allocator.audit.lost_records import Stored, losses, resources_in
from allocator.events.incoming import Event
from allocator.events.outgoing import ImprovementFlagged
from allocator.events.times import to_text
from allocator.pool.history.records import Entry, HoldRound, Step
from allocator.pool.history.replay import BrokenHistory, Replay
from allocator.pool.machine import Pool
from allocator.pool.view import PatientView, View

_MOST_EVENTS = 200


class Question(NamedTuple):
    patient: str
    round: int | None = None
    """Without it, the latest that they were waiting in, whether or not it served them."""
    what_if: Sequence[str] = ()


class TooLarge(Exception):
    """An answer would take more replaying than was allowed."""


def investigate(
    archive: Archive,
    seed: str,
    question: Question,
    progress: Progress = unwatched,
    most_bytes: int | None = None,
) -> Explanation:
    """Replays from the last snapshot before the patient was known, with one pool in memory.

    `most_bytes` bounds the stored size of a replay, and so its time and its memory. To keep within
    it the replay starts later, and the answer is abridged.
    Raises BadInput, WrongSeed, BrokenHistory and TooLarge.
    """
    return _PatientSearch(archive, seed, question, progress, most_bytes).answer()


class _PatientSearch:
    def __init__(
        self,
        archive: Archive,
        seed: str,
        question: Question,
        progress: Progress,
        most_bytes: int | None,
    ) -> None:
        self._archive, self._seed, self._question = archive, seed, question
        self._progress, self._most_bytes = progress, most_bytes
        self._ids = {question.patient: None}
        """Every id of theirs, the one that was asked for first."""
        self._resources: set[str] = set()
        """The FHIR records that their events name."""
        self._searched = 0
        """How many ids and records were known when the last search began."""
        self._sizes: list[int] = []
        """Of each entry."""
        self._sent: list[tuple[int, Happening]] = []
        """Their incoming events, each with the number of its entry."""
        self._predates = False
        """Whether the oldest snapshot mentions them."""
        self._history: deque[Happening] = deque(maxlen=_MOST_EVENTS)
        self._events = 0
        self._latest: tuple[int, str] | None = None
        """The last round that they were waiting in, and their id in it."""

    def answer(self) -> Explanation:
        asked = self._question
        wanted, end = self._first_mention(), self._archive.position
        later = (start for start in self._archive.starts if start >= wanted)
        start = next((start for start in later if self._fits(start, end)), None)
        if start is None:
            raise TooLarge
        found = self._follow(start, abridged=start != wanted)
        chosen = self._latest if asked.round is None else (asked.round, "")
        if chosen is None:
            return found
        decided = self._explain_round(*chosen)
        return found.model_copy(update={"decision": decided.decision, "what_if": decided.what_if})

    def _first_mention(self) -> Start:
        """Searches the stored bytes, which is far quicker than replaying them."""
        archive, oldest = self._archive, self._archive.starts[0]
        self._search_until_complete()
        history = archive.open(oldest)
        self._predates = any(map(self._mentions, history.snapshot or ()))
        if self._predates:
            return oldest
        if self._sent:
            first = self._sent[0][0]
            return next(start for start in reversed(archive.starts) if start.position < first)
        # A recovered assignment may be all that there is of them.
        if any(map(self._mentions, history.steps)):
            return oldest
        raise self._unknown()

    def _search_until_complete(self) -> None:
        while self._searched < (known := len(self._ids) + len(self._resources)):
            self._searched = known
            self._search()

    def _search(self) -> None:
        """Finds their incoming events, their records, and the ids that were merged with theirs."""
        archive, oldest = self._archive, self._archive.starts[0]
        self._sizes, theirs, versions = [], [], []
        for number, raw in enumerate(archive.open(oldest).entries, oldest.position + 1):
            self._progress("Searching", len(self._sizes), archive.position - oldest.position)
            self._sizes.append(len(raw))
            try:
                if not self._mentions(raw) and not self._names_a_record(raw):
                    continue
                entry = Entry.decode(archive.pool, raw)
                for offset, event in enumerate(entry.events):
                    if self._claim(event):
                        theirs.append(Stored(number, offset, entry.received, event))
                    if event.data.get("resource") in self._resources:
                        versions.append(Stored(number, offset, entry.received, event))
            except (ValueError, TypeError, IndexError, AttributeError) as error:
                raise BrokenHistory(f"entry {number} is unreadable") from error
        found = sorted([*theirs, *losses(versions, self._ids)], key=lambda one: one[:2])
        self._sent = [(one.entry, _happening(one.event, one.received)) for one in found]

    def _mentions(self, raw: bytes) -> bool:
        return any(to_json(name) in raw for name in self._ids)

    def _names_a_record(self, raw: bytes) -> bool:
        return bool(self._resources) and not self._resources.isdisjoint(resources_in(raw))

    def _claim(self, event: Event) -> bool:
        """Says whether an event is theirs, and if so notes the ids and the record that it names."""
        data = event.data
        if self._ids.keys().isdisjoint(
            (event.patient, data.get("replaces"), data.get("from_patient"))
        ):
            return False
        if event.kind == "patient.merged":
            self._ids |= dict.fromkeys([event.patient, data["replaces"]])
        if "resource" in data:
            self._resources.add(data["resource"])
        return True

    def _follow(self, start: Start, abridged: bool) -> Explanation:
        """Their events, and where they stand at the end."""
        archive, asked = self._archive, self._question
        replay = self._replay(start)
        pool, before = replay.pool, None
        for known in View(pool).patients(list(self._ids)):
            self._ids |= dict.fromkeys([known.id, *known.merged])
            before = archive.starts[0].round if self._predates else None
        # The snapshot may know of a merge that retention has erased from the log.
        self._search_until_complete()
        position, sent = start.position, deque(self._sent)
        self._note_sent(sent, position)
        for record in self._watched(replay, start):
            self._note_outputs(pool)
            if isinstance(record, Entry):
                position += 1
                self._note_sent(sent, position)
            elif isinstance(record, HoldRound):
                self._note_round(pool, record)
        self._note_outputs(pool)

        if asked.patient in View(pool):
            what_if = () if self._latest or asked.round is not None else asked.what_if
            found = explain_present(pool, archive.at, asked.patient, what_if)
        elif self._history:
            found = Explanation(pool=archive.pool, patient=asked.patient)
        else:
            raise self._unknown()
        past = {
            "history": tuple(self._history),
            "history_omitted": self._events - len(self._history),
            "abridged": abridged,
            "erased_until_round": before,
        }
        return found.model_copy(update=past)

    def _note_sent(self, sent: deque[tuple[int, Happening]], position: int) -> None:
        """Takes the incoming events up to an entry out of `sent`, and into the history."""
        while sent and sent[0][0] <= position:
            self._note(sent.popleft()[1])

    def _note_round(self, pool: Pool, step: HoldRound) -> None:
        if waiting := list(filter(View(pool).is_in_queue, self._ids)):
            served = [award.patient for award in step.awards if award.patient in self._ids]
            self._latest = pool.round + 1, (served or waiting)[0]

    def _note_outputs(self, pool: Pool) -> None:
        for output in pool.drain()[1]:
            others = output.data.others if isinstance(output.data, ImprovementFlagged) else ()
            if not self._ids.keys().isdisjoint((output.patient, *others)):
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

    def _note(self, *events: Happening) -> None:
        self._history += events
        self._events += len(events)

    def _explain_round(self, number: int, name: str) -> Explanation:
        archive, asked = self._archive, self._question
        earlier = [start for start in archive.starts if start.round < number]
        if not earlier:
            oldest = archive.starts[0].round + 1
            raise NotFound(f"the history of pool {archive.pool} begins at round {oldest}")
        start, later = earlier[-1], archive.starts[len(earlier) :]
        if not self._fits(start, later[0].position if later else archive.position):
            raise TooLarge
        replay = self._replay(start)
        pool = replay.pool
        for record in self._watched(replay, start):
            pool.drain()
            if isinstance(record, HoldRound) and pool.round + 1 == number:
                known = View(pool).patients([name] if name else self._ids)
                # Someone who had not arrived by then is explained as just that.
                patient = next(known, PatientView.stranger(asked.patient))
                return explain(pool, record, patient, asked.what_if)
            if pool.round >= number:
                raise NotFound(f"round {number} was lost, and only its assignments were recovered")
        raise NotFound(f"pool {archive.pool} has no round {number}; it has held {pool.round}")

    def _fits(self, start: Start, until: int) -> bool:
        if self._most_bytes is None:
            return True
        skipped = self._archive.starts[0].position
        room = self._most_bytes - sum(self._sizes[start.position - skipped : until - skipped])
        lines = iter((room >= 0 and self._archive.open(start).snapshot) or ())
        while room >= 0 and (line := next(lines, None)):
            room -= len(line)
        return room >= 0

    def _replay(self, start: Start) -> Replay:
        self._progress("Loading", 0, self._archive.length(start))
        return Replay(self._archive.open(start), self._seed)

    def _watched(self, replay: Replay, start: Start) -> Iterator[Entry | Step]:
        for done, record in enumerate(replay):
            self._progress("Replaying", done, self._archive.length(start))
            yield record

    def _unknown(self) -> NotFound:
        erased = ", or retention has erased them" if self._archive.starts[0].steps else ""
        pool, patient = self._archive.pool, self._question.patient
        return NotFound(f"pool {pool} has no patient {patient!r}{erased}")


def _happening(event: Event, received: int) -> Happening:
    return Happening(
        time=to_text(min(event.time, received)),
        type=event.kind,
        subject=event.patient,
        id=event.id,
        source=event.source,
        data=event.data,
        recorded_at=None if event.recorded is None else to_text(event.recorded),
        user=event.actor or None,
    )
