"""Keeps each unit at a site in line with where its patient is."""

from allocator.events.times import DAY, NEVER
from allocator.pool.ledger.assignments import Assignments
from allocator.pool.ledger.register import Register
from allocator.pool.patients.facts import OPEN
from allocator.pool.patients.patient import Patient
from allocator.pool.units.assignment import Assignment, State, Transfer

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
    """Notes where a patient has got to, and ends each unit that they will not use where it is."""
    policy = register.core.policy
    latest = [unit for unit in (*patient.assignments, *patient.held) if unit.transfer][-1:]
    for unit in latest:
        _excuse(patient, unit, register)
    here = register.site(patient)
    for unit in patient.held:
        if unit.site not in policy.sites and (policy.resource == "reusable" or not unit.site):
            _give_a_site(unit, here, register)
    for unit in latest if here else ():
        if unit.transfer and (unit.state is not State.ENDED or unit.ended == "departed"):
            unit.transfer = _located(patient, unit, unit.transfer, here)
    patient.conclude()
    for unit in patient.held if policy.resource == "reusable" else ():
        if here and _has_moved_on(patient, unit, here) and patient.presence.entered is None:
            assignments.change(patient, unit, State.ENDED, "departed")
        elif unit.transfer and unit.transfer.within:
            _settle(patient, unit, unit.transfer, assignments)
    patient.conclude()


def change_beds(patient: Patient, register: Register, assignments: Assignments) -> None:
    """Whoever enters a site's unit has one there, in place of any that was kept for them."""
    here, entered, held = register.site(patient), patient.presence.entered, patient.held
    if not here or entered is None or not patient.assignments:
        return
    if own := [unit for unit in held if unit.site == here]:
        # The hospital knew them by another id at first, and that one was given a bed too.
        kept = min(own, key=lambda unit: unit.transfer is not None)
        for unit in held:
            if unit is not kept and (unit.transfer or unit.site != here):
                assignments.change(patient, unit, State.ENDED, "replaced")
        return
    unit = held[0] if held else patient.assignments[-1]
    if held:
        # Somebody who lay in their own hospital's unit all along is still to be transferred.
        if here == unit.from_site and max(entered + 1, patient.presence.came) <= unit.at:
            return
        if unit.transfer and unit.transfer.reached is None:
            unit.transfer = unit.transfer._replace(reached=entered)
        assignments.change(patient, unit, State.ENDED, "replaced")
    elif not (
        unit.transfer and here == unit.site and entered - DAY <= (unit.transfer.lapsed or NEVER)
    ):
        return
    reason = f"entered the unit at {here}, in place of {unit.id}"
    facts = {"site": here, "entered": "record", "basis": unit.basis}
    assignments.count(patient, entered, unit.charged or unit.category, reason, **facts)


def _give_a_site(unit: Assignment, here: str, register: Register) -> None:
    # Somebody who has yet to leave for a site that is gone has no unit where they are.
    if here and (here != unit.from_site or not unit.site):
        register.core.stock.change_site(unit.site, here)
        unit.site, unit.from_site, unit.transfer = here, here, None


def _excuse(patient: Patient, unit: Assignment, register: Register) -> None:
    """An offer should not have expired, if it turns out that the patient had left for it."""
    presence = patient.presence
    if unit.transfer and unit.transfer.within and unit.ended == "expired":
        left = presence.left if presence.left >= unit.transfer.since else presence.closed
        if unit.transfer.since <= left <= unit.lapsed_at and presence.came == NEVER:
            unit.ended = "departed"
            register.forget_expiry(patient, unit.lapsed_at)
            patient.conclude()


def _located(patient: Patient, unit: Assignment, transfer: Transfer, here: str) -> Transfer:
    """Returns the transfer as it stands, now that the patient is known to be here."""
    presence = patient.presence
    is_new = presence.came > transfer.since
    time = presence.came if is_new else presence.entered or patient.last
    # A patient can be on the way again, if the admission that they came on was cancelled.
    if transfer.reached is None or presence.transit:
        strayed = None if here in (unit.site, unit.from_site) else transfer.strayed or time
        # Somebody who has left has to arrive. A new value or an old open visit is not enough.
        arrived = here == unit.site and (is_new or presence.entered or not presence.transit)
        return transfer._replace(reached=time if arrived else None, strayed=strayed)
    used = any(start >= transfer.reached for start, _ in presence.beds)
    if here == unit.from_site and presence.came < transfer.reached and not used:
        return transfer._replace(reached=None)  # They are where they were, on the same visit.
    gone = max(presence.came, presence.left) if _has_moved_on(patient, unit, here) else None
    return transfer._replace(moved_on=None if here == unit.site else transfer.moved_on or gone)


def _has_moved_on(patient: Patient, unit: Assignment, here: str) -> bool:
    """Says whether the unit's hospital has closed its visit, and another has admitted them."""
    presence, since = patient.presence, unit.transfer.reached if unit.transfer else unit.at
    if here == unit.site or not presence.visit or since is None or presence.came <= since:
        return False
    earlier = (stay for stay in presence.present if stay.is_visit and stay != presence.visit)
    return all(stay.until != OPEN or stay.setting == "clinic" for stay in earlier)


def _settle(
    patient: Patient, unit: Assignment, transfer: Transfer, assignments: Assignments
) -> None:
    transit = patient.presence.transit
    if transit and transit[1] <= patient.last:
        unit.transfer = transfer._replace(lapsed=transit[1])
        assignments.change(patient, unit, State.ENDED, "departed")
        assignments.conflict(patient, "never_arrived", site=unit.site)
        if patient.presence.covers(unit.at):
            unit.ended = "settled"  # They need a unit again, but somewhere else.
    elif transit and unit.expires is not None:
        unit.expires = max(unit.expires, transit[1])
    elif transfer.reached and unit.state is State.OFFERED and patient.presence.wanted:
        unit.accepted = max(transfer.reached, unit.at)
        assignments.change(patient, unit, State.HELD)
