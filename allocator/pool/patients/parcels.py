"""Works out which of a patient's values go along with a stay that is moved to somebody else."""

from allocator.pool.patients.facts import UNNAMED
from allocator.pool.patients.observations import Observation, Observations
from allocator.pool.patients.record import Handover, Record


def divide(
    known: Observations, record: Record, patient: str
) -> tuple[Observations, dict[int, Observations]]:
    """Returns the values that stay, and those that go with each handover, by its fact's number."""
    stay: list[Observation] = []
    parcels: dict[int, list[Observation]] = {one.fact.number: [] for one in record.handovers}
    followed: dict[str, Handover] = {}
    for one in known:
        handover = _goes_with(one, record, patient, followed)
        if handover is None:
            stay.append(one)
            continue
        followed |= dict.fromkeys(one.called if one.values else (), handover)
        own = one.only(one.personal.__contains__)
        stay += [own] if own.personal else []
        if one.called or not own.personal or own.values != one.values:
            fact, rest = handover.fact, one.only(lambda name: name not in own.personal)  # noqa: B023
            parcels[fact.number].append(
                rest._replace(names=fact.new_names, under="", moved=fact[:2])
            )
    return tuple(stay), {number: tuple(parcel) for number, parcel in parcels.items()}


def _goes_with(
    one: Observation, record: Record, patient: str, followed: dict[str, Handover]
) -> Handover | None:
    if one.personal and one.called:
        return None
    theirs = [
        handover
        for handover in record.handovers
        if (one.under or patient) in handover.ids and handover.fact[:2] > (one.moved or ())
    ]
    for handover in theirs:
        if handover.fact[:2] > (one.moved or one[:2]):
            if any(stay.is_called(one.names) for stay in handover.gone):
                return handover
            named = any(stay.is_called(one.names) for stay in handover.rest)
            if not named and handover.takes(one.time, one.recorded):
                return handover
    # A later word follows a visit that has gone, and a correction follows its result.
    if one.names != UNNAMED and any(stay.is_called(one.names) for stay in record.stays):
        return None
    for handover in reversed(theirs):
        corrects = any(followed.get(name) is handover for name in one.called)
        if any(stay.is_called(one.names) for stay in handover.gone) or (
            corrects and one.time <= handover.fact.recorded
        ):
            return handover
    return None
