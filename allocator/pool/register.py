"""Every patient that a pool knows, kept ranked as their events arrive."""

import heapq
from collections.abc import Iterator

from allocator.policy.fields import Values
from allocator.policy.ranking import Ranking
from allocator.pool.improvements import Change
from allocator.pool.patient import Patient
from allocator.pool.queue import Queue


class Register:
    def __init__(self, ranking: Ranking) -> None:
        self.patients: dict[str, Patient] = {}
        self.aliases: dict[str, str] = {}
        """The survivor of each merged id."""
        self.changes: dict[str, Change] = {}
        """Of the waiting patients, since the previous round."""
        self.rank_all(ranking, 1)

    def find(self, patient: str) -> Patient | None:
        return self.patients.get(self.aliases.get(patient, patient))

    def open(self, patient: str) -> Patient:
        found = self.find(patient)
        if found is None:
            found = self.patients[patient] = Patient(patient)
        return found

    def rank_all(self, ranking: Ranking, round_number: int) -> None:
        """Works out every standing afresh, with the lottery numbers of the given round."""
        self.ranking, self.drawn_for = ranking, round_number
        self.queue = Queue(ranking)
        self.incomplete: set[str] = set()
        self._deadlines: list[tuple[int, str]] = []
        for patient in self.patients.values():
            self.place(patient)

    def place(self, patient: Patient, before: Values | None = None, moved: bool = True) -> None:
        """Follows a change to a patient.

        `before` is what their values were until now. `moved` is false if only values changed.
        """
        name, since = patient.id, patient.since
        if moved and (deadline := self.deadline(patient)) is not None:
            heapq.heappush(self._deadlines, (deadline, name))
        if since is None:
            self._unrank(name)
            return
        values = patient.current()
        standing = self.ranking.standing(name, values, since, self.drawn_for)
        if standing is None:
            self.queue.discard(name)
            self.incomplete.add(name)
        else:
            self.queue.put(name, standing)
            self.incomplete.discard(name)
        earlier = self.changes.pop(name, None)
        before = earlier.before if earlier else before
        if before is not None and before != values:
            self.changes[name] = Change(before, values, since)

    def remove(self, patient: Patient) -> None:
        self._unrank(patient.id)
        del self.patients[patient.id]
        for alias in patient.merged or ():
            del self.aliases[alias]

    def _unrank(self, name: str) -> None:
        self.queue.discard(name)
        self.incomplete.discard(name)
        self.changes.pop(name, None)

    def deadline(self, patient: Patient) -> int | None:
        """When their offer or their wait runs out."""
        if patient.assignments and (held := patient.held):
            return min((a.expires for a in held if a.expires is not None), default=None)
        max_wait, since = self.ranking.policy.max_wait, patient.since
        return None if max_wait is None or since is None else since + max_wait

    def next_deadline(self) -> int | None:
        # Entries that no longer hold are dropped here, not searched for when a patient changes.
        while self._deadlines:
            deadline, name = self._deadlines[0]
            if name in self.patients and self.deadline(self.patients[name]) == deadline:
                return deadline
            heapq.heappop(self._deadlines)
        return None

    def overdue(self, due: int) -> Iterator[tuple[int, Patient]]:
        """Each deadline up to `due`, earliest first. The caller must end it before the next."""
        while (deadline := self.next_deadline()) is not None and deadline <= due:
            yield deadline, self.patients[self._deadlines[0][1]]
