"""Valkey, or another build of Redis."""

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from allocator.service.embedded import binaries
from tests.servers.processes import HOST, Server, until


class Redis(Server):
    def __init__(self, folder, *options, binary=None):
        super().__init__(folder)
        self.url = f"redis://{self.address}/0"
        self.client = redis.Redis(HOST, self.port, protocol=2, retry=Retry(NoBackoff(), 0))
        durable = ["--save", "", "--appendonly", "yes", "--appendfsync", "always"]
        place = ["--bind", HOST, "--port", self.port, "--dir", folder]
        self.command = [binary or binaries()[1], *map(str, [*place, *durable, *options])]

    def start(self):
        super().start()
        until(self._answers, "Redis to load")
        return self

    def _answers(self):
        try:
            return self.client.ping()
        except redis.AuthenticationError:
            return True
        except redis.RedisError:
            return False
