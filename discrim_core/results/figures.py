"""Arrays as the figures that records hold: Python's own numbers, with None for what is not finite."""

from collections.abc import Iterator, Sequence
from math import isfinite
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from discrim_core.arrays import Floats, Integers
from discrim_core.stats.error_rates import Rate

from .records.classification import Rates
from .records.codec import CountMatrix, Figure, Matrix, Vector

SMALL = 1_000  # numbers. A larger matrix stays an array for as long as it can


def figure(value: float | np.generic | Floats) -> Figure:
    """A whole number stays one."""
    number = value.item() if isinstance(value, np.generic | np.ndarray) else value
    return number if isfinite(number) else None


def _defined(numbers: list[Any]) -> Vector:
    if isfinite(sum(numbers)):  # far quicker than asking each, and nearly always true
        return numbers
    return [number if isfinite(number) else None for number in numbers]


def vector(values: ArrayLike) -> Vector:
    return _defined(np.asarray(values).tolist())


def rates(rate: Rate) -> Rates:
    return Rates(by_group=vector(rate.by_group), total=figure(rate.total))


def counts(values: ArrayLike) -> list[int]:
    return np.rint(values).astype(np.int64).tolist()


def matrix(values: Floats) -> Matrix:
    return _rows(values)


def count_matrix(values: Floats) -> CountMatrix:
    return _rows(np.rint(values).astype(np.int64))


def _rows(array: Floats | Integers) -> Sequence[Any]:
    return _ArrayRows(array) if array.size > SMALL else [_defined(row) for row in array.tolist()]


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
        return map(vector, self._array)
