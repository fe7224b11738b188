"""A worker with one part broken: `python -m tests.faults.sabotage PART run --policy P`."""

import asyncio
import dataclasses
import os
import signal
import sys

from aiokafka.errors import GroupAuthorizationFailedError

from allocator.cli import main
from allocator.events.incoming import Event
from allocator.reserve import RULES
from allocator.service import backlog
from allocator.service.broker import consumer
from allocator.service.intake import ingest
from allocator.service.rounds import outbox, owner
from allocator.service.store import link

_OVERWRITE = """
local function overwrite(stream, ...)
  if type(redis.pcall('XADD', stream, ...)) == 'table' then
    redis.call('DEL', stream)
    redis.call('XADD', stream, ...)
  end
end
"""


def sabotaged(part):
    return [sys.executable, "-m", __name__, part]


def rewrite(script, *replacements):
    original = link._source
    source = original(script).decode()
    for old, new in replacements:
        assert old in source, old
        source = source.replace(old, new)
    link._source = lambda name: source.encode() if name == script else original(name)


def fencing():
    """An owner is never told that its pool has passed on, and its commits are always taken."""
    rewrite(
        "commit",
        ("stored[1] ~= c.owner or stored[2] ~= c.fence", "false"),
        ("trail ~= c.previous", "false"),
        ("redis.call('XADD',", "overwrite("),
        ("local c =", _OVERWRITE + "local c ="),
    )
    # After a long freeze a worker would give its pools up for not having heard from Kafka.
    backlog.Backlog.working = True

    async def entries(self, after, trail, count):
        return [fields[b"record"] for _, fields in await self._range("log", after, "+", count)]

    outbox.PoolStore.entries = entries
    rewrite(
        "lease",
        ("held == '1' or ", "held ~= '1' and "),
        ("redis.call('HINCRBY', meta, 'fence', 1)", "redis.call('HSET', meta, 'fence', 1)"),
    )


def repeat_filter():
    rewrite(
        "append", ("if known then", "if false then"), ("fingerprint) == 1", "fingerprint) >= 0")
    )


def publishing():
    """The worker dies after its first commit, before any of it reaches Kafka."""

    async def die(self):
        os.kill(os.getpid(), signal.SIGKILL)

    outbox.Outbox._send = die


def trimming():
    """The worker dies after publishing, before it has noted that it did."""

    async def die(self, sequence):
        os.kill(os.getpid(), signal.SIGKILL)

    outbox.PoolStore.sent = die


def fetching():
    """The consumer stays in its group and delivers nothing."""

    async def nothing(self, timeout):
        await asyncio.sleep(timeout)
        return None, None

    consumer._Consumer._wait_next_records = nothing


def consuming():
    """The consumer meets an error that Faust does not retry."""

    async def refuse(self, timeout):
        raise GroupAuthorizationFailedError

    consumer._Consumer._wait_next_records = refuse


def seeking():
    """The seek that ends a rebalance outlasts a request's timeout, as when Kafka dies just then."""
    right = consumer._Consumer.seek_to_committed

    async def late(self):
        await asyncio.sleep(self.app.conf.broker_request_timeout + 1)
        return await right(self)

    consumer._Consumer.seek_to_committed = late


def storing():
    """One patient's events cannot be admitted, and another's cannot be encoded."""

    def failing(function, patient):
        return lambda event, *more: 1 / 0 if event.patient == patient else function(event, *more)

    ingest.admit = failing(ingest.admit, "unadmitted")
    Event.fingerprint = failing(Event.fingerprint, "unencoded")


def checking():
    """No improvement check is ever begun."""

    async def never(self, stored):
        pass

    owner.Owner._check = never


def rule():
    """The rule passes over the best patient."""
    right = RULES["scu"]
    RULES["scu"] = dataclasses.replace(
        right, function=lambda system: [served[1:] for served in right.function(system)]
    )


def speed():
    """A round of the category `endless` keeps the processor busy for ever."""
    right = RULES["scu"]

    def solve(system):
        if system.categories[0].name == "endless":
            print("spinning", flush=True)
            while True:
                pass
        return right.function(system)

    RULES["scu"] = dataclasses.replace(right, function=solve)


if __name__ == "__main__":
    globals()[sys.argv.pop(1)]()
    main()
