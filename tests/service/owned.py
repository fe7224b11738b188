"""A pool run as its owner runs it, on a real Redis, with no Kafka and no clock of its own."""

import itertools
from types import SimpleNamespace

from allocator.events.incoming import Event
from allocator.policy.model import Policy
from allocator.pool.history.records import Entry
from allocator.pool.machine import Pool
from allocator.service.clock import now
from allocator.service.metrics import Metrics
from allocator.service.rounds.stored_pool import StoredPool
from allocator.service.store.pools import Lease, PoolStore
from allocator.service.store.replaying import rebuild
from tests.servers.deployment import SEED


class Owned:
    def __init__(self, link, policy, name="icu"):
        self.link, self.name, self.store = link, name, PoolStore(link, name)
        active = SimpleNamespace(policy=None, section=lambda name: active.policy.pools[name])
        self.active, self._ids, self._owner = active, itertools.count(), ""
        self.adopt(policy)

    @property
    def pool(self):
        return self.stored.pool

    def adopt(self, policy):
        """It takes effect with the next events."""
        version = self.active.policy.version + 1 if self.active.policy else 1
        self.active.policy = Policy(version=version, pools={self.name: policy})

    async def take_over(self):
        """Returns the owner before, which does not know that it has been replaced."""
        before, policy = getattr(self, "stored", None), self.active.policy
        if self._owner:
            await self.link.one(self.store.lease(self._owner, 0, True, 0, ""))
        self._owner = f"owner/{next(self._ids)}"
        fence = await self.link.one(self.store.lease(self._owner, 3_600, False, 0, ""))
        state = await self.store.state()
        pool = await rebuild(self.store, state, SEED)
        pool = pool or Pool.create(self.name, SEED, policy.pools[self.name], policy.version, now())
        lease = Lease(self._owner, fence)
        self.stored = StoredPool(pool, state, lease, self.link, Metrics(), lambda sequence: None)
        await self.stored.change(lambda pool: None)
        return before

    def event(self, kind, patient="", **data):
        return Event(kind, self.name, patient, now(), "urn:test", str(next(self._ids)), data)

    async def append(self, events):
        entry = Entry(now(), self.active.policy.version, events)
        await self.link.one(self.store.append(entry, "events/0", 0, 0))

    async def apply(self, *events):
        await self.append(events)
        while await self.stored.follow(self.active):
            pass

    async def hold_round(self):
        def hold(pool):
            if pool.has_work(at := now()):
                pool.take(pool.plan(at))
                pool.run_checks(at)

        await self.stored.change(hold)
