"""Servers that fail, and waiting them out."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from typing import TypeVar

from aiokafka.errors import KafkaError
from redis.exceptions import RedisError

T = TypeVar("T")
log = logging.getLogger(__name__)


class Unavailable(Exception):
    """A server cannot be used. The message says which and why, and holds no secret."""


SERVER_FAULTS = (Unavailable, RedisError, KafkaError, OSError)


def cause_of(error: BaseException) -> str:
    """A server's fault in a few words, without the command, which may hold a patient's data."""
    text = str(error).rpartition("caused error: ")[2]
    return text[:300] or type(error).__name__


async def persist(doing: str, attempt: Callable[[], Awaitable[T]]) -> T:
    """Tries until no server fails. `attempt` must be safe to run again."""
    failures = 0
    while True:
        _heed_cancellation()
        try:
            result = await attempt()
            # The caller may go on to wait for ever, so a swallowed cancellation counts here too.
            _heed_cancellation()
            return result
        except SERVER_FAULTS as error:
            if not failures % 30:
                log.warning("cannot %s; trying again", doing, extra={"cause": cause_of(error)})
            failures += 1
            await asyncio.sleep(min(0.05 * failures, 1.0))


async def pause(wake: asyncio.Event, seconds: float) -> None:
    """Waits for that long, or until woken."""
    _heed_cancellation()
    timer = asyncio.get_running_loop().call_later(seconds, wake.set)
    try:
        await wake.wait()
    finally:
        timer.cancel()
    wake.clear()


def _heed_cancellation() -> None:
    # Python 3.11's `wait_for`, which both clients use, can swallow one (CPython issue 86296).
    task = asyncio.current_task()
    if task and task.cancelling():
        raise asyncio.CancelledError
