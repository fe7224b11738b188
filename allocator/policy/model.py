"""The shape of the policy file. `review` checks what spans more than one section."""

import math
from collections.abc import Mapping
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from fractions import Fraction
from functools import cached_property
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Discriminator,
    Field,
    SerializerFunctionWrapHandler,
    Tag,
    field_serializer,
    model_validator,
)

from allocator.policy.attributes import Attribute
from allocator.policy.conditions import Condition
from allocator.policy.feed import Feed
from allocator.policy.fields import (
    SECOND,
    Count,
    Duration,
    Name,
    Number,
    Period,
    Section,
    Share,
    Title,
    Value,
    added,
    one_or_more,
    parse_duration,
    show,
)
from allocator.policy.lookups import Lookup
from allocator.policy.scores import Bonus, Elapsed, Term

MAX_UNITS = 10**9
_DEFAULT_LOOKBACK = parse_duration("14d")
Units = Annotated[Count, Field(ge=0, le=MAX_UNITS)]
Supply = int | Mapping[str, int]
"""Units for a pool, or for some of its sites."""


class Lowest(Section):
    """The lowest value goes first."""

    lowest: str


class Highest(Section):
    """The highest value goes first."""

    highest: str


def _key_shape(key: Any) -> str:
    if isinstance(key, str):
        return "<word>"
    lowest = isinstance(key, Lowest) or (isinstance(key, dict) and "lowest" in key)
    return "<lowest>" if lowest else "<highest>"


Key = Annotated[
    Annotated[Literal["arrival", "lottery"], Tag("<word>")]
    | Annotated[Lowest, Tag("<lowest>")]
    | Annotated[Highest, Tag("<highest>")],
    Discriminator(_key_shape),
]


def key_name(key: Key) -> str:
    """The attribute that a priority key orders by, or `arrival` or `lottery`."""
    if isinstance(key, str):
        return key
    return key.lowest if isinstance(key, Lowest) else key.highest


class Weight(Section):
    """Changes the chances of those who meet a condition: (1 + every plus) times every times."""

    when: Condition
    times: Annotated[Number, Field(ge=1e-6, le=1e6)] | None = added()
    plus: Annotated[Number, Field(gt=-1, le=1e6)] | None = added()

    @model_validator(mode="after")
    def _has_an_effect(self) -> Self:
        if (self.times is None) == (self.plus is None):
            raise ValueError("a weight needs either times or plus")
        return self


class Lottery(Section):
    """How ties are drawn."""

    draw: Literal["once", "each_round"] = "once"
    per_category: bool = False
    """Whether each category draws its own number for a patient."""
    weights: tuple[Weight, ...] = ()


class CategoryPolicy(Section):
    """A part of the stock, with its own eligibility and priority."""

    name: Name
    share: Share | None = None
    units: Units | None = None
    preferential: bool = False
    """As many units as possible go through preferential categories."""
    stage: Count | None = None
    """Orders the categories in place of their position. Equal stages are simultaneous."""
    eligible: Condition = Condition.model_validate({})
    priority: tuple[Key, ...] | None = None
    spill_after: Duration | None = None
    """A unit that the category could not use for this long goes to others."""

    @model_validator(mode="after")
    def _has_a_size(self) -> Self:
        if (self.share is None) == (self.units is None):
            raise ValueError("a category needs either share or units")
        return self

    @property
    def size(self) -> Fraction:
        """Its units, or its share as a percentage."""
        if self.share is None:
            return Fraction(self.units or 0)
        return 100 * Fraction(self.share) if "/" in self.share else Fraction(self.share[:-1])


class SitePolicy(Section):
    """A hospital or a clinic, with its own units."""

    units: Units
    """Its opening stock."""
    sends_to: Annotated[
        tuple[Name, ...], BeforeValidator(one_or_more, json_schema_input_type=str | list[str])
    ] = ()
    """The other sites that its patients can go to, nearest first."""
    eligible: Condition = Condition.model_validate({})
    """Who can be treated there."""


