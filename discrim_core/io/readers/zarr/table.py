"""The columns of a Zarr store, read by range."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np

from discrim_core.arrays import Floats
from discrim_core.io.paths import is_url
from discrim_core.io.readers.columns import coded, joined, side_by_side, without_codes
from discrim_core.io.readers.opening import is_sftp
from discrim_core.io.readers.table import Labels, Table, Values

from .chunks import Chunked
from .values import Decoder


class StoredColumn(NamedTuple):
    array: Chunked
    decoder: Decoder
    position: int | None = None  # in the 2-D array

    @property
    def holds_numbers(self) -> bool:
        return self.array.dtype.kind in "biuf"


class ZarrTable(Table):
    def __init__(self, name: str, n_rows: int, columns: dict[str, StoredColumn], missing: tuple[str, ...]) -> None:
        self.name = name
        self.n_rows = n_rows
        self._columns = columns
        self._missing = missing

    def numbers(self, columns: Sequence[str], start: int, stop: int) -> Floats:
        in_matrix = []
        others = []
        for name in columns:
            column = self._columns[name]
            if column.position is not None and column.holds_numbers:
                in_matrix.append(name)
            else:
                others.append(name)
        if in_matrix and not others:
            return without_codes(np.require(self._block(in_matrix, start, stop), np.float64, ["C", "A"]), self._missing)
        vectors = dict(zip(others, self._vectors(others, start, stop), strict=True))
        if in_matrix:
            vectors |= zip(in_matrix, self._block(in_matrix, start, stop).T, strict=True)
        out = np.empty((min(stop, self.n_rows) - start, len(columns)))
        return without_codes(side_by_side([vectors[name] for name in columns], out), self._missing)

    def labels(self, column: str, start: int, stop: int) -> Labels:
        array, decoder, _ = self._columns[column]
        chunks = array.strings(start, stop)
        if not chunks:
            return decoder.labels(self._stored(column, start, stop))
        parts = []
        for codes, texts in chunks:
            parts.append(coded(codes, ["" if text in decoder.absent else text for text in texts]))
        return joined(parts)

    def ids(self, column: str, start: int, stop: int) -> Values:
        return self._columns[column].decoder.ids(self._stored(column, start, stop))

    def _block(self, columns: list[str], start: int, stop: int) -> Values:
        """(n, columns) from the 2-D array, in one read."""
        array, decoder, _ = self._columns[columns[0]]
        positions = np.array([self._columns[name].position for name in columns])
        left = int(positions.min())
        right = int(positions.max()) + 1
        block = decoder.numbers(array.read(start, stop, slice(left, right)))
        return block if np.array_equal(positions, np.arange(left, right)) else block.take(positions - left, axis=1)

    def _vectors(self, columns: list[str], start: int, stop: int) -> list[Values]:
        read = partial(self._vector, start=start, stop=stop)
        if not is_url(self.name) or is_sftp(self.name):  # each new thread would log in anew
            return list(map(read, columns))
        with ThreadPoolExecutor(8) as pool:  # an object store answers slowly, but to many requests at once
            return list(pool.map(read, columns))

    def _vector(self, name: str, start: int, stop: int) -> Values:
        """(n,) numbers."""
        column = self._columns[name]
        stored = self._stored(name, start, stop)
        if column.holds_numbers:
            return column.decoder.numbers(stored)
        from discrim_core.io.readers.arrow import from_texts, to_numbers  # slow to import, and seldom needed here
        from discrim_core.io.readers.parquet.cells import Cells

        cells = Cells(from_texts(column.decoder.ids(stored).tolist()), self.name, name, start)
        return to_numbers(cells.numbers(self._missing))

    def _stored(self, name: str, start: int, stop: int) -> Values:
        array, _, position = self._columns[name]
        if position is None:
            return array.read(start, stop)
        return array.read(start, stop, slice(position, position + 1))[:, 0]
