"""A pool's history as one JSON Lines text. docs/auditing.md gives the format.

Every later release must read what this one writes. Each record is a JSON string in ASCII, so
its bytes outlast whatever re-encodes or re-indents the line around it.
"""

import json
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Literal

from pydantic import AwareDatetime, BaseModel, NonNegativeInt, ValidationError

from allocator.audit.archive import Archive, Progress, Start, unwatched
from allocator.events.times import to_micros, to_text
from allocator.files import BadInput
from allocator.pool.history.records import FORMAT
from allocator.pool.history.replay import BrokenHistory, History

_NAME = "allocator-history"
_READABLE = range(1, FORMAT + 1)
_Kind = Literal["snapshot", "entry", "step"]
_KINDS: tuple[_Kind, ...] = ("snapshot", "entry", "step")
Lines = Callable[[], Iterable[str]]
"""Gives the text from its first line, each time that it is called."""


class _Begin(BaseModel):
    entries: NonNegativeInt
    steps: NonNegativeInt
    round: NonNegativeInt


class _End(BaseModel):
    entries: NonNegativeInt
    steps: NonNegativeInt
    trail: str


class _Header(BaseModel):
    pool: str
    exported_at: AwareDatetime
    begin: _Begin
    end: _End
    digests: dict[int, str]


def write_export(archive: Archive, progress: Progress = unwatched) -> Iterator[str]:
    """Its lines, without their ends. The seed is in none of them."""
    start = archive.starts[0]
    history = archive.open(start)
    yield json.dumps(
        {
            "export": _NAME,
            "format": FORMAT,
            "pool": archive.pool,
            "exported_at": to_text(archive.at),
            "begin": {"entries": start.position, "steps": start.steps, "round": start.round},
            "end": {"entries": history.position, "steps": archive.steps, "trail": history.trail},
            "digests": dict(sorted(archive.digests.items())),
        }
    )
    parts = history.snapshot or (), history.entries, history.steps
    done = 0
    for kind, raws, before in zip(_KINDS, parts, (0, start.position, start.steps), strict=True):
        for number, raw in enumerate(raws, before + 1):
            progress("Exporting", done, archive.length(start))
            done += kind != "snapshot"
            yield json.dumps({kind: number, "record": raw.decode(errors="surrogateescape")})


def read_export(lines: Lines, name: str) -> Archive:
    """Holds one line in memory at a time. `name` is the file's, for messages.

    Raises BadInput if it is not an export. Reading its history raises BadInput for a line that
    is not one of an export, and BrokenHistory for a record that is out of its place.
    """
    header = _header(lines, name)
    begin, end = header.begin, header.end

    def records(kind: _Kind, before: int) -> Iterator[bytes]:
        rows = (row for row in _rows(lines, name) if row[1] == kind)
        for due, (line, _, number, raw) in enumerate(rows, before + 1):
            if number != due:
                raise BrokenHistory(f"line {line} has {kind} {number}, where {kind} {due} belongs")
            yield raw

    def history(start: Start) -> History:
        lines = records("snapshot", 0) if start.steps else None
        entries, steps = records("entry", start.position), records("step", start.steps)
        return History(header.pool, lines, entries, steps, end.entries, end.trail)

    starts = [Start(begin.entries, begin.steps, begin.round)]
    at = to_micros(header.exported_at)
    return Archive(header.pool, at, starts, end.entries, end.steps, header.digests, history)


def objects(lines: Iterable[str], name: str) -> Iterator[tuple[int, dict[str, Any]]]:
    """Each line of JSON Lines that is not blank, with its number. Raises BadInput."""
    for number, line in enumerate(lines, 1):
        if not line.strip():
            continue
        try:
            found = json.loads(line)
        except (ValueError, RecursionError):
            found = None
        if not isinstance(found, dict):
            raise BadInput(f"{name}:{number}: not a whole JSON object on one line")
        yield number, found


def _header(lines: Lines, name: str) -> _Header:
    line, found = next(objects(lines(), name), (1, {}))
    if found.get("export") != _NAME:
        raise BadInput(f"{name}:{line}: not a history that `allocator verify --export` wrote")
    if found.get("format") not in _READABLE:
        raise BadInput(
            f"{name}:{line}: the export has format {found.get('format')!r:.50}, and this release "
            f"reads format {max(_READABLE)} and earlier"
        )
    try:
        return _Header.model_validate(found)
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"]))
        raise BadInput(f"{name}:{line}: {place}: {first['msg']}") from None


def _rows(lines: Lines, name: str) -> Iterator[tuple[int, _Kind, int, bytes]]:
    found = objects(lines(), name)
    next(found, None)
    for line, row in found:
        try:
            (kind,) = (kind for kind in _KINDS if kind in row)
            number, raw = int(row[kind]), row["record"].encode(errors="surrogateescape")
        except (ValueError, TypeError, KeyError, AttributeError, OverflowError):
            cause = "not a numbered snapshot, entry or step with its record"
            raise BadInput(f"{name}:{line}: {cause}") from None
        yield line, kind, number, raw
