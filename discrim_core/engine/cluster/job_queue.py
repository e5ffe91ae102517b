"""What dask-jobqueue leaves undone: replacing the workers that are lost, and removing the keys that it hands them."""

import asyncio
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import dask
from dask.utils import parse_timedelta
from distributed import Security, SpecCluster

from discrim_core.errors import InputError

from .dashboard import loopback_address

_LOOK_SECONDS = 0.5
# Its input ends when this process does, even by SIGKILL.
_SWEEPER = "import shutil, sys; sys.stdin.read(); shutil.rmtree(sys.argv[1], ignore_errors=True)"


def is_job_queue(kind: type) -> bool:
    library = sys.modules.get("dask_jobqueue")
    return library is not None and issubclass(kind, library.JobQueueCluster)


def queue_arguments(kind: Any, given: dict[str, Any], dashboard: bool, stack: ExitStack) -> dict[str, Any]:
    """The user's arguments, with the scheduler's web pages kept to loopback and the run's keys in a folder of ours."""
    section = given.get("config_name") or getattr(given.get("job_cls") or kind.job_cls, "config_name", "")

    def setting(name: str) -> Any:
        return given.get(name) or dask.config.get(f"jobqueue.{section}.{name}", None)

    arguments = dict(given)
    scheduler_options = setting("scheduler_options") or {}
    if "dashboard_address" not in scheduler_options:
        on_loopback = {"dashboard": dashboard, "dashboard_address": loopback_address() if dashboard else "127.0.0.1:0"}
        arguments["scheduler_options"] = on_loopback | scheduler_options
    if given.get("security") is True:
        shared = os.path.expanduser(os.path.expandvars(setting("shared_temp_directory") or "."))
        arguments["security"] = _keys_in(stack.enter_context(_private_folder(shared)))
    return arguments


def _keys_in(folder: Path) -> Security:
    """New keys for this run. Workers are given theirs as files, and dask-jobqueue's own files would be left behind."""
    security = Security.temporary()
    attributes = {"ca_file": "tls_ca_file", "cert": "tls_worker_cert", "key": "tls_worker_key"}
    contents = security.get_tls_config_for_role("worker")
    for name, attribute in attributes.items():
        file = folder / f"{name}.pem"
        file.touch(mode=0o600)
        file.write_text(contents[name])
        setattr(security, attribute, str(file))
    return security


@contextmanager
def _private_folder(parent: str) -> Iterator[Path]:
    """A folder that only this user can open, and that goes when this process does."""
    try:
        folder = os.path.abspath(tempfile.mkdtemp(prefix=".discrim-keys-", dir=parent))
    except OSError as error:
        raise InputError(
            f"cluster.arguments: cannot write the workers' keys in {os.path.abspath(parent)} ({error.strerror}). "
            "Set shared_temp_directory to a folder that every node mounts."
        ) from None
    try:
        sweeper = [sys.executable, "-I", "-S", "-c", _SWEEPER, folder]
        with subprocess.Popen(sweeper, stdin=subprocess.PIPE, start_new_session=True):
            yield Path(folder)
    finally:
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def lost_jobs_replaced(cluster: SpecCluster) -> Iterator[None]:
    minding = asyncio.run_coroutine_threadsafe(_replace_lost_jobs(cluster), cluster.loop.asyncio_loop)  # type: ignore[union-attr]
    try:
        yield
    finally:
        minding.cancel()


async def _replace_lost_jobs(cluster: SpecCluster) -> None:
    """Submit a job again once all its workers have gone, as they do at its wall time. One in the queue is let be."""
    # Until then a worker may only be restarting. Dask gives the job up at that time, and we come just after it.
    grace = parse_timedelta(dask.config.get("distributed.deploy.lost-worker-timeout")) + 2 * _LOOK_SECONDS
    last_seen: dict[str, float] = {}
    while True:
        await asyncio.sleep(_LOOK_SECONDS)
        now = time.monotonic()
        last_seen |= dict.fromkeys(_jobs_at_work(cluster), now)
        for name in [name for name, seen in last_seen.items() if now - seen > grace]:
            last_seen[name] = now  # should the queue refuse it, it is tried again after another grace
            with suppress(Exception):
                await asyncio.shield(_submit_again(cluster, name))  # or a job could be left that nobody cancels
                del last_seen[name]


def _jobs_at_work(cluster: SpecCluster) -> Iterator[str]:
    """A job's workers bear its name, with a suffix for each where it has several."""
    present = {str(worker["name"]) for worker in cluster.scheduler_info["workers"].values()}
    for name, spec in cluster.worker_spec.items():
        if any(f"{name}{suffix}" in present for suffix in spec.get("group", [""])):
            yield name


async def _submit_again(cluster: SpecCluster, name: str) -> None:
    lost = cluster.workers.pop(name, None)
    if lost is not None:
        await lost.close()
    await cluster  # which starts each job of its plan that it lacks
