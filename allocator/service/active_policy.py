"""Which policy is in force: the highest version that any worker has started with."""

import asyncio
import logging

from allocator.audit.policy_change import effect_of
from allocator.feeds.messages import Decoder
from allocator.files import BadInput
from allocator.policy.fields import format_duration
from allocator.policy.lottery import commitment
from allocator.policy.model import Policy, PoolPolicy
from allocator.pool.history.records import FORMAT
from allocator.service.clock import now
from allocator.service.faults import Unavailable
from allocator.service.settings import Settings
from allocator.service.store.link import Link
from allocator.service.store.pools import PoolStore
from allocator.service.store.replaying import rebuild
from allocator.service.store.service import Active, ServiceStore

log = logging.getLogger(__name__)


class ActivePolicy:
    def __init__(self, link: Link, settings: Settings, policy: Policy, force: bool) -> None:
        self._link, self._store, self._force = link, ServiceStore(link), force
        self._seed, self._retention = settings.seed(), settings.retention
        self._reviewed: int | None = None
        self.policy, self.decoder = policy, Decoder(policy)
        self.in_force = asyncio.Event()
        """Until `propose` sets it, `policy` is only the worker's own, and `refresh` waits."""

    def section(self, pool: str) -> PoolPolicy:
        """A pool's policy as the pool is to adopt it, with the default `lookback` worked out."""
        section = self.policy.pools[pool]
        if section.lookback or (section.resource, section.rounds) != ("consumable", "cumulative"):
            return section
        return section.model_copy(
            update={"lookback": min(section.lookback_period, self._retention)}
        )

    async def review(self) -> Active | None:
        """What is in force, and writes nothing. Raises BadInput if this worker may not start."""
        active, policy = await self._store.active(), self.policy
        if active:
            self._require_compatible(active)
        newer = active is None or active.policy.version < policy.version
        _require_retained(active.policy if active and not newer else policy, self._retention)
        if active and newer and active.policy.version != self._reviewed:
            for name in active.policy.pools | policy.pools:
                if (old := active.policy.pools.get(name)) != policy.pools.get(name):
                    await self._require_harmless(name, old)
            self._reviewed = active.policy.version
        return active

    async def refresh(self) -> Policy:
        """Follows a newer policy, and puts this one back if Redis has lost it.

        Raises BadInput if Redis has another seed, or other content under the same version.
        """
        await self.in_force.wait()
        if await self._store.version() != self.policy.version:
            await self.propose()
        return self.policy

    async def propose(self) -> None:
        active = await self._store.propose(self.policy, commitment(self._seed))
        self._require_compatible(active)
        if active.format < FORMAT:
            await self._store.upgrade(active.policy)
            raise Unavailable(f"Redis has gone back to state of format {active.format}")
        if active.policy.version > self.policy.version:
            self.policy, self.decoder = active.policy, Decoder(active.policy)
            log.info("following a newer policy", extra={"version": self.policy.version})
        self.in_force.set()

    def _require_compatible(self, active: Active) -> None:
        if active.seed_commitment != commitment(self._seed):
            raise BadInput("ALLOCATOR_LOTTERY_SEED is not the seed that this service was run with")
        stored, own = active.policy, self.policy
        same = stored.version == own.version
        if same and stored.model_dump(mode="json") != own.model_dump(mode="json"):
            raise BadInput(
                f"version {own.version} of the policy is in force with other content; "
                "raise `version` to change it"
            )

    async def _require_harmless(self, name: str, old: PoolPolicy | None) -> None:
        store, new = PoolStore(self._link, name), self.policy.pools.get(name)
        state = await store.state()
        # A pool that an earlier version dropped comes back with its history.
        was = old or state.summary
        if new and was and new.resource != was.resource:
            raise BadInput(f"pool {name} is {was.resource}; give a {new.resource} one a new name")
        pool = None if self._force else await rebuild(store, state, self._seed)
        if pool and (harm := (await asyncio.to_thread(effect_of, pool, new, now())).harm(name)):
            raise BadInput(
                f"{harm}; `allocator policy diff --live` says who, and --force adopts it anyway"
            )


def _require_retained(policy: Policy, retention: int) -> None:
    for name, pool in policy.pools.items():
        if pool.lookback and pool.lookback > retention:
            raise BadInput(
                f"pool {name} has a lookback of {format_duration(pool.lookback)}, but "
                f"ALLOCATOR_RETENTION keeps only {format_duration(retention)}"
            )
