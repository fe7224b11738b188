"""A user's file, cut into the messages that would go to Kafka."""

import json
from pathlib import Path
from typing import NamedTuple

from allocator.files import read_text


class Message(NamedTuple):
    place: str
    """The file and line."""
    value: bytes


def read_messages(file: Path) -> list[Message]:
    """JSON Lines, one JSON document, or an array of them. Raises BadInput."""
    text = read_text(file)
    try:
        whole = json.loads(text)
    except (ValueError, RecursionError):
        lines = enumerate(text.replace("\r\n", "\n").replace("\r", "\n").split("\n"), 1)
        return [Message(f"{file}:{n}", line.strip().encode()) for n, line in lines if line.strip()]
    if not isinstance(whole, list):
        return [Message(f"{file}:1", text.strip().encode())]
    return [
        Message(f"{file}: item {n}", json.dumps(one).encode()) for n, one in enumerate(whole, 1)
    ]
