"""Running a pass: a task for each span of rows, merged by a tree of fixed shape, on a cluster or on local threads."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar
from uuid import uuid4

from dask.delayed import Delayed, delayed

from discrim_core.io.retry import retry
from discrim_core.native.compiled import one_thread

from .layout import chunk_divisor_for

__all__ = ["Workers", "broadcast", "retry", "task", "tree_reduce"]

T = TypeVar("T")

FAN_IN = 8


def _call(function: Callable[..., T], *arguments: Any) -> T:
    with one_thread():
        return function(*arguments)


def broadcast(value: Any, name: str = "constant") -> Delayed:
    """One key for a value, however many tasks take it. Dask is kept from looking inside."""
    return delayed(_Box(value).open, pure=False)(dask_key_name=f"{name}-{uuid4().hex}")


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
    return delayed(_call, pure=False)(function, *keys, dask_key_name=f"{name}-{uuid4().hex}")


def _done(*results: object) -> None:
    """Stands for tasks' ends. Progress watches it in place of their results, which can then be freed once merged."""


def tree_reduce(parts: list[Delayed], merge: Callable[..., Any] = _done) -> Delayed:
    while len(parts) > 1:
        parts = [task(merge, *parts[first : first + FAN_IN]) for first in range(0, len(parts), FAN_IN)]
    return parts[0]


@dataclass(frozen=True)
class Workers:
    """With no client, graphs run on this process's threads, or wherever Dask's own settings send them."""

    threads: int
    client: Any = None
    progress: Callable[[int, int], None] = lambda done, total: None
    patience: float | None = None
    scheduler: str | None = "threads"
    chunk_divisor: int = 1

    @classmethod
    def of(cls, client: Any, progress: Callable[[int, int], None], patience: float | None) -> "Workers":
        from discrim_core.engine.cluster.watch import watched

        threads = sum(watched(client, client.nthreads, patience=patience).values())
        some = watched(client, client.scheduler.identity, patience=patience)["workers"].values()
        chunk_divisor = max(
            (chunk_divisor_for(worker["memory_limit"], worker["nthreads"]) for worker in some), default=1
        )
        return cls(max(1, threads), client, progress, patience, chunk_divisor=chunk_divisor)

    def persist(self, result: Delayed, steps: list[Delayed] | None = None) -> Delayed:
        """Compute a value and leave it on the workers, as a key that Dask computes again should they die."""
        if self.client is None:
            return broadcast(self.get(result))
        from distributed import futures_of

        from discrim_core.engine.cluster.connect import wait_for

        ticks = [task(_done, step) for step in steps or [] if step is not result]
        kept = self.client.persist([*ticks, result], optimize_graph=False)
        wait_for(self.client, futures_of(kept), self.progress if steps else lambda done, total: None, self.patience)
        return kept[-1]

    def get(self, result: Delayed, steps: list[Delayed] | None = None) -> Any:
        """Compute a small value and bring it here."""
        if self.client is None:
            return result.compute(scheduler=self.scheduler, num_workers=self.threads, optimize_graph=False)
        from distributed import futures_of

        from discrim_core.engine.cluster.connect import gather

        return gather(self.client, futures_of(self.persist(result, steps))[0], self.patience)
