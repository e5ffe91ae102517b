"""Several stores with the same columns, read as one table."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from itertools import accumulate

import numpy as np

from discrim_core.errors import InputError, quoted

from .columns import joined
from .table import ColumnSelection, Labels, Source, Table


class StackedSource(Source):
    def __init__(self, name: str, parts: Sequence[Source]) -> None:
        self.name, self._parts, self.rows = name, parts, sum(part.rows for part in parts)
        self.columns, self.named, self.notes = parts[0].columns, parts[0].named, parts[0].notes

    def table(self, wanted: ColumnSelection, scratch: str) -> Table:
        needed = [*wanted.variables, *wanted.numbers, *wanted.labels, *wanted.ids]
        for part in self._parts:
            if lacking := [column for column in needed if column not in part.columns]:
                raise InputError(f"{part.name} has no column {quoted(lacking)}. Give all stores the same columns.")
        return StackedTable(self.name, [part.table(wanted, scratch) for part in self._parts], wanted.ids)


class StackedTable(Table):
    def __init__(self, name: str, parts: list[Table], ids: Sequence[str]) -> None:
        self.name, self._parts = name, parts
        self._starts = list(accumulate((part.rows for part in parts), initial=0))
        self.rows, self.chunk_rows = self._starts[-1], parts[0].chunk_rows
        self.left_out = tuple(name for name in parts[0].left_out if all(name in part.left_out for part in parts))
        self.notes = tuple(note for part in parts for note in part.notes)[:20]
        types = {column: {part.ids(column, 0, 1).dtype for part in parts} for column in ids}
        self._text_ids = {column for column in ids if len(types[column]) > 1}

    def _ranges(self, start: int, stop: int) -> Iterator[tuple[Table, int, int]]:
        for index in range(min(bisect_right(self._starts, start), len(self._parts)) - 1, len(self._parts)):
            first, end = self._starts[index : index + 2]
            yield self._parts[index], max(start - first, 0), min(stop, end) - first
            if stop <= end:
                return

    def numbers(self, columns: Sequence[str], start: int, stop: int) -> np.ndarray:
        blocks = [part.numbers(columns, low, high) for part, low, high in self._ranges(start, stop)]
        return blocks[0] if len(blocks) == 1 else np.concatenate(blocks)

    def labels(self, column: str, start: int, stop: int) -> Labels:
        return joined(part.labels(column, low, high) for part, low, high in self._ranges(start, stop))

    def ids(self, column: str, start: int, stop: int) -> np.ndarray:
        blocks = [part.ids(column, low, high) for part, low, high in self._ranges(start, stop)]
        return np.concatenate([block.astype("T") for block in blocks] if column in self._text_ids else blocks)

    def place(self, row: int) -> str:
        part, within, _ = next(self._ranges(row, row + 1))
        return f"{part.name}, {part.place(within)}"
