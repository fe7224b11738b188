"""The changes to patients that a round has yet to check."""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from allocator.events.times import NEVER
from allocator.policy.model import PoolPolicy
from allocator.pool.patients.observations import Observations, present_values
from allocator.pool.patients.patient import Patient
from allocator.pool.patients.presence import Presence
from allocator.pool.patients.rows import pack_baseline, unpack, unpack_baseline
from allocator.pool.rounds.improvements import Change


class Before(NamedTuple):
    """How a patient stood before an event."""

    known: Observations
    presence: Presence
    baseline: bytes | None


def baseline_after(
    patient: Patient, before: Before, arrived: int | None, message: int
) -> bytes | None:
    """Returns what the next round compares a patient with. It outlasts an undone departure.

    `arrived` is the time of an event that could be an arrival. `message` stands for the hospital
    message that the event came in, and is 0 for any other.
    """
    (known, was, owed), now = before, patient.presence
    if now.start is None or not now.needed:
        anew = False
    elif not was.needed:
        anew = now.start > was.closed or not was.periods
    else:
        anew = now.closed > was.closed or (was.out is not None and now.out is None)
    if anew:
        patient.began_with = message
        # An update that overtook this arrival is still a change since the arrival.
        since = NEVER if arrived is None else max(arrived, now.place or NEVER)
        if arrived is None or all(one.time <= since for one in known):
            return None
        return pack_baseline(tuple(one for one in patient.known if one.time <= since), None)
    if (
        owed
        or not (was.periods or was.closed != NEVER)
        or (message and message == patient.began_with)
    ):
        return owed
    return (
        pack_baseline(known, was.place)
        if now.place != was.place or patient.known != known
        else None
    )


class Changes(Mapping[str, Change]):
    """Each is worked out when it is first read, so that a round does not wait for them."""

    def __init__(self, stale: dict[str, int], policy: PoolPolicy) -> None:
        self._stale, self._policy = stale, policy
        self._found: dict[str, Change] = {}
        self._rows: dict[str, tuple[bytes, bytes]] = {}

    def add(
        self, name: str, stored: Patient | bytes, baseline: bytes, refused_by: Iterable[str] = ()
    ) -> None:
        if isinstance(stored, Patient):
            change = self._change(stored, baseline)
            self._found[name], stored = change._replace(refused_by=tuple(refused_by)), b""
        self._rows[name] = stored, baseline

    def __getitem__(self, name: str) -> Change:
        if name not in self._found:
            row, baseline = self._rows[name]
            patient = unpack(name, row)
            patient.conclude()
            self._found[name] = self._change(patient, baseline)
        return self._found[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._rows)

    def __len__(self) -> int:
        return len(self._rows)

    def _change(self, patient: Patient, baseline: bytes) -> Change:
        known, place = unpack_baseline(baseline)
        before, after = (
            present_values(one, patient.presence, self._stale, self._policy)
            for one in (known, patient.known)
        )
        return Change(before, after, patient.since or 0, place, patient.drawn_under)
