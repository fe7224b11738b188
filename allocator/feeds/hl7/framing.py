"""Finds the HL7 messages in a file or a Kafka value, without their framing and batch segments."""

import codecs
import re
from collections.abc import Iterator

from allocator.files import wide_encoding

_MARK = codecs.BOM_UTF8
_PADDING = b" \t\r\n\0\x1a"
_LEAD = rb"(?:\xef\xbb\xbf|[ \t])*+"
_HEADER = rb"(?:MSH|FHS|BHS)([^\w\s])[^\w\s]{2,8}?\1"
_OPENING = re.compile(
    rb"(?:\xef\xbb\xbf|[ \t\r\n])*+(?:\x0b|(?:MSH|FHS|BHS)[^\w\s]|[A-Z][A-Z0-9]{2}\|)"
)
_JSON = re.compile(rb"(?:\xef\xbb\xbf|\s)*+[{\[]")
_LATER_HEADER = re.compile(rb"[\r\n\x0b]" + _HEADER)
_BOUNDARY = re.compile(
    rb"[\x0b\x1c]|[\r\n]" + _LEAD + rb"(?=(?:MSH|FHS|BHS|BTS|FTS)(?:[^\w\s]|[\r\n]|\Z))"
)
_SURE_START = re.compile(_HEADER + rb"|[BF]TS(?:\W\d*(?:\W[^|\r\n]*){0,2})?(?:[\r\n\x1c]|\Z)")
_ENVELOPE = re.compile(rb"(?:FHS|BHS|BTS|FTS)(?![\w ])[^\r\n]*")


def narrowed(raw: bytes) -> bytes:
    """UTF-16 or UTF-32 as marked UTF-8, in which the delimiters are single bytes."""
    wide = wide_encoding(raw)
    return _MARK + raw.decode(wide, errors="replace").lstrip("\ufeff").encode() if wide else raw


def is_hl7(raw: bytes) -> bool:
    return bool(_OPENING.match(raw) or (not _JSON.match(raw) and _LATER_HEADER.search(raw)))


def split_batch(raw: bytes) -> Iterator[tuple[int, bytes]]:
    """Each message with its offset. What stands outside any message is given as one, to be refused.

    A byte-order mark outranks MSH-18, so it stays on each message that it makes a difference to.
    """
    marked = raw.startswith(_MARK)
    for start, end in _spans(raw):
        piece = raw[start:end].rstrip(_PADDING)
        body = piece.lstrip(_PADDING).removeprefix(_MARK).lstrip(_PADDING)
        if envelope := _ENVELOPE.match(body):
            body = body[envelope.end() :].lstrip(_PADDING)
        if body:
            keep = (marked or _MARK in raw[max(start - 3, 0) : start + 3]) and not body.isascii()
            yield start + len(piece) - len(body), _MARK + body if keep else body


def _spans(raw: bytes) -> Iterator[tuple[int, int]]:
    start = 0
    for found in _BOUNDARY.finditer(raw):
        at = found.start()
        # Where segments end in CR, a lone LF may be part of a text that goes on with "MSH".
        lone = raw[at] == 0x0A and raw[at - 1 : at] not in (b"\r", b"\n")
        if lone and not _SURE_START.match(raw, found.end()) and raw.find(b"\r", start, at) >= 0:
            continue
        yield start, at
        start = found.end()
    yield start, len(raw)
