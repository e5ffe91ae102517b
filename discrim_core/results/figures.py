"""Arrays as the figures that records hold: Python's own numbers, with None for what is not finite."""

from collections.abc import Iterator, Sequence
from math import isfinite
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from discrim_core.arrays import Floats, Integers

from .records.codec import CountMatrix, Figure, Matrix, Vector


def figure(value: float | np.generic | Floats) -> Figure:
    """A whole number stays one."""
    number = np.asarray(value).item()
    return number if isfinite(number) else None


def vector(values: ArrayLike) -> Vector:
    array = np.asarray(values)
    figures = array.tolist()
    for place in np.flatnonzero(~np.isfinite(array)).tolist():
        figures[place] = None
    return figures


def counts(values: ArrayLike) -> list[int]:
    return np.rint(values).astype(np.int64).tolist()


def matrix(values: Floats) -> Matrix:
    return _ArrayRows(values)


def count_matrix(values: Floats) -> CountMatrix:
    return _ArrayRows(np.rint(values).astype(np.int64))


class _ArrayRows(Sequence[Any]):
    """A matrix that stays an array until its rows are read. Lists take four times the room, and are slow to send."""

    def __init__(self, array: Floats | Integers) -> None:
        self._array = array  # (height, width)

    def __len__(self) -> int:
        return len(self._array)

    def __getitem__(self, place: int | slice) -> Any:
        if isinstance(place, slice):
            return _ArrayRows(self._array[place])
        return vector(self._array[place])

    def __iter__(self) -> Iterator[Vector]:
        if np.isfinite(self._array).all():
            return iter(self._array.tolist())
        return map(vector, self._array)
