"""The workers of one job: reached or started, checked, counted, and given up at the end."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext

from distributed import Client

from discrim_core.config.cluster import Cluster
from discrim_core.engine.cluster.check import Admission
from discrim_core.engine.cluster.connect import connect, patience_of
from discrim_core.engine.cluster.dashboard import profiled
from discrim_core.engine.cluster.watch import WorkerReport, watched, worker_reports
from discrim_core.engine.rows.layout import chunk_divisor_for
from discrim_core.io.paths import join
from discrim_core.io.publish.workspace import Workspace

from .graphs import ClusterWorkers

PROFILE = "profile.html"


@contextmanager
def job_workers(
    settings: Cluster,
    client: Client | None,
    inputs: Sequence[str],
    workspace: Workspace,
    progress: Callable[[int, int], None],
    note: Callable[[str], None],
    profile: bool = False,
) -> Iterator[ClusterWorkers]:
    """With `profile`, Dask's performance report is put in the workspace's output as this ends."""
    patience = patience_of(settings)
    with connect(settings, client, note, profile) as connected:
        admission = Admission(connected, inputs, workspace.scratch)
        admission.check_cluster()
        present = watched(connected, lambda: worker_reports(connected), patience=patience)
        divisors = [chunk_divisor_for(worker.memory_limit, worker.threads) for worker in present]
        workers = ClusterWorkers(
            threads=_threads_to_plan_for(present, _n_asked_for(settings, connected)),
            client=connected,
            progress=progress,
            patience=patience,
            chunk_divisor=max(divisors, default=1),
            admission=admission,
        )
        with profiled(connected, join(workspace.output, PROFILE), note) if profile else nullcontext():
            yield workers


def _n_asked_for(settings: Cluster, client: Client) -> int:
    """The workers of a cluster that we launch, some of which may still be in a queue."""
    if not settings.class_:
        return 0
    return max(settings.workers or 0, len(getattr(client.cluster, "worker_spec", ())))


def _threads_to_plan_for(present: list[WorkerReport], n_asked_for: int) -> int:
    """Those yet to join are taken to be like those that have."""
    if not present:
        return max(n_asked_for, 1)
    threads = sum(worker.threads for worker in present)
    return max(threads, threads * n_asked_for // len(present))
