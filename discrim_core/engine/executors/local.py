"""Running tasks on this process's threads, which spares a local job the seconds that Dask takes to start."""

from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, TypeVar

from discrim_core.machine import budget

from .tasks import Call, Handle, Known, Progress, broadcast, call, together, unseen

T = TypeVar("T")


@dataclass(frozen=True)
class LocalThreads:
    """The steps go to a pool in their order, and the calling thread merges their results as they come."""

    threads: int
    progress: Progress = unseen
    chunk_divisor: int = 1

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
        pool = ThreadPoolExecutor(self.threads, thread_name_prefix="discrim")
        try:
            running = {step: pool.submit(self._value, step, {}, 0) for step in steps}
            value: T = self._value(result, running, len(steps))
            return value
        finally:
            pool.shutdown(wait=False, cancel_futures=True)

    def _value(self, handle: object, running: dict[Handle[object], Future[Any]], n_steps: int) -> Any:
        if isinstance(handle, Known):
            return handle.value
        if not isinstance(handle, Call):
            return handle
        if handle not in running:
            return call(handle.function, *(self._value(each, running, n_steps) for each in handle.arguments))
        value = running.pop(handle).result()  # popped, so that it is freed once it is merged
        self.progress(n_steps - len(running), n_steps)
        return value
