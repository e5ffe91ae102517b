"""Running a pass: a task for each span of rows, merged by a tree of fixed shape, on a cluster or on local threads."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar
from uuid import uuid4

from dask import threaded
from dask.base import get_scheduler
from dask.delayed import Delayed, delayed

from discrim_core.native.compiled import one_thread

if TYPE_CHECKING:
    from distributed import Client

    from .cluster.check import Admission

T = TypeVar("T")

FAN_IN = 8


def _call(function: Callable[..., T], *arguments: Any) -> T:
    with one_thread():
        return function(*arguments)


def broadcast(value: Any, name: str = "constant") -> Delayed:
    """One key for a value, however many tasks take it. Dask is kept from looking inside."""
    unpack = delayed(_Box(value).open, pure=False)
    return unpack(dask_key_name=f"{name}-{uuid4().hex}")


class _Box:
    def __init__(self, value: Any) -> None:
        self.value = value

    def open(self) -> Any:
        return self.value


def task(function: Callable[..., Any], *arguments: Any) -> Delayed:
    """A call to be made on a worker, where each Delayed argument stands for its value."""
    name = function.__name__.strip("_").replace("_", "-")
    plain = (Delayed, int, float, str, type(None))
    keys = [argument if isinstance(argument, plain) else broadcast(argument) for argument in arguments]
    call = delayed(_call, pure=False)
    return call(function, *keys, dask_key_name=f"{name}-{uuid4().hex}")


def _done(*results: object) -> None:
    """Stands for tasks' ends. Progress watches it in place of their results, which can then be freed once merged."""


def tree_reduce(parts: list[Delayed], merge: Callable[..., Any] = _done) -> Delayed:
    """The tree's shape depends on the count of parts alone, so sums round alike on any cluster."""
    while len(parts) > 1:
        parts = [task(merge, *parts[first : first + FAN_IN]) for first in range(0, len(parts), FAN_IN)]
    return parts[0]


def _unseen(done: int, total: int) -> None:
    pass


@dataclass(frozen=True)
class Workers:
    """With no client, graphs run on this process's threads, or wherever Dask's own settings send them."""

    threads: int  # counting those of workers that have been asked for, and have not yet joined
    client: "Client | None" = None
    progress: Callable[[int, int], None] = _unseen  # told the steps done, and their total
    patience: float | None = None  # seconds, with a cluster that has no worker to give
    scheduler: str | None = "threads"  # Dask's name for it, where there is no client
    chunk_divisor: int = 1
    admission: "Admission | None" = None  # checks the workers that join during a pass

    def persist(self, result: Delayed, steps: list[Delayed] | None = None) -> Delayed:
        """Compute a value and leave it on the workers, as a key that Dask computes again should they die."""
        if self.client is None:
            return broadcast(self.get(result))
        from distributed import futures_of

        from .cluster.watch import do_nothing, wait_for

        ends = [task(_done, step) for step in steps or [] if step is not result]
        kept = self.client.persist([*ends, result], optimize_graph=False)
        progress = self.progress if steps else _unseen
        with self.admission.of_newcomers() if self.admission else nullcontext(do_nothing) as look:
            wait_for(self.client, futures_of(kept), progress, self.patience, look)
        return kept[-1]

    def get(self, result: Delayed, steps: list[Delayed] | None = None) -> Any:
        """Compute a small value and bring it here."""
        if self.client is None:
            return self._get_here(result)
        from distributed import futures_of

        from .cluster.watch import gather

        (future,) = futures_of(self.persist(result, steps))
        return gather(self.client, future, self.patience)

    def _get_here(self, result: Delayed) -> Any:
        if self.scheduler is None and get_scheduler() not in (None, threaded.get):
            return result.compute(optimize_graph=False)
        # Dask's own pool outlives the call, and a forked child would wait for ever on its threads.
        pool = ThreadPoolExecutor(self.threads, thread_name_prefix="discrim")
        try:
            return result.compute(scheduler="threads", pool=pool, optimize_graph=False)
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
