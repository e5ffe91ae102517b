"""Hot loops: compiled by Numba on first use, and the setting in which tasks run them."""

import functools
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from .blas import blas_limit
from .inlining import inlined

__all__ = ["compiled", "expect", "frozen", "inlined", "is_large", "load_compiler", "on_large_table", "one_thread"]

Loop = Callable[..., Any]
Element = TypeVar("Element", bound=np.generic)

# Loading Numba takes most of a second, so a table of fewer numbers than this is left to the interpreter.
INTERPRET_BELOW = 4096

_task = threading.local()
_loading = threading.RLock()


@contextmanager
def one_thread() -> Iterator[None]:
    """The setting of every task. Zero densities and undefined rates are results here, so NumPy keeps quiet."""
    _task.large = False
    with blas_limit.held(), np.errstate(all="ignore"):
        yield


def is_large(n_rows: int, p: int) -> bool:
    return n_rows * (p + 5) >= INTERPRET_BELOW


def expect(n_rows: int, p: int) -> None:
    """Tell the size of the table that this task works on, whose pieces may be many though each is small."""
    _task.large = on_large_table() or is_large(n_rows, p)


def on_large_table() -> bool:
    """Whether this task has enough to do to repay the loading of compiled code."""
    return getattr(_task, "large", False)


def compiled(*, always: bool = False, fastmath: tuple[str, ...] = ()) -> Callable[[Loop], Loop]:
    """Compile a loop. `always` is for loops over pairs of rows, whose work is far more than their arguments' size."""

    def decorate(loop: Loop) -> Loop:
        machine_code: Loop | None = None

        @functools.wraps(loop)
        def call(*arguments: Any) -> Any:
            nonlocal machine_code
            if not always and _is_small(arguments):
                with np.errstate(all="ignore"):
                    return loop(*arguments)
            if machine_code is None:
                with _loading:
                    machine_code = machine_code or _load(loop, fastmath)
            return machine_code(*arguments)

        return call

    return decorate


def _is_small(arguments: tuple[object, ...]) -> bool:
    if on_large_table():
        return False
    return sum(getattr(argument, "size", 0) for argument in arguments) < INTERPRET_BELOW


def _load(loop: Loop, fastmath: tuple[str, ...]) -> Loop:
    from .compiler import machine_code

    blas_limit.look_again()
    return machine_code(loop, fastmath)


def load_compiler() -> None:
    """Do now what the first compiled loop would wait for."""
    with _loading:
        from . import compiler  # noqa: F401


def frozen(array: NDArray[Element]) -> NDArray[Element]:
    """A read-only C-ordered view. Numba would otherwise compile a loop again for each kind of array."""
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view


def _before_fork() -> None:
    """Wait for any thread that is compiling: a child would inherit its locks, and no thread to release them."""
    _loading.acquire()
    _task.held_for_fork = held = ExitStack()
    held.callback(_loading.release)
    if "discrim_core.native.compiler" in sys.modules:
        with suppress(ImportError):  # the name is private
            from numba.core.compiler_lock import global_compiler_lock

            held.enter_context(global_compiler_lock)


def _after_fork() -> None:
    _task.held_for_fork.close()


if sys.platform != "win32":
    os.register_at_fork(before=_before_fork, after_in_parent=_after_fork, after_in_child=_after_fork)
