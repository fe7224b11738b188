"""A connection to Redis, whether it is one server, a primary behind Sentinel, or a cluster."""

import asyncio
import logging
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial
from importlib.resources import files
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from redis.asyncio import ConnectionPool, Redis
from redis.asyncio.connection import SSLConnection, parse_url
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.crc import key_slot
from redis.exceptions import ConnectionError as RedisConnectionError
from redis.exceptions import RedisError, ResponseError

from allocator.files import BadInput
from allocator.service.faults import Unavailable, cause_of
from allocator.service.settings import Settings, split_address
from allocator.service.store.batching import Argument, Batcher, Command, Wait
from allocator.service.store.sentinels import Sentinels

log = logging.getLogger(__name__)

_TIMEOUT = 5
_WAIT_MS = 3_000


class Call(NamedTuple):
    key: str
    """Says which node of a cluster it goes to."""
    command: Command


def command(name: str, key: str, *arguments: Argument) -> Call:
    return Call(key, (name, key, *arguments))


def script(name: str, keys: Sequence[str], *arguments: Argument) -> Call:
    """A script from lua/. Each is safe to run twice."""
    return Call(keys[0], ("EVAL", _source(name), len(keys), *keys, *arguments))


@cache
def _source(name: str) -> bytes:
    """Reads a script, with the named file in place of each line `--include NAME`."""
    text = files(__package__).joinpath(f"lua/{name}.lua").read_bytes()
    return re.sub(rb"(?m)^--include (\w+)$", lambda line: _source(line[1].decode()), text)


@dataclass(frozen=True)
class _Node:
    slots: tuple[range, ...]
    quick: Batcher
    durable: Batcher


class Link:
    """Never retries: after a fault it finds the servers afresh, and the caller decides."""

    def __init__(self, settings: Settings) -> None:
        """Raises BadInput."""
        self.namespace, self._replicas = settings.namespace, settings.redis_replicas
        try:
            self._options, sentinels, service = _read_url(settings)
        except ValueError:
            raise BadInput(
                "ALLOCATOR_REDIS_URL: should be like redis://host:6379/0, rediss://host:6379/0 "
                "or redis+sentinel://host:26379,other:26379/name/0"
            ) from None
        places = sentinels or [(self._options["host"], self._options["port"])]
        self.address = ",".join(f"{host}:{port}" for host, port in places)
        options = _sentinel_options(self._options)
        self._sentinels = Sentinels(sentinels, service, **options) if sentinels else None
        self._clients: dict[tuple[str, int], Redis] = {}
        self._nodes: list[_Node] = []
        self._finding = asyncio.Lock()
        self._warned = self._closed = False

    async def one(self, call: Call, durable: bool = False) -> Any:
        return (await self.run([call], durable))[0]

    async def run(self, calls: Sequence[Call], durable: bool = False) -> list[Any]:
        """The replies. With `durable`, only once the writes would outlast a crash.

        Raises Unavailable, after which any of the calls may or may not have run.
        """
        try:
            nodes = self._nodes or await self._find()
            routes: dict[int, list[int]] = {}
            for index, call in enumerate(calls):
                routes.setdefault(_node_of(nodes, call.key), []).append(index)
            replies: dict[int, Any] = {}
            for node, indices in routes.items():
                batcher = nodes[node].durable if durable else nodes[node].quick
                sent = await batcher.send([calls[index].command for index in indices])
                replies.update(zip(indices, sent, strict=True))
            return [replies[index] for index in range(len(calls))]
        except (RedisError, OSError) as error:
            self._nodes = []
            raise Unavailable(f"Redis at {self.address}: {cause_of(error)}") from None

    async def aclose(self) -> None:
        self._closed, self._nodes = True, []
        for client in self._clients.values():
            await client.aclose()
        if self._sentinels:
            await self._sentinels.aclose()

    async def _find(self) -> list[_Node]:
        async with self._finding:
            if self._closed:
                raise RedisError("the connection is closed")
            if not self._nodes:
                # An idle connection may have died, or lead to a server that is now a replica.
                await asyncio.gather(
                    *(c.connection_pool.disconnect(False) for c in self._clients.values()),
                    return_exceptions=True,
                )
                layout = await self._layout()
                self._nodes = [await self._inspect(*node) for node in layout.items()]
            return self._nodes

    async def _layout(self) -> dict[tuple[str, int], list[range]]:
        """The slots of each primary. A lone server has no need of any."""
        if self._sentinels:
            return {await self._sentinels.primary(): []}
        first = self._options["host"], self._options["port"]
        faults = []
        # Any node of a cluster can tell, so losing the one in the URL does not stop a worker.
        for address in dict.fromkeys([first, *self._clients]):
            client = self._client(address)
            try:
                if not (await client.info("cluster")).get("cluster_enabled"):
                    return {address: []}
                layout: dict[tuple[str, int], list[range]] = {}
                for low, high, primary, *_ in await client.execute_command("CLUSTER", "SLOTS"):
                    place = _host_of(primary) or address[0], primary[1]
                    layout.setdefault(place, []).append(range(low, high + 1))
                if layout:
                    return layout
                raise RedisError("the cluster has no slots yet")
            except RedisError as error:
                faults.append(error)
        raise faults[0]

    def _client(self, address: tuple[str, int]) -> Any:
        if address not in self._clients:
            options: dict[str, Any] = self._options | {"host": address[0], "port": address[1]}
            options.pop("sentinel_password", None)
            self._clients[address] = Redis.from_pool(ConnectionPool(**options))
        return self._clients[address]

    async def _inspect(self, address: tuple[str, int], slots: list[range]) -> _Node:
        client = self._client(address)
        info = await client.info()
        # Managed services leave out some of these fields.
        if re.match(r"[0-6]\.", str(info.get("redis_version"))):
            raise RedisError(f"version {info['redis_version']} is older than 7.0")
        # A volatile policy could evict a lease, which is safe, but never the state.
        if info.get("maxmemory", True) and info.get("maxmemory_policy", "").startswith("allkeys"):
            raise RedisError(
                f"maxmemory-policy is {info['maxmemory_policy']}, which may evict patients; "
                "set it to noeviction"
            )
        waits = [Wait(("WAIT", self._replicas, _WAIT_MS), self._replicas)] if self._replicas else []
        persists = bool(info.get("aof_enabled"))
        if persists:
            try:
                await client.execute_command("WAITAOF", 0, 0, 1)
                waits.append(Wait(("WAITAOF", 1, 0, _WAIT_MS), 1))
            except ResponseError:
                # Redis before 7.2 lacks that command, and a restricted user may lack this one.
                with suppress(ResponseError):
                    config = await client.config_get("appendfsync")
                    persists = config.get("appendfsync", "always") == "always"
        if not persists and not self._warned:
            self._warned = True
            log.warning("Redis does not persist every write; set appendonly and appendfsync always")
        confirm = partial(self._sentinels.confirm, address) if self._sentinels else None
        return _Node(tuple(slots), Batcher(client), Batcher(client, waits, confirm))


