"""A few of an image's pixels, as a table of their own. A fit then spends nothing on those that have no label."""

from collections.abc import Sequence

from discrim_core.arrays import Floats, Integers
from discrim_core.io.readers.columns import coded
from discrim_core.io.readers.table import Labels, Table, Values


class PickedRows(Table):
    """Those at `index` in a range of another table's rows. It is only ever read whole."""

    def __init__(self, whole: Table, start: int, stop: int, index: Integers, known: dict[str, Labels]) -> None:
        self.name = whole.name
        self.n_rows = len(index)
        self._whole = whole
        self._range = (start, stop)
        self._index = index
        self._known = known  # the range's labels that have been read already

    def numbers(self, columns: Sequence[str], start: int, stop: int) -> Floats:
        return self._whole.numbers_at(columns, *self._range, self._index)

    def labels(self, column: str, start: int, stop: int) -> Labels:
        codes, texts = self._known.get(column) or self._whole.labels(column, *self._range)
        return coded(codes[self._index], texts)

    def ids(self, column: str, start: int, stop: int) -> Values:
        return self._whole.ids(column, *self._range)[self._index]

    def place(self, row: int) -> str:
        return self._whole.place(self._range[0] + int(self._index[row]))
