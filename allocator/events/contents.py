"""The `data` of each type of incoming event, as its sender writes it."""

from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    model_validator,
)

from allocator.events.statuses import Status
from allocator.events.times import Time
from allocator.events.visits import Visit
from allocator.policy.fields import Count, one_or_more
from allocator.policy.model import MAX_UNITS, Units

Text = Annotated[str, Field(min_length=1, max_length=1_000)]


class Model(BaseModel):
    model_config = ConfigDict(coerce_numbers_to_str=True, use_attribute_docstrings=True)


class _Data(Model):
    pool: Text


class _Conditional(Model):
    """What must be so of the patient when an event is applied, or else it changes nothing."""

    if_status: (
        Annotated[
            list[Status],
            Field(min_length=1),
            BeforeValidator(one_or_more, json_schema_input_type=Status | list[Status]),
        ]
        | None
    ) = None
    """One status or several. Somebody unknown is `not_arrived`."""
    if_ended_by: list[Literal["discharge", "order", "death"]] | None = None
    """If the patient is `departed`, it must be in one of these ways."""


class _Word(_Data):
    """What any word about a patient may say of its own times."""

    stamped: bool | None = None
    """Its only time is that of sending. The same `id` is then a repeat, whatever the times."""
    version: int | None = Field(None, ge=0)
    """Of two words on a record with one recorded time, the higher version is the later."""
    repeated_hour: list[Literal["time", "recordedtime"]] | None = None
    """These times are the first reading of an hour that the clocks repeated. Receipt decides."""


class _Stay(_Word):
    stay: Text | None = None
    """The visit or encounter."""
    account: Text | None = None
    """The account that the visit is under, for senders that sometimes name only that."""
    stay_authority: Text | None = None
    """Who issued `stay`. The same number under another authority is another visit's."""
    account_authority: Text | None = None


class _Origin(Model):
    server: Text | None = None
    facility: Text | None = None
    """These say who keeps `resource`. The same name from another is another record's."""


class _Told(_Stay, _Origin):
    visit: Visit | None = None
    """What a hospital's feed says of the visit. The pool works out what follows from it."""
    resource: Text | None = None
    """Names the record among those of all patients, so that it can move or be deleted."""


class _Values(_Conditional, _Word):
    attributes: dict[str, Any] | None = None
    """Only those that changed. Null clears one."""
    years_since: dict[str, date] | None = None
    """Attributes whose value is the whole years from a date to the event's time."""
    personal: list[str] | None = None
    """The attributes that belong to the person. Years are then counted up to each need."""


class _Order(Model):
    order: Text | None = None
    """The order that asks for the unit. Its departure ends a wait or an offer, and no more."""
    filler: Text | None = None
    """The order's other number. Either one reaches it."""


class Arrival(_Order, _Told, _Values):
    reason: str | None = None
    starts: Time | None = None
    """When the order is meant to start, if that is later than it was written."""
    edit: bool | None = None
    """The order was edited, which never starts it again."""


class Update(_Told, _Values):
    observation: Text | None = None
    """Names a result, so that a later word on it replaces or withdraws it."""
    placer: Text | None = None
    """The result's other name. Either one reaches it."""
    withdrawn: bool | None = None
    panel: bool | None = None
    """What is withdrawn is every result whose name begins with one of these names."""
    result_status: Literal["preliminary", "final"] | None = None
    """Such a word never replaces one of a later stage, except that a final one is filed again."""
    series: bool | None = None
    """Many results have this name, and their times tell them apart."""
    in_unit: bool | None = None
    """True when the patient enters the unit. False takes that back."""
    reason: str | None = None

    @model_validator(mode="after")
    def _says_something(self) -> Self:
        if (self.withdrawn or self.result_status) and self.observation is None:
            raise ValueError("withdrawn and result_status need observation, the name of the result")
        said = self.attributes, self.in_unit, self.years_since, self.visit
        if said == (None,) * len(said) and not self.withdrawn:
            raise ValueError("attributes is required")
        return self


class Departure(_Conditional, _Order, _Told):
    reason: str | None = None
    cancelled: bool | None = None
    """The order was called off, so a final unit is a conflict. Or the visit never took place."""
    on_hold: bool | None = None
    """The order was only held or changed, so an edit may bring it back."""
    died: bool | None = None
    """Closes every stay that began by then, whatever is recorded of it later."""
    deleted: bool | None = None
    """The record under this id was deleted. It changes nothing if the id was merged away."""
    if_in_unit: bool | None = None
    """Counts only if the last `in_unit` since the patient's previous departure was true."""
    if_past: bool | None = None
    """Counts only if its time had come when it was received."""


class Cancellation(_Conditional, _Told):
    died: bool | None = None
    """What is undone is a death, and no other departure."""
    reason: str | None = None


class Move(_Stay, _Values):
    from_stay: Text | None = None
    from_account: Text | None = None
    from_patient: Text | None = None

    @model_validator(mode="after")
    def _names_both_ends(self) -> Self:
        if not (self.stay or self.account):
            raise ValueError("stay is required")
        if not (self.from_stay or self.from_account or self.from_patient):
            raise ValueError("from_stay or from_patient is required")
        return self


class Deletion(_Word, _Origin):
    resource: Text
    """As an earlier or a later event names it."""


class Reasoned(_Data):
    reason: str | None = None


class Merge(_Values):
    replaces: Text
    """The id that `subject` takes over."""


def _as_text(sent: Any) -> Any:
    return None if sent in (None, "") else str(sent)[:1_000]


class _AtSite(Model):
    # A pool without sites takes an event whatever this holds, so it is never malformed.
    site: Annotated[str | None, BeforeValidator(_as_text)] = None
    """Needed in a pool with sites, though a record defaults to where the patient is."""


class Capacity(_AtSite, Reasoned):
    units: Units
    """The new total."""


class Supply(_AtSite, Reasoned):
    units: Count = Field(ge=-MAX_UNITS, le=MAX_UNITS)
    """Negative for waste."""
    if_free: bool | None = None
    """Waste counts only if that many units are free."""


class Answer(_Conditional, Reasoned):
    assignment: Text | None = None
    """The id of the offer. Without it, the offer that was open at the event's time."""


class Decline(Answer):
    by_site: bool | None = None
    """The site refused. The patient keeps their place, and that site is out of their reach."""


class Recording(_Conditional, _AtSite, _Data):
    category: Text
    reason: str | None = None


class _Decision(_Data):
    reason: str = Field(pattern=r"\S")


class Withdrawal(_Conditional, _Decision):
    assignment: Text | None = None
    """The id of the offer or the unit. Without it, the one that the patient has."""
    requeue: bool | None = None
    """The patient has their old place in the queue back."""
    to: Text | None = None
    """A patient in the queue, who gets the unit in the same step."""


class Review(_Conditional, _Decision):
    pass


class Resolution(_Decision):
    conflict: Text
    """The id of a `conflict.flagged`."""
