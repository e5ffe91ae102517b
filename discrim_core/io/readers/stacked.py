"""Several stores with the same columns, read as one table."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from itertools import accumulate

import numpy as np

from discrim_core.arrays import Floats
from discrim_core.errors import InputError, quoted

from .columns import joined
from .respelling import SCANNED_ROWS, labels_by_file, matched_across_files
from .table import ColumnSelection, Labels, Source, Table, Values

_MOST_REMARKS = 20


class StackedSource(Source):
    def __init__(self, name: str, parts: Sequence[Source]) -> None:
        self.name = name
        self.n_rows = sum(part.n_rows for part in parts)
        self.columns = parts[0].columns
        self.slow_to_read = any(part.slow_to_read for part in parts)
        self.named = parts[0].named
        self.notes = parts[0].notes
        self._parts = parts

    def table(self, wanted: ColumnSelection, scratch: str) -> Table:
        for part in self._parts:
            lacking = [column for column in wanted.columns if column not in part.columns]
            if lacking:
                raise InputError(f"{part.name} has no column {quoted(lacking)}. Give all stores the same columns.")
        table = StackedTable(self.name, [part.table(wanted, scratch) for part in self._parts], wanted.ids)
        if table.n_rows > SCANNED_ROWS:
            return table
        held = {column: labels_by_file(table, column, table.starts) for column in wanted.labels}
        return matched_across_files(table, held)

    def first_cells(self, column: str) -> list[str]:
        return self._parts[0].first_cells(column)


class StackedTable(Table):
    def __init__(self, name: str, parts: list[Table], ids: Sequence[str]) -> None:
        self.name = name
        self.starts = list(accumulate((part.n_rows for part in parts), initial=0))
        self.n_rows = self.starts[-1]
        self.chunk_rows = parts[0].chunk_rows
        self._parts = parts
        left_out = set(parts[0].left_out).intersection(*(part.left_out for part in parts))
        self.left_out = tuple(column for column in parts[0].left_out if column in left_out)
        for part in parts:
            self.notes = (self.notes + part.notes)[:_MOST_REMARKS]
            self.warnings = (self.warnings + part.warnings)[:_MOST_REMARKS]
        self._text_ids = set()  # those whose type differs among the parts
        for column in ids:
            if len({part.ids(column, 0, 1).dtype for part in parts}) > 1:
                self._text_ids.add(column)

    def _ranges(self, start: int, stop: int) -> Iterator[tuple[Table, int, int]]:
        """Each part that the rows touch, with their start and stop in it. Even no rows touch one."""
        first_part = min(bisect_right(self.starts, start), len(self._parts)) - 1
        for index in range(first_part, len(self._parts)):
            top = self.starts[index]
            end = self.starts[index + 1]
            yield self._parts[index], max(start - top, 0), min(stop, end) - top
            if stop <= end:
                return

    def numbers(self, columns: Sequence[str], start: int, stop: int) -> Floats:
        blocks = [part.numbers(columns, low, high) for part, low, high in self._ranges(start, stop)]
        return blocks[0] if len(blocks) == 1 else np.concatenate(blocks)

    def labels(self, column: str, start: int, stop: int) -> Labels:
        return joined(part.labels(column, low, high) for part, low, high in self._ranges(start, stop))

    def ids(self, column: str, start: int, stop: int) -> Values:
        blocks = [part.ids(column, low, high) for part, low, high in self._ranges(start, stop)]
        if column in self._text_ids:
            blocks = [block.astype("T") for block in blocks]
        return np.concatenate(blocks)

    def place(self, row: int) -> str:
        part, within, _ = next(self._ranges(row, row + 1))
        return f"{part.name}, {part.place(within)}"
