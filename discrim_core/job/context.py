"""What every stage works within: the cluster, the half-made output, and the clock."""

import functools
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Concatenate, ParamSpec, TypeVar

from discrim_core.engine.executors.local import LocalThreads
from discrim_core.engine.executors.tasks import JobWorkers
from discrim_core.errors import RunError
from discrim_core.io.publish.workspace import Workspace, workspace
from discrim_core.machine import cpu_count
from discrim_core.version import VERSION

from .loading import load_ahead, modules_for_tasks
from .memory import tasks_per_core
from .observer import Observer
from .plan import Plan

if TYPE_CHECKING:
    from distributed import Client

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


@dataclass
class Clock:
    """Knows which stage is running, and how long each has taken."""

    observer: Observer
    started: datetime = field(default_factory=lambda: datetime.now(UTC))
    current: str = ""
    seconds: dict[str, float] = field(default_factory=dict)

    def timed(self, name: str, work: Callable[[], Result]) -> Result:
        """The observer's own time, such as Prefect's to record the stage, is not counted."""

        def stage() -> Result:
            self.current = name
            began = time.perf_counter()
            try:
                result = work()
            except MemoryError as error:
                raise RunError(
                    f"Out of memory in the stage {name!r} ({error}). Set output.matrices to false, use fewer "
                    "variables, folds or workers, or give the job more memory."
                ) from None
            self.seconds[name] = round(time.perf_counter() - began, 3)
            return result

        return self.observer.stage(name, stage)

    def progress(self, done: int, total: int) -> None:
        self.observer.progress(self.current, done, total)


@dataclass(frozen=True)
class Job:
    """A job in progress."""

    workers: JobWorkers
    workspace: Workspace
    observer: Observer
    clock: Clock
    chunk_rows: int | None  # as the config asks, or None to choose
    disconnect: Callable[[], None]  # ends a cluster that the job started

    @property
    def shares_memory(self) -> bool:
        """Whether every task runs in this process, and so takes its arguments as they are, with no copy."""
        return isinstance(self.workers, LocalThreads)


@contextmanager
def open_job(plan: Plan, client: "Client | None" = None, observer: Observer | None = None) -> Iterator[Job]:
    """Claim the output and reach the cluster. Both are given up at the end, however the job ends."""
    cluster = plan.config.cluster
    output = plan.config.output
    observer = observer or Observer()
    clock = Clock(observer)
    resumable = f"{plan.fingerprint}-{VERSION}"  # half-done work is this version's alone
    with workspace(output.path, resumable, output.overwrite) as space, ExitStack() as connection:
        workers: JobWorkers = LocalThreads(cpu_count(), clock.progress, tasks_per_core=tasks_per_core(plan))
        if client or plan.needs_dask:
            from discrim_core.engine.executors.job_workers import job_workers

            inputs = list(plan.paths.values())
            workers = connection.enter_context(
                job_workers(cluster, client, inputs, space, clock.progress, observer.note, output.profile)
            )
        workers.on_each_process(functools.partial(load_ahead, modules_for_tasks(plan)))
        yield Job(workers, space, observer, clock, cluster.chunk_rows, connection.close)


def stage(
    name: str,
) -> Callable[[Callable[Concatenate[Job, Arguments], Result]], Callable[Concatenate[Job, Arguments], Result]]:
    """Make a function a stage of that name: it is timed, and the job's observer sees it run."""

    def decorate(
        function: Callable[Concatenate[Job, Arguments], Result],
    ) -> Callable[Concatenate[Job, Arguments], Result]:
        @functools.wraps(function)
        def timed(job: Job, /, *arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
            return job.clock.timed(name, lambda: function(job, *arguments, **keywords))

        return timed

    return decorate
