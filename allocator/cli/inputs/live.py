"""A running service's pools, for a command that tries something on a copy."""

import asyncio
from contextlib import aclosing, suppress

from allocator.audit.policy_change import Effect, effect_of
from allocator.cli.output.printing import complain
from allocator.files import BadInput
from allocator.policy.model import Policy
from allocator.pool.history.replay import BrokenHistory
from allocator.pool.machine import Pool, WrongSeed
from allocator.service.backlog import probe_of
from allocator.service.broker.reading import reading
from allocator.service.clock import now
from allocator.service.settings import Settings, load_settings
from allocator.service.store.link import Link
from allocator.service.store.pools import PoolStore
from allocator.service.store.replaying import rebuild
from allocator.service.store.service import ServiceStore

_PATIENCE = 20


async def copy_of(link: Link, name: str, seed: str) -> Pool | None:
    """None if it has no history. Raises BadInput."""
    store = PoolStore(link, name)
    try:
        pool = await rebuild(store, await store.state(), seed)
    except (WrongSeed, BrokenHistory) as error:
        raise BadInput(str(error)) from None
    if pool:
        pool.upgrade(now())
    return pool


async def try_policy(old: Policy, new: Policy) -> dict[str, Effect]:
    """Its effect on each pool that it would change. Raises BadInput."""
    settings, effects = load_settings(), {}
    seed = settings.seed()
    async with aclosing(Link(settings)) as link:
        active = await ServiceStore(link).active()
        if active is None:
            raise BadInput(f"no worker has run in the namespace {settings.namespace}")
        if active.policy.pools != old.pools:
            complain(
                f"OLD is not what is in force, which is version {active.policy.version}. "
                "The patients named are those whom a change from that one would affect."
            )
        for name, section in active.policy.pools.items():
            wanted = new.pools.get(name)
            if wanted == section or (wanted and wanted.resource != section.resource):
                continue
            if pool := await copy_of(link, name, seed):
                effects[name] = await asyncio.to_thread(effect_of, pool, wanted, now())
    return effects


async def caught_up(settings: Settings, link: Link, pool: str) -> bool:
    """Waits a while for the pool to have applied all that Kafka has now."""
    async with reading(settings) as reader:
        probe = await probe_of(settings.inputs, reader, ServiceStore(link))
    store = PoolStore(link, pool)
    with suppress(TimeoutError):
        async with asyncio.timeout(_PATIENCE):
            while not probe.reached_by(await ServiceStore(link).progress()):
                await asyncio.sleep(0.1)
            appended = (await store.state()).appended
            while (state := await store.state()).position < appended or not state.steps:
                await asyncio.sleep(0.1)
            return True
    return False
