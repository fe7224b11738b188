"""What all the pools share: the policy, the progress through the input, and the workers."""

import uuid
from collections.abc import Iterable
from typing import NamedTuple

from allocator.files import BadInput
from allocator.policy.model import Policy
from allocator.pool.history.records import FORMAT
from allocator.service.store.link import Link, command, script
from allocator.service.store.pools import PoolStore

Offsets = dict[str, int]
"""An offset for each input partition, which is named `topic/number`."""


class Active(NamedTuple):
    policy: Policy
    seed_commitment: str
    format: int
    """Below FORMAT, the state is an earlier release's: it may be read, and not written."""


class ServiceStore:
    """Every method raises Unavailable."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self._prefix = f"{link.namespace}:{{service}}"
        self._state, self._progress = f"{self._prefix}:state", f"{self._prefix}:progress"

    async def active(self) -> Active | None:
        """None if no worker has run here. Raises BadInput for a later release's state."""
        fields = "format", "seed_commitment", "policy"
        stored = await self._link.one(command("HMGET", self._state, *fields))
        return None if stored[0] is None else _active(*stored)

    async def propose(self, policy: Policy, seed_commitment: str) -> Active:
        """The policy becomes the active one if its version is higher, and all else is the same."""
        proposal = FORMAT, seed_commitment, policy.version, policy.model_dump_json()
        return _active(*await self._link.one(script("propose", [self._state], *proposal), True))

    async def version(self) -> int | None:
        version = await self._link.one(command("HGET", self._state, "policy_version"))
        return None if version is None else int(version)

    async def upgrade(self, pools: Iterable[str]) -> bool:
        """Takes the state over from format 1. False while a worker of that format is alive."""
        keys = [self._state, f"{self._prefix}:workers"]
        if not await self._link.one(script("upgrade", keys, 0)):
            return False
        # An owner that is only frozen could still commit. Taking its lease for no time stops that.
        name = f"upgrade/{uuid.uuid4().hex[:8]}"
        fences = [PoolStore(self._link, pool).lease(name, 0, False, 0, "") for pool in pools]
        if not all(await self._link.run(fences, durable=True)):
            return False
        return bool(await self._link.one(script("upgrade", keys, 1), durable=True))

    async def heartbeat(self, worker: str, seconds: float) -> list[str]:
        """The live workers. With no time, this one is no longer among them."""
        call = script("heartbeat", [f"{self._prefix}:alive"], worker, int(seconds * 1_000))
        return sorted(name.decode() for name in await self._link.one(call))

    async def first_id(self, topic: str, current: str) -> str:
        """The id that Kafka had for an input topic when it was first read."""
        key = f"{self._prefix}:topics"
        if not (known := await self._link.one(command("HGET", key, topic))):
            calls = [command("HSETNX", key, topic, current), command("HGET", key, topic)]
            _, known = await self._link.run(calls)
        return str(known.decode())

    async def progress(self) -> Offsets:
        """Everything before these offsets is in the pools' logs, or is a dead letter."""
        return _offsets(await self._link.one(command("HGETALL", self._progress)))

    async def written(self, pools: Iterable[str]) -> list[Offsets]:
        """How far each pool's own marks have been known to reach.

        In a cluster one node can lose writes that another remembers, and these show it.
        """
        calls = [command("HGETALL", self._written(pool)) for pool in pools]
        return [_offsets(reply) for reply in await self._link.run(calls)]

    async def advance(self, partition: str, start: int, stop: int, pools: Iterable[str]) -> bool:
        """False if the progress is short of `start`."""
        keys = [self._progress, *map(self._written, pools)]
        return bool(await self._link.one(script("advance", keys, partition, start, stop)))

    async def rewind(self, partition: str, seen: int, offset: int, pool: str | None = None) -> None:
        """Has a partition read again from `offset`, unless another worker has just seen to it."""
        keys = [self._progress, *([self._written(pool)] if pool else [])]
        await self._link.one(script("rewind", keys, partition, seen, offset))

    def _written(self, pool: str) -> str:
        return f"{self._prefix}:written:{pool}"


def _active(stored_format: bytes, seed_commitment: bytes, policy: bytes) -> Active:
    if int(stored_format) > FORMAT:
        raise BadInput(
            f"Redis holds state of format {int(stored_format)}, and this release reads {FORMAT}"
        )
    return Active(Policy.model_validate_json(policy), seed_commitment.decode(), int(stored_format))


def _offsets(reply: dict[bytes, bytes]) -> Offsets:
    return {partition.decode(): int(offset) for partition, offset in reply.items()}
