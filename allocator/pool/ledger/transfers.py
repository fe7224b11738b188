"""Keeps each unit at a site in line with where its patient is."""

from allocator.events.times import NEVER
from allocator.pool.ledger.assignments import Assignments
from allocator.pool.ledger.register import Register
from allocator.pool.patients.patient import Patient
from allocator.pool.units.assignment import Assignment, State

_NO_STOCK = " "
"""The site of a dose that came from no site's stock, because the pool had none or lost that one."""


def adopt(patient: Patient, register: Register) -> None:
    """Counts a holder where they are, if a new policy does not have the site of their unit."""
    core = register.core
    for unit in patient.held:
        if core.policy.sites and unit.site not in core.policy.sites:
            _give_a_site(unit, register.site(patient), register)
            if core.policy.resource == "consumable" and unit.site in core.policy.sites:
                core.stock.site_total[unit.site] += 1
            elif core.policy.resource == "consumable":
                core.stock.change_site(unit.site, _NO_STOCK)
                unit.site = _NO_STOCK
        elif not core.policy.sites:
            unit.transfer = None


def follow(patient: Patient, register: Register, assignments: Assignments) -> None:
    """Notes where a patient has got to, and ends a transfer whose time has run out."""
    here, policy = register.site(patient), register.core.policy
    for unit in patient.held:
        if unit.site not in policy.sites and (policy.resource == "reusable" or not unit.site):
            _give_a_site(unit, here, register)
    for unit in patient.assignments if here else ():
        if unit.transfer and (unit.state is not State.ENDED or unit.ended == "departed"):
            _locate(patient, unit, here)
    patient.conclude()
    for unit in patient.held:
        if unit.transfer:
            _settle(patient, unit, assignments)
    patient.conclude()


def change_beds(patient: Patient, register: Register, assignments: Assignments) -> None:
    """Whoever enters another site's unit has a recorded one there, in place of their own."""
    here, entered = register.site(patient), patient.presence.entered
    if not here or entered is None or any(unit.site == here for unit in patient.held):
        return
    for unit in patient.held[:1]:
        # Somebody who lay in their own hospital's unit all along is still to be transferred.
        if here != unit.from_site or entered >= unit.at or patient.presence.came > unit.at:
            if unit.transfer and unit.transfer.reached is None:
                unit.transfer = unit.transfer._replace(reached=entered)
            assignments.change(patient, unit, State.ENDED, "replaced")
            category = unit.charged or unit.category
            reason = f"entered the unit at {here}, in place of {unit.id}"
            facts = {"entered": "record", "basis": unit.basis}
            assignments.count(patient, entered, category, reason, site=here, **facts)


def _give_a_site(unit: Assignment, here: str, register: Register) -> None:
    # Somebody who has yet to leave for a site that is gone has no unit where they are.
    if here and (here != unit.from_site or not unit.site):
        register.core.stock.change_site(unit.site, here)
        unit.site, unit.from_site, unit.transfer = here, here, None


def _locate(patient: Patient, unit: Assignment, here: str) -> None:
    transfer, presence = unit.transfer, patient.presence
    assert transfer
    time = presence.came if presence.came > transfer.since else patient.last
    # A patient can be on the way again, if the admission that they came on was cancelled.
    if transfer.reached is None or presence.transit:
        strayed = None if here in (unit.site, unit.from_site) else transfer.strayed or time
        # Somebody who has left has to arrive. A new value alone opens no stay.
        arrived = here == unit.site and (presence.came != NEVER or not presence.transit)
        reached = time if arrived else None
        unit.transfer = transfer._replace(reached=reached, strayed=strayed)
    elif here == unit.from_site and presence.came < transfer.reached:
        # They are where they were, on the same visit. Unless they used the bed, they never came.
        used = any(start >= transfer.reached for start, _ in presence.beds)
        unit.transfer = transfer if used else transfer._replace(reached=None)


def _settle(patient: Patient, unit: Assignment, assignments: Assignments) -> None:
    transfer, transit = unit.transfer, patient.presence.transit
    assert transfer
    if transit and transit[1] <= patient.last:
        assignments.change(patient, unit, State.ENDED, "departed")
        assignments.conflict(patient, "never_arrived", site=unit.site)
        if patient.presence.covers(unit.at):
            unit.ended = "settled"  # They need a unit again, but somewhere else.
    elif transit and unit.expires is not None:
        unit.expires = max(unit.expires, transit[1])
    elif transfer.reached and unit.state is State.OFFERED and patient.presence.wanted:
        unit.accepted = max(transfer.reached, unit.at)
        assignments.change(patient, unit, State.HELD)
