"""Running a plan, with or without Prefect around it."""

import os
import re
from importlib import import_module

from discrim_core.config.load import Loaded
from discrim_core.errors import redact
from discrim_core.job.observer import Observer
from discrim_core.job.plan import Plan


def job_name(loaded: Loaded) -> str:
    """The config's file name, in the characters that Prefect allows in a name."""
    stem = os.path.splitext(os.path.basename(redact(loaded.name)))[0]
    return re.sub(r"[^\w.-]+", "-", stem)[:80].strip("-.") or "config"


def run_plan(plan: Plan, observer: Observer) -> None:
    test = plan.loaded.config.test
    if test and test.each:
        from discrim_core.job.batches import run_batches

        run_batches(plan, observer=observer)
    else:
        from discrim_core.job.runner import execute

        execute(plan, observer=observer)


def run_through_prefect(plan: Plan, display: Observer, config: str, overrides: list[str]) -> None:
    from .server import prefect_server

    def imports() -> None:
        import_module(".jobs", __package__)
        import_module("prefect.flow_engine")
        import_module("discrim_core.job.runner")
        import_module("distributed")

    with prefect_server(display.note, meanwhile=imports) as server:
        from .jobs import run_for_command

        run_for_command(plan, display, os.path.abspath(config), overrides, embedded=server is not None)
