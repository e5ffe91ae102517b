"""A Prefect task for each stage. Their work is in `discrim_core.job.stages`, and most of it runs on the cluster."""

from collections.abc import Callable
from typing import Any, Literal

from prefect import task

from discrim_core.config.load import load_config
from discrim_core.config.validation import Validate
from discrim_core.engine.executors.tasks import Handle
from discrim_core.engine.rows.reading import Assignment
from discrim_core.io.stores.training_rows import SavedRows
from discrim_core.job import stages
from discrim_core.job.context import Job
from discrim_core.job.inputs import Input
from discrim_core.job.plan import Plan, make_plan
from discrim_core.job.stages.handoffs import Fit, OpenTable, ScoringPass, Summarized
from discrim_core.job.update import Update

from .shields import shielded_task


@shielded_task
@task(name="plan")
def plan_job(config: str | dict[str, Any], overrides: list[str]) -> Plan:
    return make_plan(load_config(config, overrides))


@shielded_task
@task(name="open training data")
def open_training_data(job: Job, train: Input, update: Update | None) -> OpenTable:
    return stages.open_training_data(job, train, update)


@shielded_task
@task(name="open test data")
def open_test_data(job: Job, plan: Plan, trained: OpenTable | Fit | None) -> OpenTable:
    return stages.open_test_data(job, plan, trained)


@shielded_task
@task(name="deal folds")
def deal_folds(job: Job, train: OpenTable, validation: Validate) -> Handle[Assignment]:
    return stages.deal_folds(job, train, validation)


@shielded_task
@task(name="summarize")
def summarize(job: Job, train: OpenTable, folds: Handle[Assignment] | None, plan: Plan) -> Summarized:
    return stages.summarize(job, train, folds, plan)


@shielded_task
@task(name="fit")
def fit(job: Job, train: OpenTable, summarized: Summarized, plan: Plan) -> Fit:
    return stages.fit(job, train, summarized, plan)


@shielded_task
@task(name="compare candidates")
def compare_candidates(job: Job, train: OpenTable, candidates: Fit, plan: Plan) -> Fit:
    return stages.compare_candidates(job, train, candidates, plan)


@shielded_task
@task(name="load model")
def load_model(job: Job, plan: Plan) -> Fit:
    return stages.load_model(job, plan)


@shielded_task
@task(name="validate")
def validate(job: Job, train: OpenTable, fit: Fit, plan: Plan) -> ScoringPass:
    return stages.validate(job, train, fit, plan)


@shielded_task
@task(name="drop unselected")
def drop_unselected(job: Job, fit: Fit) -> Fit:
    return stages.drop_unselected(job, fit)


@shielded_task
@task(name="score test")
def score_test(job: Job, test: OpenTable, fit: Fit, plan: Plan) -> ScoringPass:
    return stages.score_test(job, test, fit, plan)


@shielded_task
@task(name="keep training rows")
def keep_training_rows(job: Job, train: OpenTable, fit: Fit) -> SavedRows:
    return stages.keep_training_rows(job, train, fit)


@shielded_task
@task(name="write tables")
def write_tables(
    job: Job, validated: ScoringPass | None, tested: ScoringPass | None, form: Literal["csv", "parquet"]
) -> None:
    stages.write_tables(job, validated, tested, form)


@shielded_task
@task(name="tabulate")
def tabulate(
    job: Job,
    plan: Plan,
    train: OpenTable | None,
    test: OpenTable | None,
    fit: Fit,
    validated: ScoringPass | None,
    tested: ScoringPass | None,
    saved_rows: SavedRows | None,
) -> dict[str, Any]:
    return stages.tabulate(job, plan, train, test, fit, validated, tested, saved_rows)


@shielded_task
@task(name="publish")
def publish(job: Job, plan: Plan, results: dict[str, Any], before: Callable[[dict[str, Any]], None] | None) -> None:
    stages.publish(job, plan, results, before)
