"""What a run tells Prefect: its name, its tasks, its log and its artifacts."""

import logging
import time
from collections.abc import Callable
from contextlib import suppress
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, TypeVar
from uuid import UUID

from prefect import get_client, get_run_logger
from prefect.client.schemas.filters import FlowRunFilter, TaskRunFilter
from prefect.client.schemas.objects import TERMINAL_STATES
from prefect.context import FlowRunContext

from discrim_core.errors import redact
from discrim_core.job.observer import Observer
from discrim_core.job.plan import Plan

from . import artifacts
from .delivery import DRAIN_SECONDS, ServerWatch, drain, server_gone
from .names import job_name
from .redaction import safe
from .tasks import run_as_task

Result = TypeVar("Result")


@dataclass
class Command:
    """What `discrim run` has made before the flow starts. As parameters, these would be sent to the server."""

    plan: Plan
    display: Observer
    on_flow_start: Callable[[], None]
    log: "RunLog | None" = None


current_command: ContextVar[Command | None] = ContextVar("command", default=None)


class RunLog(Observer):
    """Runs each stage as a task, and tells Prefect what the job says. The command's display, if any, is told too."""

    def __init__(self, plan: Plan) -> None:
        self.outputs: list[str] = []
        self._name = job_name(plan.loaded)
        self._command = current_command.get()
        self._display = self._command.display if self._command else Observer()
        self._last_run: UUID | None = None  # the flow or subflow that had the latest task
        self._n_tasks = 0  # in that run
        if self._command:
            self._command.log = self

    def begin(self) -> None:
        context = FlowRunContext.get()
        assert context
        assert context.flow_run
        self.flow_started()
        run = context.flow_run
        if run.deployment_id:  # which shows the config's name already
            ServerWatch().start()  # the process is this run's alone, and the watch must outlast the flow's function
            return
        name = f"{self._name}-{run.name}"
        with get_client(sync_client=True) as client:
            client.set_flow_run_name(run.id, name)
        self._display.note(f"Prefect flow run {name}")

    def flow_started(self) -> None:
        if self._command:
            self._command.on_flow_start()

    def stage(self, name: str, work: Callable[[], Result]) -> Result:
        context = FlowRunContext.get()
        if not (context and context.flow_run):
            return self._display.stage(name, work)
        run = context.flow_run.id
        self._n_tasks = self._n_tasks + 1 if run == self._last_run else 1
        self._last_run = run
        return run_as_task(name, lambda: self._display.stage(name, work))

    def progress(self, name: str, done: int, total: int) -> None:
        self._display.progress(name, done, total)

    def note(self, message: str) -> None:
        _log(logging.INFO, message)
        self._display.note(message)

    def warn(self, message: str) -> None:
        _log(logging.WARNING, message)
        if self._command:
            self._display.warn(message)

    def finished(self, results: dict[str, Any], output: str) -> None:
        self._display.finished(results, output)
        self.outputs.append(redact(output))
        for warning in results.get("warnings", []):
            _log(logging.WARNING, warning)
        _log(logging.INFO, f"Wrote {output}")
        if server_gone.is_set():
            return
        try:
            artifacts.create(results, self._name, output)
        except Exception as error:  # the output is whole, and is what counts
            cause = "its server does not answer" if server_gone.is_set() else error
            self.warn(f"Prefect did not take this output's artifacts: {cause}")

    def await_record(self) -> None:
        """Tasks reach the server as events. One that stops before it has stored them shows them running for ever."""
        if self._last_run is None:
            return
        drain()
        ours = FlowRunFilter.model_validate({"id": {"any_": [self._last_run]}})
        ended = TaskRunFilter.model_validate({"state": {"type": {"any_": list(TERMINAL_STATES)}}})
        deadline = time.monotonic() + DRAIN_SECONDS
        with suppress(Exception), get_client(sync_client=True) as client:
            while time.monotonic() < deadline:
                if client.read_task_runs(flow_run_filter=ours, task_run_filter=ended, offset=self._n_tasks - 1):
                    return
                time.sleep(0.05)


def _log(level: int, message: str) -> None:
    context = FlowRunContext.get()
    if context and not server_gone.is_set():
        get_run_logger(context).log(level, "%s", safe(message))
