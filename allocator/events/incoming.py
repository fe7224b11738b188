"""The events that a pool takes in: their CloudEvents form, and the form that a pool applies."""

import hashlib
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import (
    Field,
    TypeAdapter,
    ValidationError,
)
from pydantic_core import to_json

from allocator.events.contents import (
    Answer,
    Arrival,
    Cancellation,
    Capacity,
    Decline,
    Deletion,
    Departure,
    Merge,
    Model,
    Move,
    Reasoned,
    Recording,
    Resolution,
    Review,
    Supply,
    Text,
    Update,
    Withdrawal,
)
from allocator.events.times import ON_RECEIPT, Time, to_micros, to_text

PREFIX = "allocator."
CONDITIONS = ("if_status", "if_ended_by")
"""The fields by which an event about a patient may turn out to change nothing."""
DECISIONS = ("assignment.withdrawn", "review.completed", "conflict.resolved")
"""The types by which people close a matter. Each needs a reason."""


class Refusal(ValueError):
    """A message that becomes a dead letter. `reason` is a short label, fit for a metric."""

    def __init__(self, reason: str, cause: str) -> None:
        super().__init__(cause)
        self.reason = reason


class Event(NamedTuple):
    """A valid incoming event."""

    kind: str
    """Its type, without the prefix."""
    pool: str
    patient: str
    """Empty for an event that names no patient."""
    time: int
    source: str
    id: str
    data: dict[str, Any]
    """Without `pool`, and without fields that are null."""
    recorded: int | None = None
    """When its sender wrote it down, if they said."""
    actor: str = ""
    """The user who sent it, if one is named."""

    def fingerprint(self) -> bytes:
        """Equal for an event and its repeat, however each was encoded and whenever recorded."""
        data, time = self.data, self.time
        if data.get("stamped"):
            # An engine stamps a message afresh each time, and the id has a digest of the rest.
            data, time = {}, 0
        elif "attributes" in data:
            data = data | {"attributes": sorted(data["attributes"].items())}
        elif self.kind == "supply.added":
            # Format 1 kept no reason, and a delivery that it stored must still be known.
            data = {name: data[name] for name in ("units", "site") if name in data}
        content = (self.source, self.id, self.kind, self.patient, time, sorted(data.items()))
        return hashlib.sha256(to_json(content)).digest()[:16]

    def as_cloudevent(self) -> dict[str, Any]:
        return {
            "specversion": "1.0",
            "id": self.id,
            "source": self.source,
            "type": PREFIX + self.kind,
            **({} if self.time == ON_RECEIPT else {"time": to_text(self.time)}),
            **({} if self.recorded is None else {"recordedtime": to_text(self.recorded)}),
            **({"authid": self.actor} if self.actor else {}),
            **({"subject": self.patient} if self.patient else {}),
            "data": {"pool": self.pool, **self.data},
        }


class _Envelope(Model):
    specversion: str = Field(pattern=r"^1\.0$")
    id: Text
    source: Text
    time: Time | None = None
    recordedtime: Time | None = None
    """When its sender wrote it down. Without it, that is its `time`."""
    authid: Text | None = None
    """The user who sent it."""


class _AboutPatient(_Envelope):
    subject: Text


class PatientArrived(_AboutPatient):
    """A patient needs the pool."""

    type: Literal["allocator.patient.arrived"]
    data: Arrival


class PriorityUpdated(_AboutPatient):
    """Some of a patient's values changed."""

    type: Literal["allocator.patient.priority_updated"]
    data: Update


class PatientDeparted(_AboutPatient):
    """A patient no longer needs the pool."""

    type: Literal["allocator.patient.departed"]
    data: Departure


class DepartureCancelled(_AboutPatient):
    """A departure was sent in error."""

    type: Literal["allocator.patient.departure_cancelled"]
    data: Cancellation


class PatientMerged(_AboutPatient):
    """Two ids are one patient."""

    type: Literal["allocator.patient.merged"]
    data: Merge


