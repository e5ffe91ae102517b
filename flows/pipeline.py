"""The flow: a config's job, with a task for each stage. `discrim_core.run` takes the same stages without Prefect."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from prefect import flow

from discrim_core.job.checks import insist_passed
from discrim_core.job.context import open_job
from discrim_core.job.observer import Observer
from discrim_core.job.plan import Plan
from discrim_core.version import VERSION

from . import tasks
from .recording import RunLog, current_command
from .shields import shielded_flow

if TYPE_CHECKING:
    from distributed import Client


@shielded_flow
@flow(name="discrim", version=VERSION, retries=0, persist_result=False, validate_parameters=False)
def run_config(config: str | dict[str, Any], overrides: list[str] | None = None) -> list[str]:
    """Run a discrim config, and return the paths of the outputs that it wrote.

    Args:
        config: The path of a YAML file, or the same keys as a mapping.
        overrides: Each is KEY=VALUE, as given to `discrim run --set`.
    """
    command = current_command.get()  # `discrim run` plans first, to refuse a bad config before any server starts
    plan = command.plan if command else tasks.plan_job(config, overrides or [])
    log = RunLog(plan)
    log.begin()
    if plan.config.test and plan.config.test.each:
        from .batches import score_batches  # defining a flow takes time, which a single job need not spend

        score_batches(plan, run_job, log)
    else:
        insist_passed(run_job(plan, None, log))
    return log.outputs


def run_job(
    plan: Plan,
    client: "Client | None",
    observer: Observer,
    before_publish: Callable[[dict[str, Any]], None] | None = None,
) -> dict[str, Any]:
    """The body of the flow, and of each batch's subflow."""
    config = plan.config
    with open_job(plan, client, observer) as job:
        train = tasks.open_training_data(job, plan.train, plan.update) if plan.train else None
        test = tasks.open_test_data(job, plan, train) if plan.test and not plan.selects else None

        if train:
            folds = tasks.deal_folds(job, train, config.validation) if config.validation.n_dealt else None
            summary = tasks.summarize(job, train, folds, plan)
            fit = tasks.fit(job, train, summary, plan)
            if config.experiment:
                fit = tasks.compare_candidates(job, train, fit, plan)
        else:
            fit = tasks.load_model(job, plan)

        validated = tasks.validate(job, train, fit, plan) if train and config.validation.classifies else None
        if plan.selects:  # only now is it known which columns the test data need
            fit = tasks.drop_unselected(job, fit)
            test = tasks.open_test_data(job, plan, fit) if plan.test else None
        tested = tasks.score_test(job, test, fit, plan) if test else None
        saved_rows = tasks.keep_training_rows(job, train, fit) if train and fit.holds_rows else None
        if config.output.tables and (validated or tested):
            tasks.write_tables(job, validated, tested, config.output.tables)

        results = tasks.tabulate(job, plan, train, test, fit, validated, tested, saved_rows)
        tasks.publish(job, plan, results, before_publish)
    job.observer.finished(results, config.output.path)
    return results
