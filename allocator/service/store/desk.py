"""What the desk keeps in Redis, so that any worker can serve the next request."""

import hashlib
from typing import Literal

from allocator.policy.fields import SECOND
from allocator.service.store.batching import Argument
from allocator.service.store.link import Call, Link, command, script

SOURCE = "urn:allocator:desk"
"""Of the events that the page sends."""
Kind = Literal["session", "link", "action", "look", "delivery"]


class DeskStore:
    """Every method raises Unavailable."""

    def __init__(self, link: Link) -> None:
        self._link, self._prefix = link, f"{link.namespace}:{{service}}"
        self._log = f"{self._prefix}:access"

    def _key(self, kind: str, name: str) -> str:
        """Hashed, so that a copy of Redis signs nobody in."""
        return f"{self._prefix}:{kind}:{digest(name)}"

    async def keep(self, kind: Kind, name: str, value: str, seconds: float) -> bytes:
        """Returns the value that was kept first under that name."""
        call = _urgent("SET", self._key(kind, name), value, "NX", "GET", "PX", _ms(seconds))
        return await self._link.one(call, durable=True) or value.encode()

    async def prolong(self, kind: Kind, name: str, seconds: float) -> None:
        """Keeps a value for so long from now, if it is still there."""
        await self._link.one(_urgent("PEXPIRE", self._key(kind, name), _ms(seconds)))

    async def get(self, kind: Kind, name: str) -> bytes | None:
        found: bytes | None = await self._link.one(command("GET", self._key(kind, name)))
        return found

    async def drop(self, kind: Kind, name: str) -> None:
        await self._link.one(command("DEL", self._key(kind, name)), durable=True)

    async def attempt(self, client: str, guess: str, most: int, seconds: int) -> int:
        """See lua/attempt.lua."""
        key = self._key("attempts", client)
        return int(await self._link.one(script("attempt", [key], guess, most, seconds)))

    async def record(self, value: bytes) -> None:
        """Adds to the access log's buffer."""
        await self._link.one(_urgent("XADD", self._log, "*", "value", value), True)

    async def forget(self, horizon: int) -> int:
        """Erases the buffer's older records, and returns how many."""
        least = max(0, horizon * 1_000 // SECOND)
        return int(await self._link.one(command("XTRIM", self._log, "MINID", least)))

    async def unsent(self, count: int) -> list[tuple[bytes, bytes]]:
        """The id and value of the oldest records, unless another worker is sending them."""
        turn = _urgent("SET", f"{self._log}:sending", 1, "NX", "EX", 20)
        if not await self._link.one(command("XLEN", self._log)) or not await self._link.one(turn):
            return []
        rows = await self._link.one(command("XRANGE", self._log, "-", "+", "COUNT", count))
        return [(name, fields[b"value"]) for name, fields in rows]

    async def sent(self, ids: list[bytes]) -> None:
        """Erases those records, and ends this worker's turn."""
        erase = [command("XDEL", self._log, *ids)] if ids else []
        await self._link.run([*erase, command("DEL", f"{self._log}:sending")])


def digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="surrogatepass")).hexdigest()


def _ms(seconds: float) -> int:
    return max(1, round(seconds * 1_000))


def _urgent(name: str, key: str, *arguments: Argument) -> Call:
    return script("urgent", [key], name, *arguments)
