"""A table whose rows lie in pieces that Arrow reads, such as the row groups of Parquet."""

from abc import abstractmethod
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .arrow import to_numbers, to_texts
from .columns import coded, joined
from .table import Labels, Table, Values

Role = Literal["number", "label", "id"]


class Overlap(NamedTuple):
    """The rows of one piece that a range covers, counted from the top of that piece."""

    piece: int
    start: int
    stop: int


def overlaps(starts: Sequence[int], start: int, stop: int) -> Iterator[Overlap]:
    """`starts` has the first row of each piece, and then the number of rows."""
    stop = min(stop, starts[-1])
    while start < stop:
        piece = bisect_right(starts, start) - 1
        end = min(stop, starts[piece + 1])
        yield Overlap(piece, start - starts[piece], end - starts[piece])
        start = end


class PiecedTable(Table):
    starts: Sequence[int]  # of each piece, and then the number of rows

    @abstractmethod
    def arrays(self, overlap: Overlap, role: Role, column: str) -> Iterator[pa.Array]:
        """Some rows of one column, in consecutive arrays."""

    def labels(self, column: str, start: int, stop: int) -> Labels:
        return joined(map(_to_labels, self._column("label", column, start, stop)))

    def ids(self, column: str, start: int, stop: int) -> Values:
        if start >= min(stop, self.n_rows):
            return self.ids(column, 0, 1)[:0]
        arrays = list(self._column("id", column, start, stop))
        numeric = pa.types.is_integer(arrays[0].type) or pa.types.is_floating(arrays[0].type)
        return np.concatenate([to_numbers(array) if numeric else to_texts(array) for array in arrays])

    def _column(self, role: Role, column: str, start: int, stop: int) -> Iterator[pa.Array]:
        for overlap in overlaps(self.starts, start, stop):
            yield from self.arrays(overlap, role, column)


def _to_labels(array: pa.Array) -> Labels:
    if not pa.types.is_dictionary(array.type):
        array = pc.dictionary_encode(array)
    return coded(to_numbers(array.indices.cast(pa.int32()), null=-1), dictionary_values(array))


def dictionary_values(array: pa.DictionaryArray) -> Sequence[object]:
    """Floats keep their own precision, so that a float32's 0.1 is spelt 0.1."""
    distinct = array.dictionary
    return list(to_numbers(distinct)) if pa.types.is_floating(distinct.type) else distinct.to_pylist()
