"""Sixteen neighbouring numbers, handled as one.

To the interpreter they are a NumPy array. In a compiled loop (see lanes_compiled.py) they stay in vector registers,
which Numba does not manage by itself for sums that run through an outer loop. Either way they add, subtract,
multiply and divide, with each other and with numbers.
"""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .inlining import inlined

LANES = 16
AHEAD = 12  # how many rows ahead to fetch
Lanes = NDArray[Any]  # (LANES,) floats, or int32 for `add_pair_products`
Matrix = NDArray[Any]  # two dimensions, in C order
Arrays = TypeVar("Arrays")


def load(array: Matrix, row: int, column: int) -> Lanes:
    return array[row, column : column + LANES].copy()


def store(array: Matrix, row: int, column: int, values: Lanes) -> None:
    array[row, column : column + LANES] = values


def splat(value: float) -> Lanes:
    """The same float64 in every lane."""
    return np.full(LANES, value)


def minimum(a: Lanes, b: Lanes | float) -> Lanes:
    """Lane by lane; b where either is NaN."""
    return np.where(a < b, a, b)


def maximum(a: Lanes, b: Lanes | float) -> Lanes:
    """Lane by lane; b where either is NaN."""
    return np.where(a > b, a, b)


def below(a: Lanes, b: Lanes | float) -> Lanes:
    """1 in each lane where a < b, else 0."""
    return np.where(a < b, 1.0, 0.0)


def moved_down(values: Lanes, last: float) -> Lanes:
    """Each lane takes the value of the next, and the last lane takes the one given."""
    return np.append(values[1:], last)


def with_lane(values: Lanes, lane: int, value: float) -> Lanes:
    """The same values, but for one lane's."""
    return np.where(np.arange(LANES) == lane, value, values)


def first_value(values: Lanes) -> float:
    return float(values[0])


def lanes_up_to(values: Lanes, limit: float) -> int:
    """The set of lanes whose value is at most the limit, as a bit for each lane."""
    return sum(1 << lane for lane in range(LANES) if values[lane] <= limit)


def first_lane(lanes: int) -> int:
    """The lowest lane in a set that is not empty."""
    return (lanes & -lanes).bit_length() - 1


@inlined
def later_lanes(lanes: int) -> int:
    """The set without its lowest lane."""
    return lanes & (lanes - 1)


def least(values: Lanes) -> float:
    return float(values.min())


def total(values: Lanes) -> float:
    return float(values.sum())


def exp_neg(values: Lanes) -> Lanes:
    """exp(−v), for v from 0 to 700."""
    return np.exp(-values)


def add_pair_products(sums: Lanes, pairs: Lanes, pair: int) -> Lanes:
    """To each lane's sum, add the dot product of its pair and the given one. A pair is two int16 in one int32."""
    halves = pairs.view(np.int16).reshape(LANES, 2).astype(np.int32)
    return sums + halves @ np.array([pair], np.int32).view(np.int16)


def has_many_registers() -> bool:
    """Whether the processor's registers hold twelve sets of int32 lanes with room to spare. AVX2's hold six."""
    return False


def borrowed(arrays: Arrays) -> Arrays:
    """An argument of a compiled loop, an array or a tuple of them, for use until the loop returns.

    Numba counts the references to each array at every call of a helper, which can cost more than the helper's work.
    It does not count those to a borrowed one.
    """
    return arrays


def fetch(array: Matrix, row: int, column: int) -> None:
    """Start this element on its way into the cache."""


@inlined
def fetch_row(array: Matrix, row: int) -> None:
    """The processor foresees rows that are read in order, but not rows that are picked out."""
    for column in range(0, min(array.shape[1], 64), 8):
        fetch(array, row, column)


@inlined
def tile(n_rows: int, n_columns: int, dtype: DTypeLike = np.float64) -> NDArray[Any]:
    """Zeros that start on a cache line, so that no load straddles two."""
    room = np.zeros(n_rows * n_columns + 16, dtype)
    first = -np.int64(room.ctypes.data) % 64 // room.itemsize
    return room[first : first + n_rows * n_columns].reshape(n_rows, n_columns)