class PoolPolicy(Section):
    """One stock of identical units, rationed on its own."""

    resource: Literal["reusable", "consumable"]
    units: Units | None = None
    """The opening stock."""
    round_every: Period = Field("5s", validate_default=True)
    rule: Literal["scu", "mma", "da"] = "scu"
    attributes: dict[Name, Attribute] = {}
    lookups: dict[Name, Lookup] = {}
    scores: dict[Name, Annotated[tuple[Term, ...], Field(min_length=1)]] = {}
    eligible: Condition = Condition.model_validate({})
    priority: tuple[Key, ...] = ("lottery",)
    """For each category that has none of its own, and for spillover."""
    lottery: Lottery = Lottery()
    categories: tuple[CategoryPolicy, ...] = Field(min_length=1)
    """In order of precedence."""
    offer_expires_after: Period | None = None
    """Without it an assignment is final at once."""
    max_wait: Period | None = None
    """From arrival. Then the patient leaves the queue."""
    max_backlog_wait: Duration | None = None
    """Without it a round always waits for the backlog."""
    feed: Feed | None = None
    title: Title | None = added()
    """Shown on the page and by `policy check`."""
    rounds: Literal["separate", "cumulative"] = added("separate")
    """A cumulative round solves over the whole stock, so holders may change category."""
    lookback: Period | None = added()
    """Consumable and cumulative: how long a spent dose is solved again."""
    not_again_within: Period | None = added()
    """Consumable: no further dose for so long, whatever the stay."""
    retry_after: Duration | None = added()
    """A patient whose offer expired has their place back after this."""
    review_after: tuple[Period, ...] = added(())
    """Reusable: flags a holder for review. It never takes the unit."""
    sites: dict[Name, SitePolicy] = added({})
    """Where the units are. The categories' shares hold across all of them."""
    located_by: Name | None = added()
    """The text attribute or lookup that names a patient's site, in any case."""
    movable: Condition | None = added()
    """Who can go to another site than their own. Without it, everyone can."""
    transfer_within: Period | None = added()
    """Reusable: a unit at another site outlasts the patient's departure by so long."""
    show: Annotated[
        tuple[Name, ...], BeforeValidator(one_or_more, json_schema_input_type=str | list[str])
    ] = added(())
    """The attributes, lookups or scores that the desk's lists give beside a patient's id."""

    @model_validator(mode="after")
    def _locates_only_at_sites(self) -> Self:
        """Gives the attribute the sites as its `values`, so that any other name is refused."""
        name = self.located_by or ""
        if self.sites and (kind := self.attributes.get(name)) and kind.type == "text":
            self.attributes[name] = kind.model_copy(
                update={"values": kind.values or (*self.sites,)}
            )
        return self

    @field_serializer("attributes", mode="wrap")
    def _store_as_written(self, _: Any, write: SerializerFunctionWrapHandler) -> Any:
        return write(self.written_attributes())

    def written_attributes(self) -> dict[str, Attribute]:
        """Returns the attributes without the `values` that only repeat the sites."""
        name = self.located_by or ""
        if name not in self.attributes or self.attributes[name].values != (*self.sites,):
            return self.attributes
        return self.attributes | {name: self.attributes[name].model_copy(update={"values": None})}

    def site_named(self, written: Value) -> str | None:
        """Returns the site that a name stands for in any case, if there is one."""
        return self._site_names.get(show(written).strip().casefold())

    @cached_property
    def _site_names(self) -> dict[str, str]:
        return {name.casefold(): name for name in reversed(self.sites)}

    @cached_property
    def locating(self) -> tuple[str, ...]:
        """The attributes that say where a patient is, directly or through lookups."""
        name = self.located_by if self.sites and self.located_by else ""
        names = name, *(self.lookups[link].source for link in self.chain(name))
        return tuple(name for name in names if name in self.attributes)

    def with_stock(self, units: Supply) -> Self:
        """Returns the policy with another opening stock, which with sites is that of some."""
        if isinstance(units, int):
            return self.model_copy(update={"units": units})
        changed = {n: self.sites[n].model_copy(update={"units": own}) for n, own in units.items()}
        return self.model_copy(update={"sites": self.sites | changed})

    @property
    def opening_stock(self) -> int:
        if self.sites:
            return sum(site.units for site in self.sites.values())
        if self.units is not None:
            return self.units
        return sum(category.units or 0 for category in self.categories)

    @cached_property
    def weights(self) -> dict[str, int]:
        """The categories' proportions, as whole numbers in lowest terms."""
        scale = math.lcm(*(category.size.denominator for category in self.categories))
        whole = {category.name: int(category.size * scale) for category in self.categories}
        divisor = math.gcd(*whole.values()) or 1
        return {name: weight // divisor for name, weight in whole.items()}

    @cached_property
    def declared(self) -> dict[str, Attribute]:
        """Everything that a condition or a priority may name: attributes, lookups and scores."""
        found = {
            name: Attribute(
                type="text" if name == self.located_by or lookup.gives_text else "number",
                required=False,
            )
            for name, lookup in self.lookups.items()
        }
        scores = dict.fromkeys(self.scores, Attribute(type="number", required=False))
        return found | scores | self.attributes

    @property
    def conditions(self) -> list[Condition]:
        """Every condition on a patient, wherever it stands."""
        terms = [term for score in self.scores.values() for term in score]
        return [
            self.eligible,
            *(category.eligible for category in self.categories),
            *(weight.when for weight in self.lottery.weights),
            *(term.when for term in terms if isinstance(term, Bonus)),
            *(site.eligible for site in self.sites.values()),
            *filter(None, [self.movable]),
        ]

    @property
    def dated(self) -> bool:
        """Whether any value changes with the date."""
        return any(isinstance(term, Elapsed) for terms in self.scores.values() for term in terms)

    @property
    def lookback_period(self) -> int:
        """How long a spent dose takes part in cumulative rounds."""
        return self.lookback or _DEFAULT_LOOKBACK

    @property
    def zone(self) -> tzinfo:
        return ZoneInfo(self.feed.timezone) if self.feed and self.feed.timezone else UTC

    def day_at(self, instant: int) -> date:
        """The date in the pool's zone."""
        return datetime.fromtimestamp(instant // SECOND, self.zone).date()

    def end_of(self, day: date) -> int:
        """The first instant of the day after, in the pool's zone."""
        midnight = datetime.combine(day + timedelta(days=1), time(), self.zone)
        return int(midnight.timestamp()) * SECOND

    def chain(self, name: str) -> list[str]:
        """A lookup, the lookup that feeds it, and so on, each once."""
        chain = []
        while name in self.lookups and name not in chain:
            chain.append(name)
            name = self.lookups[name].source
        return chain

    def priority_of(self, category: CategoryPolicy | None) -> tuple[Key, ...]:
        """A category's keys (the pool's, for None), ending in the lottery that breaks ties."""
        keys = self.priority if category is None or category.priority is None else category.priority
        return keys if "lottery" in keys else (*keys, "lottery")


def _pool_name(name: str) -> str:
    if set(name) & set("/{}"):
        raise ValueError("a pool's name cannot hold /, { or }")
    return name


class Policy(Section):
    """A rationing policy."""

    version: Count = Field(ge=0, le=MAX_UNITS * 1_000)
    """Raised by the operator with each change."""
    pools: dict[Annotated[Name, AfterValidator(_pool_name)], PoolPolicy] = Field(min_length=1)
