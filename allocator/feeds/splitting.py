"""A user's file, cut into the messages that would go to Kafka."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from allocator.feeds.hl7.framing import is_hl7, narrowed, split_batch
from allocator.files import BadInput, as_text, read_bytes

_NOT_SPACE = re.compile(r"[^\s\ufeff]")


class Message(NamedTuple):
    place: str
    """The file and line."""
    value: bytes


def read_messages(file: Path) -> list[Message]:
    """HL7 v2 messages, JSON Lines, or JSON documents and arrays of them. Raises BadInput."""
    raw = read_bytes(file)
    narrow = narrowed(raw)
    if is_hl7(narrow):
        return list(_hl7(narrow, file))
    text = as_text(raw, file).replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    if text.lstrip().startswith("<"):
        raise BadInput(f"{file}: XML is not read; send FHIR as JSON, and HL7 v2 with its | bars")
    try:
        return list(_documents(text, file))
    except (ValueError, RecursionError) as error:
        lines = [(n, line.strip("\ufeff \t")) for n, line in enumerate(text.split("\n"), 1)]
        lines = [(n, line) for n, line in lines if line]
        # One broken line of JSON Lines costs only itself. One broken document is a bad file.
        spread = lines[0][1] in ("{", "[") or 2 * sum(s[0] == '"' for _, s in lines) > len(lines)
        if spread and isinstance(error, json.JSONDecodeError):
            raise BadInput(f"{file}:{error.lineno}: broken JSON: {error.msg}") from None
        return [Message(f"{file}:{n}", line.encode()) for n, line in lines]


def _hl7(raw: bytes, file: Path) -> Iterator[Message]:
    """The bytes stay as they are, since each message names its own character set."""
    line, counted = 1, 0
    for offset, value in split_batch(raw):
        passed = raw[counted:offset]
        line += passed.count(b"\n") + passed.count(b"\r") - passed.count(b"\r\n")
        counted = offset
        yield Message(f"{file}:{line}", value)


def _documents(text: str, file: Path) -> Iterator[Message]:
    decoder, line, counted, end = json.JSONDecoder(), 1, 0, 0
    while found := _NOT_SPACE.search(text, end):
        start = found.start()
        document, end = decoder.raw_decode(text, start)
        line, counted = line + text.count("\n", counted, start), start
        if isinstance(document, list):
            for number, item in enumerate(document, 1):
                yield Message(f"{file}:{line}: item {number}", json.dumps(item).encode())
        else:
            yield Message(f"{file}:{line}", text[start:end].encode())
