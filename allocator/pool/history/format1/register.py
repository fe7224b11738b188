"""Every patient that a pool knows, kept ranked as their events arrive."""

import itertools
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from pydantic_core import from_json, to_json

from allocator.policy.fields import Sent
from allocator.policy.model import PoolPolicy
from allocator.pool.core import Core
from allocator.pool.history.format1.patient import Assignment, Patient
from allocator.pool.history.format1.stays import StayEvent
from allocator.pool.queue.status import Unranked, not_waiting
from allocator.pool.rounds.improvements import Change


class Register:
    def __init__(self, core: Core) -> None:
        self._core = core
        self.patients: dict[str, Patient] = {}
        self.aliases: dict[str, str] = {}
        """The surviving id for each one that was merged away."""
        self.changes: dict[str, Change] = {}
        """The changes to waiting patients since the previous round."""

    def find(self, patient: str) -> Patient | None:
        return self.patients.get(self.aliases.get(patient, patient))

    def open(self, patient: str) -> Patient:
        found = self.find(patient)
        if found is None:
            found = self.patients[patient] = Patient(patient)
        return found

    def adopt(self, old: PoolPolicy, heirs: Mapping[str, str]) -> None:
        policy = self._core.policy
        for patient in self.patients.values():
            if policy.attributes != old.attributes:
                patient.reread(policy.attributes)
            for assignment in patient.assignments:
                assignment.charged = heirs.get(assignment.charged, "")
        for name, change in self.changes.items():
            before = Patient(name).update(0, change.before, policy.attributes)
            kept = {key: value for key, value in before.items() if value is not None}
            self.changes[name] = change._replace(before=kept)

    def forget(self, horizon: int) -> None:
        for patient in list(self.patients.values()):
            spared = patient.id in self._core.recovering
            gone = patient.since is None and not patient.held and not spared
            if gone and max(patient.last, patient.out) <= horizon:
                self.remove(patient)

    def place(self, patient: Patient, before: Sent | None = None, moved: bool = True) -> None:
        """Follows a change to a patient.

        `before` is what their values were until now. `moved` is false if only values changed.
        """
        name, since, queue = patient.id, patient.since, self._core.queue
        if moved:
            queue.deadlines.note(name, self.deadline(patient))
        if since is None:
            queue.take_out(name, absence(patient))
            self.changes.pop(name, None)
            return
        values = patient.current()
        queue.put(name, values, since, name)
        earlier = self.changes.pop(name, None)
        before = earlier.before if earlier else before
        if before is not None and before != values:
            self.changes[name] = Change(before, values, since)

    def remove(self, patient: Patient) -> None:
        self._core.queue.take_out(patient.id)
        self.changes.pop(patient.id, None)
        del self.patients[patient.id]
        for alias in patient.merged or ():
            del self.aliases[alias]

    def deadline(self, patient: Patient) -> int | None:
        """When their offer or their wait runs out."""
        if patient.assignments and (held := patient.held):
            return min((a.expires for a in held if a.expires is not None), default=None)
        max_wait, since = self._core.policy.max_wait, patient.since
        return None if max_wait is None or since is None else since + max_wait

    def blocks(self) -> Iterator[bytes]:
        rows = self._rows()
        while block := list(itertools.islice(rows, 2_000)):
            yield to_json(block)

    def _rows(self) -> Iterator[Any]:
        for patient in self.patients.values():
            rare: dict[str, Any] = {
                "refused": patient.refused,
                "merged": patient.merged,
                "assignments": patient.assignments,
                "out": patient.out_reason and (patient.out, patient.out_reason),
            }
            rare = {name: value for name, value in rare.items() if value}
            if change := self.changes.get(patient.id):
                rare["before"] = change.before
            yield [patient.id, patient.last, patient.marks, patient.values, rare]

    def restore(self, blocks: Iterable[bytes]) -> None:
        rows = itertools.chain.from_iterable(map(from_json, blocks))
        for name, last, marks, values, rare in rows:
            patient = self.patients[name] = Patient(name, last=last, merged=rare.get("merged"))
            patient.values = {key: (time, value) for key, (time, value) in values.items()}
            patient.refused = {
                k: (t, why) for k, (t, why) in rare.get("refused", {}).items()
            } or None
            patient.assignments = tuple(Assignment(**one) for one in rare.get("assignments", ()))
            patient.out, patient.out_reason = rare.get("out", (patient.out, ""))
            patient.mark(*[StayEvent(*mark) for mark in marks])
            self.aliases.update(dict.fromkeys(patient.merged or (), name))
            if "before" in rare:
                self.changes[name] = Change(rare["before"], patient.current(), patient.since or 0)


def absence(patient: Patient) -> Unranked:
    return not_waiting([unit.expires for unit in patient.held], patient.left)
