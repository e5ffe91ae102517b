"""Running tasks on this process's threads, which spares a local job the seconds that Dask takes to start."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from typing import Any, TypeVar

from discrim_core.engine.stopping import heed
from discrim_core.machine import budget

from .tasks import Call, Handle, Known, Progress, broadcast, call, together, unseen

T = TypeVar("T")

GRACE_SECONDS = 3  # for a task to reach the end of its block, once its pass is given up


@dataclass(frozen=True)
class LocalThreads:
    """The steps go to a pool in their order, and the calling thread merges their results as they come."""

    threads: int
    progress: Progress = unseen
    chunk_divisor: int = 1
    tasks_per_core: int = 1  # more, where tasks spend much of their time waiting

    def persist(self, result: Handle[T], steps: Sequence[Handle[object]] = ()) -> Handle[T]:
        return broadcast(self.get(result, steps))

    def on_each_process(self, action: Callable[[], None]) -> None:
        action()

    def reserve(self, n_bytes: int, owner: object) -> bool:
        return budget.take(n_bytes, owner)

    def persist_each(self, steps: Sequence[Handle[T]]) -> list[Handle[T]]:
        return [broadcast(value) for value in self.get(together(steps), steps)]

    def get(self, result: Handle[T], steps: Sequence[Handle[object]] = ()) -> T:
        # The threads end with the call: a forked child would wait for ever on others.
        given_up = threading.Event()
        pool = ThreadPoolExecutor(self.threads * self.tasks_per_core, "discrim", initializer=heed, initargs=(given_up,))
        running: dict[Handle[object], Future[Any]] = {}
        try:
            for step in steps:
                running[step] = pool.submit(self._value, step, {}, 0)
            value: T = self._value(result, running, len(steps))
            return value
        finally:
            # After a failure, no task should still be writing while the job's folders are removed.
            given_up.set()
            pool.shutdown(wait=False, cancel_futures=True)
            wait([future for future in running.values() if future.running()], GRACE_SECONDS)

    def _value(self, handle: object, running: dict[Handle[object], Future[Any]], n_steps: int) -> Any:
        if isinstance(handle, Known):
            return handle.value
        if not isinstance(handle, Call):
            return handle
        if handle not in running:
            return call(handle.function, *(self._value(each, running, n_steps) for each in handle.arguments))
        value = running[handle].result()
        del running[handle]  # so that it is freed once it is merged
        self.progress(n_steps - len(running), n_steps)
        return value
