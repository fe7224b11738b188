"""What the machine asks of a ledger, and the values that a ledger answers with."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, Protocol

from allocator.events.incoming import Event
from allocator.events.times import NEVER
from allocator.policy.fields import Sent
from allocator.policy.model import PoolPolicy
from allocator.policy.ranking import Ranking
from allocator.pool.core import Core
from allocator.pool.queue.status import Unranked
from allocator.pool.rounds.holders import UnitInUse
from allocator.pool.rounds.improvements import Change
from allocator.pool.rounds.problem import Award, CategoryMove, RoundProblem
from allocator.pool.units.stock import Stock


class UnitView(NamedTuple):
    """A unit that a patient holds or has an offer of."""

    id: str
    category: str
    """Today's name of the category that it counts against, or its last name if that is gone."""
    round: int | None
    spillover: bool
    made: int
    """The time at which this id was published."""
    given: int
    """The time at which the unit was first given or offered, perhaps under an earlier id."""
    expires: int | None
    moved: bool = False
    """Whether a cumulative round has changed its category."""
    reviews: int = 0
    """How many of the policy's reviews have fallen due."""
    site: str = ""
    """In a pool with sites, where it is. It is empty if the policy does not have that site."""
    reviewed: int = NEVER
    """The time at which the last review fell due that has since been held."""


class PatientView(NamedTuple):
    """What a ledger has concluded about one patient."""

    id: str
    drawn_under: str
    """The id that gives the patient's lottery number."""
    merged: tuple[str, ...] = ()
    """The patient's other ids."""
    values: Sent = {}
    """The values of the present stay. None marks one that was refused."""
    refusals: Mapping[str, str] = {}
    """The reason for each attribute whose latest value was refused, even if an earlier stands."""
    outdated: Mapping[str, int] = {}
    """The time of the last value of each attribute that has none, because that one went stale."""
    waiting_since: int | None = None
    """The arrival that gives the patient's place in the queue. None unless they are waiting."""
    absence: Unranked | None = Unranked("not_arrived")
    """The reason that the patient is not waiting. None while they are."""
    units: tuple[UnitView, ...] = ()
    had_dose: bool = False
    """Whether the patient was given a dose in a stay that has ended."""
    barred_until: int | None = None
    """The time until which `not_again_within` keeps the patient from another dose."""
    here_since: int | None = None
    """The start of the present stay, or None if no stay is open."""
    last_left: int = NEVER
    """The time at which the patient last had no stay open, or a visit last ended."""
    last_came: int | None = None
    """The start of the stay that began last, even if it has ended."""
    died: bool = False
    latest: int = NEVER
    """The latest time at which anything about the patient happened or was recorded."""
    latest_of_stays: int = NEVER
    """The same, leaving out values, and what a feed said that ended nothing."""
    between_visits: int | None = None
    """The time until which an ended emergency visit keeps their place or their unit."""
    site: str = ""
    """In a pool with sites, where the patient is or last was, if that is known."""
    refused_by: Mapping[str, int | None] = {}
    """The sites that have refused them, each with the time at which it may be asked again."""
    in_transit_until: int | None = None
    """If they have left for their unit at another site, the time until which it is kept."""

    @classmethod
    def stranger(cls, patient: str) -> "PatientView":
        """Describes somebody of whom the pool knows nothing."""
        return cls(patient, patient)


class Ledger(Protocol):
    """Turns events and steps into patients and units, by the rules of one format.

    Before a method returns, the ledger has told `core.queue` of every patient whom it changed,
    charged `core.stock` for every unit, and emitted the outgoing events.
    """

    format: ClassVar[int]
    kinds: ClassVar[frozenset[str]]
    """The types of event about a patient that this format has."""
    stock_type: ClassVar[type[Stock]]
    ranking_type: ClassVar[type[Ranking]]
    problem_type: ClassVar[type[RoundProblem]]
    """These three are the shared classes, or subclasses that keep a fault of the format."""

    def __init__(self, core: Core) -> None: ...

    # What changes a ledger.

    def apply(self, event: Event) -> int:
        """Applies an event of one of `kinds`, and returns how many of its values were refused.

        Raises Unmet.
        """

    def award(
        self, awards: Sequence[Award], moves: Sequence[CategoryMove], number: int, stale: bool
    ) -> None:
        """Carries out the decision of the round with this number."""

    def expire(self, due: int, stale: bool) -> None:
        """Ends any recovery, and then acts on every deadline up to `due`."""

    def excuse(self, patient: str, offer: str) -> None:
        """Gives a patient their place back, because the offer expired before it was published."""

    def lengthen_offers(self, paused: int, resumed: int) -> None:
        """Gives each open offer back the time that the pool was paused for."""

    def adopt(self, old: PoolPolicy, heirs: Mapping[str, str]) -> None:
        """Holds values and units to the core's new policy. `heirs` renames the old categories."""

    def forget(self, horizon: int) -> None:
        """Erases the patients who are gone, and of whom nothing is later than the horizon."""

    def recover(self, published: list[dict[str, Any]]) -> set[str]:
        """Takes over events of the assignments topic, silently. Returns whom they name."""

    # What the queue and the rounds need.

    def place(self, patient: str | None = None) -> None:
        """Tells the queue again where one patient stands, or where everybody does."""

    def deadline(self, patient: str) -> int | None:
        """Returns the time at which `expire` next has something to do for a patient."""

    def next_change(self, patient: str) -> int | None:
        """Returns when the passing of time alone next changes a patient's standing."""

    def take_changes(self) -> Mapping[str, Change]:
        """Hands over the changes to waiting patients that no round has checked yet."""

    def take_units_in_use(self, everyone: bool) -> Iterator[tuple[str, list[UnitInUse]]]:
        """Yields the units of every patient, or of those whose units changed since last time."""

    # What the view and the history need.

    @property
    def ids(self) -> Collection[str]:
        """Every patient's id, leaving out those that were merged away."""

    @property
    def aliases(self) -> Mapping[str, str]:
        """The surviving id for each one that was merged away."""

    def read(self, patient: str) -> PatientView:
        """Describes the patient with one of `ids`."""

    def why_unranked(self, patient: str) -> Unranked:
        """Says why the patient with one of `ids` has no rank. It is quicker than `read`."""

    def situation(self, patient: str) -> Unranked:
        """Says where anybody stands, by any of their ids. An earlier format need not know."""
        return Unranked("not_arrived")

    def successor(self, patient: str) -> str | None:
        """Returns who was next given a unit like the one that a patient could not have back."""
        return None

    def dump(self) -> tuple[dict[str, Any], Iterator[bytes]]:
        """Returns the format's own keys of a snapshot's header, and the lines that follow it."""

    def restore(self, header: Mapping[str, Any], lines: Iterator[bytes]) -> None:
        """Reads what `dump` wrote into an empty ledger, and leaves the queue alone."""

    def upgraded(self) -> "Ledger":
        """Returns a ledger of the next format, on the same core, in which no unit has moved."""
