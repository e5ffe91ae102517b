"""`discrim run`: a job on its own, or as a flow run. Imports are late, so that a mistake is reported at once."""

import logging
import os
from contextlib import AbstractContextManager, ExitStack, nullcontext
from importlib import import_module
from typing import TYPE_CHECKING

from . import signals, terminal

if TYPE_CHECKING:
    from discrim_core.job.plan import Plan


def run_alone(config: str, overrides: list[str]) -> None:
    plan = _planned(config, overrides)

    from discrim_core.job.checks import insist_passed
    from discrim_core.job.pipeline import execute

    if _has_batches(plan):
        from discrim_core.job.batches import score_batches

        score_batches(plan, execute, observer=terminal.Display(batches=True))
    else:
        insist_passed(execute(plan, observer=terminal.Display()))


def run_through_prefect(config: str, overrides: list[str]) -> None:
    from ..server.process import ServerProcess

    # An embedded server takes longer to load than all else in a small job, so it starts first.
    with ExitStack() as stack:
        loading = None if os.environ.get("PREFECT_API_URL") else stack.enter_context(ServerProcess())
        plan = _planned(config, overrides)
        display = terminal.Display(_has_batches(plan))

        from ..server.connect import prefect_server

        def get_ready() -> None:
            nonlocal plan
            plan = stack.enter_context(_made_ready(plan))

        with prefect_server(display.note, loading, meanwhile=get_ready) as server:
            from ..pipeline import run_config
            from ..recording import Command, current_command

            for name in "prefect.flow_runs", "prefect.task_runs":
                logging.getLogger(name).propagate = False  # to the server only: the display tells the user
            # Prefect takes SIGTERM when a flow starts, and would wait for ever on a stalled job.
            command = Command(plan, display, on_flow_start=signals.stop_on_signals)
            current_command.set(command)
            try:
                run_config(os.path.abspath(config), overrides)
            finally:
                if server and server.alive() and command.log:
                    command.log.await_record()


def _planned(config: str, overrides: list[str]) -> "Plan":
    from discrim_core.config.load import load_config

    loaded = load_config(config, overrides)

    from discrim_core.job.plan import make_plan

    return make_plan(loaded)


def _has_batches(plan: "Plan") -> bool:
    return bool(plan.config.test and plan.config.test.each)


def _made_ready(plan: "Plan") -> AbstractContextManager["Plan"]:
    """Do what can be done while the server loads: import all that the run will need, and read the training rows."""
    from discrim_core.job.loading import load_ahead, modules_for_tasks
    from discrim_core.job.read_ahead import read_ahead

    modules = ["discrim_flows.pipeline", "prefect.flow_engine", "prefect.task_engine", "prefect.artifacts"]
    modules += ["fastapi.encoders", "discrim_core.report.page", "discrim_core.report.listing"]
    if plan.needs_dask:
        modules.append("discrim_core.engine.executors.job_workers")
    for module in modules:
        import_module(module)
    if not plan.needs_dask:
        load_ahead(modules_for_tasks(plan))
    return nullcontext(plan) if _has_batches(plan) else read_ahead(plan)
