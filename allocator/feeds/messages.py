"""One Kafka message, in whatever format it has, as events."""

from allocator.events.incoming import Refusal, read_cloudevent
from allocator.feeds.decoded import MAX_BYTES, Decoded
from allocator.feeds.documents import read_json
from allocator.feeds.envelopes import Headers, binary_format, payload, structured, unframed
from allocator.feeds.fhir.events import decode_fhir
from allocator.feeds.hl7.events import decode_hl7
from allocator.feeds.hl7.framing import is_hl7, narrowed
from allocator.feeds.mapping import Mapping
from allocator.policy.model import Policy

_BRACE = ord("{")


class Decoder:
    """Decodes under one policy. `decode` never raises, and depends on nothing but the message."""

    def __init__(self, policy: Policy) -> None:
        self.policy = policy
        self._mappings = [
            Mapping(name, pool.feed, pool.attributes, pool.locating)
            for name, pool in policy.pools.items()
            if pool.feed is not None
        ]

    def decode(self, value: bytes | None, headers: Headers = ()) -> Decoded:
        try:
            return self._decode(value, headers)
        except Refusal as refusal:
            return Decoded(refusals=[refusal])
        except Exception as error:
            # A message that stopped one worker would stop each one that took over its partition.
            cause = f"the decoder failed with {type(error).__name__}; please report this"
            return Decoded(refusals=[Refusal("decoder_fault", cause)])

    def _decode(self, value: bytes | None, headers: Headers) -> Decoded:
        if not value:
            raise Refusal("empty", "the message has a null or empty value")
        if len(value) > MAX_BYTES:
            raise Refusal("too_large", f"{len(value):,} bytes is over the limit of 1 MB")
        if value[0] != _BRACE:
            value = unframed(value)
            if is_hl7(narrow := narrowed(value)):
                return decode_hl7(narrow, self._mappings)
        try:
            document = read_json(value)
        except Refusal as refusal:
            raise binary_format(value, headers) or refusal from None
        if type(document) is not dict or "specversion" not in document or not document.get("data"):
            document = payload(document)
            if type(document) is bytes:
                return self._decode(document, headers)
            if _is_fhir(document):
                return decode_fhir(document, self._mappings)
            document = structured(document, headers)
        event = read_cloudevent(document)
        return Decoded([event], [], [], event.source)


def _is_fhir(document: object) -> bool:
    return type(document) is dict and "resourceType" in document and "specversion" not in document
