"""The two kinds of record that a pool's history is made of.

An entry is a batch of incoming events. A step is something that the pool's owner did, at a
position between entries. Both are stored as JSON, and their bytes are hashed into the trail.
"""

import hashlib
import json
from collections.abc import Iterable, Sequence
from typing import Annotated, Any, Final, Literal, NamedTuple

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, field_serializer
from pydantic_core import from_json, to_json

from allocator.events.incoming import Event
from allocator.events.outgoing import CategoryResult, ImprovementFlagged
from allocator.policy.model import PoolPolicy
from allocator.pool.rounds.problem import Award, CategoryMove

FORMAT: Final = 3
"""The version of everything stored: entries, steps, snapshots, exports and the keys in Redis."""
ORIGIN = "0" * 64
"""The trail and the digest of a pool with no history."""


class Entry(NamedTuple):
    received: int
    policy_version: int
    """The version that its events were decoded under."""
    events: Sequence[Event]

    def parts(self) -> tuple[bytes, list[bytes]]:
        """Returns the stored form's start and each event's row, so a store can drop repeats."""
        rows = [to_json(_row(event)) for event in self.events]
        return b"[%d,%d,[" % (self.received, self.policy_version), rows

    def encode(self) -> bytes:
        head, rows = self.parts()
        return head + b",".join(rows) + b"]]"

    @staticmethod
    def opening(raw: bytes) -> tuple[int, int]:
        """Reads `received` and `policy_version` from a stored entry, and decodes no event."""
        received, version = raw[1 : raw.index(b",[")].split(b",")
        return int(received), int(version)

    @classmethod
    def decode(cls, pool: str, raw: bytes) -> "Entry":
        received, version, rows = from_json(raw, cache_strings="keys")
        return cls(received, version, [Event(row[0], pool, *row[1:]) for row in rows])


def _row(event: Event) -> tuple[Any, ...]:
    """Returns the stored form of an event. It fails if `Event` gains a field that it leaves out."""
    kind, _, patient, time, source, name, data, recorded, actor = event
    if recorded is None and not actor:
        return kind, patient, time, source, name, data
    return kind, patient, time, source, name, data, recorded, actor


class _Step(BaseModel):
    model_config = ConfigDict(frozen=True)

    at: int
    position: int = 0
    """How many entries came before it."""
    trail: str = ORIGIN
    """The hash of all that came before it."""


class Adopt(_Step):
    """A policy takes effect. The first step of every pool."""

    step: Literal["adopt"] = "adopt"
    version: int
    policy: PoolPolicy
    seed_commitment: str
    format: int = 1
    """The format whose rules apply."""


class Upgrade(_Step):
    """From here on, the rules of a later format apply. No unit moves."""

    step: Literal["upgrade"] = "upgrade"
    format: Literal[2, 3] = 2


class Expire(_Step):
    """Ends the offers and waits that ran out by `due`, once all sent before then is applied."""

    step: Literal["expire"] = "expire"
    due: int
    stale: bool = False


class HoldRound(_Step):
    """A certified decision. Replay applies it as recorded, and `verify` works it out again."""

    step: Literal["round"] = "round"
    stale: bool
    awards: list[Award]
    categories: tuple[CategoryResult, ...]
    moves: list[CategoryMove] = Field([], exclude_if=lambda moves: not moves)

    @field_serializer("awards")
    def _store_awards(self, awards: list[Award]) -> list[tuple[Any, ...]]:
        return _stored(awards)


class Checked(_Step):
    """The improvement checks of the oldest unchecked round are done."""

    step: Literal["checked"] = "checked"
    flags: list[tuple[str, ImprovementFlagged]]


class Unseen(_Step):
    """Some offers had expired by the time that they were published. Each is a patient and an id."""

    step: Literal["unseen"] = "unseen"
    offers: list[tuple[str, str]]


class Snapshot(_Step):
    """The state just before this step was saved, and has this hash."""

    step: Literal["snapshot"] = "snapshot"
    sha256: str


class Forget(_Step):
    """Patients who are gone, and have no event after the horizon, are erased."""

    step: Literal["forget"] = "forget"
    horizon: int


class Recover(_Step):
    """The pool takes over what it had published before its store lost the record of it."""

    step: Literal["recover"] = "recover"
    sequence: int
    round: int
    digest: str
    events: list[dict[str, Any]]
    checked: int = 0
    """The last round whose improvement flags were published."""


Step = Adopt | Upgrade | Expire | HoldRound | Checked | Unseen | Snapshot | Forget | Recover
_STEP: TypeAdapter[Step] = TypeAdapter(Annotated[Step, Field(discriminator="step")])


def _stored(awards: Iterable[Award]) -> list[tuple[Any, ...]]:
    """Leaves out the site of an award that has none, as every format has."""
    return [award if any(award[3:]) else award[:3] for award in awards]


def encode_step(step: Step) -> bytes:
    return step.model_dump_json().encode()


def decode_step(raw: bytes) -> Step:
    return _STEP.validate_python(from_json(raw))


def extend_trail(trail: str, record: bytes) -> str:
    return hashlib.sha256(trail.encode() + record).hexdigest()


def round_digest(previous: str, trail: str, pool: str, number: int, awards: Iterable[Award]) -> str:
    content = [previous, trail, pool, number, sorted(_stored(awards))]
    return hashlib.sha256(json.dumps(content, separators=(",", ":")).encode()).hexdigest()
