"""What a column of Arrow's means as numbers, labels or ids. Parquet files and data frames are both read so."""

from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from discrim_core.errors import InputError
from discrim_core.io.readers.arrow import from_numbers, from_texts, is_text, to_floats
from discrim_core.io.readers.numeric import numbers_in


class Cells(NamedTuple):
    """Consecutive rows of one column, with their place for messages."""

    array: pa.Array
    table_name: str
    column: str
    first_row: int = 0

    def numbers(self, missing: tuple[str, ...] = ()) -> pa.Array:
        """float64. `missing` has more spellings of a missing number, for a column that is stored as text."""
        if self.array.type == pa.float64():
            return self.array
        array = self._decoded()
        if is_text(array.type):
            if missing:
                is_missing = pc.is_in(pc.utf8_trim_whitespace(array.cast(pa.string())), from_texts(missing))
                array = pc.if_else(is_missing, pa.nulls(len(array), array.type), array)
            return from_numbers(numbers_in(array, self.column, self.table_name, self.first_row))
        if not (is_number(array.type) or pa.types.is_boolean(array.type) or pa.types.is_null(array.type)):
            raise InputError(
                f"{self.table_name}: column {self.column!r} holds {array.type}, not numbers. Name a numeric column."
            )
        return from_numbers(to_floats(array))

    def labels(self) -> pa.Array:
        return self.array if pa.types.is_dictionary(self.array.type) else _times_as_text(self._decoded())

    def ids(self, number_type: pa.DataType) -> pa.Array:
        array = self._decoded()
        return array.cast(number_type, safe=False) if is_number(array.type) else _times_as_text(array)

    def _decoded(self) -> pa.Array:
        array = self.array
        if pa.types.is_nested(array.type):
            raise InputError(f"{self.table_name}: column {self.column!r} holds {array.type}. Save one value to a cell.")
        if pa.types.is_dictionary(array.type):
            array = _in_common_type(array.dictionary).take(array.indices)
        return _in_common_type(array)


def is_number(kind: pa.DataType) -> bool:
    if pa.types.is_dictionary(kind):
        kind = kind.value_type
    return pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)


def _in_common_type(array: pa.Array) -> pa.Array:
    """Many of Arrow's functions do not know its newer types."""
    kind = array.type
    if isinstance(kind, pa.BaseExtensionType):
        return array if kind.extension_name == "arrow.uuid" else _in_common_type(array.storage)
    if pa.types.is_string_view(kind):
        return array.cast(pa.large_string())
    if pa.types.is_binary_view(kind):
        return array.cast(pa.large_binary())
    if pa.types.is_decimal(kind) and kind.byte_width < 16:
        return array.cast(pa.decimal128(kind.precision, kind.scale))
    if pa.types.is_float16(kind):
        return array.cast(pa.float32())
    return array


def _times_as_text(array: pa.Array) -> pa.Array:
    """Without the zeros that end a fraction of a second."""
    if not (pa.types.is_temporal(array.type) or pa.types.is_null(array.type)):
        return array
    return pc.replace_substring_regex(array.cast(pa.string()), r"\.0*$|(\.\d*[1-9])0+$", r"\1")
