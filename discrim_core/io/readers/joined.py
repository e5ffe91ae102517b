"""The key `join`: two tables side by side, row for row."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from discrim_core.arrays import Floats
from discrim_core.errors import InputError, quoted
from discrim_core.labels import label_text

from .columns import check_width
from .table import ColumnSelection, Labels, Source, Table, Values

_STEP = 1 << 16


class JoinedSource(Source):
    """A column that both tables have is the first one's. It must agree in both, which shows that their rows match."""

    def __init__(self, first: Source, second: Source) -> None:
        self.take_after(first)
        self._first = first
        self._second = second
        self._shared = {own: name for name in second.columns if (own := first.find(name))}
        repeated = set(self._shared.values())
        added = {name: kind for name, kind in second.columns.items() if name not in repeated}
        if not added:
            raise InputError(f"{second.name} has no column that {first.name} lacks. Check the key join.")
        self.columns = first.columns | added
        check_width(self.name, len(self.columns))
        self.slow_to_read = first.slow_to_read or second.slow_to_read
        self.notes += second.notes
        self.warnings += second.warnings
        for source in (first, second):
            if not source.ordered and not self._shared:
                self.warnings += (
                    f"{source.name} is joined row for row, but has no set order. Give a query with ORDER BY.",
                )
        self.advice += f" {second.name} adds {quoted(added)}."

    def table(self, wanted: ColumnSelection, scratch: str) -> Table:
        own = self._first.columns
        compared = self._shared or self._leading_columns()
        first = _table(self._first, wanted.mapped(lambda name: name if name in own else None), [*compared], scratch)
        added = wanted.mapped(lambda name: None if name in own else name)
        second = _table(self._second, added, [*compared.values()], scratch)
        if first.n_rows != second.n_rows:
            raise InputError(
                f"{first.name} has {first.n_rows:,} rows, but {second.name} has {second.n_rows:,}. The key join adds "
                "columns row for row: give both the same rows, under one line of names. An empty line is no row, so "
                "write . for a missing label."
            )
        table = _JoinedTable(first, second, set(added.columns))
        for column, other in compared.items():
            if not self._shared and not _have_same_ids(first, column, second, other):
                continue
            difference = _difference(first, column, second, other)
            if difference and own[column] == "index":  # each file may just have numbered its own rows
                table.warnings += (f"{difference} Check that both have their rows in the same order.",)
            elif difference and self._shared:
                raise InputError(f"{difference} Put their rows in the same order, or rename one of those columns.")
            elif difference:
                raise InputError(f"{difference} Both have the same ids, so put their rows in the same order.")
        return table

    def _leading_columns(self) -> dict[str, str]:
        """Two tables may open with the same ids under different names, as where one of them is transposed."""
        (column, kind), (other, other_kind) = (next(iter(each.columns.items())) for each in (self._first, self._second))
        may_be_ids = "number" not in (kind, other_kind) and len(self._second.columns) > 1
        return {column: other} if may_be_ids else {}

    def first_cells(self, column: str) -> list[str]:
        return (self._first if column in self._first.columns else self._second).first_cells(column)


def _table(source: Source, wanted: ColumnSelection, shared: list[str], scratch: str) -> Table:
    return source.table(replace(wanted, ids=tuple(dict.fromkeys([*wanted.ids, *shared]))), scratch)


def _have_same_ids(first: Table, column: str, second: Table, other: str) -> bool:
    """In any order. A long table is not looked at."""
    if first.n_rows > _STEP:
        return False
    own = set(first.ids(column, 0, first.n_rows).tolist())
    return len(own) == first.n_rows and own == set(second.ids(other, 0, first.n_rows).tolist())


def _difference(first: Table, column: str, second: Table, other: str) -> str | None:
    """A sentence on the first row in which two columns differ."""
    for start in range(0, first.n_rows, _STEP):
        stop = min(start + _STEP, first.n_rows)
        own = first.ids(column, start, stop).tolist()
        theirs = second.ids(other, start, stop).tolist()
        if own == theirs:
            continue
        for row, (one, two) in enumerate(zip(own, theirs, strict=True), start):
            if not _are_alike(label_text(one) or "", label_text(two) or ""):
                return (
                    f"{first.name}, {first.place(row)} has {quoted([one])} in column {column!r}, but "
                    f"{second.name}, {second.place(row)} has {quoted([two])}."
                )
    return None


def _are_alike(one: str, two: str) -> bool:
    """One format may keep as 007 or 1.50 what another stores as a number."""
    try:
        return one == two or float(one) == float(two) < 2**53
    except ValueError:
        return False


class _JoinedTable(Table):
    def __init__(self, first: Table, second: Table, added: set[str]) -> None:
        self.take_after(first)
        self._first = first
        self._second = second
        self._added = added
        self.left_out += second.left_out
        self.notes += second.notes
        self.warnings += second.warnings

    def numbers(self, columns: Sequence[str], start: int, stop: int) -> Floats:
        if self._added.isdisjoint(columns):
            return self._first.numbers(columns, start, stop)
        out = np.empty((min(stop, self.n_rows) - start, len(columns)))
        for table in (self._first, self._second):
            positions = [j for j, column in enumerate(columns) if self._holder(column) is table]
            if positions:
                out[:, positions] = table.numbers(tuple(columns[j] for j in positions), start, stop)
        return out

    def labels(self, column: str, start: int, stop: int) -> Labels:
        return self._holder(column).labels(column, start, stop)

    def ids(self, column: str, start: int, stop: int) -> Values:
        return self._holder(column).ids(column, start, stop)

    def place(self, row: int) -> str:
        return f"{self._first.place(row)} (joined to {self._second.name}, {self._second.place(row)})"

    def _holder(self, column: str) -> Table:
        return self._second if column in self._added else self._first
