"""The events that would make a pool agree with a list of who is really there."""

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from allocator.allocation.list_match import ListMatch
from allocator.events.incoming import Event
from allocator.policy.attributes import BadValue
from allocator.pool.machine import Pool
from allocator.pool.view import PatientView, View

_SOURCE = "allocator:reconcile"
_CHANGED = "they changed after the census"


class Listed(NamedTuple):
    """What a census says of one patient."""

    arrival: int
    """A time after the census means that it gives no arrival."""
    values: Mapping[str, Any]
    category: str | None = None
    """The category of the unit that the patient has."""
    site: str = ""
    """In a pool with sites, where the patient is, if the census or the pool says."""


@dataclass
class Difference:
    present: int = 0
    holders: int = 0
    """How many of those in the pool now have a unit or an offer."""
    leaving: list[Event] = field(default_factory=list)
    releasing: list[Event] = field(default_factory=list)
    """The departures of holders."""
    recording: list[Event] = field(default_factory=list)
    arriving: list[Event] = field(default_factory=list)
    updating: list[Event] = field(default_factory=list)
    left_alone: dict[str, list[str]] = field(default_factory=dict)
    """The patients who differ from the census but get no event, under the reason for that."""

    @property
    def events(self) -> list[Event]:
        """All the events, in the order to send them in.

        A unit that only changes hands comes first. Any other is freed last, so that no round gives
        it out before the queue is right.
        """
        swapped, freed = (
            self.releasing[: len(self.recording)],
            self.releasing[len(self.recording) :],
        )
        return [*swapped, *self.recording, *self.leaving, *self.updating, *self.arriving, *freed]

    @property
    def drastic(self) -> bool:
        """Whether so many patients would be removed that the census is probably not whole."""
        released = len(self.releasing)
        gone = len(self.leaving) + released
        return gone > min(self.present / 2, max(2, self.present / 5)) or released > max(
            2, self.holders / 5
        )

    def leave_alone(self, patient: str, reason: str) -> None:
        self.left_alone.setdefault(reason, []).append(patient)


def compare(
    pool: Pool, census: Mapping[str, Listed], taken: int, covers: Callable[[str], bool]
) -> Difference:
    """Works out the events for a census that was true at `taken`, and has the pool's own ids.

    `covers` says whether the census would list a given patient if they were there.
    """
    view, comparison = View(pool), _Comparison(pool, taken)
    left = [patient for patient in ListMatch(view, list(census)).left() if covers(patient.id)]
    for patient in sorted(left, key=lambda patient: patient.id):
        comparison.count(patient)
        comparison.unlisted(patient)
    for name, listed in census.items():
        patient = view.patient(name) or PatientView.stranger(name)
        if patient.here_since is not None and covers(patient.id):
            comparison.count(patient)
        comparison.listed(patient, listed)
    return comparison.found


@dataclass
class _Comparison:
    pool: Pool
    taken: int
    found: Difference = field(default_factory=Difference)

    def count(self, patient: PatientView) -> None:
        self.found.present += 1
        self.found.holders += bool(patient.units)

    def unlisted(self, patient: PatientView) -> None:
        if patient.latest > self.taken:
            self.found.leave_alone(patient.id, _CHANGED)
        else:
            # A departure that names no stay closes every stay.
            event = self._event("patient.departed", patient, reason="not in the census")
            (self.found.releasing if patient.units else self.found.leaving).append(event)

    def listed(self, patient: PatientView, listed: Listed) -> None:
        found, here = self.found, patient.here_since is not None
        values = self._news(patient, listed.values) if here else dict(listed.values)
        own = (unit for unit in patient.units if listed.site in ("", unit.site))
        unrecorded = listed.category and not any(unit.expires is None for unit in own)
        if here and not values and not unrecorded:
            return
        # A later result is no reason to keep somebody out of the queue, and it will stand.
        if (patient.latest if here else patient.latest_of_stays) > self.taken:
            found.leave_alone(patient.id, _CHANGED)
            return
        if not here and patient.died:
            found.leave_alone(patient.id, "their death was recorded")
            return
        # An arrival from before their last departure would undo it.
        arrival = listed.arrival if patient.last_left < listed.arrival < self.taken else self.taken
        if not here:
            dated = {"attributes": values} if values and arrival == self.taken else {}
            found.arriving.append(self._event("patient.arrived", patient, arrival, **dated))
        news: dict[str, Any] = {}
        if values and (here or arrival < self.taken):
            news["attributes"] = values
        feed = self.pool.policy.feed
        if unrecorded and feed and feed.release_on_leaving:
            # The feed never said that they came in, so their transfer out would free nothing.
            news["in_unit"] = True
        if news:
            found.updating.append(self._event("patient.priority_updated", patient, **news))
        if unrecorded:
            unit: dict[str, Any] = {"category": listed.category}
            unit |= {"site": listed.site} if listed.site else {}
            found.recording.append(self._event("assignment.recorded", patient, **unit))

    def _news(self, patient: PatientView, values: Mapping[str, Any]) -> dict[str, Any]:
        """Picks the values that differ. A bad one counts only if the pool has no value yet."""
        known, news = patient.values, {}
        for name, value in values.items():
            try:
                differs = self.pool.policy.attributes[name].read(value) != known.get(name)
            except BadValue:
                differs = name not in known
            if differs:
                news[name] = value
        return news

    def _event(
        self, kind: str, patient: PatientView, time: int | None = None, **data: Any
    ) -> Event:
        """Makes an event that was recorded with the census, so that any later one prevails."""
        data, time = {"reason": "in the census"} | data, self.taken if time is None else time
        name = hashlib.sha256(repr((kind, patient.id, time, self.taken, data)).encode())
        return Event(
            kind, self.pool.name, patient.id, time, _SOURCE, name.hexdigest()[:32], data, self.taken
        )
