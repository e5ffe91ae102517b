"""A cluster launched by the name of its class, such as dask_jobqueue.SLURMCluster."""

import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module

from distributed import SpecCluster, Status
from distributed.deploy import Cluster as DaskCluster

from discrim_core.config.cluster import Cluster
from discrim_core.errors import InputError, RunError, suggestion

_DOTTED = re.compile(r"[A-Za-z]\w*(\.[A-Za-z]\w*)+")


def cluster_class(name: str) -> type[DaskCluster]:
    """The subclass of Dask's Cluster that has this name. Its module is imported, and nothing is called."""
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
    classes = {key: found for key, found in vars(module).items() if _is_cluster(found)}
    if not hasattr(module, attribute) and classes:
        raise InputError(f"cluster.class: {home} has no {attribute!r}. {suggestion(attribute, classes)}")
    if not _is_cluster(found := getattr(module, attribute, None)):
        raise refusal
    return found  # type: ignore[return-value]


def _is_cluster(found: object) -> bool:
    return isinstance(found, type) and issubclass(found, DaskCluster) and found is not DaskCluster


@contextmanager
def launched_cluster(name: str, settings: Cluster) -> Iterator[DaskCluster]:
    kind = cluster_class(name)
    if reserved := {"asynchronous", "loop"} & set(settings.arguments):
        raise InputError(f"cluster.arguments: remove {reserved.pop()}, which is discrim's to set.")
    try:
        cluster = kind(**settings.arguments)
    except Exception as error:
        cause = error.__cause__ or error  # Dask wraps what the scheduler or a worker raised
        if isinstance(cause, TypeError | ValueError):
            raise InputError(f"cluster.arguments: {name} does not accept them: {cause}") from None
        raise RunError(f"{name} did not start: {cause}") from error
    try:
        try:
            _scale(cluster, settings.workers)
        except Exception as error:
            raise RunError(f"{name} could not start its workers: {error}") from error
        yield cluster
    finally:
        with suppress(Exception):
            cluster.close(timeout=30)
        cluster.status = Status.closed  # a refused job fails the closing, and Dask would wait for its end at exit


def _scale(cluster: DaskCluster, workers: int | None) -> None:
    if isinstance(cluster, SpecCluster):
        # Awaited, because `scale` alone would only log a job that the queue refuses.
        async def scale() -> None:
            if workers or not cluster.worker_spec:
                cluster.scale(workers or 1)
            await cluster
            for job in list(cluster.workers.values()):
                await job

        cluster.sync(scale)
    elif workers:
        cluster.scale(workers)
