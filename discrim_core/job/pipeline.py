"""One job from start to end. The Prefect flow runs this, with a task for each stage."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from discrim_core.results.records.job import Results

from . import stages
from .context import open_job
from .kept_columns import check_kept, kept_of_test, with_kept
from .observer import Observer
from .plan import Plan

if TYPE_CHECKING:
    from distributed import Client


def execute(
    plan: Plan,
    client: "Client | None" = None,
    observer: Observer | None = None,
    before_publish: Callable[[Results], Results] | None = None,
) -> dict[str, Any]:
    """Run the stages, and return the contents of results.json."""
    config = plan.config
    check_kept(plan)
    kept = kept_of_test(plan)
    with open_job(plan, client, observer) as job:
        train = stages.open_training_data(job, with_kept(plan.train, plan), plan) if plan.train else None
        if train and plan.is_automatic:
            train, plan = stages.choose_candidates(job, train, plan)
        test = stages.open_test_data(job, plan, train, kept) if plan.test and not plan.selects else None

        if train:
            train = stages.decoded_if_room(job, train, plan)
            folds = stages.deal_folds(job, train, config.validation) if config.validation.n_dealt else None
            summary = stages.summarize(job, train, folds, plan)
            fit = stages.fit(job, train, summary, plan)
            if config.experiment:
                fit = stages.compare_candidates(job, train, fit, plan)
        else:
            fit = stages.load_model(job, plan)

        validated = stages.validate(job, train, fit, plan) if train and config.validation.classifies else None
        if plan.selects:  # only now is it known which columns the test data need
            fit = stages.drop_unselected(job, fit)
            test = stages.open_test_data(job, plan, fit, kept) if plan.test else None
        tested = stages.score_test(job, test, fit, plan) if test else None
        saved_rows = stages.keep_training_rows(job, train, fit) if train and fit.holds_rows else None
        if config.output.tables and (validated or tested):
            stages.write_tables(job, validated, tested, config.output)
        mapped = next((scored for scored in (tested, validated) if scored and scored.grid), None)
        class_map = stages.draw_map(job, fit, mapped) if mapped else None

        assembled = stages.tabulate(job, plan, train, test, fit, validated, tested, saved_rows, class_map)
        results = stages.publish(job, plan, assembled, before_publish)
    job.observer.finished(results, config.output.path)
    return results
