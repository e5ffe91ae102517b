"""A text file, however it is compressed and encoded, as blocks of whole lines in UTF-8 that end in a line feed."""

import bz2
import codecs
import gzip
import lzma
import re
from collections.abc import Iterator
from typing import Any

from discrim_core import limits
from discrim_core.errors import InputError
from discrim_core.io.readers.files import open_file, reading

_PACKED: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh91AY": bz2.open, b"\xfd7zXZ": lzma.open}
# Bytes that Windows-1252 lacks, or a whole word beyond ASCII, as in Cyrillic or Chinese.
NOT_WESTERN = re.compile(rb"[\x81\x8d\x8f\x90\x9d]|[\x80-\x9f\xa1-\xff]{4}|(?:[\x81-\x83][\x40-\xfc]){2}")
_MARKED = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


def check_encoding(name: str, encoding: str) -> str:
    try:
        "a".encode(encoding)
    except (LookupError, ValueError):
        raise InputError(f"{name}: {encoding!r} is no known encoding. Try utf-8, utf-16 or cp1252.") from None
    return codecs.lookup(encoding).name


class TextBlocks:
    def __init__(self, path: str, encoding: str | None, size: int) -> None:
        self.path, self.size = path, size
        self.encoding = encoding and check_encoding(path, encoding)
        self.notes: list[str] = []
        self.ended = False  # the block last given was the file's last
        self.ends_mid_line = False
        self.consumed = 0  # bytes of the file as it is stored
        self._line = 1
        self._is_utf8 = False

    def __iter__(self) -> Iterator[tuple[int, int, bytes]]:
        """Each block, after the number of its first line and the count of its lines."""
        rest = b""
        for data in self._transcoded():
            data = rest + data
            if self.ended:
                data = data.rstrip(b"\x1a")  # DOS's mark for the end of a file
                cut, self.ends_mid_line = len(data), data[-1:] not in b"\r\n"
            else:
                cut = data.rfind(b"\n") + 1 or data.rfind(b"\r", 0, -1) + 1
            block, rest = data[:cut], data[cut:]
            if len(rest) > limits.LINE_BYTES:
                raise InputError(
                    f"{self.path}, line {self._line}: a line may have {limits.LINE_BYTES >> 20} MiB at most."
                )
            if b"\r" in block:
                block = block.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            if block:
                block = self._checked(block if block.endswith(b"\n") else block + b"\n")
                count = block.count(b"\n")
                yield self._line, count, block.removeprefix(codecs.BOM_UTF8)
                self._line += count

    def _unpacked(self) -> Iterator[bytes]:
        with reading(self.path), open_file(self.path) as stored:
            start = stored.read(8)
            stored.seek(0)
            file = next((unpack(stored) for mark, unpack in _PACKED.items() if start.startswith(mark)), stored)
            while not self.ended:
                data = file.read(self.size)
                self.ended, self.consumed = len(data) < self.size, stored.tell()
                yield data

    def _transcoded(self) -> Iterator[bytes]:
        decoder = None
        for index, data in enumerate(self._unpacked()):
            if index == 0:
                marked = next((encoding for mark, encoding in _MARKED.items() if data.startswith(mark)), None)
                self.encoding = marked or self.encoding or self._wide(data[:2000])
                if self.encoding not in (None, "utf-8", "utf-8-sig"):
                    decoder = codecs.getincrementaldecoder(str(self.encoding))()
            try:
                yield decoder.decode(data, self.ended).encode() if decoder else data
            except UnicodeError as error:
                raise self._undecodable(data, getattr(error, "start", 0), str(self.encoding)) from None

    def _wide(self, start: bytes) -> str | None:
        """UTF-16 with no mark shows itself by a zero in every other byte."""
        even, odd = start[::2].count(0), start[1::2].count(0)
        if 4 * max(even, odd) <= len(start) or 10 * min(even, odd) > max(even, odd):
            return None
        self.notes.append("took the text for UTF-16 (key: encoding)")
        return "utf-16-be" if even > odd else "utf-16-le"

    def _checked(self, block: bytes) -> bytes:
        if (zero := block.find(0)) >= 0:
            line = self._line + block.count(b"\n", 0, zero)
            raise InputError(
                f"{self.path}, line {line}: a zero byte. The file is damaged, or is no text: "
                "check its format and encoding."
            )
        if block.isascii():
            return block
        try:
            block.decode()
        except UnicodeDecodeError as error:
            if self.encoding or self._is_utf8 or _mixed(block):
                raise self._undecodable(block, error.start, "utf-8") from None
            return self._from_windows(block)
        if self.notes and not self.encoding:  # earlier lines were not UTF-8
            raise self._undecodable(block, next(i for i, byte in enumerate(block) if byte > 127), "cp1252")
        self._is_utf8 = True
        return block

    def _from_windows(self, block: bytes) -> bytes:
        self.notes[:] = ["is not UTF-8, so it was read as Windows-1252 (key: encoding)"]
        if foreign := NOT_WESTERN.search(block):
            raise self._undecodable(block, foreign.start(), "utf-8 or cp1252")
        return block.decode("cp1252").encode()

    def _undecodable(self, data: bytes, position: int, encoding: str) -> InputError:
        line = self._line + data.count(b"\n", 0, position)
        return InputError(
            f"{self.path}, line {line}: the text is not {encoding}, or it is cut off or mixes encodings. "
            "Set the key encoding (such as to cp1251 or gbk), or save the file as UTF-8."
        )


def _mixed(block: bytes) -> bool:
    """Whether some line is sound UTF-8 beyond ASCII. Misread, its labels would form groups of their own."""
    return any(not line.isascii() and "\ufffd" not in line.decode(errors="replace") for line in block.split(b"\n"))
