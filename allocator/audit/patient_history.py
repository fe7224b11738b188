"""Finds one patient in a stored history, and explains the round that matters most to them."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from allocator.audit.archive import Archive, Progress, Start, unwatched
from allocator.audit.explanation import NotFound, explain, explain_present
from allocator.audit.findings import Explanation
from allocator.audit.happenings import Happenings
from allocator.audit.mentions import Mentions
from allocator.pool.history.records import Entry, HoldRound, Step
from allocator.pool.history.replay import Replay
from allocator.pool.machine import Pool
from allocator.pool.view import PatientView, View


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
        self._mentions = Mentions(archive, question.patient, progress)
        self._ids = self._mentions.ids
        self._predates = False
        """Whether the oldest snapshot mentions them."""
        self._latest: tuple[int, list[PatientView]] | None = None
        """The last round that they were waiting in, and how each of their records stood in it."""

    def answer(self) -> Explanation:
        asked, found = self._question, None
        while found is None:
            wanted, end = self._first_mention(), self._archive.position
            later = (start for start in self._archive.starts if start >= wanted)
            start = next((start for start in later if self._fits(start, end)), None)
            if start is None:
                raise TooLarge
            found = self._follow(start, abridged=start != wanted)
        number = asked.round if asked.round is not None else self._latest and self._latest[0]
        if number is None:
            return found
        decided = self._explain_round(number, () if found.what_if else asked.what_if)
        return found.model_copy(
            update={
                "decision": decided.decision,
                "other_decisions": decided.other_decisions,
                "what_if": found.what_if or decided.what_if,
            }
        )

    def _first_mention(self) -> Start:
        archive, oldest, mentions = self._archive, self._archive.starts[0], self._mentions
        mentions.search()
        history = archive.open(oldest)
        self._predates = any(map(mentions.are_in, history.snapshot or ()))
        if self._predates:
            return oldest
        if mentions.events:
            first = mentions.events[0].entry
            return next(start for start in reversed(archive.starts) if start.position < first)
        # A recovered assignment may be all that there is of them.
        if any(map(mentions.are_in, history.steps)):
            return oldest
        raise self._unknown()

    def _follow(self, start: Start, abridged: bool) -> Explanation | None:
        """Gives their events, and where they stand at the end. None if it met a further id."""
        archive, asked = self._archive, self._question
        replay, self._latest = self._replay(start), None
        pool = replay.pool
        before = archive.starts[0].round if self._learn_ids(pool) and self._predates else None
        # The snapshot may know of a merge that retention has erased from the log.
        self._mentions.search()
        happenings, known = Happenings(pool, self._ids, self._mentions.events), len(self._ids)
        entry = None
        for record in self._watched(replay, start):
            happenings.follow(entry)
            entry = record if isinstance(record, Entry) else None
            if isinstance(record, HoldRound):
                self._note_round(pool)
        happenings.follow(entry)
        self._learn_ids(pool)
        if len(self._ids) > known:
            return None

        came_back = False
        if patient := View(pool).patient(asked.patient):
            came_back = asked.round is None and self._came_back(patient)
            is_of_now = asked.round is None and (came_back or not self._latest)
            what_if = asked.what_if if is_of_now else ()
            found = explain_present(pool, archive.at, asked.patient, what_if)
        elif happenings.kept:
            found = Explanation(pool=archive.pool, patient=asked.patient)
        else:
            raise self._unknown()
        past = {
            "came_back": came_back,
            "history": happenings.kept,
            "history_omitted": happenings.omitted,
            "abridged": abridged,
            "erased_until_round": before,
        }
        return found.model_copy(update=past)

    def _learn_ids(self, pool: Pool) -> bool:
        """Notes every id that the pool has for them, and says whether it has any."""
        records = list(View(pool).patients(list(self._ids)))
        self._ids.update((name, None) for one in records for name in (one.id, *one.merged))
        return bool(records)

    def _note_round(self, pool: Pool) -> None:
        view = View(pool)
        if waiting := list(filter(view.is_in_queue, self._ids)):
            self._latest = pool.round + 1, list(view.patients(waiting))

    def _came_back(self, now: PatientView) -> bool:
        """Says whether their present stay or wait began after those of their latest round."""
        then = self._latest[1] if self._latest else []
        starts = [(now.here_since, one.here_since) for one in then]
        waits = [(now.waiting_since, one.waiting_since) for one in then]
        return bool(then) and any(
            all(new is not None and new > (old or 0) for new, old in pairs)
            for pairs in (starts, waits)
        )

    def _explain_round(self, number: int, what_if: Sequence[str]) -> Explanation:
        archive = self._archive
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
                first, *others = self._records_in(pool, record)
                also = tuple(explain(pool, record, other).decision for other in others)
                found = explain(pool, record, first, what_if)
                return found.model_copy(update={"other_decisions": also})
            if pool.round >= number:
                raise NotFound(f"round {number} was lost, and only its assignments were recovered")
        raise NotFound(f"pool {archive.pool} has no round {number}; it has held {pool.round}")

    def _records_in(self, pool: Pool, step: HoldRound) -> list[PatientView]:
        """Returns those of their records that took part in a round, any that it served first."""
        view, served = View(pool), {award.patient for award in step.awards}
        records = list({one.id: one for one in view.patients(self._ids)}.values())
        present = [one for one in records if one.units or view.is_in_queue(one.id)]
        present.sort(key=lambda one: (one.id not in served, bool(one.units)))
        # Someone who had not arrived by then is explained as just that.
        return present or records[:1] or [PatientView.stranger(self._question.patient)]

    def _fits(self, start: Start, until: int) -> bool:
        if self._most_bytes is None:
            return True
        skipped = self._archive.starts[0].position
        sizes = self._mentions.sizes[start.position - skipped : until - skipped]
        room = self._most_bytes - sum(sizes)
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
