"""What we add to Prefect's own `@flow` and `@task`."""

import atexit
import functools
import inspect
import logging
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, ParamSpec, TypeVar

from prefect import Flow, Task, settings
from prefect.cache_policies import NO_CACHE
from prefect.context import FlowRunContext
from prefect.states import Failed, State
from prefect.utilities.annotations import quote

from discrim_core.errors import DiscrimError

from .delivery import CLIENT_DEFAULTS, NO_ANSWER, STARTUP_SECONDS, ServerWatch, drain, lost_server
from .redaction import message_alone, raising_safely, refuse_secrets, safe, without_secrets

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

logging.getLogger("prefect.flow_runs").addFilter(message_alone)


@dataclass
class _Ending:
    """How a task's function ended. It goes round Prefect, which would search an answer and store an exception."""

    answer: Any = None
    error: Exception | None = None
    ran: bool = False


_ending: ContextVar[_Ending] = ContextVar("ending")


def shielded_task(declared: Task[Arguments, Result]) -> Callable[Arguments, Result]:
    """A task of which Prefect records the name, the times and the state, and never looks into the values.

    It is neither cached nor retried. Workers retry the reads that may pass; a stage that still fails would fail again.
    """

    @functools.wraps(declared.fn)
    def body(*arguments: Any, **keywords: Any) -> State[Any] | None:
        ending = _ending.get()
        ending.ran = True
        try:
            ending.answer = declared.fn(*arguments, **keywords)
        except Exception as error:
            ending.error = error
            return Failed(message=safe(error if isinstance(error, DiscrimError) else repr(error)))
        return None

    task: Any = declared.with_options(task_run_name=declared.name, cache_policy=NO_CACHE, persist_result=False)
    task.retries = 0  # whatever the user's default is
    task.fn = body

    @functools.wraps(declared.fn)
    def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        ending = _Ending()
        token = _ending.set(ending)
        try:
            quoted = {name: quote(value) for name, value in keywords.items()}
            state = task(*map(quote, arguments), **quoted, return_state=True)
        finally:
            _ending.reset(token)
        if ending.error:
            raise ending.error
        if not ending.ran:
            state.result()  # raises Prefect's reason
        return ending.answer

    return call


class ShieldedFlow(Flow[Arguments, Result]):
    """A flow that gives the server no secret, and does not wait for a server that has gone."""

    @classmethod
    def of(cls, flow: Flow[Arguments, Result]) -> "ShieldedFlow[Arguments, Result]":
        shielded = cls.__new__(cls)
        vars(shielded).update(vars(flow))
        return shielded

    def with_options(self, **options: Any) -> "ShieldedFlow[Arguments, Result]":
        return self.of(super().with_options(**options))  # Prefect's own gives a plain Flow

    def serialize_parameters(self, parameters: dict[str, Any]) -> dict[str, Any]:
        return super().serialize_parameters(without_secrets(parameters))

    def to_deployment(self, *arguments: Any, **options: Any) -> Any:
        self._check_deployment(arguments, options)
        return super().to_deployment(*arguments, **options)

    async def ato_deployment(self, *arguments: Any, **options: Any) -> Any:
        self._check_deployment(arguments, options)
        return await super().ato_deployment(*arguments, **options)

    def _check_deployment(self, arguments: tuple[Any, ...], options: dict[str, Any]) -> None:
        names = inspect.signature(super().ato_deployment).parameters
        refuse_secrets((dict(zip(names, arguments, strict=False)) | options).get("parameters"))

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        if FlowRunContext.get():  # the outer flow has found its server
            return super().__call__(*arguments, **keywords)
        # A call from Python may make Prefect start a temporary server: give that time, and stop it cleanly.
        defaults: Any = {"server.ephemeral.startup_timeout_seconds": STARTUP_SECONDS, "server.analytics_enabled": False}
        try:
            with settings.temporary_settings(set_defaults=defaults | CLIENT_DEFAULTS), ServerWatch():
                return super().__call__(*arguments, **keywords)
        except NO_ANSWER as error:
            raise lost_server(error) from None
        finally:
            atexit.unregister(drain)
            atexit.register(drain)  # the last to be registered runs first


def shielded_flow(declared: Flow[Arguments, Result]) -> ShieldedFlow[Arguments, Result]:
    flow = ShieldedFlow.of(declared)
    flow.fn = raising_safely(declared.fn)
    # Prefect's copies of a flow, such as one bound to a work pool, take its attributes but not its class.
    vars(flow)["serialize_parameters"] = flow.serialize_parameters
    return flow
