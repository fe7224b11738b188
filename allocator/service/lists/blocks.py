"""Writes a pool's lists. With each commit, its owner adds a block of the patients who changed.

Sort keys go straight from the queue's arrays, and Redis stores a block without looking into it. So
a patient costs the owner a microsecond or two, and sorting is left to whoever asks for a page.
"""

import uuid
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field
from pydantic_core import from_json, to_json

from allocator.policy.fields import format_duration
from allocator.policy.model import Lowest, key_name
from allocator.policy.ranking import Ranking
from allocator.pool.machine import Pool
from allocator.pool.view import Changed, Follower, UnitView, View
from allocator.service.store.pools import ListChange

_BLOCK = 10_000
_OVERHEAD = 20
"""What a block costs a reader, counted in rows."""
_SLACK = 5_000


class Column(BaseModel):
    """A priority key, and what it takes to turn a sort key back into the patient's value."""

    name: str
    index: int
    type: str
    sign: int = 1
    texts: tuple[str, ...] | None = None


class Lane(BaseModel):
    category: str | None
    """The category, or None for the pool's own lane."""
    columns: list[Column]


class Layout(BaseModel):
    """Says how to read the sort keys. Only the first block has it."""

    model_config = ConfigDict(validate_by_name=True, serialize_by_alias=True)

    lanes: list[Lane] = Field(alias="orders")
    serving: list[int]
    """The lanes that can lead to a unit."""
    width: int
    sites: list[str] = []


class Block(NamedTuple):
    layout: Layout | None
    ranked: list[str]
    """Those in the queue, each with a row of `since`, `eligible` and `keys`."""
    others: Sequence[tuple[str, str | None, int | None]]
    """The id, status and time of each other patient. An id that is gone has no status."""
    notes: dict[str, dict[str, Any]]
    """Further facts about a few patients, by kind, such as `units` or `missing`, and by id."""
    since: NDArray[np.int64]
    eligible: NDArray[np.bool_]
    keys: NDArray[np.float64]

    @classmethod
    def opening(cls, layout: Layout) -> "Block":
        """Makes the first block of a pool's lists, which has the layout and no patient."""
        return cls(layout, [], [], {}, np.zeros(0, np.int64), np.zeros(0, np.bool_), np.zeros(0))

    def encode(self) -> bytes:
        arrays = self.since.astype("<i8"), self.keys.astype("<f8"), self.eligible
        return b"".join([to_json(self[:4]), b"\n", *(array.tobytes() for array in arrays)])

    @classmethod
    def decode(cls, raw: bytes, layout: Layout | None) -> "Block":
        end = raw.index(b"\n")
        own, ranked, others, notes = from_json(raw[:end], cache_strings="keys")
        layout, count = layout or Layout.model_validate(own), len(ranked)
        since = np.frombuffer(raw, "<i8", count, end + 1)
        keys = np.frombuffer(raw, "<f8", count * layout.width, end + 1 + since.nbytes)
        eligible = np.frombuffer(raw, np.bool_, offset=end + 1 + since.nbytes + keys.nbytes)
        shaped = eligible.reshape(count, len(layout.lanes)), keys.reshape(count, layout.width)
        return cls(layout, ranked, others, notes, since, *shaped)


class ListWriter:
    def __init__(self, pool: Pool, listed: str) -> None:
        """`listed` is from Redis. If it is level with the pool, a new owner writes nothing."""
        trail, _, rows = listed.partition(" ")
        self._pool, self._follower, self._rows = pool, Follower(pool), int(rows or 0)
        self.outdated = trail != pool.trail
        """Set it to have the next change start afresh."""

    def change(self) -> ListChange:
        """Returns the blocks for what has changed since the last call."""
        view = View(self._pool)
        # A patient who is not in the queue costs more to write again, so earns more room.
        bloated = self._rows > 6 * len(view) - 3 * view.count_ranked() + _SLACK
        afresh, parts = self._follower.take(self.outdated or bloated, _BLOCK)
        occupants = view.occupants()
        blocks, self.outdated = [self._block(part, occupants) for part in parts], False
        if afresh:
            blocks.insert(0, Block.opening(_layout(view.ranking)))
        rows = sum(len(block.ranked) + len(block.others) + _OVERHEAD for block in blocks)
        self._rows = rows if afresh else self._rows + rows
        named = [part for block in blocks for part in (uuid.uuid4().bytes, block.encode())]
        return ListChange(afresh, named, f"{self._pool.trail} {self._rows}")

    def _block(self, changed: Changed, occupants: set[str]) -> Block:
        unranked, details = changed.unranked.items(), changed.details
        others = [(n, why.status, why.since) if why else (n, None, None) for n, why in unranked]
        notes: dict[str, Any] = {
            "units": {one.id: list(map(self._unit, one.units)) for one in details if one.units},
            "missing": {name: why.lacking for name, why in unranked if why and why.lacking},
            "refused": {
                one.id: one.refusals for one in details if one.refusals and not one.absence
            },
            "merged": {one.id: one.merged for one in details if one.merged},
            "ended_by": {name: why.ended_by for name, why in unranked if why and why.ended_by},
        }
        if outdated := {one.id: one.outdated for one in details if one.outdated}:
            notes["outdated"] = outdated
        if names := self._pool.policy.show:
            facts = View(self._pool).ranking.facts
            here = ((one.id, facts(one.values)) for one in details if one.here_since is not None)
            notes["shown"] = {who: {name: has.get(name) for name in names} for who, has in here}
        if occupants:
            lying = occupants.intersection([*changed.ranked, *changed.unranked])
            notes["occupant"] = dict.fromkeys(lying, True)
        if self._pool.policy.sites:
            reaches = dict(zip(changed.ranked, changed.reaches, strict=True))
            notes["site"] = {name: reach.home for name, reach in reaches.items()}
            notes["site"] |= {name: why.site for name, why in unranked if why and why.site}
            notes["reach"] = {name: reach.sites for name, reach in reaches.items()}
            notes["in_transit_until"] = {
                one.id: one.in_transit_until for one in details if one.in_transit_until
            }
        arrays = changed.since, changed.eligible, changed.keys
        return Block(None, changed.ranked, others, notes, *arrays)

    def _unit(self, unit: UnitView) -> dict[str, Any]:
        due = sorted(self._pool.policy.review_after)[: unit.reviews] if unit.reviews else ()
        due = [after for after in due if unit.given + after > unit.reviewed]
        return {
            "assignment": unit.id,
            "category": unit.category,
            "round": unit.round,
            "spillover": unit.spillover,
            "given_at": unit.given,
            "expires_at": unit.expires,
            "review_due": format_duration(due[-1]) if due else None,
            **({"site": unit.site or None} if self._pool.policy.sites else {}),
        }


def _layout(ranking: Ranking) -> Layout:
    policy = ranking.policy

    def columns(lane: int) -> Iterable[Column]:
        for key, index in zip(ranking.priorities[lane], ranking.lanes[lane], strict=False):
            if isinstance(key, str):
                yield Column(name=key, index=index, type=key)
            else:
                name, sign = key_name(key), 1 if isinstance(key, Lowest) else -1
                kind = policy.declared[name]
                yield Column(name=name, index=index, type=kind.type, sign=sign, texts=kind.values)

    names = [*(category.name for category in policy.categories), None]
    lanes = [Lane(category=name, columns=list(columns(n))) for n, name in enumerate(names)]
    return Layout(
        lanes=lanes, serving=ranking.serving, width=ranking.width, sites=list(policy.sites)
    )
