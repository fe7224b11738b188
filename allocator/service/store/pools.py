"""One pool's keys in Redis. They share a hash tag, so that one script can change them all."""

import asyncio
import hashlib
import json
import struct
import uuid
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, get_args

from allocator.events.incoming import Event
from allocator.events.outgoing import ConflictFlagged, Moved, Output
from allocator.events.times import ON_RECEIPT
from allocator.policy.fields import SECOND
from allocator.pool.history.records import FORMAT, ORIGIN, Entry
from allocator.pool.history.replay import BrokenHistory, History
from allocator.pool.machine import Pool
from allocator.pool.view import Outcome
from allocator.service.faults import Unavailable
from allocator.service.store import names
from allocator.service.store.batching import Argument
from allocator.service.store.compression import decompress
from allocator.service.store.doings import Applied, doings
from allocator.service.store.link import Call, Link, command, script
from allocator.service.store.state import PoolState, SavedSnapshot, Snapshots, Summary

RECENT = 100
"""How many of each kind of a pool's latest events are kept at hand."""
Recent = Literal["rounds", "flags", "moves", "deliveries"]
_ALSO_KEPT: dict[type, str] = {ConflictFlagged: "conflicts", Moved: "moves"}
_STAMP = struct.Struct("<16sd")
_MARK = "mark:"
_PAGE = 50
_DAY = 86_400 * SECOND


class Refused(Exception):
    """Redis did not take a commit, so the pool in memory is no longer the pool."""


class Lease(NamedTuple):
    owner: str
    fence: int


class OutboxEvent(NamedTuple):
    """An outgoing event in the outbox."""

    sequence: int
    topic: str
    key: bytes
    value: bytes


class ListChange(NamedTuple):
    """What one commit adds to the desk's lists."""

    afresh: bool
    """Whether the blocks replace all that went before."""
    blocks: list[bytes]
    """Each block's name, followed by the block."""
    listed: str
    """The trail that the lists then stand at, and how many rows they have."""


@dataclass
class Commit:
    """All that an owner did to a pool since the trail was `previous`."""

    previous: str
    steps: list[bytes]
    outputs: list[Output]
    summary: Summary
    lists: ListChange
    applied: Sequence[Applied] = ()
    """The events that it applied and that the desk has to know of."""
    received: int | None = None
    """Of the last entry, if any was applied. It tells the entry from one that took its place."""
    shelf: Snapshots | None = None
    added: SavedSnapshot | None = None
    dropped: Sequence[SavedSnapshot] = ()


