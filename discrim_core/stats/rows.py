"""A block of rows, ready for arithmetic."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from discrim_core.arrays import Floats, Integers, Mask
from discrim_core.native.compiled import INTERPRET_BELOW, compiled, frozen
from discrim_core.native.lanes import AHEAD, fetch_row

Index = Integers | slice
Transform = Callable[[Floats], Floats]  # from (n, p) rows to (n, q)
Element = TypeVar("Element", bound=np.generic)


@dataclass(frozen=True)
class Rows:
    """n rows. Every array but `x` is (n,)."""

    x: Floats  # (n, p)
    position: Integers  # int64: in the input, from 0
    stratum: Integers  # int32: which by value's rule the row meets; -1 where it cannot be scored
    group: Integers  # int32: among that rule's groups; -1 for none
    fold: Integers  # int32; -1 for none
    freq: Floats
    weight: Floats

    @classmethod
    def joined(cls, blocks: Sequence["Rows"]) -> "Rows":
        """A copy of the blocks, one after another."""
        return cls(**{name: np.concatenate([getattr(block, name) for block in blocks]) for name in vars(blocks[0])})

    def __len__(self) -> int:
        return len(self.position)

    def __getitem__(self, index: Index) -> "Rows":
        return Rows(*(take(column, index) for column in vars(self).values()))

    def with_variables(self, variables: Integers) -> "Rows":
        """The same rows, with these columns of `x` alone."""
        return replace(self, x=self.x.take(variables, axis=1))

    @property
    def is_fitted(self) -> Mask:
        """For training rows: whether each is in a rule's fit."""
        return (self.stratum >= 0) & (self.group >= 0)

    def fitted(self) -> "Rows":
        """Those of some training rows that are in a rule's fit."""
        is_fitted = self.is_fitted
        return self if is_fitted.all() else self[np.flatnonzero(is_fitted)]

    @property
    def copy_left_out(self) -> Floats:
        """Leave-one-out drops one copy of a row, or all of a row that counts for less."""
        return np.minimum(self.freq, 1)


def take(array: NDArray[Element], index: Index) -> NDArray[Element]:
    """Some rows of an (n,) array, or of an (n, p) one of floats."""
    if isinstance(index, slice):
        return array[index]
    if array.ndim == 1 or array.size < INTERPRET_BELOW:
        return array.take(index, axis=0)
    taken: NDArray[Element] = _gather(frozen(array), index)
    return taken


@compiled()
def _gather(x: Floats, index: Integers) -> Floats:
    out = np.empty((len(index), x.shape[1]))
    for a in range(len(index)):
        fetch_row(x, index[min(a + AHEAD, len(index) - 1)])
        row = x[index[a]]
        for j in range(len(row)):
            out[a, j] = row[j]
    return out


def put(array: NDArray[Element], index: Index, values: NDArray[np.generic]) -> None:
    """Write some rows of an (n,) or (n, p) array."""
    if array.ndim == 2 and not isinstance(index, slice):
        _scatter(array, index, frozen(values))
    else:
        array[index] = values


@compiled()
def _scatter(out: Floats, index: Integers, values: Floats) -> None:
    for a in range(len(index)):
        fetch_row(out, index[min(a + AHEAD, len(index) - 1)])
        row = out[index[a]]
        for j in range(len(row)):
            row[j] = values[a, j]


def split(codes: Integers) -> Iterator[tuple[int, Index]]:
    """Each code that is not negative, with its rows in order. A slice, where possible, saves copying them."""
    if not len(codes):
        return
    lowest = codes.min()
    highest = codes.max()
    if lowest == highest:
        if lowest >= 0:
            yield int(lowest), slice(0, len(codes))
        return
    order = stable_order(codes)
    starts = np.flatnonzero(np.diff(codes[order])) + 1
    for index in np.split(order, starts):
        if codes[index[0]] >= 0:
            yield int(codes[index[0]]), index


def stable_order(codes: Integers) -> Integers:
    """The order that sorts codes, and leaves equal ones as they stand."""
    is_narrow = len(codes) and codes.min() >= -(2**15) and codes.max() < 2**15  # NumPy gives int16 a radix sort
    return np.argsort(codes.astype(np.int16) if is_narrow else codes, kind="stable")


def _fits_a_table(span: int, keys: Integers) -> bool:
    """Whether an entry for every possible key costs less than sorting or searching the keys."""
    return span <= max(4 * len(keys), 1024)


def distinct(keys: Integers, span: int) -> tuple[Integers, Integers]:
    """The distinct keys, all from 0 to below `span`, and how often each occurs."""
    if not _fits_a_table(span, keys):
        return np.unique(keys, return_counts=True)
    counts = np.bincount(keys)
    return np.flatnonzero(counts), counts[counts > 0]


def recoded(keys: Integers, present: Integers, codes: Integers) -> Integers:
    """Replace each key by the code that stands in its place among the sorted `present` keys."""
    if not len(present) or not _fits_a_table(int(present[-1]), keys):
        return codes[np.searchsorted(present, keys)]
    table = np.empty(int(present[-1]) + 1, codes.dtype)
    table[present] = codes
    return table.take(keys)


def finite_rows(x: Floats) -> Mask:
    """Which of (n, p) rows hold neither NaN nor infinity."""
    finite = np.ones(len(x), dtype=bool)
    if x.size < INTERPRET_BELOW:
        if not np.isfinite(x).all():
            np.isfinite(x).all(axis=1, out=finite)
    elif not _all_finite(frozen(x).reshape(-1)):  # which is quicker than row by row
        _mark_finite(frozen(x), finite)
    return finite


def have_values(x: Floats) -> Mask:
    """Which of (n, p) rows hold anything but NaN."""
    have = ~np.isnan(x[:, 0])
    doubtful = np.flatnonzero(~have)
    have[doubtful] = ~np.isnan(x[doubtful]).all(axis=1)
    return have


@compiled(fastmath=("reassoc",))
def _all_finite(values: Floats) -> bool:
    total = 0.0
    for i in range(len(values)):
        total += values[i] * 0.0  # NaN for NaN or infinity
    return total == 0


@compiled(fastmath=("reassoc",))
def _mark_finite(x: Floats, finite: Mask) -> None:
    for i in range(len(x)):
        total = 0.0
        for j in range(x.shape[1]):
            total += x[i, j] * 0.0
        finite[i] = total == 0
