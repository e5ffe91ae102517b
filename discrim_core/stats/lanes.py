"""Sixteen neighbouring numbers, handled as one.

To the interpreter they are a NumPy array. In a compiled loop (see lanes_compiled.py) they stay in vector registers,
which Numba does not manage by itself for sums that run through an outer loop. Either way they add, subtract and
multiply, with each other and with numbers.
"""

from typing import Any

import numpy as np

from .compiled import inlined

LANES = 16
Lanes = Any


def load(array: np.ndarray, row: int, column: int) -> Lanes:
    return array[row, column : column + LANES].copy()


def store(array: np.ndarray, row: int, column: int, values: Lanes) -> None:
    array[row, column : column + LANES] = values


def spread(value: float) -> Lanes:
    return np.full(LANES, value)


def lower(a: Lanes, b: Lanes | float) -> Lanes:
    """Lane by lane; b where either is NaN."""
    return np.where(a < b, a, b)


def least(values: Lanes) -> float:
    return values.min()


def total(values: Lanes) -> float:
    return values.sum()


def decay(values: Lanes) -> Lanes:
    """exp(−v), for v from 0 to 700."""
    return np.exp(-values)


@inlined
def tile(rows: int, columns: int) -> np.ndarray:
    """Zeros that start on a cache line, so that no load straddles two."""
    room = np.zeros(rows * columns + 8)
    first = (8 - np.int64(room.ctypes.data) // 8 % 8) % 8
    return room[first : first + rows * columns].reshape(rows, columns)
