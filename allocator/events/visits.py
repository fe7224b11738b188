"""What a hospital's feed says of a visit. It reports, and leaves the judging to the pool."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from allocator.events.times import Time

Step = Literal[
    "admitted", "moved", "reclassified", "restated", "move_cancelled", "plan_cancelled", "cleared"
]
Setting = Literal["emergency", "inpatient", "clinic"]
Side = Literal["inside", "outside", "unknown"]
LONGEST_ROUTE = 64


class Place(BaseModel):
    """A kind of place. What is left out stays as it was."""

    model_config = ConfigDict(use_attribute_docstrings=True)

    place: Literal["unit", "kept", "elsewhere"] | None = None
    """Under `release_on_leaving`: the unit, somewhere that keeps it, or anywhere else."""
    only_location: Side | None = None
    """Under a `location` in `only`: which side of it the place is on."""
    left: bool | None = None
    """Whether the message itself shows a move out of the unit or of `only`, if it can tell."""
    at: Time | None = None
    """When a place of a route was reached, an ended visit began, a cancelled move was made, or an
    admission was sent, if that is not its time."""


class Visit(Place):
    """A visit's class and place, from the event's time on."""

    step: Step | None = None
    """What befell the visit, beyond what the event's type says."""
    need: Literal["visit", "bed", "order"] | None = None
    """What needs a unit: the visit (by default), the visit until it leaves one, or an order."""
    setting: Setting | None = None
    only_class: Side | None = None
    """Under a `patient_class` in `only`: which side of it the class is on."""
    route: list[Place] | None = Field(None, max_length=LONGEST_ROUTE + 1)
    """Of a restated visit: the places that it lists, oldest first, and lastly the present one."""
