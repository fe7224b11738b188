"""`run`, `status`, `incomplete` and `recover`.

Commands import the service only when they run: Faust and Redis take a second to load.
"""

import shlex
from contextlib import aclosing, nullcontext
from typing import TYPE_CHECKING, Annotated, Any

import typer

from allocator.cli.policy import PolicyFile
from allocator.cli.printing import AsJson, complain, print_json, print_table, say
from allocator.cli.serving import talk
from allocator.files import BadInput
from allocator.policy.loading import load_policy
from allocator.pool.history import BrokenHistory
from allocator.pool.machine import Pool, WrongSeed

if TYPE_CHECKING:
    from allocator.service.settings import Settings

_SHORTEST_SEED = 16


def run(
    policy: PolicyFile,
    embedded: Annotated[
        bool, typer.Option("--embedded", help="Start a broker and a Redis too, for a trial.")
    ] = False,
    force: Annotated[
        bool, typer.Option("--force", help="Adopt a policy that strands waiting patients.")
    ] = False,
) -> None:
    """Run one worker."""
    import logging

    from allocator.service.embedded import embedded as embedded_servers
    from allocator.service.logs import start_logging
    from allocator.service.settings import load_settings
    from allocator.service.worker import open_worker

    loaded = load_policy(policy)

    async def work() -> None:
        with embedded_servers() if embedded else nullcontext(load_settings()) as settings:
            start_logging(settings.log_level)
            if len(settings.seed()) < _SHORTEST_SEED:
                logging.getLogger(__name__).warning("the lottery seed is short enough to guess")
            async with open_worker(settings, loaded, force) as worker:
                if embedded:
                    say(exports(settings, worker.address))
                await worker.run()

    talk(work(), interrupted=0)


def exports(settings: "Settings", http: str) -> str:
    """What another terminal needs to reach embedded servers. A user's own seed is not shown."""
    from allocator.service.settings import load_settings

    values = {
        "KAFKA_BROKERS": ",".join(settings.kafka_brokers),
        "REDIS_URL": settings.redis_url.get_secret_value(),
        "LOTTERY_SEED": settings.seed(),
        "HTTP": http,
    }
    if load_settings().lottery_seed:
        del values["LOTTERY_SEED"]
    return "\n".join(f"export ALLOCATOR_{name}={shlex.quote(v)}" for name, v in values.items())


def status(as_json: AsJson = False) -> None:
    """Show each pool's queue, units and owner. Needs only Redis."""
    from allocator.service.settings import load_settings
    from allocator.service.store.link import Link
    from allocator.service.store.overview import overview

    async def work() -> Any:
        async with aclosing(Link(load_settings())) as link:
            return await overview(link)

    found = talk(work())
    if as_json:
        print_json(found)
    elif not found["pools"]:
        complain("No worker has run against this Redis and namespace.")
    else:
        print_status(found["pools"])


def print_status(pools: list[dict[str, Any]]) -> None:
    counts = "waiting", "incomplete", "units", "free", "round"
    print_table(
        ("pool", *counts, "owner", "state"),
        [(p["pool"], *(p[c] for c in counts), p["owner"], p["state"]) for p in pools],
    )
    say("")
    print_table(
        ("pool", "category", "used", "free", "eligible", "last cutoff"),
        [
            (p["pool"], c["name"], c["used"], c["free"], c["eligible"], c["cutoff"])
            for p in pools
            for c in p["categories"]
        ],
    )


def incomplete(pool: str, as_json: AsJson = False) -> None:
    """List the patients who cannot be ranked, and what each lacks. Needs Redis and the seed."""
    from allocator.pool import candidates
    from allocator.service.settings import load_settings
    from allocator.service.store.link import Link
    from allocator.service.store.pools import PoolStore
    from allocator.service.store.replaying import rebuild

    async def work() -> Pool | None:
        settings = load_settings()
        async with aclosing(Link(settings)) as link:
            store = PoolStore(link, pool)
            return await rebuild(store, await store.state(), settings.seed())

    try:
        found = talk(work())
    except (WrongSeed, BrokenHistory) as error:
        raise BadInput(str(error)) from None
    if found is None:
        raise BadInput(f"Redis has no pool {pool!r}")
    columns = "patient", "attribute", "refused"
    rows = [
        (patient, one.attribute, one.refused)
        for patient, lacking in candidates.incomplete(found).items()
        for one in lacking
    ]
    if as_json:
        print_json([dict(zip(columns, row, strict=True)) for row in rows])
    else:
        print_table(columns, rows)


def recover(
    pool: str,
    force: Annotated[
        bool, typer.Option("--force", help="Go on although Kafka lacks some of its events.")
    ] = False,
) -> None:
    """Restart a pool that has published more than Redis remembers."""
    from allocator.service.recovery import plan_recovery
    from allocator.service.settings import load_settings
    from allocator.service.store.link import Link
    from allocator.service.store.pools import PoolStore
    from allocator.service.store.service import ServiceStore

    async def work() -> bool:
        settings = load_settings()
        async with aclosing(Link(settings)) as link:
            active = await ServiceStore(link).active()
            if active is None or pool not in active.policy.pools:
                raise BadInput(f"Redis has no policy with a pool {pool!r}; a worker must run first")
            store = PoolStore(link, pool)
            plan = await plan_recovery(settings, store)
            if plan is None:
                say(f"Redis has all that {pool} has published. There is nothing to recover.")
            elif plan.missing and not force:
                complain(
                    f"{plan.missing:,} events of {pool} were announced and are in no topic. Either "
                    "they were never sent, which is harmless, or Kafka has deleted them. If the "
                    "assignments topic has deleted nothing, run again with --force."
                )
                return False
            else:
                await store.ask_recovery(plan.step.model_dump_json().encode())
                say(
                    f"{pool} will take over {len(plan.step.events):,} events from the assignments "
                    "topic, read its input again, and resume."
                )
        return True

    if not talk(work()):
        raise typer.Exit(1)
