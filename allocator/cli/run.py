"""`allocator run`."""

import logging
from contextlib import nullcontext
from typing import Annotated

import typer

from allocator.cli.inputs.options import PolicyFile
from allocator.cli.output.connection import exports
from allocator.cli.output.printing import say
from allocator.cli.servers import talk
from allocator.policy.loading import load_policy
from allocator.service.embedded import embedded as embedded_servers
from allocator.service.logs import start_logging
from allocator.service.settings import load_settings
from allocator.service.worker import open_worker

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

    # A lookup table may bring warnings, and they belong in the log like any other.
    start_logging("WARNING")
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
