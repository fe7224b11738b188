"""Works out what the passing of time will do to one patient."""

from collections.abc import Mapping

from allocator.events.times import NEVER
from allocator.pool.core import Core
from allocator.pool.patients.patient import Patient
from allocator.pool.units.assignment import State


def deadline(patient: Patient, core: Core) -> int | None:
    """Returns when `expire` next has something to do for a patient."""
    due, other = patient.presence.due, of_waits_and_units(patient, core)
    feed = core.policy.feed
    if feed and feed.record_occupants and not (patient.held or patient.is_denied_a_bed):
        # They entered before the policy recorded occupants.
        due = (patient.presence.entered if core.policy.sites else patient.presence.in_unit) or due
    return other if due is None else due if other is None else min(due, other)


def of_waits_and_units(patient: Patient, core: Core) -> int | None:
    """Returns when an offer or a wait runs out, a review is due, or the patient may try again."""
    policy = core.policy
    if patient.assignments and (held := patient.held):
        reviews, running = sorted(policy.review_after), core.clock.paused is None
        due = [one.at + after for one in held if one.final for after in reviews[one.reviews :][:1]]
        due += [one.expires for one in held if one.expires is not None and running]
        return min(due, default=None)
    since, out = patient.presence.since, patient.presence.out
    if since is not None and policy.max_wait is not None:
        excused = max((one.excused for one in patient.assignments if one.at >= since), default=0)
        return since + policy.max_wait + excused
    if out and out[1] == "expired" and policy.retry_after is not None:
        return out[0] + policy.retry_after
    return None


def barred_until(patient: Patient, core: Core) -> int | None:
    """Returns the time until which `not_again_within` keeps the patient from another dose."""
    period = core.policy.not_again_within
    if not period or not patient.assignments:
        return None
    doses = [one for one in patient.assignments if one.state is State.SPENT]
    last = max(
        (max(one.at, one.accepted or NEVER, one.recorded or NEVER) for one in doses), default=NEVER
    )
    return last + period if last + period > core.clock.reached else None


def refusals(patient: Patient, core: Core) -> dict[str, int | None]:
    """Returns the sites that have refused the patient in this need, and until when."""
    found: dict[str, int | None] = {}
    retry = core.policy.retry_after
    for unit in patient.assignments:
        if unit.refused is not None and patient.presence.covers(unit.at):
            found[unit.site] = None if retry is None else unit.refused + retry
    return {site: at for site, at in found.items() if at is None or at > core.clock.reached}


def next_change(patient: Patient, core: Core, fresh_for: Mapping[str, int]) -> int | None:
    """Returns when a value next goes stale, or a dose or a site's refusal becomes old."""
    if patient.presence.start is None:
        return None
    times = [
        one.time + age
        for name, age in fresh_for.items()
        for one in patient.known
        if one.time + age > core.clock.reached
        and (name in one.values or name in (one.refused or ()))
    ]
    if until := barred_until(patient, core):
        times.append(until)
    if core.policy.sites:
        times += filter(None, refusals(patient, core).values())
    return min(times, default=None)
