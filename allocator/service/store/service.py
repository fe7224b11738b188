"""What all the pools share: the policy, the progress through the input, and the workers."""

import uuid
from collections.abc import Iterable
from typing import NamedTuple

from allocator.files import BadInput
from allocator.policy.model import Policy
from allocator.pool.history.records import FORMAT
from allocator.service.faults import Unavailable
from allocator.service.store import names
from allocator.service.store.link import Link, command, script
from allocator.service.store.pools import PoolStore

Offsets = dict[str, int]
"""An offset for each input partition, which is named `topic/number`."""


class Active(NamedTuple):
    policy: Policy
    seed_commitment: str
    format: int
    """Below FORMAT, the state is an earlier release's: it may be read, and not written."""

    def require_upgraded(self) -> None:
        """Raises Unavailable if what this release writes or sends could reach an earlier one."""
        if self.format < FORMAT:
            raise Unavailable(
                f"Redis holds state of format {self.format}, and this release writes {FORMAT}; "
                "finish the upgrade first, or use the release that the workers have"
            )


class ServiceStore:
    """Every method raises Unavailable."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self._prefix = f"{link.namespace}:{{service}}"
        self._state, self._progress = f"{self._prefix}:state", f"{self._prefix}:progress"
        self._alive = f"{self._prefix}:{names.current('alive')}"
        self._version = names.current("policy_version")

    async def active(self) -> Active | None:
        """None if no worker has run here. Raises BadInput for a later release's state."""
        fields = "format", "seed_commitment", "policy"
        stored = await self._link.one(command("HMGET", self._state, *fields))
        return None if stored[0] is None else _active(*stored)

    async def propose(self, policy: Policy, seed_commitment: str) -> Active:
        """The policy becomes the active one if its version is higher, and all else is the same."""
        proposal = FORMAT, seed_commitment, self._version, policy.version, policy.model_dump_json()
        return _active(*await self._link.one(script("propose", [self._state], *proposal), True))

    async def version(self) -> int | None:
        version = await self._link.one(command("HGET", self._state, self._version))
        return None if version is None else int(version)

    async def upgrade(self, policy: Policy) -> bool:
        """Takes over the state of any earlier format. False while an earlier worker is alive.

        `policy` is the one in force. If this is cut short, any worker can finish it.
        """
        pools = [PoolStore(self._link, pool) for pool in policy.pools]
        # A worker that cannot reach Kafka has no heartbeat, and may still keep its pools.
        if any(await self._link.run([pool.leased() for pool in pools])):
            return False
        # In a cluster no script reaches every pool. So the earlier workers are first kept from
        # joining, or one might come back to a pool that is no longer theirs, and hold this up.
        if not await self._end_earlier_formats(""):
            return False
        # Asking for a lease, even for no time, takes a pool from them. See lua/inherit.lua.
        name = f"upgrade/{uuid.uuid4().hex[:8]}"
        await self._link.run([pool.lease(name, 0, False, 0, "") for pool in pools], durable=True)
        return await self._end_earlier_formats(str(policy.version))

    async def _end_earlier_formats(self, version: str) -> bool:
        """See lua/upgrade.lua."""
        keys = [self._state, *(f"{self._prefix}:{name}" for name in names.earlier("alive"))]
        fields = self._version, *names.earlier("policy_version")
        return bool(await self._link.one(script("upgrade", keys, FORMAT, version, *fields), True))

    async def heartbeat(self, worker: str, seconds: float) -> list[str]:
        """The live workers. With no time, this one is no longer among them."""
        call = script("heartbeat", [self._alive], worker, int(seconds * 1_000))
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
