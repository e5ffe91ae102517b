"""The stages that end in a rule: fitted to the training rows, chosen among candidates, or loaded."""

from dataclasses import replace
from typing import Any

from discrim_core.config.validation import Validate
from discrim_core.engine.executors.tasks import (
    Handle,
    task,
    together,
)
from discrim_core.engine.index.narrowing import narrowed
from discrim_core.engine.passes.summarize import SummarizeRows
from discrim_core.engine.passes.survey import prepare
from discrim_core.engine.rows.reading import Assignment
from discrim_core.engine.scoring.state import ScoringState
from discrim_core.io.retry import retry
from discrim_core.io.stores.open_model import open_model
from discrim_core.job.candidates import with_candidates
from discrim_core.job.context import Job, stage
from discrim_core.job.plan import Plan
from discrim_core.job.sizing import counted_size, plan_moments
from discrim_core.model.fitted import Fitted
from discrim_core.results.experiment import describe
from discrim_core.results.ranking import rank_candidates, repeats_of_winners, winners_only

from .handoffs import Fit, FitShape, OpenTable, Summarized
from .trainer import Trainer, dealt_folds


@stage("choose candidates")
def choose_candidates(job: Job, train: OpenTable, plan: Plan) -> tuple[OpenTable, Plan]:
    """For `grid: auto`, from a pass over the labels. The table's notes gain those on what is left out."""
    shares = train.shares(job, train.layout(job), n_tasks=32)
    size = counted_size(job.workers, shares, train.roles, train.table.name, plan.config.validation)
    plan, choice = with_candidates(plan, size, train.roles)
    return replace(train, notes=train.notes + choice.notes), plan


@stage("deal folds")
def deal_folds(job: Job, train: OpenTable, validation: Validate) -> Handle[Assignment]:
    """A first pass, after which any task can tell the fold of any of its rows."""
    return dealt_folds(job, train, validation, validation.seed)


@stage("summarize")
def summarize(job: Job, train: OpenTable, folds: Handle[Assignment] | None, plan: Plan) -> Summarized:
    """One pass for the moments of every by value, group and fold; after a survey, if any step needs one."""
    trainer = Trainer.of(job, train, plan)
    shares = trainer.summary_shares()
    preparation = prepare(job.workers, shares, plan.candidates, train.roles)
    form = plan_moments(job.workers, shares, train.roles, train.table.name, plan, preparation)
    return trainer.summarize(folds, SummarizeRows(form, preparation))


@stage("fit")
def fit(job: Job, train: OpenTable, summarized: Summarized, plan: Plan) -> Fit:
    """Every candidate's rule, for the whole sample and without each fold, from the moments alone."""
    fitted = _with_shape(job, Trainer.of(job, train, plan).fit(summarized))
    fitted.summarizing = summarized.work
    if plan.is_nested:
        fitted.summary = summarized.summary
    summarized.summary = None
    return fitted


@stage("compare candidates")
def compare_candidates(job: Job, train: OpenTable, candidates: Fit, plan: Plan) -> Fit:
    """Cross-validate every candidate in shared passes, and keep each by value's winner."""
    experiment = plan.config.experiment
    assert experiment
    trainer = Trainer.of(job, train, plan)
    state = candidates.state
    shape = replace(candidates.shape, holds_rows=plan.holds_rows)
    first = trainer.compare(state, shape, by_fold=experiment.nested)
    later = trainer.later_repeats(shape, candidates.summarizing)
    inner_winners = trainer.inner_winners(state, shape, candidates.summary) if candidates.summary is not None else None

    rankings = job.workers.persist(task(rank_candidates, state, experiment, inner_winners, together([first, *later])))
    best = _with_shape(job, job.workers.persist(task(winners_only, state, rankings)))
    best.experiments = job.workers.persist(task(describe, state, rankings))
    if later:
        best.later_repeats = job.workers.persist(task(repeats_of_winners, state, rankings, together(later)))
    # So that the workers can free the losers.
    candidates.state = best.state
    candidates.summary = None
    return best


@stage("drop unselected")
def drop_unselected(job: Job, fit: Fit) -> Fit:
    """The model, and so the test data, need only the variables that were selected."""
    state = job.workers.persist(task(narrowed, fit.state))
    return replace(fit, state=state, shape=job.workers.get(task(_shape, state)))


@stage("load model")
def load_model(job: Job, plan: Plan) -> Fit:
    return _with_shape(job, job.workers.persist(task(_saved_state, plan.paths["model"], plan.model_changes)))


def _with_shape(job: Job, state: Handle[ScoringState]) -> Fit:
    return Fit(state, job.workers.get(task(_shape, state)))


def _saved_state(path: str, changes: dict[str, Any]) -> ScoringState:
    model, saved_rows = retry(lambda: open_model(path, changes), f"read {path}")
    return ScoringState(Fitted.of(model), saved_rows)


def _shape(state: ScoringState) -> FitShape:
    model = state.fitted.model
    return FitShape(
        roles=model.roles,
        groups=model.groups,
        holds_rows=model.holds_rows,
        n_by_values=len(model.rules),
        n_folds=len(state.fitted.folds),
    )
