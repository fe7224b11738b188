"""`allocator recover`."""

from contextlib import aclosing
from typing import Annotated

import typer

from allocator.cli.inputs.options import PoolArgument
from allocator.cli.output.printing import complain, say
from allocator.cli.servers import talk
from allocator.files import BadInput
from allocator.service.rounds.recovery import plan_recovery
from allocator.service.settings import load_settings
from allocator.service.store.link import Link
from allocator.service.store.pools import PoolStore
from allocator.service.store.service import ServiceStore


def recover(
    pool: PoolArgument,
    force: Annotated[
        bool, typer.Option("--force", help="Go on although Kafka lacks some of its events.")
    ] = False,
) -> None:
    """Restart a pool that has published more than Redis remembers."""

    async def work() -> bool:
        settings = load_settings()
        async with aclosing(Link(settings)) as link:
            active = await ServiceStore(link).active()
            if active is None or pool not in active.policy.pools:
                raise BadInput(f"Redis has no policy with a pool {pool!r}; a worker must run first")
            active.require_upgraded()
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
