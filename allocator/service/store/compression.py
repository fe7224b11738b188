"""The blocks of a snapshot, as Redis has them."""

import zlib

import cramjam

from allocator.pool.history.replay import BrokenHistory

_ZSTANDARD = b"\x28\xb5\x2f\xfd"


def compress(line: bytes) -> bytes:
    """Uses Zstandard, since zlib holds a large pool up for seconds."""
    return bytes(cramjam.zstd.compress(line, level=1))


def decompress(block: bytes | None) -> bytes:
    """Reads Zstandard, and also the zlib of format 1. Raises BrokenHistory."""
    try:
        if block and block.startswith(_ZSTANDARD):
            return bytes(cramjam.zstd.decompress(block))
        return zlib.decompress(block or b"")
    except (zlib.error, cramjam.DecompressionError):
        raise BrokenHistory("a snapshot is missing or unreadable") from None
