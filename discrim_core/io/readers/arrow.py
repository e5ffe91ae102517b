"""Arrow arrays to and from NumPy's, by their buffers: PyArrow's own conversions import pandas, which is slow."""

from abc import abstractmethod
from bisect import bisect_right
from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .columns import coded, joined, side_by_side, without_codes
from .table import Labels, Table


def from_numbers(values: np.ndarray, valid: np.ndarray | None = None) -> pa.Array:
    mask = None if valid is None else pa.py_buffer(np.packbits(valid, bitorder="little"))
    data = np.packbits(values, bitorder="little") if values.dtype == bool else np.ascontiguousarray(values)
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [mask, pa.py_buffer(data)])


def from_texts(texts: Sequence[str]) -> pa.Array:
    joined = "".join(texts)
    lengths = map(len, texts if joined.isascii() else (text.encode(errors="replace") for text in texts))
    offsets = np.zeros(len(texts) + 1, np.int32)
    np.cumsum(np.fromiter(lengths, np.int32, len(texts)), out=offsets[1:])
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(joined.encode(errors="replace"))]
    return pa.Array.from_buffers(pa.string(), len(texts), buffers)


def whole(array: pa.Array | pa.ChunkedArray) -> pa.Array:
    if not isinstance(array, pa.ChunkedArray):
        return array
    return array.chunk(0) if array.num_chunks == 1 else array.combine_chunks()


def to_mask(array: pa.Array) -> np.ndarray:
    """A Boolean array that has no nulls."""
    return to_numbers(array.cast(pa.uint8())).view(bool)


def to_numbers(array: pa.Array, null: float = np.nan) -> np.ndarray:
    """A numeric array in its own type; a view, unless it has nulls."""
    kind = "f" if pa.types.is_floating(array.type) else "i" if pa.types.is_signed_integer(array.type) else "u"
    dtype = np.dtype(f"{kind}{array.type.byte_width}")
    if not len(array):
        return np.empty(0, dtype)
    values = np.frombuffer(array.buffers()[1], dtype, len(array), array.offset * dtype.itemsize)
    return np.where(to_mask(array.is_null()), null, values) if array.null_count else values


def to_floats(array: pa.Array) -> np.ndarray:
    if pa.types.is_decimal(array.type):
        array = array.cast(pa.string())  # the direct cast can miss the nearest double
    return to_numbers(array if array.type == pa.float64() else array.cast(pa.float64(), safe=False))


def to_texts(array: pa.Array) -> np.ndarray:
    values = array.to_pylist()
    if array.null_count or not is_text(array.type):
        values = [_as_text(value) for value in values]
    return np.array(values, np.dtypes.StringDType())


def to_labels(array: pa.Array) -> Labels:
    if not pa.types.is_dictionary(array.type):
        array = pc.dictionary_encode(array)
    distinct = array.dictionary
    values = to_numbers(distinct) if pa.types.is_floating(distinct.type) else distinct.to_pylist()
    return coded(to_numbers(array.indices.cast(pa.int32()), -1), values)


def distinct_records(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For an array of fixed-width text: each value's position among the distinct ones, and those."""
    data = pa.py_buffer(np.ascontiguousarray(values).view(np.uint8))
    found = pc.dictionary_encode(pa.Array.from_buffers(pa.binary(values.itemsize), len(values), [None, data]))
    return to_numbers(found.indices), np.frombuffer(found.dictionary.buffers()[1], values.dtype, len(found.dictionary))


def distinct_strings(packed: bytes, count: int) -> tuple[np.ndarray, list[str]] | None:
    """The same for strings packed as Zarr packs them, each after its length in four bytes; None if that is hard.

    Where all have 1 to 255 bytes and none holds a zero, a length is the only byte that three zeros follow.
    """
    data = np.frombuffer(packed, np.uint8)[4:]
    zero = data == 0
    starts = np.flatnonzero(zero[1:] > zero[:-1])
    offsets = np.append(0, starts + 4 + data[starts])
    if not (len(starts) == count and np.array_equal(offsets[:-1], starts) and offsets[-1] == len(data)):
        return None
    if np.count_nonzero(zero) != 3 * count:
        return None
    buffers = [None, pa.py_buffer(offsets.astype(np.int64)), pa.py_buffer(data)]
    found = pc.dictionary_encode(pa.Array.from_buffers(pa.large_binary(), count, buffers))
    return to_numbers(found.indices), [text[4:].decode() for text in found.dictionary.to_pylist()]


def is_text(kind: pa.DataType) -> bool:
    return pa.types.is_string(kind) or pa.types.is_large_string(kind) or pa.types.is_string_view(kind)


def _as_text(value: object) -> str:
    return "" if value is None else value.decode(errors="backslashreplace") if isinstance(value, bytes) else str(value)


class PiecedTable(Table):
    """A table whose rows lie in pieces that Arrow reads."""

    starts: Sequence[int]  # of each piece, and then the number of rows
    missing: tuple[str, ...] = ()

    @abstractmethod
    def read(self, piece: int, role: str, columns: Sequence[str], start: int, stop: int) -> list[pa.Array]:
        """Some rows of a piece, to serve as a "number", a "label" or an "id"."""

    def _pieces(self, role: str, columns: Sequence[str], start: int, stop: int) -> Iterator[list[pa.Array]]:
        stop = min(stop, self.rows)
        while start < stop:
            piece = bisect_right(self.starts, start) - 1
            first, end = self.starts[piece], min(stop, self.starts[piece + 1])
            yield self.read(piece, role, columns, start - first, end - first)
            start = end

    def numbers(self, columns: Sequence[str], start: int, stop: int) -> np.ndarray:
        out = np.empty((min(stop, self.rows) - start, len(columns)))
        done = 0
        for arrays in self._pieces("number", columns, start, stop) if columns else ():
            side_by_side([to_floats(array) for array in arrays], out[done : done + len(arrays[0])])
            done += len(arrays[0])
        return without_codes(out, self.missing)

    def labels(self, column: str, start: int, stop: int) -> Labels:
        return joined(to_labels(array) for (array,) in self._pieces("label", [column], start, stop))

    def ids(self, column: str, start: int, stop: int) -> np.ndarray:
        if start >= min(stop, self.rows):
            return self.ids(column, 0, 1)[:0]
        arrays = [array for (array,) in self._pieces("id", [column], start, stop)]
        numeric = pa.types.is_integer(arrays[0].type) or pa.types.is_floating(arrays[0].type)
        return np.concatenate([to_numbers(array) if numeric else to_texts(array) for array in arrays])
