"""Parse a block of delimited text with our compiled loop, which is the quickest, wherever all its numbers are plain."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from discrim_core.arrays import Integers
from discrim_core.io.readers.cells import Cells
from discrim_core.io.readers.columns import without_codes
from discrim_core.io.readers.notation import MISSING, Notation
from discrim_core.io.readers.stream import ParsedRows
from discrim_core.native.text_loops import Bytes, LineFormat, Whole, copy_spans, read_lines

from .blocks import LineBlock

LISTED_CELLS = 200_000  # for no more cells of text in a file, Python's strings cost less than importing Arrow


def takes(delimiter: str, notation: Notation) -> bool:
    return delimiter in ",;\t|" and delimiter != notation.decimal


class PlainParser:
    """Several threads may use it at once."""

    def __init__(
        self,
        names: list[str],
        numbers: Sequence[str],
        texts: Sequence[str],
        delimiter: str,
        notation: Notation,
        n_rows: int,
    ) -> None:
        self._n_numbers = len(numbers)
        self._texts = texts
        self._notation = notation
        self._as_lists = n_rows * len(texts) <= LISTED_CELLS
        spellings = [text.encode() for text in MISSING.union(notation.missing)]
        self._format = LineFormat(
            delimiter=Whole(ord(delimiter)),
            decimal=Whole(ord(notation.decimal)),
            number_at=_places(names, numbers),
            text_at=_places(names, texts),
            missing=np.array([int.from_bytes(text, "little") for text in spellings if len(text) <= 8], Whole),
        )

    def parse(self, block: LineBlock) -> ParsedRows | None:
        """None where a more careful reader must take the block."""
        data = np.frombuffer(block.data, np.uint8)
        numbers = np.empty((block.n_lines, self._n_numbers))
        spans = np.empty((len(self._texts), block.n_lines, 2), np.int64)
        if not read_lines(data, self._format, numbers, spans):
            return None
        return ParsedRows(
            np.arange(block.line, block.line + block.n_lines),
            without_codes(numbers, self._notation.missing, self._notation.decimal),
            {name: self._cells(data, own) for name, own in zip(self._texts, spans, strict=True)},
        )

    def _cells(self, data: Bytes, spans: Integers) -> Cells:
        """`spans` is (n, 2): the start and the stop of each."""
        offsets = np.zeros(len(spans) + 1, np.int32)
        np.cumsum(spans[:, 1] - spans[:, 0], out=offsets[1:])
        packed = np.empty(offsets[-1], np.uint8)
        copy_spans(data, spans, offsets, packed)
        if self._as_lists:
            joined = packed.tobytes()
            return [joined[start:stop].decode() for start, stop in pairwise(offsets.tolist())]
        import pyarrow as pa

        return pa.Array.from_buffers(pa.string(), len(spans), [None, pa.py_buffer(offsets), pa.py_buffer(packed)])


def _places(names: list[str], chosen: Sequence[str]) -> NDArray[np.int64]:
    """(columns,) each column's place among the chosen, or -1."""
    places = {name: place for place, name in enumerate(chosen)}
    return np.array([places.get(name, -1) for name in names], np.int64)
