"""Running a plan, with or without Prefect around it."""

from typing import Any

from discrim_core.job.observer import Observer
from discrim_core.job.plan import Plan


def run_plan(plan: Plan, observer: Observer) -> dict[str, Any]:
    test = plan.loaded.config.test
    if test and test.each:
        from discrim_core.job.batches import run_batches

        return run_batches(plan, observer=observer)

    from discrim_core.job.runner import execute

    return execute(plan, observer=observer)
