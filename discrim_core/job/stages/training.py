"""The stages that end in a rule: fitted to the training rows, chosen among candidates, or loaded."""

from dataclasses import replace
from typing import Any

from dask.delayed import Delayed

from discrim_core.config.validation import Validate
from discrim_core.engine import summarize as passes
from discrim_core.engine.graph import task, tree_reduce
from discrim_core.engine.score import ScoringState, compare_rows, merge_comparisons
from discrim_core.io.retry import retry
from discrim_core.io.stores.open_model import open_model
from discrim_core.job.context import Job, stage
from discrim_core.job.plan import Plan
from discrim_core.model import fitting
from discrim_core.results.experiment import rank, winners

from .handoffs import Fit, FitShape, OpenTable, Summarized


@stage("deal folds")
def deal_folds(job: Job, train: OpenTable, validation: Validate) -> Delayed:
    """A pass over the labels alone, after which any task can tell the fold of any of its rows."""
    assert validation.n_dealt
    spans = train.spans(job, train.layout(job), n_tasks=32)
    return passes.assign_folds(job.workers, spans, validation.n_dealt, validation.seed)


@stage("summarize")
def summarize(job: Job, train: OpenTable, folds: Delayed | None, plan: Plan) -> Summarized:
    """One pass for the moments of every by value, group and fold."""
    spans = train.spans(job, train.layout(job), n_tasks=8)  # few, since each returns a matrix for every cell
    return Summarized(*passes.summarize(job.workers, spans, folds))


@stage("fit")
def fit(job: Job, train: OpenTable, summarized: Summarized, plan: Plan) -> Fit:
    """Every candidate's rule, for the whole sample and without each fold, from the moments alone."""
    fitted = task(fitting.fit, summarized.summary, plan.candidates, plan.config.validation.n_dealt)
    summarized.summary = None
    return _kept(job, task(ScoringState.of, fitted, train.reader, summarized.folds, job.workers.chunk_divisor))


@stage("compare candidates")
def compare_candidates(job: Job, train: OpenTable, candidates: Fit, plan: Plan) -> Fit:
    """Cross-validate every candidate in one pass, and keep each by value's winner."""
    layout = train.layout(job, replace(candidates.shape, holds_rows=plan.holds_rows))
    scheme = plan.config.validation.scheme
    parts = [
        task(compare_rows, *span, candidates.state, scheme, layout.chunk_rows)
        for span in train.spans(job, layout, n_tasks=32, pairs=plan.holds_rows)
    ]
    rankings = job.workers.persist(task(rank, candidates.state, tree_reduce(parts, merge_comparisons)), parts)
    best = _kept(job, task(winners, candidates.state, rankings))
    best.rankings = rankings
    candidates.state = best.state  # so that the workers can free the losers
    return best


@stage("load model")
def load_model(job: Job, plan: Plan) -> Fit:
    return _kept(job, task(_saved_state, plan.config.model, plan.model_changes))


def _kept(job: Job, state: Delayed) -> Fit:
    state = job.workers.persist(state)
    return Fit(state, job.workers.get(task(_shape, state)))


def _saved_state(path: str, changes: dict[str, Any]) -> ScoringState:
    model, saved_rows = retry(lambda: open_model(path, changes), f"read {path}")
    return ScoringState(fitting.Fitted.of(model), saved_rows)


def _shape(state: ScoringState) -> FitShape:
    model = state.fitted.model
    return FitShape(
        groups=model.groups,
        n_components=max(min(rule.statistics.p, rule.statistics.g - 1) for rule in model.rules.values()),
        holds_rows=model.holds_rows,
        n_rules=len(model.rules) * max(len(state.fitted.folds), 1),
    )
