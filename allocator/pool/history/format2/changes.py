"""The changes to patients that a round has yet to check."""

from collections.abc import Iterator, Mapping

from allocator.events.times import NEVER
from allocator.pool.history.format2.observations import Observations, standing_values
from allocator.pool.history.format2.patient import Patient
from allocator.pool.history.format2.presence import Presence
from allocator.pool.history.format2.rows import pack_baseline, unpack, unpack_baseline
from allocator.pool.rounds.improvements import Change


def baseline_after(
    patient: Patient, known: Observations, was: Presence, owed: bytes | None, arrived: int | None
) -> bytes | None:
    """What the next round compares them with, after an event. It outlasts an undone departure.

    `known`, `was` and `owed` are from before the event. `arrived` is the time of an arrival.
    """
    now = patient.presence
    if was.start is None:
        anew = now.start is not None and (now.start > was.closed or not was.stays)
    else:
        back = was.out is not None and now.out is None
        anew = now.start is not None and (now.closed > was.closed or back)
    if anew:
        # An update that overtook this arrival is still a change since the arrival.
        if arrived is None or not known or known[-1].time <= arrived:
            return None
        return pack_baseline(tuple(o for o in patient.observations if o.time <= arrived), None)
    changed = patient.observations is not known or now.place != was.place
    if owed or not changed or (was.start is None and was.closed == NEVER):
        return owed
    return pack_baseline(known, was.place)


class Changes(Mapping[str, Change]):
    """Each is worked out when it is first read, so that a round does not wait for them."""

    def __init__(self, stale: dict[str, int]) -> None:
        self._stale = stale
        self._found: dict[str, Change] = {}
        self._rows: dict[str, tuple[bytes, bytes]] = {}

    def add(self, name: str, stored: Patient | bytes, baseline: bytes) -> None:
        if isinstance(stored, Patient):
            self._found[name], stored = self._change(stored, baseline), b""
        self._rows[name] = stored, baseline

    def __getitem__(self, name: str) -> Change:
        if name not in self._found:
            row, baseline = self._rows[name]
            patient = unpack(name, row)
            patient.follow_stays()
            self._found[name] = self._change(patient, baseline)
        return self._found[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._rows)

    def __len__(self) -> int:
        return len(self._rows)

    def _change(self, patient: Patient, baseline: bytes) -> Change:
        (known, place), closed = unpack_baseline(baseline), patient.presence.closed
        before, after = (
            standing_values(one, closed, self._stale) for one in (known, patient.observations)
        )
        return Change(before, after, patient.since or 0, place, patient.drawn_under)
