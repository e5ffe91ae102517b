"""A table whose rows lie in pieces that Arrow reads, such as the row groups of Parquet."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from discrim_core.arrays import Integers

from .arrow import to_numbers, to_texts
from .columns import Overlap, coded, joined, overlaps
from .table import Labels, Table, Values

__all__ = ["Overlap", "PiecedTable", "Role", "distinct_values", "id_values", "overlaps"]

Role = Literal["number", "label", "id"]


class PiecedTable(Table):
    starts: Sequence[int]  # of each piece, and then the number of rows

    @abstractmethod
    def arrays(self, overlap: Overlap, role: Role, column: str) -> Iterator[pa.Array]:
        """Some rows of one column, in consecutive arrays."""

    def labels(self, column: str, start: int, stop: int) -> Labels:
        return joined(coded(*distinct_values(array)) for array in self._column("label", column, start, stop))

    def ids(self, column: str, start: int, stop: int) -> Values:
        if start >= min(stop, self.n_rows):
            return self.ids(column, 0, 1)[:0]
        return np.concatenate(list(map(id_values, self._column("id", column, start, stop))))

    def _column(self, role: Role, column: str, start: int, stop: int) -> Iterator[pa.Array]:
        for overlap in overlaps(self.starts, start, stop):
            yield from self.arrays(overlap, role, column)


def id_values(array: pa.Array) -> Values:
    """(n,) numbers in their own type; or text, with "" for null."""
    is_numeric = pa.types.is_integer(array.type) or pa.types.is_floating(array.type)
    return to_numbers(array) if is_numeric else to_texts(array)


def distinct_values(array: pa.Array) -> tuple[Integers, Sequence[object]]:
    """Each cell's position among the distinct values, (n,), with -1 for null; and those values.

    Floats keep their own precision, so that a float32's 0.1 is spelt 0.1.
    """
    if not pa.types.is_dictionary(array.type):
        array = pc.dictionary_encode(array)
    distinct = array.dictionary
    values = list(to_numbers(distinct)) if pa.types.is_floating(distinct.type) else distinct.to_pylist()
    return to_numbers(array.indices.cast(pa.int32()), null=-1), values
