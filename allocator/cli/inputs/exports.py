"""The files of an audit: an exported history, and a saved copy of the rounds topic."""

import json
import os
import shutil
import tempfile
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from allocator.audit.archive import Archive, Progress, unwatched
from allocator.audit.export import objects, read_export, write_export
from allocator.files import BadInput, accessing, wide_encoding
from allocator.pool.history.replay import BrokenHistory


def open_export(path: Path) -> Archive:
    """Raises BadInput."""
    if path.exists() and not path.is_file():
        raise BadInput(f"{path}: an export is read more than once, so it must be a regular file")
    return read_export(lambda: _lines(path), str(path))


def save_export(archive: Archive, path: Path, progress: Progress) -> None:
    """The file appears whole or not at all, and only its owner can read it.

    Raises BadInput, and BrokenHistory if the store lacks records.
    """
    with saving_export(archive, path, progress) as draft:
        draft.chmod(0o600)


@contextmanager
def saving_export(archive: Archive, path: Path, progress: Progress = unwatched) -> Iterator[Path]:
    """The same, but the file changes only once the block has ended well, and keeps its mode."""
    if path.exists() and not path.is_file():
        raise BadInput(f"{path}: not a regular file")
    real = Path(os.path.realpath(path))
    with (
        accessing(path),
        tempfile.TemporaryDirectory(dir=real.parent, prefix=".allocator-") as folder,
    ):
        draft, written = Path(folder, path.name), 0
        draft.touch(0o600)
        with draft.open("w", encoding="ascii", newline="\n") as file:
            for line in write_export(archive, progress):
                print(line, file=file)
                written += line.startswith(('{"entry"', '{"step"'))
            file.flush()
            os.fsync(file.fileno())
        if lacking := archive.length(archive.starts[0]) - written:
            raise BrokenHistory(f"{lacking:,} of its entries and steps are missing")
        if real.exists():
            shutil.copymode(real, draft)
        yield draft
        os.replace(draft, real)


def saved_digests(path: Path, pool: str) -> dict[int, set[str]]:
    """From what `allocator tail rounds` printed. Raises BadInput."""
    events = []
    for line, event in objects(_lines(path), str(path)):
        if _digest(event) is None:
            raise BadInput(f"{path}:{line}: not a round.completed event")
        events.append(event)
    return digests_of(events, pool)


def digests_of(events: Iterable[Any], pool: str) -> dict[int, set[str]]:
    """Of one pool's rounds. An event is parsed JSON or its bytes, and others are passed over."""
    found = defaultdict(set)
    for name, number, digest in filter(None, map(_digest, events)):
        if name == pool:
            found[number].add(digest)
    return dict(found)


def _digest(event: Any) -> tuple[str, int, str] | None:
    try:
        data = (json.loads(event) if isinstance(event, bytes) else event)["data"]
        return data["pool"], int(data["round"]), str(data["digest"])
    except (ValueError, TypeError, KeyError, OverflowError):
        return None


def _lines(path: Path) -> Iterator[str]:
    try:
        with accessing(path), path.open("rb") as file:
            encoding = wide_encoding(file.read(8)) or "utf-8-sig"
        with accessing(path), path.open(encoding=encoding) as text:
            yield from text
    except UnicodeError:
        raise BadInput(f"{path}: not UTF-8 text; if it is compressed, unpack it first") from None
