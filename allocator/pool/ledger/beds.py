"""A bed that somebody lies in is never given away."""

from allocator.pool.ledger import transfers
from allocator.pool.ledger.assignments import Assignments
from allocator.pool.ledger.offers import Offers
from allocator.pool.ledger.register import Register
from allocator.pool.patients.patient import Patient
from allocator.pool.units.assignment import State


def settle(patient: Patient, register: Register, assignments: Assignments) -> None:
    """Brings a patient's units in line with their need, and with where they lie."""
    reusable = register.core.policy.resource == "reusable"
    if register.core.policy.sites:
        transfers.follow(patient, register, assignments)
    if reusable:
        _undo_cancelled_moves(patient, assignments)
        _keep(patient, assignments)
    assignments.settle(patient)
    if reusable and (entered := patient.presence.in_unit) is not None:
        _keep(patient, assignments)
        transfers.change_beds(patient, register, assignments)
        if not (patient.held or patient.is_denied_a_bed):
            _take_a_bed(patient, entered, register, assignments)


def _keep(patient: Patient, assignments: Assignments) -> None:
    """Entering the unit accepts an offer, and a unit in use outlasts the need that it was for."""
    presence = patient.presence
    if presence.in_unit is None or presence.start is None:
        return
    held = patient.held
    if held and not any(presence.covers(unit.at) for unit in held):
        held[-1].at = presence.start
    for unit in held:
        if not unit.final and presence.covers(unit.at) and assignments.lies_in(patient, unit):
            unit.accepted, unit.entered = max(presence.in_unit, unit.at), "offer"
            unit.offered_until = unit.expires or 0
            assignments.change(patient, unit, State.HELD)


def _undo_cancelled_moves(patient: Patient, assignments: Assignments) -> None:
    presence = patient.presence
    for unit in patient.assignments:
        undone = unit.entered and not any(end >= unit.at for _, end in presence.beds)
        if not undone or unit.ended == "settled" or not presence.covers(unit.at):
            continue
        offer, unit.entered, unit.accepted = unit.entered == "offer", "", None
        if unit.state is State.ENDED:
            unit.expires, unit.ended = unit.at, unit.ended if offer else "settled"
            continue
        offer = offer and presence.wanted
        assignments.change(patient, unit, State.ENDED, "replaced" if offer else "departed")
        unit.ended = "settled"
        if offer:
            reason = f"offers {unit.id} again: the patient was not moved into the unit"
            core = assignments.core
            lasts = unit.offered_until > core.clock.now
            assignments.again(
                patient, unit, unit.offered_until if lasts else core.offer_deadline(), reason
            )


def _take_a_bed(
    patient: Patient, entered: int, register: Register, assignments: Assignments
) -> None:
    """Entering takes up an offer that has lapsed. With none, the policy may record the bed."""
    core = register.core
    for offer in reversed(patient.assignments):
        lapsed = not offer.final and offer.ended == "expired" and patient.presence.covers(offer.at)
        if lapsed and assignments.lies_in(patient, offer):
            offer.entered = "record"
            Offers(register, assignments).accept(patient, offer, entered)
            return
    if core.policy.feed and core.policy.feed.record_occupants:
        # They may lie in the unit of a hospital that has yet to tell of their leaving.
        if core.policy.sites and patient.presence.entered is None:
            return
        names, free = list(core.policy.weights), core.stock.free(core.policy)
        fitting = zip(names, core.queue.ranking.qualifies(register.values(patient)), strict=True)
        category = next((name for name, fits in fitting if fits and free[name]), names[0])
        assignments.count(patient, entered, category, "entered the unit", entered="record")
