"""The passes over the training rows. Repeats and nested validation are these same passes, made again."""

from dataclasses import dataclass, replace
from uuid import uuid4

from discrim_core.config.rule import Experiment
from discrim_core.config.validation import Validate
from discrim_core.engine.executors.tasks import (
    Handle,
    task,
    tree_reduce,
)
from discrim_core.engine.index.earlier_rows import with_earlier_rows
from discrim_core.engine.index.indexing import with_index
from discrim_core.engine.index.search_ahead import block_runs
from discrim_core.engine.passes.candidates import CompareRows, Comparison, state_without_fold
from discrim_core.engine.passes.deal import CountLabels, CountSubjects
from discrim_core.engine.passes.refine import refined
from discrim_core.engine.passes.running import Share, run_pass
from discrim_core.engine.passes.summarize import NO_FOLDS, SummarizeRows, summarize
from discrim_core.engine.rows.reading import Assignment
from discrim_core.engine.scoring.judged import Purpose
from discrim_core.engine.scoring.state import ScoringState
from discrim_core.io.paths import join
from discrim_core.job.context import Job
from discrim_core.job.plan import Plan
from discrim_core.job.sizing import few_enough
from discrim_core.job.update import Update
from discrim_core.model import fitting, shortlisting
from discrim_core.model.fitted import Fitted
from discrim_core.model.model import Model
from discrim_core.model.summary import Summary
from discrim_core.results.ranking import best_candidates, collectors_for
from discrim_core.stats.accumulator import Form
from discrim_core.stats.methods.settings import Settings
from discrim_core.stats.shortlist import Shortlist

from .handoffs import FitShape, OpenTable, Summarized


def dealt_folds(job: Job, train: OpenTable, validation: Validate, seed: int) -> Handle[Assignment]:
    n_folds = validation.n_dealt
    assert n_folds
    shares = train.shares(job, train.layout(job), n_tasks=32)
    if validation.fold_column:
        return run_pass(job.workers, CountSubjects(n_folds, seed, train.roles, train.table.name), shares)
    return run_pass(job.workers, CountLabels(n_folds, seed, train.roles, train.table.name), shares)


@dataclass(frozen=True)
class _Fitting:
    """All that a fit takes but the moments."""

    candidates: list[Settings]
    validation: Validate
    experiment: Experiment | None
    file_marks: tuple[str, ...]
    matrices: bool

    def fit(self, summary: Summary, earlier: Model | None) -> Fitted:
        n_dealt, forward = self.validation.n_dealt, self.validation.is_forward
        lenient = bool(self.experiment and self.experiment.is_automatic)
        return fitting.fit(summary, self.candidates, n_dealt, None, earlier, self.file_marks, forward, lenient)

    def shortlist(self, summary: Summary) -> Shortlist:
        nested = bool(self.experiment and self.experiment.nested)
        return shortlisting.shortlist(summary, self.candidates, self.validation.is_forward, nested, self.matrices)


@dataclass(frozen=True)
class Trainer:
    job: Job
    train: OpenTable
    candidates: list[Settings]
    validation: Validate
    experiment: Experiment | None
    update: Update | None
    file_marks: tuple[str, ...]
    matrices: bool  # output.matrices

    @classmethod
    def of(cls, job: Job, train: OpenTable, plan: Plan) -> "Trainer":
        config = plan.config
        return cls(
            job,
            train,
            plan.candidates,
            config.validation,
            config.experiment,
            plan.update,
            plan.file_marks,
            config.output.matrices,
        )

    @property
    def _fitting(self) -> _Fitting:
        return _Fitting(self.candidates, self.validation, self.experiment, self.file_marks, self.matrices)

    def summary_shares(self) -> list[Share]:
        """Few, since each task returns a matrix for every cell."""
        shares = self.train.shares(self.job, self.train.layout(self.job), n_tasks=8)
        return few_enough(shares, len(self.train.roles.variables), self.job.workers.threads)

    def summarize(self, folds: Handle[Assignment] | None, work: SummarizeRows) -> Summarized:
        workers = self.job.workers
        shares = self.summary_shares()
        summary, dealt = summarize(workers, shares, folds or NO_FOLDS, work)
        if work.form is Form.SHORTLIST:
            preparation = replace(work.preparation, shortlist=workers.get(task(self._fitting.shortlist, summary)))
            summary = run_pass(workers, replace(work, preparation=preparation), shares, dealt)
        return Summarized(summary, dealt, work)

    def fit(self, summarized: Summarized) -> Handle[ScoringState]:
        assert summarized.summary
        earlier = self.update.model if self.update else None
        fitted = task(self._fitting.fit, summarized.summary, earlier)
        divisor = self.job.workers.chunk_divisor
        state = task(ScoringState.of, fitted, self.train.reader, summarized.folds, divisor)
        if self.update:
            state = task(with_earlier_rows, state, self.update.model, self.update.saved_rows)
        return self._ready(state)

    def compare(self, state: Handle[ScoringState], shape: FitShape, by_fold: bool = False) -> Handle[Comparison]:
        """Of all the candidates."""
        assert self.validation.scheme
        workers = self.job.workers
        layout = self.train.layout(self.job, shape)
        purpose = Purpose("experiment", self.validation.scheme, layout.n_rows)
        comparing = CompareRows(purpose, collectors_for(self.experiment), layout.chunk_rows, by_fold)
        runs = block_runs(workers, state) if shape.holds_rows else []
        if runs:
            parts = [task(comparing.compare_blocks, first, stop, state) for first, stop in runs]
            return workers.persist(tree_reduce(parts, comparing.combine), parts)
        shares = self.train.shares(self.job, layout, n_tasks=32, pairs=shape.holds_rows)
        return run_pass(workers, comparing, shares, state)

    def later_repeats(self, shape: FitShape, work: SummarizeRows | None) -> list[Handle[Comparison]]:
        """One for each deal of the folds but the first."""
        assert work
        comparisons = []
        for repeat in range(1, self.validation.repeats):
            folds = dealt_folds(self.job, self.train, self.validation, self.validation.seed + repeat)
            comparisons.append(self.compare(self.fit(self.summarize(folds, work)), shape))
        return comparisons

    def inner_winners(self, state: Handle[ScoringState], shape: FitShape, summary: Handle[Summary]) -> list[list[int]]:
        """For each fold and by value, the candidate that wins on the other folds alone.

        The folds take turns, so that the memory needed is no more than twice that of plain cross validation.
        """
        assert self.experiment
        winners = []
        divisor = self.job.workers.chunk_divisor
        for fold in range(shape.n_folds):
            inner = self._ready(task(state_without_fold, state, summary, fold, self.train.reader, divisor))
            comparison = self.compare(inner, shape)
            winners.append(self.job.workers.get(task(best_candidates, state, self.experiment, comparison)))
        return winners

    def _tell_pass(self, number: int, total: int) -> None:
        what = f"step {number - 1} of {total - 1}" if number > 1 else "the start"
        self.job.observer.note(f"{self.job.clock.current}: subclasses, {what}")

    def _ready(self, state: Handle[ScoringState]) -> Handle[ScoringState]:
        """The state, computed and left on the workers, with any subclasses fitted and any training rows indexed."""
        state = self.job.workers.persist(state)
        if any(settings.n_passes for settings in self.candidates):
            state = refined(self.job.workers, self.summary_shares(), state, self._tell_pass)
        if not any(settings.holds_rows for settings in self.candidates):
            return state
        return with_index(self.job.workers, state, join(self.job.workspace.scratch, f"index-{uuid4().hex[:8]}"))
