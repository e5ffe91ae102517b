"""Rows that have been decoded once, and are kept in memory for the passes that follow."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from discrim_core import limits
from discrim_core.arrays import Floats
from discrim_core.engine.stopping import stop_if_given_up
from discrim_core.io.readers.table import Labels, Table, Values
from discrim_core.io.retry import retry
from discrim_core.model.roles import Roles

from .layout import Span
from .reading import Reader

Columns = tuple[str, ...]


def _numeric(roles: Roles) -> list[Columns]:
    """The columns that a reader asks for as numbers, in the sets that it asks for together."""
    singly = [(column,) for column in (roles.freq, roles.weight) if column]
    return [columns for columns in (roles.categories.numeric, *singly) if columns]


def _labelled(roles: Roles) -> list[str]:
    return [column for column in (roles.class_, *roles.by, roles.fold, *roles.levels) if column]


def bytes_to_keep(n_rows: int, roles: Roles) -> int:
    return n_rows * (8 * sum(map(len, _numeric(roles))) + 4 * len(_labelled(roles)))


@dataclass(frozen=True)
class KeptBlock:
    start: int
    stop: int
    numbers: dict[Columns, Floats]  # each (n, columns), and read-only
    labels: dict[str, Labels]

    @classmethod
    def read(cls, table: Table, roles: Roles, start: int, stop: int) -> "KeptBlock":
        numbers = {columns: table.numbers(columns, start, stop).view() for columns in _numeric(roles)}
        labels = {column: table.labels(column, start, stop) for column in _labelled(roles)}
        # Texts that are nearly as many as the rows would outweigh the budget's count.
        labels = {column: found for column, found in labels.items() if len(found.texts) <= limits.GROUPS}
        for array in numbers.values():
            array.flags.writeable = False
        return cls(start, stop, numbers, labels)


@dataclass(frozen=True)
class KeptRows:
    """One task's blocks. To Dask this is a result like any other: tasks go where it is, and it is freed after them."""

    blocks: list[KeptBlock]

    def __sizeof__(self) -> int:
        numbers = sum(array.nbytes for block in self.blocks for array in block.numbers.values())
        return numbers + sum(found.codes.nbytes for block in self.blocks for found in block.labels.values())


def decode_rows(reader: Reader, span: Span) -> KeptRows:
    blocks = []
    for start in range(span.start, span.stop, span.step):
        stop_if_given_up()
        read = partial(KeptBlock.read, reader.table, reader.roles, start, min(start + span.step, span.stop))
        blocks.append(retry(read, f"read {reader.table.name}"))
    return KeptRows(blocks)


def with_kept(reader: Reader, *kept: KeptRows) -> Reader:
    return replace(reader, table=KeptTable(reader.table, kept)) if kept else reader


class KeptTable(Table):
    """A table that gives what it can from kept rows, which are in their order. The rest is read as usual."""

    def __init__(self, table: Table, kept: Sequence[KeptRows]) -> None:
        self.table = table
        self.take_after(table)
        self._blocks = [block for rows in kept for block in rows.blocks]
        self._starts = [block.start for block in self._blocks]

    def numbers(self, columns: Sequence[str], start: int, stop: int) -> Floats:
        key = tuple(columns)
        blocks = self._covering(start, stop)
        if not blocks or key not in blocks[0].numbers:
            return self.table.numbers(columns, start, stop)
        parts = [block.numbers[key][max(start - block.start, 0) : stop - block.start] for block in blocks]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def labels(self, column: str, start: int, stop: int) -> Labels:
        """Only a whole block's serve, since the order of their texts is the table's own choice for that range."""
        match self._covering(start, stop):
            case [block] if (block.start, block.stop) == (start, stop) and column in block.labels:
                return block.labels[column]
        return self.table.labels(column, start, stop)

    def ids(self, column: str, start: int, stop: int) -> Values:
        return self.table.ids(column, start, stop)

    def place(self, row: int) -> str:
        return self.table.place(row)

    def _covering(self, start: int, stop: int) -> list[KeptBlock]:
        """The blocks that hold these rows; none, unless all the rows are kept."""
        first = bisect_right(self._starts, start) - 1
        blocks = self._blocks[first : bisect_right(self._starts, stop - 1)] if first >= 0 else []
        n_held = sum(min(block.stop, stop) - max(block.start, start) for block in blocks)
        return blocks if n_held == stop - start else []
