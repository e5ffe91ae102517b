"""Arrow arrays to and from NumPy's, by their buffers: PyArrow's own conversions import pandas, which is slow."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from discrim_core.arrays import Floats, Integers, Mask

from .table import Values


def from_numbers(values: Values, valid: Mask | None = None) -> pa.Array:
    """`values` is (n,), numeric or true/false; it is null wherever `valid`, also (n,), is false."""
    bitmap = None if valid is None else pa.py_buffer(np.packbits(valid, bitorder="little"))
    data = np.packbits(values, bitorder="little") if values.dtype == bool else np.ascontiguousarray(values)
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [bitmap, pa.py_buffer(data)])


def from_texts(texts: Sequence[str]) -> pa.Array:
    joined = "".join(texts)
    lengths = map(len, texts)
    if not joined.isascii():
        lengths = map(len, [text.encode(errors="replace") for text in texts])
    offsets = np.zeros(len(texts) + 1, np.int32)
    np.cumsum(np.fromiter(lengths, np.int32, len(texts)), out=offsets[1:])
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(joined.encode(errors="replace"))]
    return pa.Array.from_buffers(pa.string(), len(texts), buffers)


def whole(array: pa.Array | pa.ChunkedArray) -> pa.Array:
    if not isinstance(array, pa.ChunkedArray):
        return array
    return array.chunk(0) if array.num_chunks == 1 else array.combine_chunks()


def to_mask(array: pa.Array) -> Mask:
    """(n,) from a true/false array. A null is false."""
    return to_numbers(array.cast(pa.uint8()), null=0).view(bool)


def to_numbers(array: pa.Array, null: float = np.nan) -> Values:
    """(n,) from a numeric array, in its own type; a view, unless it has nulls."""
    kind = array.type
    if pa.types.is_floating(kind):
        dtype = np.dtype(f"f{kind.byte_width}")
    elif pa.types.is_signed_integer(kind):
        dtype = np.dtype(f"i{kind.byte_width}")
    else:
        dtype = np.dtype(f"u{kind.byte_width}")
    if not len(array):
        return np.empty(0, dtype)
    values = np.frombuffer(array.buffers()[1], dtype, len(array), array.offset * dtype.itemsize)
    return np.where(to_mask(array.is_null()), null, values) if array.null_count else values


def to_floats(array: pa.Array) -> Floats:
    """(n,) with NaN for null."""
    if pa.types.is_decimal(array.type):
        array = array.cast(pa.string())  # the direct cast can miss the nearest double
    if array.type != pa.float64():
        array = array.cast(pa.float64(), safe=False)
    return to_numbers(array)


def to_texts(array: pa.Array) -> Values:
    """(n,) of NumPy's StringDType, with "" for null."""
    values = array.to_pylist()
    if array.null_count or not is_text(array.type):
        values = [_as_text(value) for value in values]
    return np.array(values, np.dtypes.StringDType())


def distinct_records(values: Values) -> tuple[Integers, Values]:
    """For (n,) fixed-width text: each value's position among the distinct ones, (n,); and those."""
    data = pa.py_buffer(np.ascontiguousarray(values).view(np.uint8))
    records = pa.Array.from_buffers(pa.binary(values.itemsize), len(values), [None, data])
    found = pc.dictionary_encode(records)
    distinct = np.frombuffer(found.dictionary.buffers()[1], values.dtype, len(found.dictionary))
    return to_numbers(found.indices), distinct


def distinct_strings(packed: bytes, count: int) -> tuple[Integers, list[str]] | None:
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
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    return "" if value is None else str(value)
