"""Keeps each change to a patient, and passes on to the queue what follows from it."""

from allocator.events.times import NEVER
from allocator.policy.fields import Sent
from allocator.pool.core import Core
from allocator.pool.history.format2 import timers
from allocator.pool.history.format2.observations import standing_values
from allocator.pool.history.format2.patient import Patient
from allocator.pool.history.format2.presence import OPEN
from allocator.pool.history.format2.stay_events import Out, StayEvent
from allocator.pool.history.format2.store import Patients
from allocator.pool.queue.status import Unranked, not_waiting


class Register:
    def __init__(self, core: Core) -> None:
        self.core, self.patients = core, Patients(self._complete)
        self.numbered = 0
        """How many events about patients there have been. Their numbers settle equal times."""
        self.read_policy()

    def read_policy(self) -> None:
        """Works out what `place` needs of the core's policy. Call it whenever that changes."""
        policy = self.core.policy
        self.fresh_for = {n: a.fresh_for for n, a in policy.attributes.items() if a.fresh_for}
        self._timed = bool(policy.max_wait or self.fresh_for) or policy.retry_after is not None

    def number(self) -> int:
        self.numbered += 1
        return self.numbered

    def place(self, patient: Patient, changed: bool = True) -> None:
        """Stores a patient who has changed, and puts them into the queue or takes them out."""
        if changed:
            self.patients.put(patient)
        core, name, since = self.core, patient.id, patient.since
        values = patient.values = self.values(patient)
        if patient.last > core.clock.latest:
            core.clock.latest = patient.last
        barred = False
        if self._timed or patient.assignments:
            core.queue.deadlines.note(name, timers.deadline(patient, core))
            core.queue.rerankings.note(name, timers.next_change(patient, core, self.fresh_for))
            barred = timers.barred_until(patient, core) is not None
        if since is None:
            core.queue.take_out(name, absence(patient))
        else:
            core.queue.put(name, values, since, patient.drawn_under, barred, bool(patient.baseline))

    def remove(self, patient: Patient) -> None:
        self.core.queue.take_out(patient.id)
        self.patients.remove(patient)

    def put_out(
        self,
        patient: Patient,
        why: Out,
        time: int,
        recorded: int | None = None,
        under: str = "",
        offered: int = NEVER,
    ) -> None:
        """Takes the patient out of the queue, though their stay goes on.

        By default this sorts after their other events, so that none overrides it.
        """
        family = (self.patients[name].last for name in patient.stays.shared_by)
        recorded = max(time, patient.last, *family) if recorded is None else recorded
        since = offered
        if why == "timed_out":
            # A place that an ended order passed on may be older than the period.
            place = time if patient.since is None else patient.since
            since = max(place, patient.presence.period(time))
        patient.stays.add(
            StayEvent(recorded, self.number(), why, time, under or patient.id, since=since)
        )
        patient.last = max(patient.last, recorded)
        self._follow(patient)

    def forget_expiry(self, patient: Patient, time: int) -> StayEvent | None:
        """Undoes the `put_out` for an offer that expired at this time, and returns its event."""
        expiry = patient.stays.forget_expiry(time, (patient.id, *patient.merged))
        self._follow(patient)
        return expiry

    def stale(self) -> dict[str, int]:
        """Returns, for each attribute that goes stale, the time that a value must be newer than."""
        return {name: self.core.clock.reached - age for name, age in self.fresh_for.items()}

    def _follow(self, patient: Patient) -> None:
        patient.follow_stays()
        for other in (
            self.patients[name] for name in patient.stays.shared_by if name != patient.id
        ):
            other.follow_stays()
            self.place(other)

    def _complete(self, patient: Patient) -> None:
        patient.follow_stays()
        patient.values = self.values(patient)

    def values(self, patient: Patient) -> Sent:
        stale = self.fresh_for and self.stale()
        return standing_values(patient.observations, patient.presence.closed, stale)


def absence(patient: Patient) -> Unranked:
    """Says why a patient is not waiting."""
    presence = patient.presence
    expiries = [unit.expires for unit in patient.held] if patient.assignments else ()
    if presence.start is not None:
        return not_waiting(expiries, patient.left, "order")
    died = presence.stays and presence.stays[-1].died != OPEN
    return not_waiting(expiries, patient.left, "death" if died else None)
