"""Files that gzip, bzip2 or xz has compressed, in one stream or in several."""

import bz2
import gzip
import io
import lzma
import re
from collections.abc import Callable
from typing import IO, Any

_BZIP2 = re.compile(rb"BZh[1-9](1AY&SY|\x17rE8P\x90)")  # a first block, or the end of an empty stream
_READ_BYTES = 1 << 16


def unpacked(stored: io.BufferedReader) -> io.BufferedIOBase:
    """The file's contents; the file itself if it is not compressed. A read is short only at the end."""
    start = stored.peek(10)
    if start.startswith(b"\x1f\x8b"):
        return gzip.GzipFile(fileobj=stored)
    if _BZIP2.match(start):
        return io.BufferedReader(_Streams(stored, bz2.BZ2Decompressor))
    if start.startswith(b"\xfd7zXZ"):
        return io.BufferedReader(_Streams(stored, lzma.LZMADecompressor))
    return stored


class _Streams(io.RawIOBase):
    """Python's own readers stop in silence at padding between streams, and at a later stream that is damaged."""

    def __init__(self, stored: IO[bytes], start: Callable[[], bz2.BZ2Decompressor | lzma.LZMADecompressor]) -> None:
        self._stored = stored
        self._start = start
        self._stream = start()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = b""
        while not data:
            packed = b""
            if self._stream.eof:
                packed = self._after_padding(self._stream.unused_data)
                if not packed:
                    return 0
                self._stream = self._start()
            elif self._stream.needs_input:
                packed = self._stored.read(_READ_BYTES)
                if not packed:
                    raise EOFError("it ends within a compressed stream")
            data = self._stream.decompress(packed, len(buffer))
        buffer[: len(data)] = data
        return len(data)

    def _after_padding(self, data: bytes) -> bytes:
        while not data.lstrip(b"\0"):
            data = self._stored.read(_READ_BYTES)
            if not data:
                break
        return data.lstrip(b"\0")
