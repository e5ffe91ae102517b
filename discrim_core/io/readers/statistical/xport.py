"""SAS transport files of versions 5 and 8.

ReadStat would read a cut-off file, or a second data set, without a word: so we find where the rows lie.
"""

import io
import re
from typing import IO, Any

import pyreadstat

from discrim_core.errors import InputError

from .dates import SAS_CLOCKS
from .readstat import Cells, Metadata, ReadStatStream

_CARD = 80  # a transport file is a deck of cards
_MOST_HEADER_CARDS = 1 << 20
_MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB(ER|V8)  HEADER RECORD!{7}")


class XportStream(ReadStatStream):
    what = "SAS file"
    clocks = SAS_CLOCKS

    def _inspect(self, file: IO[bytes]) -> Metadata:
        self._as_bytes = True  # the format declares no encoding
        self._header = _read_header(file)
        _, metadata = pyreadstat.read_xport(io.BytesIO(self._header), metadataonly=True, **self._options())
        self._row_bytes = sum(metadata.variable_storage_width.values())
        self.n_rows = self._count_rows(file)
        return metadata

    def _count_rows(self, file: IO[bytes]) -> int:
        size = file.seek(0, io.SEEK_END) - len(self._header)
        tail = max(0, size - _CARD - self._row_bytes)
        file.seek(len(self._header) + tail)
        used = tail + len(file.read().rstrip(b" "))
        # Blanks fill up the last card, and may be as long as several rows.
        padding_from = max(used, size - _CARD + 1)
        n_rows = size // self._row_bytes
        while n_rows and (n_rows - 1) * self._row_bytes >= padding_from:
            n_rows -= 1
        if size % _CARD or used > n_rows * self._row_bytes or self._declared_rows() > n_rows:
            file.seek(len(self._header))
            while block := file.read(_CARD << 16):
                self._refuse_members(block)
            raise ValueError("its last observation is incomplete")
        return n_rows

    def _declared_rows(self) -> int:
        """Only version 8 says."""
        last_card = self._header[-_CARD:]
        digits = re.match(rb" *(\d{1,15})", last_card[48:])
        return int(digits[1]) if digits and b"OBSV8" in last_card else 0

    def _batch_rows(self, n_columns: int) -> int:
        return super()._batch_rows(max(n_columns, self._row_bytes // 32))  # whole rows are held, wanted or not

    def _decode(self, file: IO[bytes], start: int, n_rows: int, options: dict[str, Any]) -> dict[str, Cells]:
        n_bytes = n_rows * self._row_bytes
        file.seek(len(self._header) + start * self._row_bytes)
        block = file.read(n_bytes + _CARD)
        self._refuse_members(block)
        # ReadStat takes blank rows at the end for padding, unless another row follows.
        rows = block[:n_bytes] + b"0" * self._row_bytes
        return pyreadstat.read_xport(io.BytesIO(self._header + rows), row_limit=n_rows, **options)[0]

    def _refuse_members(self, block: bytes) -> None:
        if _MEMBER.search(block):
            raise InputError(f"{self.name} holds several data sets. Save the one that you need in a file of its own.")


def _read_header(file: IO[bytes]) -> bytes:
    cards = [file.read(_CARD)]
    if not cards[0].startswith(b"HEADER RECORD*******LIB"):
        raise ValueError("it does not start as a transport file does")
    while not cards[-1].startswith(b"HEADER RECORD*******OBS"):
        cards.append(file.read(_CARD))
        if len(cards[-1]) < _CARD or len(cards) > _MOST_HEADER_CARDS:
            raise ValueError("its header has no end")
    return b"".join(cards)
