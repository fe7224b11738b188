"""What each incoming event does to a pool's patients and units."""

import zlib

from allocator.events.incoming import Event
from allocator.pool.ledger import beds, conditions
from allocator.pool.ledger.assignments import Assignments
from allocator.pool.ledger.changes import Before, baseline_after
from allocator.pool.ledger.claims import Claims
from allocator.pool.ledger.decisions import Decisions
from allocator.pool.ledger.links import Links
from allocator.pool.ledger.offers import Answer, Offers
from allocator.pool.ledger.reading import Stamp, fact_of, names_of, observation_of, times_of
from allocator.pool.ledger.register import Register
from allocator.pool.outcomes import Unmet
from allocator.pool.patients import folding
from allocator.pool.patients.facts import Fact, Names, same_numbers
from allocator.pool.patients.observations import FEW, added
from allocator.pool.patients.patient import Patient

_ANSWERS = ("assignment.accepted", "assignment.declined")
_LINKS = ("patient.merged", "patient.stay_moved")
_FEEDS = ("hl7v2:", "fhir:")
KINDS = frozenset(
    [
        *_ANSWERS,
        "assignment.withdrawn",
        "review.completed",
        "assignment.recorded",
        "patient.arrived",
        "patient.priority_updated",
        "patient.departed",
        "patient.departure_cancelled",
        *_LINKS,
        "record.deleted",
    ]
)


class Effects:
    """A recovering patient's units stay as they are, while their lost events are read again."""

    def __init__(self, register: Register, assignments: Assignments) -> None:
        self._register, self._assignments, self._core = register, assignments, register.core
        self.links = Links(register, assignments)
        self.claims, self._decisions = Claims(self.links), Decisions(self.links, assignments)

    def apply(self, event: Event) -> int:
        """Returns how many of the event's values were bad. Raises Unmet."""
        if "if_status" in event.data or "if_ended_by" in event.data:
            event = conditions.require(event, self._register)
        links, clock, data, bad = self.links, self._core.clock, event.data, 0
        if not event.patient:
            recorded = times_of(event, self.claims.latest(data["resource"]), clock)[1]
            self.claims.claim(event, recorded)
            self._finish_all(None, event, 0)
            return 0
        patient = links.open(event.patient)
        if event.kind in _ANSWERS:
            patient = links.answering(patient, min(event.time, clock.now), data.get("assignment"))
        last = patient.last
        if event.kind in _LINKS and (name := data.get("replaces") or data.get("from_patient")):
            last = max(last, links.open(name).last)
        time, recorded = times_of(event, last, clock)
        patient.last = max(last, time, recorded)
        stamp = recorded, self._register.number(), time
        try:
            if event.kind.startswith("patient."):
                bad = self._apply_to_patient(patient, event, stamp)
            else:
                self._apply_to_units(patient, event, stamp)
        except Unmet:
            self._finish_all(patient, event, time)
            raise
        self._finish_all(patient, event, time)
        return bad

    def _apply_to_patient(self, patient: Patient, event: Event, stamp: Stamp) -> int:
        core, data = self._core, event.data
        seen, bad = observation_of(event, stamp, core.policy)
        if seen:
            if event.patient != patient.id:
                seen = seen._replace(under=event.patient)
            known = added(patient.observations, seen) if patient.observations else (seen,)
            patient.observations = known if len(known) <= FEW else self.claims.trim(patient, known)
        fact = fact_of(event, stamp, core.clock.now)
        if fact and (fact.kind != "merged" or self.links.merge(patient, fact.other)):
            patient.add(fact)
            # A fact may tell of times beyond its own. Those that have come count at once.
            for time in (fact.since, *[max(mark.time, mark.sent) for mark in fact.marks]):
                if patient.last < time <= core.clock.now:
                    patient.last = time
            if fact.order and data.get("cancelled"):
                self._note_cancelled_order(patient, fact)
        if event.kind == "patient.stay_moved":
            new, source = names_of(data), data.get("from_patient", event.patient)
            old = Names(data.get("from_stay", new.stay), data.get("from_account", new.account))
            # A hospital's new number for a visit is no name for a need that a census stated.
            need = "visit" if source == event.patient and event.source.startswith(_FEEDS) else ""
            self.links.move(source, event.patient, old, new, stamp[0], need)
        if "resource" in data:
            self.claims.claim(event, stamp[0])
        return bad

    def _note_cancelled_order(self, patient: Patient, fact: Fact) -> None:
        patient.conclude()
        ordered = any(same_numbers(stay.order, fact.order) for stay in patient.record.stays)
        kept = ordered and not patient.presence.wanted and any(u.final for u in patient.held)
        if kept and patient.id not in self._core.recovering:
            self._assignments.conflict(patient, "order_cancelled")

    def _apply_to_units(self, patient: Patient, event: Event, stamp: Stamp) -> None:
        kind, data, time = event.kind, event.data, stamp[2]
        if kind in _ANSWERS:
            by_site = bool(data.get("by_site") and self._core.policy.sites)
            answer = Answer(kind == "assignment.accepted", time, data.get("assignment"), by_site)
            Offers(self._register, self._assignments).answer(patient, answer)
        elif kind == "assignment.withdrawn":
            self._decisions.withdraw(patient, time, data)
        elif kind == "review.completed":
            self._decisions.review(patient, time)
        else:
            self._record(patient, event, stamp)

    def _record(self, patient: Patient, event: Event, stamp: Stamp) -> None:
        data, (recorded, number, time) = event.data, stamp
        is_dose = self._core.policy.resource == "consumable"
        patient.add(Fact(recorded, number, "dosed" if is_dose else "recorded", time, event.patient))
        patient.conclude()
        recovered = (one.round is None and one.made >= time for one in patient.assignments)
        if patient.id in self._core.recovering and any(recovered):
            return
        # A record that a move overtook goes along with the stay.
        moves = (one.fact for one in patient.record.handovers if one.fact.recorded >= recorded)
        number = min((move.number - 1 for move in moves), default=number)
        reason = data.get("reason", "recorded")
        site = self._core.policy.site_named(data.get("site", "")) or ""
        self._assignments.record(patient, time, data["category"], reason, number, site)

    def _finish_all(self, subject: Patient | None, event: Event, time: int) -> None:
        """Works out what follows for everybody whom the event has touched."""
        for patient, before in self.links.close():
            self._finish(patient, before, event if patient is subject else None, time)
        self._register.patients.pack_some()

    def _finish(self, patient: Patient, before: Before, event: Event | None, time: int) -> None:
        if len(patient.facts) > 2 * folding.LATEST_FACTS:
            if folding.fold(patient, len(patient.facts) - folding.LATEST_FACTS):
                self._assignments.conflict(patient, "too_many_stays", limit=folding.MOST_OPEN)
            patient.conclude()
        has_units = patient.assignments or patient.presence.beds
        if has_units and patient.id not in self._core.recovering:
            beds.settle(patient, self._register, self._assignments)
        message = 0
        if event and event.source.startswith(_FEEDS):
            message = zlib.crc32(f"{event.source} {event.id.rpartition(':')[0]}".encode())
        stated = event is not None and (event.kind == "patient.arrived" or "visit" in event.data)
        patient.baseline = baseline_after(patient, before, time if stated else None, message)
        self._register.place(patient)
