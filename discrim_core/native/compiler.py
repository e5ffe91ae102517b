"""Numba, set up for our loops. To import this takes most of a second."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import scipy.linalg.cython_blas  # noqa: F401  (the copy of BLAS that Numba calls)
from numba.extending import register_jitable

from . import inlining, lanes, lanes_compiled
from .code_cache import CodeCache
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
    dispatcher = numba.njit(fastmath=set(fastmath), **_LOOP_OPTIONS)(loop)

    def source() -> str:
        return repr((source_digest(loop), sorted(fastmath), _LOOP_OPTIONS, _HELPER_OPTIONS, lanes.LANES, _LANES_DIGEST))

    dispatcher._cache = CodeCache(loop.__name__, source)  # Numba has no public way to choose a function's cache
    return dispatcher
