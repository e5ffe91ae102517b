"""A source whose columns go by other names than it stores."""

from collections import Counter
from collections.abc import Sequence

from discrim_core.arrays import Floats

from .names import tidy
from .table import ColumnSelection, Labels, Source, Table, Values


def with_tidy_names(source: Source) -> Source:
    """Under the names that the same table has in a CSV file. Those that only a space tells apart stay as they are."""
    tidied = {name: tidy(name) or name for name in source.columns}
    counts = Counter(tidied.values())
    return renamed(source, {new: old for old, new in tidied.items() if new != old and counts[new] == 1})


def renamed(source: Source, stored_as: dict[str, str]) -> Source:
    """`stored_as` gives the old name for each new one."""
    return _RenamedSource(source, stored_as) if stored_as else source


class _RenamedSource(Source):
    def __init__(self, source: Source, stored_as: dict[str, str]) -> None:
        self.take_after(source)
        self._source = source
        self._stored_as = stored_as
        shown_as = {old: new for new, old in stored_as.items()}
        self.columns = {shown_as.get(name, name): kind for name, kind in source.columns.items()}

    def table(self, wanted: ColumnSelection, scratch: str) -> Table:
        stored = wanted.mapped(lambda name: self._stored_as.get(name, name))
        return _RenamedTable(self._source.table(stored, scratch), self._stored_as)

    def first_cells(self, column: str) -> list[str]:
        return self._source.first_cells(self._stored_as.get(column, column))


class _RenamedTable(Table):
    def __init__(self, table: Table, stored_as: dict[str, str]) -> None:
        self.take_after(table)
        self._table = table
        self._stored_as = stored_as
        shown_as = {old: new for new, old in stored_as.items()}
        self.left_out = tuple(shown_as.get(name, name) for name in table.left_out)

    def numbers(self, columns: Sequence[str], start: int, stop: int) -> Floats:
        return self._table.numbers(tuple(map(self._stored, columns)), start, stop)

    def labels(self, column: str, start: int, stop: int) -> Labels:
        return self._table.labels(self._stored(column), start, stop)

    def ids(self, column: str, start: int, stop: int) -> Values:
        return self._table.ids(self._stored(column), start, stop)

    def place(self, row: int) -> str:
        return self._table.place(row)

    def _stored(self, column: str) -> str:
        return self._stored_as.get(column, column)
