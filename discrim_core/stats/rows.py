"""A block of rows, ready for arithmetic."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from discrim_core.native.compiled import compiled, frozen
from discrim_core.native.lanes import AHEAD, fetch_row

Index = np.ndarray | slice


@dataclass(frozen=True)
class Rows:
    x: np.ndarray  # rows by variables
    position: np.ndarray  # in the input, from 0
    stratum: np.ndarray  # which by value's rule the row meets; -1 where it cannot be scored
    group: np.ndarray  # among that rule's groups; -1 for none
    fold: np.ndarray  # -1 for none
    freq: np.ndarray
    weight: np.ndarray

    def __len__(self) -> int:
        return len(self.position)

    def __getitem__(self, index: Index) -> "Rows":
        return Rows(*(take(column, index) for column in vars(self).values()))

    @property
    def copy_left_out(self) -> np.ndarray:
        """Leave-one-out drops one copy of a row, or all of a row that counts for less."""
        return np.minimum(self.freq, 1)


def take(array: np.ndarray, index: Index) -> np.ndarray:
    if isinstance(index, slice):
        return array[index]
    return _gather(frozen(array), index) if array.ndim == 2 else array.take(index)


@compiled()
def _gather(x: np.ndarray, index: np.ndarray) -> np.ndarray:
    out = np.empty((len(index), x.shape[1]))
    for a in range(len(index)):
        fetch_row(x, index[min(a + AHEAD, len(index) - 1)])
        row = x[index[a]]
        for j in range(len(row)):
            out[a, j] = row[j]
    return out


def put(array: np.ndarray, index: Index, values: np.ndarray) -> None:
    if array.ndim == 2 and not isinstance(index, slice):
        _scatter(array, index, frozen(values))
    else:
        array[index] = values


@compiled()
def _scatter(out: np.ndarray, index: np.ndarray, values: np.ndarray) -> None:
    for a in range(len(index)):
        fetch_row(out, index[min(a + AHEAD, len(index) - 1)])
        row = out[index[a]]
        for j in range(len(row)):
            row[j] = values[a, j]


def split(codes: np.ndarray) -> Iterator[tuple[int, Index]]:
    """Each code that is not negative, with its rows in order. A slice, where possible, saves copying them."""
    if not len(codes):
        return
    low, high = codes.min(), codes.max()
    if low == high:
        if low >= 0:
            yield int(low), slice(0, len(codes))
        return
    order = np.argsort(codes.astype(np.int16) if high < 2**15 else codes, kind="stable")  # a radix sort, if narrow
    for index in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1):
        if codes[index[0]] >= 0:
            yield int(codes[index[0]]), index


def distinct(keys: np.ndarray, span: int) -> tuple[np.ndarray, np.ndarray]:
    """The distinct keys, all from 0 to below `span`, and how often each occurs."""
    if span > max(4 * len(keys), 1024):
        return np.unique(keys, return_counts=True)
    counts = np.bincount(keys)
    return np.flatnonzero(counts), counts[counts > 0]


def recoded(keys: np.ndarray, present: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Replace each key by the code that stands in its place among the sorted `present` keys."""
    if not len(present) or present[-1] > max(4 * len(keys), 1024):
        return codes[np.searchsorted(present, keys)]
    table = np.empty(present[-1] + 1, codes.dtype)
    table[present] = codes
    return table.take(keys)


def finite_rows(x: np.ndarray) -> np.ndarray:
    finite = np.ones(len(x), dtype=bool)
    if not _all_finite(frozen(x).reshape(-1)):
        np.isfinite(x).all(axis=1, out=finite)
    return finite


@compiled(fastmath=("reassoc",))
def _all_finite(values: np.ndarray) -> bool:
    total = 0.0
    for i in range(len(values)):
        total += values[i] * 0.0  # NaN for NaN or infinity
    return total == 0
