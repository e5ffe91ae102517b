"""Sixteen neighbouring numbers, handled as one.

To the interpreter they are a NumPy array. In a compiled loop (see lanes_compiled.py) they stay in vector registers,
which Numba does not manage by itself for sums that run through an outer loop. Either way they add, subtract,
multiply and divide, with each other and with numbers.
"""

from typing import Any

import numpy as np

from .compiled import inlined

LANES = 16
AHEAD = 12  # how many rows ahead to fetch
Lanes = Any


def load(array: np.ndarray, row: int, column: int) -> Lanes:
    return array[row, column : column + LANES].copy()


def store(array: np.ndarray, row: int, column: int, values: Lanes) -> None:
    array[row, column : column + LANES] = values


def splat(value: float) -> Lanes:
    return np.full(LANES, value)


def minimum(a: Lanes, b: Lanes | float) -> Lanes:
    """Lane by lane; b where either is NaN."""
    return np.where(a < b, a, b)


def below(a: Lanes, b: Lanes | float) -> Lanes:
    """1 in each lane where a < b, else 0."""
    return (a < b) * 1.0


def least(values: Lanes) -> float:
    return values.min()


def total(values: Lanes) -> float:
    return values.sum()


def exp_neg(values: Lanes) -> Lanes:
    """exp(−v), for v from 0 to 700."""
    return np.exp(-values)


def fetch(array: np.ndarray, row: int, column: int) -> None:
    """Start this element on its way into the cache."""


@inlined
def fetch_row(array: np.ndarray, row: int) -> None:
    """The processor foresees rows that are read in order, but not rows that are picked out."""
    for column in range(0, min(array.shape[1], 64), 8):
        fetch(array, row, column)


@inlined
def tile(rows: int, columns: int, dtype: Any = np.float64) -> np.ndarray:
    """Zeros that start on a cache line, so that no load straddles two."""
    room = np.zeros(rows * columns + 16, dtype)
    first = -np.int64(room.ctypes.data) % 64 // room.itemsize
    return room[first : first + rows * columns].reshape(rows, columns)
