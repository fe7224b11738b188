"""Takes the ids of other patients out of an explanation, for a reader who may not see them."""

from collections.abc import Iterable
from typing import TypeVar

from allocator.audit.findings import Explanation, Happening, PatientResult

SOMEBODY = "another patient"
_Result = TypeVar("_Result", bound=PatientResult)


def without_others(found: Explanation) -> Explanation:
    """Pools with sites have no detours, so those are left alone."""
    own = {found.patient, *found.merged}

    def hidden(patients: Iterable[str]) -> tuple[str, ...]:
        return tuple(patient if patient in own else SOMEBODY for patient in patients)

    def result(one: _Result) -> _Result:
        moves = [
            move.model_copy(update={"patient": hidden([move.patient])[0]}) for move in one.moves
        ]
        return one.model_copy(update={"moves": tuple(moves)})

    def happening(event: Happening) -> Happening:
        data = dict(event.data)
        if "others" in data:
            data["others"] = list(hidden(data["others"]))
        for key in data.keys() & {"from_patient", "to", "replaces"}:
            (data[key],) = hidden([data[key]])
        return event.model_copy(update={"subject": hidden([event.subject])[0], "data": data})

    changes: dict[str, object] = {"history": tuple(map(happening, found.history))}
    if found.decision:
        changes["decision"] = result(found.decision)
    changes["other_decisions"] = tuple(map(result, found.other_decisions))
    if other := found.what_if:
        turned = {"gained": hidden(other.gained), "lost": hidden(other.lost)}
        changes["what_if"] = result(other).model_copy(update=turned)
    return found.model_copy(update=changes)