class PoolStore:
    """Every coroutine raises Unavailable. A method that returns a Call can be batched."""

    def __init__(self, link: Link, pool: str) -> None:
        self._link, self.pool = link, pool
        self._meta = self.key(names.current("meta"))

    def key(self, name: str) -> str:
        return f"{self._link.namespace}:pool:{{{self.pool}}}:{name}"

    def _keys(self, *several: str) -> list[str]:
        return [self.key(name) for name in several]

    def append(self, entry: Entry, partition: str, written: int, mark: int) -> Call:
        """See lua/append.lua."""
        head, rows = entry.parts()
        stamps = b"".join(
            [_STAMP.pack(e.fingerprint(), _dated(e, entry.received)) for e in entry.events]
        )
        supplies = [
            part
            for index, event in enumerate(entry.events)
            if event.kind == "supply.added"
            for part in (str(index), _identity(event))
        ]
        keys = [self._meta, *self._keys("log", "seen", "supplies", *names.earlier("meta"))]
        batch = entry.received, head, b"\n".join(rows), stamps
        return script("append", keys, _MARK + partition, written, mark, *batch, *supplies)

    def lease(self, owner: str, seconds: float, held: bool, ticked: int, notice: str) -> Call:
        """See lua/lease.lua."""
        keys = [self._meta, *self._keys("lease", *names.earlier("meta"))]
        return script("lease", keys, owner, int(seconds * 1_000), int(held), ticked, notice)

    def leased(self) -> Call:
        """Its reply is 1 while a worker of any release has the lease."""
        return command("EXISTS", self.key("lease"))

    def inherited(self, partition: str) -> Call:
        """Its reply is the last entry that an earlier release appended, and that release's mark."""
        return command("HMGET", self._meta, "inherited", f"inherited:{_MARK}{partition}")

    def commit(self, lease: Lease, pool: Pool, commit: Commit) -> Call:
        """See lua/commit.lua. Encodes every output, so it belongs off the event loop."""
        state = {
            "format": FORMAT,
            "position": pool.position,
            "steps": pool.steps,
            "sequence": pool.sequence,
            "trail": pool.trail,
            "summary": commit.summary.model_dump_json(),
        }
        header: dict[str, Any] = {}
        if commit.shelf:
            state["shelf"] = commit.shelf.model_dump_json()
        if commit.shelf and commit.shelf.trimmed:
            base = commit.shelf.saved[0]
            header["keep"] = {
                "entry": str(base.position + 1),
                "step": str(base.steps + 1),
                "sequence": base.sequence,
            }
        header |= {
            "owner": lease.owner,
            "fence": str(lease.fence),
            "origin": ORIGIN,
            "previous": commit.previous,
            "received": "" if commit.received is None else str(commit.received),
            "steps": len(commit.steps),
            "blocks": commit.added.blocks + commit.added.index if commit.added else 0,
            "recent": RECENT,
            "lists": len(commit.lists.blocks),
            "afresh": commit.lists.afresh,
            "listed": commit.lists.listed,
            **doings(commit.applied),
            "state": {name: str(value) for name, value in state.items()},
        }
        arguments: list[Argument] = [json.dumps(header), *commit.lists.blocks]
        for numbered in enumerate(commit.steps, pool.steps - len(commit.steps) + 1):
            arguments += numbered
        for output in commit.outputs:
            also = _ALSO_KEPT.get(type(output.data))
            topic = f"{output.topic} {also}" if also else output.topic
            arguments += output.sequence, topic, output.key, output.encode()
        keys = [self._meta, *self._keys("log", "journal", "outbox", "lists", "actions")]
        keys += self._keys("outcomes", "conflicts", "conflicts:open", "conflicts:resolved")
        keys += self._keys(*get_args(Recent))
        keys += self._keys(commit.added.name if commit.added else "snapshot")
        keys += self._keys(*(saved.name for saved in commit.dropped))
        return script("commit", keys, *arguments)

    async def state(self) -> PoolState:
        meta, owner, outbox = await self._link.run(
            [
                command("HGETALL", self._meta),
                command("GET", self.key("lease")),
                command("XLEN", self.key("outbox")),
            ]
        )
        meta = meta or await self._earlier_meta()
        fields = {name.decode(): value.decode() for name, value in meta.items()}
        marks = {n.removeprefix(_MARK): v for n, v in fields.items() if n.startswith(_MARK)}
        worker = owner and owner.decode().rpartition("/")[0]
        extra = {"marks": marks, "owner": worker, "outbox": outbox}
        return PoolState.model_validate(fields | extra)

    async def _earlier_meta(self) -> Any:
        """Reads `meta` where an earlier release has it, or where an upgrade has just moved it."""
        keys, moved = self._keys(*names.earlier("meta")), command("HGETALL", self._meta)
        types = await self._link.run([command("TYPE", key) for key in keys])
        if b"hash" not in types:
            return await self._link.one(moved)
        try:
            return await self._link.one(command("HGETALL", keys[types.index(b"hash")]))
        except Unavailable:
            if meta := await self._link.one(moved):
                return meta
            raise

    async def recent(self, which: Recent, most: int = RECENT) -> list[dict[str, Any]]:
        """The latest events of a kind, newest first."""
        values = await self._link.one(command("LRANGE", self.key(which), 0, most - 1))
        return [json.loads(value) for value in values]

    async def lists(self, place: int, last: bytes) -> list[Any]:
        """See lua/lists.lua."""
        return list(await self._link.one(script("lists", self._keys("lists"), place, last)))

    async def outcome(self, action: str) -> Outcome | None:
        """Says what came of one of the page's latest events, once the pool has applied it."""
        stored = await self._link.one(command("HGET", self.key("outcomes"), action))
        return stored and Outcome.model_validate_json(stored)

    async def entries(self, after: int, trail: str, count: int) -> list[bytes]:
        """Of the log. Raises Refused unless they follow on from the commit that left `trail`."""
        rows, stored = await self._link.run(
            [
                command("XRANGE", self.key("log"), after + 1, "+", "COUNT", count),
                command("HGET", self._meta, "trail"),
            ]
        )
        if (stored.decode() if stored else ORIGIN) != trail:
            raise Refused("Redis does not have this worker's last commit as its own last")
        if rows and int(rows[0][0][:-2]) != after + 1:
            raise BrokenHistory(f"entry {after + 1} is missing from the log")
        return [fields[b"record"] for _, fields in rows]

    async def entries_back_from(self, number: int) -> list[tuple[int, bytes]]:
        """Returns a page of the log's entries with their numbers, newest first."""
        call = command("XREVRANGE", self.key("log"), number, "-", "COUNT", _PAGE)
        return [(int(name[:-2]), row[b"record"]) for name, row in await self._link.one(call)]

    async def letters(self, until: int, count: int) -> list[OutboxEvent]:
        """The oldest of the outbox, up to a sequence number."""
        rows = await self._range("outbox", 0, until, count)
        return [OutboxEvent(n, f[b"topic"].decode(), f[b"key"], f[b"value"]) for n, f in rows]

    async def sent(self, sequence: int) -> None:
        await self._link.one(command("XTRIM", self.key("outbox"), "MINID", sequence + 1))

    async def forget(self, horizon: int) -> None:
        """From now on, an event no newer than the horizon is refused."""
        keys = [self._meta, self.key("seen")]
        while await self._link.one(script("forget", keys, horizon), True):
            pass

    async def ask_recovery(self, step: bytes) -> None:
        await self._link.one(command("HSET", self._meta, "recovery", step), True)

    async def end_recovery(self) -> None:
        await self._link.one(command("HDEL", self._meta, "recovery"))

    async def save(self, blocks: Sequence[bytes]) -> str:
        """Stores a snapshot's compressed lines, which expire unless a commit names them."""
        name = f"snapshot:{uuid.uuid4().hex}"
        key = self.key(name)
        calls = [command("HSET", key, index, block) for index, block in enumerate(blocks)]
        for start in range(0, len(calls), _PAGE):
            await self._link.run([*calls[start : start + _PAGE], command("EXPIRE", key, 900)])
        return name

    async def history(
        self, state: PoolState, since: SavedSnapshot | None, indexed: bool = False
    ) -> History:
        """From a snapshot, or from the very start, up to `state`.

        It fetches as it is read, through the running loop, so read it in another thread.
        With `indexed`, it has the ranking that was saved beside the snapshot.
        """
        loop, lines, index = asyncio.get_running_loop(), None, list[bytes]()
        if since:
            key, numbers = self.key(since.name), range(since.blocks + since.index * indexed)
            blocks = []
            for start in numbers[::_PAGE]:
                blocks += await self._link.one(
                    command("HMGET", key, *numbers[start : start + _PAGE])
                )
            lines, index = map(decompress, blocks[: since.blocks]), blocks[since.blocks :]

        def records(stream: str, after: int, until: int) -> Iterator[bytes]:
            while after < until:
                page = self._range(stream, after, until, _PAGE)
                rows = asyncio.run_coroutine_threadsafe(page, loop).result()
                yield from (fields[b"record"] for _, fields in rows)
                after = rows[-1][0] if rows else until

        entries = records("log", since.position if since else 0, state.position)
        steps = records("journal", since.steps if since else 0, state.steps)
        return History(
            self.pool, lines, entries, steps, state.position, state.trail, map(decompress, index)
        )

    async def _range(
        self, stream: str, after: int, until: int, count: int
    ) -> list[tuple[int, dict[bytes, bytes]]]:
        call = command("XRANGE", self.key(stream), after + 1, until, "COUNT", count)
        return [(int(name[:-2]), fields) for name, fields in await self._link.one(call)]


def _dated(event: Event, received: int) -> int:
    """Returns the time that retention goes by. It trusts a wrong zone, but not a wrong year."""
    time, data = event.time, event.data
    if "visit" in data and data["visit"].get("step") == "restated":
        # A visit's whole state is as new as its version, however long ago the visit began.
        time = max(time, event.recorded or time)
    elif "personal" in data and "visit" not in data and event.kind == "patient.priority_updated":
        time = ON_RECEIPT  # What is true of a person may have been written down years ago.
    return received if time == ON_RECEIPT else min(time, received + _DAY)


def _identity(event: Event) -> str:
    return hashlib.sha256(json.dumps([event.source, event.id]).encode()).hexdigest()[:32]
