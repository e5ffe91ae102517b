"""A local cluster: a real Dask scheduler and workers on this machine, with no port open to any other."""

import atexit
import gc
import logging
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from multiprocessing import resource_tracker
from typing import Any

import dask
from distributed import Nanny, Scheduler, Security, SpecCluster, Worker
from distributed.comm import inproc

from discrim_core.config.cluster import Cluster
from discrim_core.machine import collect_garbage_seldom, cpu_count

from .dashboard import loopback_address
from .memory_limit import memory_limit

GRACE_SECONDS = 1  # for tasks that are running when the cluster stops

_THREAD_COUNTS = ["OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"]
_SETTINGS: dict[str, object] = {
    "distributed.worker.http.routes": [],
    "distributed.admin.system-monitor.disk": False,
    # A task's memory is its own arrays, which Dask cannot spill, so a paused worker would never resume.
    "distributed.worker.memory.pause": False,
    # Dask's own setting also makes malloc return each large array to the system, and fault the next one in.
    "distributed.nanny.pre-spawn-environ": dict.fromkeys(_THREAD_COUNTS, 1),
}


class _Scheduler(Scheduler):
    def start_http_server(self, *args: Any, **options: Any) -> None:
        """Dask would listen on every interface, even with no dashboard."""


class _Worker(Worker):
    def start_http_server(self, *args: Any, **options: Any) -> None:
        """As for the scheduler."""

    async def close(self, timeout: float = GRACE_SECONDS, *args: Any, **options: Any) -> Any:  # type: ignore[override]
        return await super().close(min(timeout, GRACE_SECONDS), *args, **options)


class _ProcessWorker(_Worker):
    def __init__(self, *args: Any, **options: Any) -> None:
        logging.getLogger("distributed").setLevel(logging.CRITICAL + 1)
        collect_garbage_seldom()
        atexit.register(gc.freeze)  # the driver waits for our exit, most of which would be collecting Numba's garbage
        super().__init__(*args, **options)


@contextmanager
def local_cluster(settings: Cluster, profiled: bool = False) -> Iterator[SpecCluster]:
    # Nothing here is meant for a network, whatever the user's Dask settings say about theirs.
    security = Security(require_encryption=False)
    size = settings.workers or cpu_count()
    if settings.processes:
        place = {"protocol": "tcp", "host": "127.0.0.1", "security": security}
        options = {"nthreads": 1, "memory_limit": memory_limit(settings), "worker_class": _ProcessWorker}
        workers = {number: {"cls": Nanny, "options": place | options} for number in range(size)}
    else:
        # Dask names in-process addresses after the interface that leads to the internet, and warns if none does.
        # It has no public way to name another.
        inproc.global_manager._ip = inproc.global_manager._ip or "127.0.0.1"
        place = {"protocol": "inproc", "security": security}
        # The process's memory is mostly the driver's, so it is no reason to spill.
        options = {"nthreads": size, "memory_limit": 0}
        workers = {0: {"cls": _Worker, "options": place | options}}

    dask_settings = _SETTINGS | {"distributed.worker.profile.enabled": profiled or settings.dashboard}
    if settings.dashboard:
        pages = {"dashboard": True, "dashboard_address": loopback_address()}
        scheduler = {"cls": Scheduler, "options": place | pages | {"port": 0}}
    else:
        dask_settings["distributed.scheduler.http.routes"] = []
        scheduler = {"cls": _Scheduler, "options": place | {"dashboard": False, "port": 0}}

    with _environment_kept():
        with dask.config.set(dask_settings), _children_deaf() if settings.processes else nullcontext():
            cluster = SpecCluster(workers, scheduler, security=security)
        try:
            yield cluster
        finally:
            with suppress(Exception):
                cluster.close(timeout=15)


@contextmanager
def _children_deaf() -> Iterator[None]:
    """Ctrl-C reaches the whole process group, but it is for the driver to stop the workers.

    They inherit this thread's blocked signals, and so are deaf even while Python starts.
    """
    if sys.platform == "win32":
        yield
        return
    resource_tracker.ensure_running()  # its start would unblock the signal
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def _environment_kept() -> Iterator[None]:
    """A nanny sets its worker's environment variables in our process, and leaves them there."""
    names = [*_THREAD_COUNTS, "PYTHONHASHSEED", "__DASK_PARENT_PID"]
    before = {name: os.environ.get(name) for name in names}
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value
