"""The flow: a config's job, with a task for each stage. `discrim_core/job/pipeline.py` lists the stages."""

from typing import Any

from prefect import flow

from discrim_core.config.load import load_config
from discrim_core.job.checks import insist_passed
from discrim_core.job.pipeline import execute
from discrim_core.job.plan import make_plan
from discrim_core.version import VERSION

from .recording import RunLog, current_command
from .redaction import raising_safely
from .shields import ShieldedFlow
from .tasks import run_as_task


@ShieldedFlow.of
@flow(name="discrim", version=VERSION, retries=0, persist_result=False, validate_parameters=False)
@raising_safely
def run_config(config: str | dict[str, Any], overrides: list[str] | None = None) -> list[str]:
    """Run a discrim config, and return the paths of the outputs that it wrote.

    Args:
        config: The path of a YAML file, or the same keys as a mapping.
        overrides: Each is KEY=VALUE, as given to `discrim run --set`.
    """
    command = current_command.get()  # `discrim run` plans first, to refuse a bad config before any server starts
    plan = command.plan if command else run_as_task("plan", lambda: make_plan(load_config(config, overrides or [])))
    log = RunLog(plan)  # which runs each stage as a task
    log.begin()
    if plan.config.test and plan.config.test.each:
        from .batches import score_batches  # defining a flow takes time, which a single job need not spend

        score_batches(plan, log)
    else:
        insist_passed(execute(plan, None, log))
    return log.outputs
