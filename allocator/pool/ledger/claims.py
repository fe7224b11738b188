"""Knows whose each FHIR resource is, so that a deletion or a new subject reaches that patient."""

from collections.abc import Iterator
from typing import NamedTuple

from pydantic_core import from_json, to_json

from allocator.events.incoming import Event
from allocator.events.times import NEVER
from allocator.pool.ledger.links import Links
from allocator.pool.patients.facts import OPEN, Fact, Mark, Names
from allocator.pool.patients.observations import Observation, Observations, added, trimmed
from allocator.pool.patients.patient import Patient
from allocator.pool.patients.store import blocks_of, read_blocks

_CLAIMANTS, _VERSIONS = 8, 16


class _Claim(NamedTuple):
    patient: str
    """Empty for a deletion, which may come before the resource does."""
    server: str
    facility: str
    times: list[int]
    """When its first version about this patient was recorded, and its latest few."""


class Claims:
    """Each version takes a resource from every other patient, as of the time it was recorded."""

    def __init__(self, links: Links) -> None:
        self._links, self._patients = links, links.register.patients
        self._claims: dict[str, bytes] = {}

    def latest(self, resource: str) -> int:
        return max((claim.times[-1] for claim in self._of(resource)), default=NEVER)

    def claim(self, event: Event, recorded: int) -> None:
        """Notes the patient of an event's resource. An event that names none deletes it."""
        resource, patient = event.data["resource"], event.patient
        origin = event.data.get("server", ""), event.data.get("facility", "")
        claims = self._of(resource)
        own = [c for c in claims if c.patient == patient and (patient or c[1:3] == origin)]
        others, times = [c for c in claims if c not in own], own[0].times if own else []
        for claim in others:
            if any(a and b and a != b for a, b in zip(origin, claim[1:3], strict=True)):
                continue
            if claim.times[0] <= recorded:
                self._take(resource, claim.patient, patient, recorded)
            # The versions that overtook this one had nobody to take it from.
            for later in claim.times:
                if recorded < later < min(times, default=OPEN):
                    self._take(resource, patient, claim.patient, later)
        first, *rest = sorted({*times, recorded})
        claim = _Claim(patient, *origin, [first, *rest[-_VERSIONS:]])
        self._claims[resource] = to_json([*others[1 - _CLAIMANTS :], claim])

    def note(self, resource: str, patient: str, recorded: int) -> None:
        """Adds a claim of an earlier format, and takes the resource from nobody."""
        own = _Claim(patient, "", "", [recorded])
        others = [claim for claim in self._of(resource) if claim.patient != patient]
        self._claims[resource] = to_json([*others[1 - _CLAIMANTS :], own])

    def trim(self, patient: Patient, known: Observations) -> Observations:
        """Drops the values that are no longer needed, and forgets whose they were."""
        kept = known if patient.has_given and len(known) < 1_000 else trimmed(known)
        if kept is not known and self._claims:
            gone = {name for one in known for name in one.called}
            for name in gone.difference(*(one.called for one in kept)):
                if [claim.patient for claim in self._of(name)] == [patient.id]:
                    del self._claims[name]
        return kept

    def forget(self, horizon: int) -> None:
        """Forgets the patients who have been erased, and old deletions."""
        patients = self._patients
        for resource in list(self._claims):
            kept = [
                claim
                for claim in self._of(resource)
                if patients.aliases.get(claim.patient, claim.patient) in patients
                or (not claim.patient and claim.times[-1] > horizon)
            ]
            self._claims[resource] = to_json(kept)
            if not kept:
                del self._claims[resource]

    def blocks(self) -> Iterator[bytes]:
        return blocks_of(list(self._claims), list(self._claims.values()))

    def restore(self, blocks: Iterator[bytes]) -> None:
        for names, rows in read_blocks(blocks):
            self._claims.update(zip(names, rows, strict=True))

    def _of(self, resource: str) -> list[_Claim]:
        stored = self._claims.get(resource)
        return [_Claim(*claim) for claim in from_json(stored)] if stored else []

    def _take(self, resource: str, loser: str, winner: str, recorded: int) -> None:
        """Moves a visit from one patient to another. Anything else is ended for the first."""
        if not loser:
            return
        links, (kind, _, name) = self._links, resource.partition("/")
        if kind == "Encounter" and winner:
            survivor = self._patients.aliases.get
            if survivor(loser, loser) != survivor(winner, winner):
                links.move(loser, winner, Names(name), Names(name), recorded - 1, need="visit")
            return
        patient, number = links.open(loser), links.register.number()
        # Where two ids prove to be one patient, the version that took it must come after this.
        recorded -= bool(winner)
        patient.last = max(patient.last, recorded)
        if kind == "Encounter":
            visits = [stay for stay in patient.record.stays if stay.names.stay == name]
            need = next((stay.need for stay in visits if stay.need), "visit")
            seen = (Mark(recorded, "began", "clinic"),)
            patient.add(
                Fact(recorded, number, "voided", recorded, loser, Names(name), "", need, seen)
            )
        elif kind == "ServiceRequest":
            patient.add(Fact(recorded, number, "order_ended", recorded, loser, order=(name,)))
        else:
            named = {n for one in patient.observations for n in one.called[:1]}
            for called in sorted(n for n in named if resource in (n, n.partition("|")[2])):
                under = "" if loser == patient.id else loser
                word = Observation(recorded, number, recorded, {}, called=(called,), withdrew={})
                patient.observations = added(patient.observations, word._replace(under=under))
