"""`allocator status`."""

from contextlib import aclosing
from typing import Any

from allocator.cli.inputs.options import AsJson
from allocator.cli.output.printing import complain, print_json
from allocator.cli.output.status import print_status
from allocator.cli.servers import talk
from allocator.service.settings import load_settings
from allocator.service.store.link import Link
from allocator.service.store.overview import overview
from allocator.service.store.pools import PoolStore


def status(as_json: AsJson = False) -> None:
    """Show each pool's queue, units and owner. Needs only Redis."""

    async def work() -> tuple[dict[str, Any], dict[str, Any]]:
        async with aclosing(Link(load_settings())) as link:
            found = await overview(link)
            paused = (pool["pool"] for pool in found["pools"] if pool.get("paused"))
            return found, {name: (await PoolStore(link, name).state()).pause for name in paused}

    found, pauses = talk(work())
    if as_json:
        print_json(found)
    elif not found["pools"]:
        complain("No worker has run against this Redis and namespace.")
    else:
        print_status(found["pools"], pauses)
