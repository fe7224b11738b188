"""Reading users' files, however they were saved."""

import codecs
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Western words have an accent here and there. Other scripts are all such bytes.
_OTHER_SCRIPT = re.compile(rb"[\x80-\xff]{4}")


class BadInput(ValueError):
    """Something the user gave cannot be used. The message names the place and the cause."""


@contextmanager
def accessing(path: Path) -> Iterator[None]:
    """Turns a failure to read or write the file into BadInput."""
    try:
        yield
    except OSError as error:
        raise BadInput(f"{path}: {error.strerror}") from None


def read_bytes(path: Path) -> bytes:
    """The content of a file, or of standard input for `-`."""
    with accessing(path):
        return sys.stdin.buffer.read() if str(path) == "-" else path.read_bytes()


def wide_encoding(raw: bytes) -> str | None:
    """The codec of UTF-16 or UTF-32 text, or None for any other."""
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of its first characters.
    even, odd = raw[0:8:2], raw[1:8:2]
    if odd and all(even) and not any(odd):
        return "utf-16-le"
    if odd and all(odd) and not any(even):
        return "utf-16-be"
    return None


def read_text(path: Path) -> str:
    """A text file in UTF-8, UTF-16, UTF-32 or Windows-1252, without its byte-order mark."""
    return as_text(read_bytes(path), path)


def as_text(raw: bytes, path: Path) -> str:
    """The same, for bytes that have been read already."""
    wide = wide_encoding(raw)
    try:
        text = raw.decode(wide) if wide else _narrow_text(raw.removeprefix(codecs.BOM_UTF8), path)
    except UnicodeDecodeError:
        text = None
    if text is None or "\0" in text:
        raise BadInput(f"{path}: not a text file; save it as UTF-8")
    return text


def _narrow_text(raw: bytes, path: Path) -> str:
    try:
        return raw.decode()
    except UnicodeDecodeError as error:
        lenient = raw.decode(errors="replace")
        broken = lenient.count("\N{REPLACEMENT CHARACTER}")
        accented = len(lenient) - len(lenient.encode("ascii", "ignore")) - broken
        # Any bytes decode as Windows-1252, and a garbled name would match nothing, silently.
        if b"\0" not in raw and (accented >= broken or _OTHER_SCRIPT.search(raw)):
            line = raw.count(b"\n", 0, error.start) + 1
            raise BadInput(
                f"{path}:{line}: neither UTF-8 nor Windows-1252 text; save it as UTF-8"
            ) from None
    return raw.decode("cp1252")
