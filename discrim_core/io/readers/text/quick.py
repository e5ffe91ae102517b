"""Parse a block of delimited text with Arrow, which is quick, wherever each of its lines is one well-formed row."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.csv

from discrim_core.io.readers.arrow import from_numbers, to_floats, whole
from discrim_core.io.readers.notation import MISSING, Notation
from discrim_core.io.readers.stream import Batch

from .blocks import Block


class QuickParser:
    """Several threads may use it at once."""

    def __init__(
        self, names: list[str], numbers: Sequence[str], texts: Sequence[str], delimiter: str, notation: Notation
    ) -> None:
        self._names = names
        self._numbers = numbers
        self._texts = texts
        self._delimiter = delimiter
        self._columns = list(dict.fromkeys([*numbers, *texts])) or names[:1]
        self._as_floats = self._conversion(set(numbers) - set(texts), notation)
        self._as_text = self._conversion(set(), notation)
        self._numbers_are_plain = True  # what is not plain in one block seldom is in the next

    def parse(self, block: Block) -> Batch | None:
        """None where Python's reader must take the block, to read it or to name its fault."""
        data = block.data
        delimiter = self._delimiter.encode()
        if len(delimiter) > 1 or (b'"' in data and _has_awkward_quotes(data, delimiter)):
            return None
        if delimiter == b" ":
            data = b"\n".join(b" ".join(line.split()) for line in data.split(b"\n"))
        table = self._read(data, self._as_floats) if self._numbers_are_plain else None
        if table is None:
            table = self._read(data, self._as_text)
            if table is not None:
                self._numbers_are_plain = False
        if table is None or table.num_rows != block.n_lines:
            return None

        lines = np.arange(block.line, block.line + block.n_lines)
        arrays = [whole(column) for column in table.columns]
        if empty := _empty_lines(data, delimiter, arrays):
            keep = np.ones(block.n_lines, bool)
            keep[empty] = False
            lines = lines[keep]
            mask = from_numbers(keep)
            arrays = [array.filter(mask) for array in arrays]
        cells = dict(zip(self._columns, arrays, strict=True))
        return Batch(lines, {name: cells[name] for name in self._numbers}, {name: cells[name] for name in self._texts})

    def _conversion(self, floats: set[str], notation: Notation) -> pyarrow.csv.ConvertOptions:
        number = pa.float64()
        text = pa.string()
        return pyarrow.csv.ConvertOptions(
            check_utf8=False,
            column_types={column: number if column in floats else text for column in self._columns},
            include_columns=self._columns,
            null_values=[*MISSING, *notation.missing],
            decimal_point=notation.decimal,
        )

    def _read(self, data: bytes, conversion: pyarrow.csv.ConvertOptions) -> pa.Table | None:
        reading = pyarrow.csv.ReadOptions(column_names=self._names, block_size=len(data) + 1, use_threads=False)
        parsing = pyarrow.csv.ParseOptions(
            delimiter=self._delimiter, newlines_in_values=b'"' in data, ignore_empty_lines=False
        )
        try:
            return pyarrow.csv.read_csv(pa.BufferReader(data), reading, parsing, conversion)
        except pa.ArrowInvalid:
            return None


def _has_awkward_quotes(data: bytes, delimiter: bytes) -> bool:
    """Whether the last line leaves one open; or spaces stand before one, which Arrow takes for part of the text."""
    last_line = data[data.rfind(b"\n", 0, -1) + 1 :]
    if delimiter == b" " or last_line.count(b'"') % 2:
        return True
    return b' "' in data and re.search(b"[\n" + re.escape(delimiter) + b'] +"', b"\n" + data) is not None


def _empty_lines(data: bytes, delimiter: bytes, columns: list[pa.Array]) -> list[int]:
    """The lines that hold only delimiters and spaces. The columns already parsed rule out nearly all."""
    floats = [array for array in columns if pa.types.is_floating(array.type)]
    if any(not array.null_count for array in floats):
        return []
    lines = data.split(b"\n")[:-1]
    suspects = np.flatnonzero(np.isnan(to_floats(floats[0]))).tolist() if floats else range(len(lines))
    blank = delimiter + b' \t"' if delimiter in data else b" \t"  # in a single column, "" is a missing value
    return [index for index in suspects if not lines[index].strip(blank)]
