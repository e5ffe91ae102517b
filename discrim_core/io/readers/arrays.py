"""Arrays in memory, as a table."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from discrim_core.arrays import Floats, Integers
from discrim_core.errors import InputError
from discrim_core.labels import in_order, label_text
from discrim_core.stats.rows import recoded

from .table import Labels, Table, Values

NARROW = 2**16  # whole numbers from 0 up to this are counted and looked up, which beats sorting and searching


@dataclass
class MemoryTable(Table):
    """The variables in one array, and other columns by name. A block of a larger array starts at row `first`.

    `values` gives each label column's distinct values, sorted. All blocks share them, so `labels` lists every one.
    """

    x: Values  # (n, p)
    variables: tuple[str, ...]
    columns: dict[str, Values] = field(default_factory=dict)  # each (n,)
    values: dict[str, Values] = field(default_factory=dict)
    first: int = 0
    name: str = "X"

    def __post_init__(self) -> None:
        self.n_rows = self.first + len(self.x)
        self.texts = {column: label_texts(values) for column, values in self.values.items()}

    def numbers(self, columns: Sequence[str], start: int, stop: int) -> Floats:
        if tuple(columns) == self.variables:
            return np.ascontiguousarray(self.x[start - self.first : stop - self.first], dtype=float)
        return self.ids(columns[0], start, stop).astype(float)[:, None]

    def labels(self, column: str, start: int, stop: int) -> Labels:
        return Labels(codes_among(self.ids(column, start, stop), self.values[column]), self.texts[column])

    def ids(self, column: str, start: int, stop: int) -> Values:
        return self.columns[column][start - self.first : stop - self.first]


def codes_among(found: Values, values: Values) -> Integers:
    """The index of each of (n,) values among the sorted distinct ones."""
    codes = np.arange(len(values), dtype=np.int32)
    if _narrow(values):
        return recoded(found, values, codes)
    if found.dtype == object:
        place = dict(zip(values.tolist(), codes.tolist(), strict=True))
        return np.fromiter(map(place.__getitem__, found), np.int32, len(found))
    return codes[np.searchsorted(values, found)]


def _narrow(values: Values) -> bool:
    are_whole = np.can_cast(values.dtype, np.intp) and values.dtype.kind != "b"
    return bool(are_whole and len(values) and values.min() >= 0 and values.max() < NARROW)


def distinct_values(column: Values, name: str) -> Values:
    """Those of an (n,) column, sorted as scikit-learn orders classes."""
    if _narrow(column):
        return np.flatnonzero(np.bincount(column)).astype(column.dtype)
    try:
        values = np.unique(np.array(list(set(column)), dtype=object) if column.dtype == object else column)
        whole = all(value is not None and value == value for value in values.tolist())
    except TypeError:
        whole = False
    if not whole:
        raise InputError(f"Input {name} contains NaN or None, or mixes types. Give every row a label, all of one type.")
    return values


def label_texts(values: Values) -> list[str]:
    """The labels that a file would give these values; or, where that would merge or drop some, their reprs."""
    texts = [label_text(value) or "" for value in values]
    if "" in texts or len(in_order(texts)) < len(texts):
        return [repr(value) for value in values.tolist()]
    return texts
