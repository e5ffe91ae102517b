"""The Dask cluster that a job runs on: the caller's, one at an address, one launched by class, or a local one."""

import asyncio
import concurrent.futures
import logging
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import TypeVar

from distributed import Client

from discrim_core.config.cluster import Cluster
from discrim_core.errors import DiscrimError, InputError, RunError

from .address import client_at, event_loop
from .dashboard import dashboard_note
from .launch import client_of, launched_cluster
from .local import local_cluster
from .watch import DASK_ERRORS, PATIENCE_SECONDS, watched, worded

T = TypeVar("T")
Note = Callable[[str], None]

_QUEUE_SECONDS = 600.0
_LOGGERS = ["distributed", "distributed.client", "distributed.gc", "dask_jobqueue", "tornado.application", "bokeh"]


def patience_of(settings: Cluster) -> float:
    """The seconds for which a job waits on a cluster that has no worker to give it."""
    return settings.timeout or (_QUEUE_SECONDS if settings.class_ else PATIENCE_SECONDS)


@contextmanager
def connect(
    settings: Cluster, client: Client | None = None, note: Note = lambda message: None, profiled: bool = False
) -> Iterator[Client]:
    """A client whose cluster has a worker. All that is started here is stopped here; a given client stays open.

    Local workers that are `profiled` take samples of their stacks, for Dask's performance report.
    """
    if client is not None and (client.asynchronous or client.status != "running"):
        raise InputError("client must be an open Dask client, made without asynchronous=True.")
    n_wanted = settings.workers if client is None and settings.address else None
    stack = ExitStack()
    try:
        if client is None:
            stack.enter_context(_quiet())
            client = _open(settings, stack, note, profiled)
        if settings.dashboard:
            note(dashboard_note(client))
        _await_workers(client, n_wanted or 1, patience_of(settings), note, stack)
        yield client
    except DASK_ERRORS as error:
        raise worded(error) from error
    finally:
        _seen_through(stack.close)


def _seen_through(action: Callable[[], T]) -> T:
    """Let Ctrl-C wait for the action's end: a cluster that is half started or half closed cannot be stopped."""
    with concurrent.futures.ThreadPoolExecutor(1, thread_name_prefix="discrim-cluster") as pool:
        return pool.submit(action).result()


def _open(settings: Cluster, stack: ExitStack, note: Note, profiled: bool) -> Client:
    def closed_at_the_end(client: Client) -> Client:
        stack.callback(_close, client)
        return client

    def start_local() -> Client:
        cluster = stack.enter_context(local_cluster(settings, profiled))
        return closed_at_the_end(client_of(cluster))

    if settings.address:
        loop = stack.enter_context(event_loop())
        return closed_at_the_end(client_at(settings.address, settings, loop, note))
    try:
        if not settings.class_:
            return _seen_through(start_local)
        note(f"Launching {settings.class_}")
        cluster = stack.enter_context(launched_cluster(settings.class_, settings))
        return closed_at_the_end(client_of(cluster))
    except DiscrimError:
        raise
    except (OSError, RuntimeError) as error:
        guard = ' A script must call discrim under `if __name__ == "__main__":`.' if settings.processes else ""
        raise RunError(f"The Dask cluster did not start: {str(error).rstrip('.')}.{guard}") from error


def _await_workers(client: Client, n_wanted: int, seconds: float, note: Note, stack: ExitStack) -> None:
    n_present = len(watched(client, client.nthreads, patience=seconds, needs_workers=False))
    if n_present >= n_wanted:
        return
    # An adaptive cluster grows only once it has a task, and keeps a worker for as long as we hold the result.
    first_task = client.submit(abs, 0, pure=False)
    stack.callback(first_task.release)
    began = time.monotonic()
    told = False

    async def arrival() -> None:
        nonlocal n_present
        while n_present < n_wanted:
            await asyncio.sleep(0.1)
            n_present = len(await client.nthreads())

    def tick() -> None:
        nonlocal told
        waited = time.monotonic() - began
        if waited > seconds:
            cure = "Start more, lower cluster.workers" if n_wanted > 1 else "Start one, see in its log why none joined,"
            raise RunError(
                f"The Dask cluster has {n_present} of the {n_wanted} workers needed, after {seconds:g} s. "
                f"{cure} or raise cluster.timeout."
            )
        if waited > 1 and not told:
            told = True
            note(f"Waiting up to {seconds:g} s for workers: {n_present} of {n_wanted} are there")

    watched(client, arrival, tick, needs_workers=False)


def _close(client: Client) -> None:
    with suppress(Exception):
        client.close(timeout=2)
    client.status = "closed"  # or Dask would wait on a silent scheduler once more, at exit
    with suppress(Exception):
        client.sync(_stop_sending, client, callback_timeout=2)


async def _stop_sending(client: Client) -> None:
    """Dask leaves a closed client's timer running. If it fires as the loop stops, asyncio reports a lost exception."""
    if client.scheduler_comm is not None:
        client.scheduler_comm.abort()
        await client.scheduler_comm.stopped.wait()


@contextmanager
def _quiet() -> Iterator[None]:
    """Dask logs each start, stop and failed task. The driver reports what matters, once."""
    levels = {logger: logger.level for logger in map(logging.getLogger, _LOGGERS)}
    for logger, level in levels.items():
        if level != logging.DEBUG:  # asked for, as with DASK_LOGGING__DISTRIBUTED=debug
            logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)
