"""Running tasks as Dask graphs: on a cluster, or beside the caller's own Dask arrays."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar

from dask import threaded
from dask.base import get_scheduler
from dask.delayed import Delayed, delayed

from .tasks import Call, Handle, Known, Progress, broadcast, call, done, task, unseen

if TYPE_CHECKING:
    from distributed import Client

    from discrim_core.engine.cluster.check import Admission

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class InDask(Handle[T]):
    """A value that Dask has: a block of the caller's array, or a result that was left on the workers."""

    lazy: Delayed


def graphs_of(handles: Sequence[Handle[object]]) -> list[Delayed]:
    """The handles in Dask's terms. One that several of them take is one key."""
    made: dict[object, Delayed] = {}

    def graph(handle: object) -> Any:
        if isinstance(handle, InDask):
            return handle.lazy
        if isinstance(handle, Known) and handle not in made:
            made[handle] = delayed(_Box(handle.value).open, pure=False)(dask_key_name=handle.key)
        if isinstance(handle, Call) and handle not in made:
            arguments = map(graph, handle.arguments)
            made[handle] = delayed(call, pure=False)(_Box(handle.function), *arguments, dask_key_name=handle.key)
        return made.get(handle, handle)

    return [graph(handle) for handle in handles]


class _Box:
    """Keeps Dask from looking inside a value."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def open(self) -> Any:
        return self.value

    def __call__(self, *arguments: object) -> Any:
        return self.value(*arguments)


@dataclass(frozen=True)
class ClusterWorkers:
    """A kept result is a key that Dask computes again, should its worker die."""

    threads: int
    client: "Client"
    progress: Progress = unseen
    patience: float | None = None  # seconds, with a cluster that has no worker to give
    chunk_divisor: int = 1
    admission: "Admission | None" = None  # checks the workers that join during a pass

    def on_each_process(self, action: Callable[[], None]) -> None:
        from discrim_core.engine.cluster.watch import ask_all

        ask_all(self.client, action, self.patience)

    def reserve(self, n_bytes: int, owner: object) -> bool:
        from discrim_core.engine.cluster.room import room_to_keep

        return n_bytes <= room_to_keep(self.client, self.patience)

    def persist(self, result: Handle[T], steps: Sequence[Handle[object]] = ()) -> InDask[T]:
        # Progress watches the steps' ends in place of their results, which can then be freed once merged.
        ends = [task(done, step) for step in steps if step is not result]
        return InDask(self._computed([*ends, result], self.progress if steps else unseen)[-1])

    def persist_each(self, steps: Sequence[Handle[T]]) -> list[Handle[T]]:
        return [InDask(lazy) for lazy in self._computed(steps, self.progress)]

    def _computed(self, handles: Sequence[Handle[object]], progress: Progress) -> list[Delayed]:
        from distributed import futures_of

        from discrim_core.engine.cluster.watch import do_nothing, wait_for

        kept: list[Delayed] = self.client.persist(graphs_of(handles), optimize_graph=False)
        with self.admission.of_newcomers() if self.admission else nullcontext(do_nothing) as look:
            wait_for(self.client, futures_of(kept), progress, self.patience, look)
        return kept

    def get(self, result: Handle[T], steps: Sequence[Handle[object]] = ()) -> T:
        from distributed import futures_of

        from discrim_core.engine.cluster.watch import gather

        (future,) = futures_of(self.persist(result, steps).lazy)
        value: T = gather(self.client, future, self.patience)
        return value


@dataclass(frozen=True)
class CallersScheduler:
    """Graphs run wherever Dask's own settings send them."""

    threads: int
    chunk_divisor: int = 1

    def persist(self, result: Handle[T], steps: Sequence[Handle[object]] = ()) -> Handle[T]:
        return broadcast(self.get(result))

    def get(self, result: Handle[T], steps: Sequence[Handle[object]] = ()) -> T:
        (graph,) = graphs_of([result])
        if get_scheduler() not in (None, threaded.get):
            return graph.compute(optimize_graph=False)
        # Dask's own pool outlives the call, and a forked child would wait for ever on its threads.
        pool = ThreadPoolExecutor(self.threads, thread_name_prefix="discrim")
        try:
            return graph.compute(scheduler="threads", pool=pool, optimize_graph=False)
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
