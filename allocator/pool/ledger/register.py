"""Keeps each change to a patient, and passes on to the queue what follows from it."""

from operator import attrgetter

from allocator.events.times import NEVER
from allocator.policy.fields import Sent
from allocator.policy.ranking import Ranking
from allocator.pool.core import Core
from allocator.pool.ledger import timers
from allocator.pool.patients.facts import OPEN, Fact, Out
from allocator.pool.patients.folding import LATEST_FACTS, fold
from allocator.pool.patients.observations import present_values, shortcomings
from allocator.pool.patients.patient import Patient
from allocator.pool.patients.store import Patients
from allocator.pool.queue.status import Unranked, not_waiting

_REFUSED = attrgetter("refused")


class Register:
    def __init__(self, core: Core) -> None:
        self.core, self.patients = core, Patients(self.values)
        self.numbered = 0
        """How many events and facts there have been. Their numbers settle equal times."""
        self.read_policy()

    def read_policy(self) -> None:
        """Works out what `place` needs of the core's policy. Call it whenever that changes."""
        policy = self.core.policy
        self.fresh_for = {n: a.fresh_for for n, a in policy.attributes.items() if a.fresh_for}
        self._timed = bool(policy.max_wait or self.fresh_for) or policy.retry_after is not None
        # The queue's ranking is still that of the old policy while a new one is being adopted.
        self._ranking = Ranking(self.core.name, policy, self.core.seed) if policy.sites else None

    def number(self) -> int:
        self.numbered += 1
        return self.numbered

    def place(self, patient: Patient, changed: bool = True) -> None:
        """Stores a patient who has changed, and puts them into the queue or takes them out."""
        if self._ranking:
            patient.conclude()
        if changed:
            self.patients.put(patient)
        core, name, since = self.core, patient.id, patient.since
        values = patient.values = self.values(patient)
        if patient.last > core.clock.latest:
            core.clock.latest = patient.last
        barred, presence = False, patient.presence
        if self._timed or patient.assignments or presence.due or presence.beds:
            core.queue.deadlines.note(name, timers.deadline(patient, core))
            core.queue.rerankings.note(name, timers.next_change(patient, core, self.fresh_for))
            barred = bool(presence.gap or timers.barred_until(patient, core))
        if since is None:
            core.queue.take_out(name, self.absence(patient))
        else:
            refused_by = timers.refusals(patient, core) if patient.assignments else ()
            edited = bool(patient.baseline)
            core.queue.put(name, values, since, patient.drawn_under, barred, edited, refused_by)
            if any(map(_REFUSED, patient.known)) and self.shortcomings(patient)[0]:
                core.queue.groups.refused.add(name)
        if self._ranking and core.policy.resource == "reusable" and (held := patient.held):
            here = self._ranking.site(values)
            if any(unit.site != here for unit in held if here and unit.site in core.policy.sites):
                core.queue.groups.transfers.add(name)
        if presence.beds and is_occupant(patient, core):
            core.queue.groups.occupants.add(name)

    def remove(self, patient: Patient) -> None:
        self.core.queue.take_out(patient.id)
        self.patients.remove(patient)

    def put_out(self, patient: Patient, why: Out, time: int, since: int) -> None:
        """Takes a patient out of the queue for a wait or an offer that began at `since`."""
        self.note(patient, Fact(0, 0, why, time, patient.id, since=since))

    def forget_expiry(self, patient: Patient, time: int) -> None:
        """Undoes the `put_out` for an offer that expired at this time."""
        if any(out[:2] == (time, "expired") for stay in patient.record.stays for out in stay.outs):
            self.note(patient, Fact(0, 0, "excused", time, patient.id))

    def note(self, patient: Patient, fact: Fact) -> None:
        """Adds a fact of the pool's own. It sorts after the others, so that none overrides it."""
        patient.last = max(patient.last, fact.time)
        patient.add(fact._replace(recorded=patient.last, number=self.number()))
        if len(patient.facts) > 4 * LATEST_FACTS:
            fold(patient, len(patient.facts) - LATEST_FACTS)
        patient.conclude()

    def stale(self) -> dict[str, int]:
        """Returns, for each attribute that goes stale, the time that a value must be newer than."""
        return {name: self.core.clock.reached - age for name, age in self.fresh_for.items()}

    def values(self, patient: Patient) -> Sent:
        stale = self.fresh_for and self.stale()
        return present_values(patient.known, patient.presence, stale, self.core.policy)

    def shortcomings(self, patient: Patient) -> tuple[dict[str, str], dict[str, int]]:
        """Returns why each of a patient's last values was refused, and when each stale one was."""
        return shortcomings(patient.known, patient.presence, self.stale(), self.core.policy)

    def site(self, patient: Patient) -> str:
        """Returns the site where a patient is, or nothing if that is not known."""
        return self._ranking.site(self.values(patient)) if self._ranking else ""

    def last_site(self, patient: Patient) -> str:
        """Returns the site where a patient is, or else where they last were."""
        if (here := self.site(patient)) or not self._ranking:
            return here
        # A word that says nothing of a site would give the attribute's default.
        locating = self.core.policy.locating
        words = (one.values for one in sorted(patient.known, key=lambda one: -one.time))
        earlier = (self._ranking.site(one) for one in words if not one.keys().isdisjoint(locating))
        return next(filter(None, earlier), "")

    def situation(self, patient: Patient | None) -> Unranked:
        """Gives anybody's status, and when they left the queue if they have."""
        if patient is None:
            return Unranked("not_arrived")
        if patient.since is None:
            return _absence(patient, with_units=True)
        return Unranked(self.core.queue.status(patient.id))

    def absence(self, patient: Patient, with_units: bool = True) -> Unranked:
        """Says why a patient is not waiting."""
        why = _absence(patient, with_units)
        return why._replace(site=self.last_site(patient)) if self._ranking else why


def is_occupant(patient: Patient, core: Core) -> bool:
    """Says whether a patient lies in the unit without one."""
    in_unit = patient.presence.in_unit is not None
    return in_unit and core.policy.resource == "reusable" and not patient.held


def _absence(patient: Patient, with_units: bool) -> Unranked:
    presence = patient.presence
    expiries = [unit.expires for unit in patient.held] if patient.assignments and with_units else ()
    if patient.assignments and (withdrawn := patient.withdrawn) is not None:
        return not_waiting(expiries, (withdrawn, "withdrawn"))
    if presence.needed:
        return not_waiting(expiries, presence.out, "order")
    # A transfer that ran out kept the need open for longer than the patient was there.
    lapsed = presence.transit and presence.transit[1] == presence.closed
    closed = presence.transit[0] if presence.transit and lapsed else presence.closed
    left = None if closed == NEVER else (closed, "departed")
    stays = patient.record.stays if left else ()
    died = stays[-1].died != OPEN if stays else left and patient.record.deaths
    return not_waiting(expiries, left, "death" if died else None)
