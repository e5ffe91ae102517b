"""A cluster launched by the name of its class, such as dask_jobqueue.SLURMCluster."""

import re
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from typing import Any

from distributed import Client, LocalCluster, SpecCluster, Status
from distributed.deploy import Cluster as DaskCluster

from discrim_core.config.cluster import Cluster
from discrim_core.errors import InputError, RunError, suggestion

from .dashboard import loopback_address
from .job_queue import is_job_queue, lost_jobs_replaced, queue_arguments

_DOTTED = re.compile(r"[A-Za-z]\w*(\.[A-Za-z]\w*)+")
_RESERVED = ("asynchronous", "loop")


def cluster_class(name: str) -> type[DaskCluster]:
    """The class of clusters that has this name. Its module is imported, and nothing is called."""
    refusal = InputError(
        f"cluster.class: {name!r} is no subclass of Dask's Cluster, such as dask_jobqueue.SLURMCluster."
    )
    if not _DOTTED.fullmatch(name) or name.partition(".")[0] in sys.stdlib_module_names:
        raise refusal
    home, _, attribute = name.rpartition(".")
    try:
        module = import_module(home)
    except ImportError as error:
        raise InputError(
            f"cluster.class: cannot import {home} ({error}). Install its package beside discrim."
        ) from None
    choices = [key for key, member in vars(module).items() if _is_cluster(member)]
    if not hasattr(module, attribute) and choices:
        raise InputError(f"cluster.class: {home} has no {attribute!r}. {suggestion(attribute, choices)}")
    if not _is_cluster(getattr(module, attribute, None)):
        raise refusal
    return getattr(module, attribute)


def _is_cluster(member: object) -> bool:
    if not isinstance(member, type) or member is DaskCluster:
        return False
    return issubclass(member, DaskCluster) or _is_gateway(member)


def _is_gateway(kind: type) -> bool:
    """Dask Gateway's class acts as a Cluster, though it is no subclass."""
    library = sys.modules.get("dask_gateway")
    return library is not None and issubclass(kind, library.GatewayCluster)


def client_of(cluster: DaskCluster) -> Client:
    return Client(cluster, set_as_default=False)


@contextmanager
def launched_cluster(name: str, settings: Cluster) -> Iterator[DaskCluster]:
    """A cluster that has asked for its workers. They join when they can, and any that is lost is asked for again."""
    kind = cluster_class(name)
    with ExitStack() as stack:
        cluster = _start(name, kind, _arguments(kind, settings, stack))
        stack.callback(_close, cluster)
        try:
            _scale(cluster, settings.workers)
        except Exception as error:
            raise RunError(f"{name} could not start its workers: {error}") from error
        if isinstance(cluster, SpecCluster):  # Kubernetes and Dask Gateway replace their own
            stack.enter_context(lost_jobs_replaced(cluster))
        yield cluster


def _arguments(kind: type, settings: Cluster, stack: ExitStack) -> dict[str, Any]:
    for reserved in _RESERVED:
        if reserved in settings.arguments:
            raise InputError(f"cluster.arguments: remove {reserved}, which is discrim's to set.")
    if is_job_queue(kind):
        return queue_arguments(kind, settings.arguments, settings.dashboard, stack)
    if issubclass(kind, LocalCluster):
        return {"dashboard_address": loopback_address()} | settings.arguments
    return settings.arguments


def _start(name: str, kind: type[DaskCluster], arguments: dict[str, Any]) -> DaskCluster:
    try:
        return kind(**arguments)
    except Exception as error:
        cause = error.__cause__ or error  # Dask wraps what the scheduler or a worker raised
        if isinstance(cause, TypeError | ValueError):
            raise InputError(f"cluster.arguments: {name} does not accept them: {cause}") from None
        raise RunError(f"{name} did not start: {cause}") from error


def _scale(cluster: DaskCluster, n_workers: int | None) -> None:
    if isinstance(cluster, SpecCluster):
        cluster.sync(_submit_jobs, cluster, n_workers)
    elif n_workers or _is_gateway(type(cluster)):  # which begins with none
        cluster.scale(n_workers or 1)


async def _submit_jobs(cluster: SpecCluster, n_workers: int | None) -> None:
    """Each submission is awaited, because `scale` alone would only log a job that the queue refuses."""
    if n_workers or not cluster.worker_spec:
        cluster.scale(n_workers or 1)
    await cluster
    for job in list(cluster.workers.values()):
        await job


def _close(cluster: Any) -> None:
    if _is_gateway(type(cluster)):
        with suppress(Exception):
            cluster.close()
        return
    with suppress(Exception):
        cluster.close(timeout=30)
    cluster.status = Status.closed  # a refused job fails the closing, and Dask would wait for its end at exit
