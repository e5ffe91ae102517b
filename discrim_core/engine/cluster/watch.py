"""Waiting on a cluster without ever hanging: Dask itself would wait for ever on a silent scheduler or for a worker."""

import asyncio
import concurrent.futures
import time
from collections.abc import Awaitable, Callable, Iterable
from contextlib import suppress
from typing import Any, TypeVar

from distributed import Client, Future, KilledWorker
from distributed.client import ClosedClientError
from distributed.comm import CommClosedError

from discrim_core.errors import RunError

T = TypeVar("T")

PATIENCE_SECONDS = 30.0
_TICK_SECONDS = 0.1
_RERUN = "Run again: finished chunks are reused."

CLUSTER_ERRORS = (KilledWorker, concurrent.futures.CancelledError, CommClosedError, ClosedClientError)


def worded(error: BaseException) -> RunError:
    """One of `CLUSTER_ERRORS`, as a message."""
    if isinstance(error, KilledWorker):
        return RunError(
            f"Task {error.task} ended {error.allowed_failures + 1} workers in turn, most likely for want of memory. "
            "Lower cluster.chunk_rows, or give the workers more memory."
        )
    return RunError(f"The connection to the Dask scheduler was lost, or it cancelled the job's tasks. {_RERUN}")


def in_process(client: Client) -> bool:
    return str(getattr(client.scheduler, "address", "")).startswith("inproc://")


class _Pulse:
    """How long the scheduler has been silent, and how long it has had no workers."""

    def __init__(self, client: Client, patience: float, needs_workers: bool) -> None:
        self.client, self.patience, self.needs_workers = client, patience, needs_workers
        self.silent = self.empty = 0.0
        self.staffed = True
        self.last = time.monotonic()

    async def take(self) -> None:
        while True:
            await asyncio.sleep(min(1.0, self.patience / 4))
            with suppress(Exception):  # no answer is the symptom
                self.staffed = bool((await self.client.scheduler.identity())["workers"])
                self.silent = 0.0

    def check(self) -> None:
        # Time in which this process was itself suspended is not held against the cluster.
        now = time.monotonic()
        step, self.last = min(now - self.last, 10 * _TICK_SECONDS), now
        self.silent += step
        self.empty = 0.0 if self.staffed else self.empty + step
        if self.client.status != "running":
            raise worded(CommClosedError())
        # A queue may take an hour to replace its workers, but that is no reason for a scheduler to be silent.
        if self.silent > (seconds := min(self.patience, PATIENCE_SECONDS)) and not in_process(self.client):
            raise RunError(f"The Dask scheduler has not answered for {seconds:g} s. Check it. {_RERUN}")
        if self.empty > self.patience and self.needs_workers:
            raise RunError(f"The Dask cluster has had no workers for {self.patience:g} s. Start some. {_RERUN}")


def watched(
    client: Client,
    work: Callable[[], Awaitable[T]],
    tick: Callable[[], None] = lambda: None,
    patience: float | None = None,
    needs_workers: bool = True,
) -> T:
    """Await `work` on the client's event loop, while this thread calls `tick` and minds the cluster's health."""
    pulse = _Pulse(client, patience or PATIENCE_SECONDS, needs_workers)

    async def outcome() -> tuple[Any, BaseException | None]:
        taking = asyncio.ensure_future(pulse.take())
        try:
            return await work(), None
        except Exception as error:
            return None, error
        finally:
            taking.cancel()

    pulse.check()
    pending = asyncio.run_coroutine_threadsafe(outcome(), client.loop.asyncio_loop)  # type: ignore[union-attr]
    try:
        while not concurrent.futures.wait([pending], _TICK_SECONDS).done:
            tick()
            pulse.check()
        value, error = pending.result()
        if error is not None:
            raise error
        return value
    except CLUSTER_ERRORS as error:
        raise worded(error) from error
    finally:
        pending.cancel()


def wait_for(
    client: Client, futures: Iterable[Future], progress: Callable[[int, int], None], patience: float | None = None
) -> None:
    """Block until all the futures have ended. The first error is raised at once, and the rest are cancelled."""
    futures = list(futures)
    ended: set[int] = set()
    shown = -1

    def report() -> None:
        nonlocal shown
        if shown != len(ended):
            shown = len(ended)
            progress(shown, len(futures))

    async def end_of(number: int) -> None:
        future = futures[number]
        while future.status != "finished":
            if (error := await future.exception()) is not None:
                raise error.with_traceback(await future.traceback())
            if future.status == "cancelled":
                raise concurrent.futures.CancelledError
        ended.add(number)

    async def end_of_all() -> None:
        numbers = list(range(len(futures)))
        while numbers:
            tasks = [asyncio.ensure_future(end_of(number)) for number in numbers]
            try:
                await asyncio.gather(*tasks)
            finally:
                for task in tasks:
                    task.cancel()
            # A result that died with its worker is being computed again.
            numbers = [number for number, future in enumerate(futures) if future.status != "finished"]

    try:
        report()
        watched(client, end_of_all, report, patience)
        report()
    except BaseException:
        with suppress(Exception):
            client.sync(client.cancel, futures, callback_timeout=2)
        raise


def gather(client: Client, futures: Any, patience: float | None = None) -> Any:
    """`client.gather`, but with a RunError where that would hang."""
    return watched(client, lambda: client.gather(futures), patience=patience)
