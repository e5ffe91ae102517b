"""The flow: a config's job, with a task for each stage."""

import atexit
import logging
import time
import traceback
from collections.abc import Callable, Mapping
from contextlib import suppress
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar
from uuid import UUID

from prefect import Flow, Task, get_client, get_run_logger, settings
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.filters import FlowRunFilter, TaskRunFilter
from prefect.client.schemas.objects import TERMINAL_STATES
from prefect.context import FlowRunContext
from prefect.states import Failed, State

from discrim_core.config.load import load_config
from discrim_core.errors import DiscrimError, InputError, RunError, printable, redact
from discrim_core.job.batches import score_batches
from discrim_core.job.observer import Observer
from discrim_core.job.plan import Plan, make_plan
from discrim_core.job.runner import execute
from discrim_core.version import VERSION

from . import artifacts
from .delivery import DRAIN_SECONDS, STARTUP_SECONDS, drain
from .names import job_name

T = TypeVar("T")


@dataclass
class Command:
    """What the command has made before the flow starts. As parameters, these would be sent to the server."""

    plan: Plan
    display: Observer
    on_start: Callable[[], None]
    recorder: "_Recorder | None" = None


_command: ContextVar[Command | None] = ContextVar("command", default=None)


def _safe(text: object) -> str:
    return "\n".join(map(printable, redact(str(text)).split("\n")))


def _task(name: str, work: Callable[[], T]) -> T:
    """Run work as a Prefect task. Prefect sees neither its answer, which it would search, nor its raw exception."""
    answers: list[T] = []
    errors: list[Exception] = []

    def stage() -> State[Any] | None:
        try:
            answers.append(work())
        except Exception as error:
            errors.append(error)
            return Failed(message=_safe(error if isinstance(error, DiscrimError) else repr(error)))
        return None

    # Workers retry the reads that may pass; a stage that still fails would fail again.
    Task(stage, name=name, task_run_name=lambda: name, retries=0, cache_policy=NO_CACHE, persist_result=False)(
        return_state=True
    )
    if errors:
        raise errors[0]
    return answers[0]


class _Recorder(Observer):
    """Tells Prefect what the job does, and passes it on to the command's display."""

    def __init__(self, run: UUID, name: str, display: Observer) -> None:
        self.run, self.name, self.display = run, name, display
        self.tasks = 0
        self.outputs: list[str] = []

    def stage(self, name: str, work: Callable[[], T]) -> T:
        self.tasks += 1
        return _task(printable(redact(name)), lambda: self.display.stage(name, work))

    def progress(self, name: str, done: int, total: int) -> None:
        self.display.progress(name, done, total)

    def note(self, message: str) -> None:
        self._log(logging.INFO, message)
        self.display.note(message)

    def finished(self, results: dict[str, Any], output: str) -> None:
        self.display.finished(results, output)
        self.outputs.append(redact(output))
        for warning in results.get("warnings", []):
            self._log(logging.WARNING, warning)
        self._log(logging.INFO, f"Wrote {output}")
        try:
            artifacts.create(results, self.name, output)
        except Exception as error:  # the output is whole, and is what counts
            self.note(f"warning: Prefect did not take this output's artifacts: {error}")

    def await_record(self) -> None:
        """Tasks reach the server as events. One that stops before it has stored them shows them running for ever."""
        drain()
        ours, deadline = FlowRunFilter.model_validate({"id": {"any_": [self.run]}}), time.monotonic() + DRAIN_SECONDS
        ended = TaskRunFilter.model_validate({"state": {"type": {"any_": list(TERMINAL_STATES)}}})
        with suppress(Exception), get_client(sync_client=True) as client:
            while time.monotonic() < deadline:
                if client.read_task_runs(flow_run_filter=ours, task_run_filter=ended, offset=self.tasks - 1):
                    return
                time.sleep(0.05)

    def _log(self, level: int, message: str) -> None:
        if context := FlowRunContext.get():
            get_run_logger(context).log(level, "%s", _safe(message))


def _run(config: str | dict[str, Any], overrides: list[str]) -> list[str]:
    if command := _command.get():
        command.on_start()
    plan = command.plan if command else _task("plan", lambda: make_plan(load_config(config, overrides)))
    context = FlowRunContext.get()
    assert context
    assert context.flow_run
    recorder = _Recorder(context.flow_run.id, job_name(plan.loaded), command.display if command else Observer())
    if command:
        command.recorder = recorder
    if not context.flow_run.deployment_id:  # which would show the config's name already
        name = f"{recorder.name}-{context.flow_run.name}"
        with get_client(sync_client=True) as client:
            client.set_flow_run_name(context.flow_run.id, name)
        recorder.display.note(f"Prefect flow run {name}")
    if plan.config.test and plan.config.test.each:
        score_batches(plan, execute, observer=recorder)
    else:
        execute(plan, observer=recorder)
    return recorder.outputs


class _Flow(Flow[..., list[str]]):
    def serialize_parameters(self, parameters: dict[str, Any]) -> dict[str, Any]:
        """What the server keeps of a direct call: never a secret."""
        return super().serialize_parameters(_without_secrets(parameters))

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        """Where a call from Python makes Prefect start its own temporary server, give that time and stop it cleanly."""
        defaults: Any = {"server.ephemeral.startup_timeout_seconds": STARTUP_SECONDS, "server.analytics_enabled": False}
        try:
            with settings.temporary_settings(set_defaults=defaults):
                return super().__call__(*args, **kwargs)
        finally:
            atexit.unregister(drain)
            atexit.register(drain)  # the last to be registered runs first


def _without_secrets(value: Any, key: str = "") -> Any:
    if key == "arguments":
        return "***"
    if isinstance(value, Mapping):
        return {part: _without_secrets(item, part) for part, item in value.items()}
    if isinstance(value, list | tuple):
        return [_without_secrets(item, key) for item in value]
    if key == "overrides" and "arguments" in str(value):
        return f"{str(value).partition('=')[0]}=***"
    return value if value is None or isinstance(value, int | float) else redact(str(value))


@partial(_Flow, name="discrim", version=VERSION, retries=0, persist_result=False, validate_parameters=False)
def run_config(config: str | dict[str, Any], overrides: list[str] | None = None) -> list[str]:
    """Run a discrim config, and return the paths of the outputs that it wrote.

    Args:
        config: The path of a YAML file, or the same keys as a mapping.
        overrides: Each is KEY=VALUE, as given to `discrim run --set`.
    """
    failure: DiscrimError
    try:
        return _run(config, overrides or [])
    except DiscrimError as error:
        failure = (InputError if isinstance(error, InputError) else RunError)(_safe(error))
    except Exception:
        failure = RunError(_safe(f"An unexpected failure:\n{traceback.format_exc()}"))
    # Prefect logs and stores what is raised. Raised out here, it carries no earlier exception that holds a secret.
    raise failure


def _message_alone(record: logging.LogRecord) -> bool:
    """Our errors explain themselves, so Prefect's log of one needs no traceback."""
    if record.exc_info and isinstance(error := record.exc_info[1], DiscrimError):
        record.msg, record.args, record.exc_info = "%s", (_safe(error),), None
    return True


logging.getLogger("prefect.flow_runs").addFilter(_message_alone)


def run_for_command(command: Command, config: str, overrides: list[str], embedded: bool) -> None:
    for name in "prefect.flow_runs", "prefect.task_runs":
        logging.getLogger(name).propagate = False  # to the server only: the display tells the user
    _command.set(command)
    try:
        run_config(config, overrides)
    finally:
        if embedded and command.recorder and command.recorder.tasks:
            command.recorder.await_record()
