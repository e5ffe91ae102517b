"""Hot loops: compiled by Numba on first use, and the setting in which tasks run them."""

import functools
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from .blas import blas_limit

# Loading Numba takes most of a second, so a table of fewer numbers than this is left to the interpreter.
INTERPRET_BELOW = 4096

_task = threading.local()
_lock = threading.RLock()
_unregistered: list[Callable[..., Any]] = []


@contextmanager
def one_thread() -> Iterator[None]:
    """The setting of every task. Zero densities and undefined rates are results here, so NumPy keeps quiet."""
    _task.large = False
    with blas_limit.held(), np.errstate(all="ignore"):
        yield


def is_large(rows: int, p: int) -> bool:
    return rows * (p + 5) >= INTERPRET_BELOW


def expect(rows: int, p: int) -> None:
    """Tell the size of the table that this task works on, whose pieces may be many though each is small."""
    _task.large = getattr(_task, "large", False) or is_large(rows, p)


@functools.cache
def _numba() -> Any:
    import numba.extending
    import scipy.linalg.cython_blas  # noqa: F401

    from . import lanes_compiled  # noqa: F401

    blas_limit.look_again()  # Numba calls SciPy's copy
    return numba


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """Let compiled loops call this function."""
    _unregistered.append(function)
    return function


def compiled(*, always: bool = False, fastmath: tuple[str, ...] = ()) -> Callable[..., Callable[..., Any]]:
    """Compile a loop. `always` is for loops over pairs of rows, whose work is far more than their arguments' size."""

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        machine_code: list[Callable[..., Any]] = []

        def load() -> None:
            numba = _numba()
            while _unregistered:
                numba.extending.register_jitable(inline="always")(_unregistered.pop())
            options = {"nogil": True, "error_model": "numpy", "fastmath": set(fastmath)}
            try:
                machine_code.append(numba.njit(cache=True, **options)(function))
            except RuntimeError:  # no folder to cache it in
                machine_code.append(numba.njit(**options)(function))

        @functools.wraps(function)
        def call(*arguments: Any) -> Any:
            worthwhile = always or getattr(_task, "large", False)
            if not worthwhile and sum(getattr(argument, "size", 0) for argument in arguments) < INTERPRET_BELOW:
                with np.errstate(all="ignore"):
                    return function(*arguments)
            if not machine_code:
                with _lock:
                    if not machine_code:
                        load()
            return machine_code[0](*arguments)

        return call

    return decorate


def frozen(array: np.ndarray) -> np.ndarray:
    """A read-only C-ordered view. Numba would otherwise compile a loop again for each kind of array."""
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view
