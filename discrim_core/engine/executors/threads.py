"""Sharing work on arrays among this process's cores, with no Dask graph in the way."""

import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any, TypeVar

from discrim_core.machine import cpu_count
from discrim_core.native.compiled import one_thread

T = TypeVar("T")
Item = TypeVar("Item")

CACHED_NUMBERS = 2**20  # nothing is read or written, so a chunk need only outweigh the calls, and stay in the cache
STEPS_FOR_THREADS = 2**23  # multiplications; less work than this is done before a second thread would have started


def is_dask(x: Any) -> bool:
    return "dask.array" in sys.modules and isinstance(x, sys.modules["dask.array"].Array)


def chunk_rows(width: int) -> int:
    """The rows to take at a time, where each has so many numbers."""
    return max(256, CACHED_NUMBERS // max(width, 16))


def even_runs(n_rows: int, n_runs: int) -> list[slice]:
    n_runs = min(n_runs, n_rows)
    return [slice(start, stop) for start, stop in pairwise(n_rows * k // n_runs for k in range(n_runs + 1))]


def n_threads(n_steps: float) -> int:
    return cpu_count() if n_steps >= STEPS_FOR_THREADS else 1


def on_threads(function: Callable[[Item], T], items: Sequence[Item], threads: int) -> list[T]:
    """The function of each item. The threads end with the call: a forked child would wait for ever on others."""

    def call(item: Item) -> T:
        with one_thread():
            return function(item)

    if threads == 1 or len(items) == 1:
        return [call(item) for item in items]
    pool = ThreadPoolExecutor(threads, thread_name_prefix="discrim")
    try:
        return list(pool.map(call, items))
    finally:
        pool.shutdown(cancel_futures=True)