class StayMoved(_AboutPatient):
    """A stay has a new number, or was under the wrong patient."""

    type: Literal["allocator.patient.stay_moved"]
    data: Move


class RecordDeleted(_Envelope):
    """A visit, an order or a result was deleted, whichever patient it is about."""

    type: Literal["allocator.record.deleted"]
    data: Deletion


class PoolPaused(_Envelope):
    """No round is held and nothing expires, until the pool is resumed."""

    type: Literal["allocator.pool.paused"]
    data: Reasoned


class PoolResumed(_Envelope):
    """Rounds go on, and each open offer gets the paused time back."""

    type: Literal["allocator.pool.resumed"]
    data: Reasoned


class CapacitySet(_Envelope):
    """The stock of a reusable pool changed."""

    type: Literal["allocator.capacity.set"]
    data: Capacity


class SupplyAdded(_Envelope):
    """A delivery to a consumable pool."""

    type: Literal["allocator.supply.added"]
    data: Supply


class AssignmentAccepted(_AboutPatient):
    """A patient takes an offer."""

    type: Literal["allocator.assignment.accepted"]
    data: Answer


class AssignmentDeclined(_AboutPatient):
    """A patient turns an offer down, or the site that it is at refuses them."""

    type: Literal["allocator.assignment.declined"]
    data: Decline


class AssignmentRecorded(_AboutPatient):
    """A unit was given outside a round."""

    type: Literal["allocator.assignment.recorded"]
    data: Recording


class AssignmentWithdrawn(_AboutPatient):
    """People have decided to take back an offer or a reusable unit."""

    type: Literal["allocator.assignment.withdrawn"]
    data: Withdrawal


class ReviewCompleted(_AboutPatient):
    """A holder's reviews that were due have been held."""

    type: Literal["allocator.review.completed"]
    data: Review


class ConflictResolved(_Envelope):
    """Somebody has dealt with a conflict."""

    type: Literal["allocator.conflict.resolved"]
    data: Resolution


Incoming = (
    PatientArrived
    | PriorityUpdated
    | PatientDeparted
    | DepartureCancelled
    | PatientMerged
    | StayMoved
    | RecordDeleted
    | PoolPaused
    | PoolResumed
    | CapacitySet
    | SupplyAdded
    | AssignmentAccepted
    | AssignmentDeclined
    | AssignmentRecorded
    | AssignmentWithdrawn
    | ReviewCompleted
    | ConflictResolved
)
_ADAPTER: TypeAdapter[Incoming] = TypeAdapter(Annotated[Incoming, Field(discriminator="type")])


def read_cloudevent(document: Any) -> Event:
    """The event that a parsed CloudEvent stands for. Raises Refusal."""
    try:
        event = _ADAPTER.validate_python(document)
    except ValidationError as error:
        first = error.errors()[0]
        if first["type"] == "union_tag_invalid":
            raise Refusal("unknown_type", f"unknown type {document['type']!r:.200}") from None
        if not first["loc"]:
            raise Refusal("invalid_event", "not a CloudEvent: an object with a `type`") from None
        place = ".".join(map(str, first["loc"][1:]))
        cause = first["msg"].removeprefix("Value error, ")
        raise Refusal("invalid_event", f"{place}: {cause}") from None
    data = {name: value for name, value in vars(event.data).items() if value is not None}
    if "visit" in data or "starts" in data:
        data |= event.data.model_dump(mode="json", include={"visit", "starts"}, exclude_none=True)
    if "years_since" in data:
        data["years_since"] = {name: str(day) for name, day in data["years_since"].items()}
    return Event(
        event.type.removeprefix(PREFIX),
        data.pop("pool"),
        vars(event).get("subject", ""),
        ON_RECEIPT if event.time is None else to_micros(event.time),
        event.source,
        event.id,
        data,
        None if event.recordedtime is None else to_micros(event.recordedtime),
        event.authid or "",
    )
