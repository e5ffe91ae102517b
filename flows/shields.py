"""What we add to Prefect's own `@flow`."""

import atexit
import inspect
import logging
from functools import partial
from typing import Any, ParamSpec, TypeVar

from prefect import Flow, settings
from prefect.context import FlowRunContext

from .delivery import CLIENT_DEFAULTS, NO_ANSWER, STARTUP_SECONDS, ServerWatch, drain, lost_server
from .redaction import message_alone, refuse_secrets, without_secrets

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

logging.getLogger("prefect.flow_runs").addFilter(message_alone)


class ShieldedFlow(Flow[Arguments, Result]):
    """A flow that gives the server no secret, and does not wait for a server that has gone."""

    @classmethod
    def of(cls, flow: Flow[Arguments, Result]) -> "ShieldedFlow[Arguments, Result]":
        shielded = cls.__new__(cls)
        vars(shielded).update(vars(flow))
        # Prefect's copies of a flow, such as one bound to a work pool, take its attributes but not its class.
        vars(shielded)["serialize_parameters"] = partial(cls.serialize_parameters, shielded)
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
