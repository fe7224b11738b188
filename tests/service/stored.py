"""One pool of a deployment, looked at in Redis."""

import asyncio
import json
from contextlib import aclosing

from allocator.service.store.compression import decompress
from allocator.service.store.link import Link
from allocator.service.store.names import current
from allocator.service.store.pools import PoolStore
from tests.servers.processes import until

META = current("meta")
POLICY = """
version: 1
pools:
  icu:
    resource: reusable
    units: 2
    round_every: 100ms
    attributes:
      sofa: {type: integer, min: 0, max: 24}
      worker: {type: boolean, default: false}
    priority: [{lowest: sofa}, lottery]
    categories:
      - {name: open, share: 50%}
      - {name: workers, share: 50%, preferential: true, eligible: {worker: true}}
"""


class Stored:
    def __init__(self, service, redis, pool="icu"):
        self.service, self.client, self.pool = service, redis.client, pool

    def key(self, name):
        return f"{self.service.variables['namespace']}:pool:{{{self.pool}}}:{name}"

    def state(self):
        async def read():
            async with aclosing(Link(self.service.settings)) as link:
                return await PoolStore(link, self.pool).state()

        return asyncio.run(read())

    def reaches(self, **counts):
        """Waits until the summary has these counts, with nothing left to check or publish."""

        def there():
            state = self.state()
            found = state.summary.model_dump() if state.summary else {}
            return (counts | {"checks_pending": 0}).items() <= found.items() and not state.outbox

        until(there, f"the pool to have {counts}")

    def contents(self):
        """Every value under the pool's keys, as text, with snapshots inflated."""
        readers = {
            b"hash": self.client.hvals,
            b"list": lambda key: self.client.lrange(key, 0, -1),
            b"zset": lambda key: self.client.zrange(key, 0, -1),
            b"stream": lambda key: [v for _, row in self.client.xrange(key) for v in row.values()],
        }
        found = {}
        for key in self.client.scan_iter(self.key("*"), 10_000):
            values = readers.get(self.client.type(key), lambda key: [])(key)
            unpacked = decompress if b":snapshot:" in key else bytes
            found[key] = b"\n".join(map(unpacked, values)).decode(errors="replace")
        return found

    def verify(self, *flags):
        result = self.service.command("verify", self.pool, "--json", *flags)
        assert result.returncode == 0, result.stdout + result.stderr
        return json.loads(result.stdout)
