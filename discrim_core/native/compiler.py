"""Numba, set up for our loops. To import this takes most of a second."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
import scipy.linalg.cython_blas  # noqa: F401  (the copy of BLAS that Numba calls)
from numba.extending import register_jitable

from discrim_core.version import VERSION

from . import inlining, lanes, lanes_compiled
from .source_digest import source_digest

_LOOP_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
# LLVM inlines the helpers. Numba's own way is slower to compile, and drops stores to arrays that it loses track of.
_HELPER_OPTIONS: dict[str, Any] = {"forceinline": True, "error_model": "numpy"}

# What the functions of lanes.py become in a compiled loop is written there, and not in those functions.
_LANES_DIGEST = hashlib.sha256(Path(lanes_compiled.__file__).read_bytes()).hexdigest()


def machine_code(loop: Callable[..., Any], fastmath: tuple[str, ...]) -> Callable[..., Any]:
    """The loop as Numba runs it: for each kind of arguments, read from the cache or else compiled."""
    while inlining.unregistered:
        register_jitable(**_HELPER_OPTIONS)(inlining.unregistered.pop())
    options: dict[str, Any] = _LOOP_OPTIONS | {"fastmath": set(fastmath)}
    dispatcher = numba.njit(**options)(loop)

    def source() -> str:
        return repr((source_digest(loop), sorted(fastmath), _LOOP_OPTIONS, _HELPER_OPTIONS, lanes.LANES, _LANES_DIGEST))

    # Our cache rests on Numba's private names. Where one has gone, Numba's own cache serves, which is slower to load.
    with suppress(ImportError, AttributeError):
        from .code_cache import CodeCache

        CodeCache(loop.__name__, source).attach(dispatcher)
        return dispatcher
    with suppress(RuntimeError):  # it finds no folder to write in
        return numba.njit(cache=True, **options)(_named_by_source(loop, source()))
    return dispatcher


def _named_by_source(loop: Callable[..., Any], source: str) -> FunctionType:
    """Numba's cache watches only the loop's own file. But it names its files after the loop, so the rest goes there."""
    copy = FunctionType(loop.__code__, loop.__globals__, loop.__name__, loop.__defaults__, loop.__closure__)
    copy.__qualname__ = f"{loop.__name__}_{hashlib.sha256((source + VERSION).encode()).hexdigest()[:16]}"
    return copy
