"""Parse a block of delimited text with Arrow, which is quick, wherever each of its lines is one well-formed row."""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from discrim_core.io.readers.arrow import from_numbers, from_texts, to_floats, to_mask, to_numbers, whole
from discrim_core.io.readers.notation import MISSING, Notation
from discrim_core.io.readers.stream import StreamedRows

from .blocks import LineBlock

WIDE = 1000  # columns
_CELLS_TOGETHER = 1 << 16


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
        self._floats = set(numbers) - set(texts)
        self._notation = notation
        self._numbers_are_plain = True  # what is not plain in one block seldom is in the next

    def parse(self, block: LineBlock) -> StreamedRows | None:
        """None where Python's reader must take the block, to read it or to name its fault."""
        data = block.data
        delimiter = self._delimiter.encode()
        if len(delimiter) > 1 or (b'"' in data and _has_awkward_quotes(data, delimiter)):
            return None
        if delimiter == b" ":
            data = b"\n".join(b" ".join(line.split()) for line in data.split(b"\n"))
        arrays = self._split(data) if len(self._names) > WIDE else self._by_column(data)
        if arrays is None or len(arrays[0]) != block.n_lines:
            return None

        lines = np.arange(block.line, block.line + block.n_lines)
        if empty := _empty_lines(data, delimiter, arrays):
            keep = np.ones(block.n_lines, bool)
            keep[empty] = False
            lines = lines[keep]
            mask = from_numbers(keep)
            arrays = [array.filter(mask) for array in arrays]
        cells = dict(zip(self._columns, arrays, strict=True))
        return StreamedRows(
            lines, {name: cells[name] for name in self._numbers}, {name: cells[name] for name in self._texts}
        )

    def _by_column(self, data: bytes) -> list[pa.Array] | None:
        table = self._read(data, self._floats) if self._numbers_are_plain else None
        if table is None:
            table = self._read(data, set())
            if table is None:
                return None
            self._numbers_are_plain = False
        return [whole(column) for column in table.columns]

    def _split(self, data: bytes) -> list[pa.Array] | None:
        """Arrow's reader takes time and memory for each column, so all the cells of a wide table are split as one."""
        lines = pc.split_pattern(from_texts([data[:-1].decode()]), "\n").values
        records = pc.split_pattern(lines, self._delimiter)
        width = len(self._names)
        if (to_numbers(records.value_lengths()) != width).any():
            return None
        cells = _unquoted(records.values, data.count(b'"'))
        if cells is None:
            return None
        n_rows = len(lines)
        positions = {name: position for position, name in enumerate(self._names)}
        row_starts = np.arange(n_rows, dtype=np.int32) * width
        step = max(1, _CELLS_TOGETHER // n_rows)
        arrays = []
        for first in range(0, len(self._columns), step):
            names = self._columns[first : first + step]
            offsets = np.array([positions[name] for name in names], np.int32)
            end_to_end = cells.take(from_numbers(np.add.outer(offsets, row_starts).reshape(-1)))
            if self._floats.issuperset(names) and self._notation.decimal == ".":
                with suppress(pa.ArrowInvalid):
                    end_to_end = end_to_end.cast(pa.float64())
            arrays += [end_to_end.slice(start, n_rows) for start in range(0, len(end_to_end), n_rows)]
        return arrays

    def _read(self, data: bytes, floats: set[str]) -> pa.Table | None:
        conversion = pyarrow.csv.ConvertOptions(
            check_utf8=False,
            column_types={column: pa.float64() if column in floats else pa.string() for column in self._columns},
            include_columns=self._columns,
            null_values=[*MISSING, *self._notation.missing],
            decimal_point=self._notation.decimal,
        )
        reading = pyarrow.csv.ReadOptions(column_names=self._names, block_size=len(data) + 1, use_threads=False)
        parsing = pyarrow.csv.ParseOptions(
            delimiter=self._delimiter, newlines_in_values=b'"' in data, ignore_empty_lines=False
        )
        try:
            return pyarrow.csv.read_csv(pa.BufferReader(data), reading, parsing, conversion)
        except pa.ArrowInvalid:
            return None


def _unquoted(cells: pa.Array, n_quotes: int) -> pa.Array | None:
    """None unless every quote is one of a pair around a whole cell."""
    if not n_quotes:
        return cells
    is_quoted = pc.and_(pc.starts_with(cells, '"'), pc.ends_with(cells, '"'))
    is_pair = to_mask(is_quoted) & (to_numbers(pc.binary_length(cells)) > 1)
    return pc.ascii_trim(cells, '"') if 2 * np.count_nonzero(is_pair) == n_quotes else None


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
