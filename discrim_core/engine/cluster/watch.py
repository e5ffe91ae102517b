"""Waiting on a cluster without ever hanging: Dask itself would wait for ever on a silent scheduler or for a worker."""

import asyncio
import concurrent.futures
import time
from collections.abc import Awaitable, Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeVar

from distributed import Client, Future, KilledWorker
from distributed.client import ClosedClientError
from distributed.comm import CommClosedError

from discrim_core.errors import RunError

T = TypeVar("T")

PATIENCE_SECONDS = 30.0
_TICK_SECONDS = 0.1
_ANSWER_SECONDS = 10
_RERUN = "Run again: finished chunks are reused."

DASK_ERRORS = (KilledWorker, concurrent.futures.CancelledError, CommClosedError, ClosedClientError)


class ClusterError(RunError):
    """The cluster itself has failed, so there is no use in asking it why."""


def worded(error: BaseException) -> ClusterError:
    """One of `DASK_ERRORS`, as a message."""
    if isinstance(error, KilledWorker):
        return ClusterError(
            f"Task {error.task} ended {error.allowed_failures + 1} workers in turn, most likely for want of memory. "
            "Lower cluster.chunk_rows, or give the workers more memory; in a queue, see to their wall time too."
        )
    return ClusterError(f"The connection to the Dask scheduler was lost, or it cancelled the job's tasks. {_RERUN}")


def in_process(client: Client) -> bool:
    return str(getattr(client.scheduler, "address", "")).startswith("inproc://")


def do_nothing() -> None:
    pass


@dataclass(frozen=True)
class WorkerReport:
    """What the scheduler knows of a worker."""

    host: str
    threads: int
    memory_limit: int | None  # in bytes
    stalled: bool  # paused for memory, with no running task whose end could free some


async def worker_reports(client: Client) -> list[WorkerReport]:
    identity = await client.scheduler.identity(n_workers=-1)
    reports = []
    for worker in identity["workers"].values():
        running = worker["metrics"].get("task_counts", {}).get("executing", 0)
        stalled = worker["status"] == "paused" and not running
        reports.append(WorkerReport(worker["host"], worker["nthreads"], worker["memory_limit"], stalled))
    return reports


class _Pulse:
    """How long the scheduler has been silent, and how long it has had no worker that can work."""

    def __init__(self, client: Client, patience: float, needs_workers: bool) -> None:
        self.client = client
        self.patience = patience
        self.needs_workers = needs_workers
        self.workers: list[WorkerReport] | None = None  # until the scheduler first answers
        self.silent_seconds = 0.0
        self.stalled_seconds = 0.0
        self.last_check = time.monotonic()

    async def take(self) -> None:
        while True:
            await asyncio.sleep(min(1.0, self.patience / 4))
            with suppress(Exception):  # no answer is the symptom
                self.workers = await worker_reports(self.client)
                self.silent_seconds = 0.0

    def check(self) -> None:
        # Time in which this process was itself suspended is not held against the cluster.
        now = time.monotonic()
        elapsed = min(now - self.last_check, 10 * _TICK_SECONDS)
        self.last_check = now
        if self.client.status != "running":
            raise worded(CommClosedError())
        self._check_scheduler(elapsed)
        if self.needs_workers:
            self._check_workers(elapsed)

    def _check_scheduler(self, elapsed: float) -> None:
        self.silent_seconds += elapsed
        # A queue may take an hour to replace its workers, but that is no reason for a scheduler to be silent.
        most = min(self.patience, PATIENCE_SECONDS)
        if self.silent_seconds > most and not in_process(self.client):
            raise ClusterError(f"The Dask scheduler has not answered for {most:g} s. Check it. {_RERUN}")

    def _check_workers(self, elapsed: float) -> None:
        if self.workers is None or not all(worker.stalled for worker in self.workers):
            self.stalled_seconds = 0.0
            return
        self.stalled_seconds += elapsed
        if self.stalled_seconds <= self.patience:
            return
        if not self.workers:
            raise ClusterError(f"The Dask cluster has had no workers for {self.patience:g} s. Start some. {_RERUN}")
        raise ClusterError(
            f"Every Dask worker has been paused for want of memory for {self.patience:g} s. Restart the workers, "
            f"raise their --memory-limit, or lower cluster.chunk_rows. {_RERUN}"
        )


def watched(
    client: Client,
    work: Callable[[], Awaitable[T]],
    tick: Callable[[], None] = do_nothing,
    patience: float | None = None,
    needs_workers: bool = True,
) -> T:
    """Await `work` on the client's event loop, while this thread calls `tick` and minds the cluster's health."""
    pulse = _Pulse(client, patience or PATIENCE_SECONDS, needs_workers)

    async def work_with_pulse() -> T:
        taking = asyncio.ensure_future(pulse.take())
        try:
            return await work()
        except concurrent.futures.CancelledError as error:  # asyncio would take it for its own
            raise worded(error) from error
        finally:
            taking.cancel()

    pulse.check()
    pending = asyncio.run_coroutine_threadsafe(work_with_pulse(), client.loop.asyncio_loop)  # type: ignore[union-attr]
    try:
        while not concurrent.futures.wait([pending], _TICK_SECONDS).done:
            tick()
            pulse.check()
        return pending.result()
    except DASK_ERRORS as error:
        raise worded(error) from error
    finally:
        pending.cancel()


def wait_for(
    client: Client,
    futures: Iterable[Future],
    progress: Callable[[int, int], None],
    patience: float | None = None,
    tick: Callable[[], None] = do_nothing,
) -> None:
    """Block until all the futures have ended. The first error is raised at once, and the rest are cancelled."""
    futures = list(futures)
    ended: set[Future] = set()
    n_shown = -1

    def report() -> None:
        nonlocal n_shown
        if n_shown != len(ended):
            n_shown = len(ended)
            progress(n_shown, len(futures))

    def report_and_tick() -> None:
        report()
        tick()

    try:
        report()
        watched(client, lambda: _end_of_all(futures, ended), report_and_tick, patience)
        report()
    except BaseException:
        with suppress(Exception):
            client.sync(client.cancel, futures, callback_timeout=2)
        raise


async def _end_of_all(futures: list[Future], ended: set[Future]) -> None:
    unfinished = futures
    while unfinished:
        waits = [asyncio.ensure_future(_end_of(future, ended)) for future in unfinished]
        try:
            await asyncio.gather(*waits)
        finally:
            for wait in waits:
                wait.cancel()
        # A result that died with its worker is being computed again.
        unfinished = [future for future in futures if future.status != "finished"]


async def _end_of(future: Future, ended: set[Future]) -> None:
    while future.status != "finished":
        error = await future.exception()
        if error is not None:
            raise error.with_traceback(await future.traceback())
        if future.status == "cancelled":
            raise concurrent.futures.CancelledError
    ended.add(future)


def gather(client: Client, futures: Future | list[Future], patience: float | None = None) -> Any:
    """`client.gather`, but with a RunError where that would hang."""
    return watched(client, lambda: client.gather(futures), patience=patience)


def ask_all(client: Client, question: Callable[[], T], patience: float | None = None) -> list[T]:
    """The answers of the workers that have one; or none at all, sooner than wait on a worker that has hung."""

    async def answers() -> list[T]:
        with suppress(OSError):  # which a timeout is too
            asked = client.run(question, on_error="ignore")
            return list((await asyncio.wait_for(asked, _ANSWER_SECONDS)).values())
        return []

    return watched(client, answers, patience=patience)
