import asyncio
from contextlib import suppress

from allocator.service.rounds.outbox import Outbox


def test_an_outbox_stops_even_if_a_client_swallows_its_cancellation():
    """Otherwise the pool's owner never ends, and no worker takes the pool again."""

    class Store:
        async def letters(self, until, most):
            task.cancel()
            with suppress(asyncio.CancelledError):
                await asyncio.sleep(0)
            return []

    async def stops():
        nonlocal task
        outbox = Outbox(None, Store(), None, asyncio.Event())
        outbox.open(1, 1)
        task = asyncio.create_task(outbox.run())
        await asyncio.wait([task], timeout=10)
        return task.cancelled()

    task = None
    assert asyncio.run(stops())