def _host_of(node: list[Any]) -> str:
    """From CLUSTER SLOTS. Empty if the node is to be reached at the host that was asked."""
    endpoint = node[0]
    if endpoint == b"?":
        # It should be known by a hostname, and has none.
        more = node[3] if len(node) > 3 else []
        endpoint = dict(zip(more[::2], more[1::2], strict=True)).get(b"ip")
    return str((endpoint or b"").decode())


def _node_of(nodes: Sequence[_Node], key: str) -> int:
    if len(nodes) == 1:
        return 0
    slot = key_slot(key.encode())
    return next((n for n, node in enumerate(nodes) if any(slot in s for s in node.slots)), 0)


def _sentinel_options(options: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if name.startswith("ssl_")} | {
        "ssl": options.get("connection_class") is SSLConnection,
        "password": options.get("sentinel_password"),
        "protocol": 2,
        "decode_responses": True,
        "socket_timeout": 1,
        "socket_connect_timeout": 1,
        # Once, in case the connection is from before the Sentinel restarted.
        "retry": Retry(NoBackoff(), 1, (RedisConnectionError,)),
    }


def _read_url(settings: Settings) -> tuple[dict[str, Any], list[tuple[str, int]], str]:
    """The options of a connection, the Sentinels if any, and the name that they know it by."""
    url, sentinels, service = urlsplit(settings.redis_url.get_secret_value()), [], ""
    if url.scheme.endswith("+sentinel"):
        login, at, places = url.netloc.rpartition("@")
        sentinels = [split_address(place) for place in places.split(",")]
        service, _, database = url.path.strip("/").partition("/")
        scheme = url.scheme.removesuffix("+sentinel")
        url = url._replace(scheme=scheme, netloc=f"{login}{at}sentinel", path=f"/{database}")
    if url.scheme not in ("redis", "rediss") or not url.hostname or (sentinels and not service):
        raise ValueError
    options: dict[str, Any] = {
        "port": 6379,
        "protocol": 2,
        "socket_timeout": _TIMEOUT,
        "socket_connect_timeout": _TIMEOUT,
        "retry": Retry(NoBackoff(), 0),
        **parse_url(url.geturl()),
    }
    if settings.redis_password:
        options["password"] = settings.redis_password.get_secret_value()
    return options, sentinels, service
