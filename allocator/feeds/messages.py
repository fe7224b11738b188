"""One Kafka message, in whatever format it has, as events."""

from collections.abc import Sequence
from typing import Any

from allocator.feeds.decoded import MAX_BYTES, Decoded
from allocator.feeds.documents import read_json
from allocator.policy.model import Policy
from allocator.pool.incoming import Refusal, read_cloudevent

Headers = Sequence[tuple[str, bytes | None]]


class Decoder:
    """Decodes under one policy. `decode` never raises."""

    def __init__(self, policy: Policy) -> None:
        self.policy = policy

    def decode(self, value: bytes | None, headers: Headers = ()) -> Decoded:
        try:
            if not value:
                raise Refusal("empty", "the message has a null or empty value")
            if len(value) > MAX_BYTES:
                raise Refusal("too_large", f"{len(value):,} bytes is over the limit of 1 MB")
            return Decoded([read_cloudevent(_structured(read_json(value), headers))])
        except Refusal as refusal:
            return Decoded(refusals=[refusal])


def _structured(document: Any, headers: Headers) -> Any:
    """A CloudEvent in binary mode has its data in the value and the rest in `ce_` headers."""
    envelope = {
        name[3:].lower(): value.decode(errors="replace")
        for name, value in headers
        if value is not None and name.lower().startswith("ce_")
    }
    if not envelope or (isinstance(document, dict) and "specversion" in document):
        return document
    return envelope | {"data": document}
