"""A text file, however it is compressed and encoded, as blocks of whole lines in UTF-8 that end in a line feed."""

import codecs
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from discrim_core import limits
from discrim_core.errors import InputError
from discrim_core.io.readers.failures import reading
from discrim_core.io.readers.files import size_of
from discrim_core.io.readers.opening import open_from_top
from discrim_core.io.readers.packed import unpacked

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


class LineBlock(NamedTuple):
    line: int  # the number of its first
    n_lines: int
    data: bytes

    def lines(self) -> list[str]:
        return self.data.decode().split("\n")[:-1]

    def from_line(self, line: int) -> "LineBlock":
        """Without the lines above that one."""
        n_skipped = min(line - self.line, self.n_lines)
        if n_skipped <= 0:
            return self
        return LineBlock(self.line + n_skipped, self.n_lines - n_skipped, self.data.split(b"\n", n_skipped)[-1])

    def without(self, skipped: Sequence[int]) -> "LineBlock":
        """With those lines empty, so that the others keep their numbers."""
        own = [line - self.line for line in skipped if 0 <= line - self.line < self.n_lines]
        if not own:
            return self
        lines = self.data.split(b"\n", max(own) + 1)
        for index in own:
            lines[index] = b""
        return self._replace(data=b"\n".join(lines))


class TextBlocks:
    """Iterate over it once. `size` is about the bytes of a block, and the lines in `skip` come empty."""

    def __init__(self, path: str, encoding: str | None, size: int, skip: Sequence[int] = ()) -> None:
        self.path = path
        self.skip = skip
        self.size = size
        self.encoding = encoding and check_encoding(path, encoding)
        self.notes: list[str] = []
        self.ended = False  # the block last given was the file's last
        self.ends_mid_line = False
        self._consumed = 0  # bytes of the file as it is stored
        self._line = 1
        self._is_utf8 = False

    def __iter__(self) -> Iterator[LineBlock]:
        rest = b""
        for more in self._transcoded():
            if self.ended:
                data = (rest + more).rstrip(b"\x1a")  # DOS's mark for the end of a file
                self.ends_mid_line = data[-1:] not in b"\r\n"
                rest = b""
            elif cut := _after_last_line(more):
                data = b"".join([rest, memoryview(more)[:cut]])
                rest = more[cut:]
            else:
                data = b""
                rest += more
            if len(rest) > limits.LINE_BYTES:
                raise InputError(
                    f"{self.path}, line {self._line}: a line may have {limits.LINE_BYTES >> 20} MiB at most."
                )
            if data:
                data = self._checked(_with_line_feeds(data))
                block = LineBlock(self._line, _count(data, b"\n"), data.removeprefix(codecs.BOM_UTF8))
                yield block.without(self.skip)
                self._line += block.n_lines

    def numbered_lines(self) -> Iterator[tuple[int, str]]:
        for block in self:
            yield from enumerate(block.lines(), block.line)

    def rows_in_all(self, n_rows: int) -> int:
        """An estimate, given the rows in the blocks so far."""
        if self.ended:
            return n_rows
        return max(n_rows, round(n_rows * size_of(self.path) / self._consumed))

    def _unpacked(self) -> Iterator[bytes]:
        with reading(self.path), open_from_top(self.path) as stored:
            file = unpacked(stored)
            while not self.ended:
                data = file.read(self.size)
                self.ended = len(data) < self.size
                self._consumed = stored.tell()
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
        even = start[::2].count(0)
        odd = start[1::2].count(0)
        if 4 * max(even, odd) <= len(start) or 10 * min(even, odd) > max(even, odd):
            return None
        self.notes.append("took the text for UTF-16 (key: encoding)")
        return "utf-16-be" if even > odd else "utf-16-le"

    def _checked(self, block: bytes) -> bytes:
        zero = block.find(0)
        if zero >= 0:
            line = self._line + block.count(b"\n", 0, zero)
            raise InputError(
                f"{self.path}, line {line}: a zero byte. The file is in no format that discrim reads, or it is "
                "damaged text. Save it as CSV or Parquet, or set the key format or encoding."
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


def _after_last_line(data: bytes) -> int:
    """A carriage return at the very end may yet be followed by its line feed."""
    end = data.rfind(b"\n")
    if end < 0:
        end = data.rfind(b"\r", 0, -1)
    return end + 1


def _count(data: bytes, byte: bytes) -> int:
    """Several times as quick as `bytes.count`, and other threads may run meanwhile."""
    return int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord(byte)))


def _with_line_feeds(data: bytes) -> bytes:
    if b"\r" in data:
        codes = np.frombuffer(data, np.uint8)
        if (codes.take(np.flatnonzero(codes == ord("\r")) + 1, mode="clip") == ord("\n")).all():
            data = data.replace(b"\r", b"")  # far quicker than a search for two bytes
        else:
            data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data if data.endswith(b"\n") else data + b"\n"


def _mixed(block: bytes) -> bool:
    """Whether some line is sound UTF-8 beyond ASCII. Misread, its labels would form groups of their own."""
    return any(not line.isascii() and "\ufffd" not in line.decode(errors="replace") for line in block.split(b"\n"))
