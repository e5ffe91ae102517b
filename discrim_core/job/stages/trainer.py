"""The passes over the training rows. Repeats and nested validation are these same passes, made again."""

from dataclasses import dataclass
from uuid import uuid4

from dask.delayed import Delayed

from discrim_core.config.validation import Validate
from discrim_core.engine.compare import (
    best_candidates,
    compare_blocks,
    compare_rows,
    merge_comparisons,
    state_without_fold,
)
from discrim_core.engine.earlier_rows import with_earlier_rows
from discrim_core.engine.graph import task, tree_reduce
from discrim_core.engine.indexing import with_index
from discrim_core.engine.score import ScoringState
from discrim_core.engine.search_ahead import block_runs
from discrim_core.engine.summarize import Span, assign_folds, assign_grouped_folds, summarize
from discrim_core.io.paths import join
from discrim_core.job.context import Job
from discrim_core.job.plan import Plan
from discrim_core.job.sizing import few_enough
from discrim_core.job.update import Update
from discrim_core.model import fitting
from discrim_core.stats.accumulator import Form
from discrim_core.stats.methods.settings import Settings

from .handoffs import FitShape, OpenTable, Summarized


def dealt_folds(job: Job, train: OpenTable, validation: Validate, seed: int) -> Delayed:
    assert validation.n_dealt
    assign = assign_grouped_folds if validation.fold_column else assign_folds
    return assign(job.workers, train.spans(job, train.layout(job), n_tasks=32), validation.n_dealt, seed)


@dataclass(frozen=True)
class Trainer:
    job: Job
    train: OpenTable
    candidates: list[Settings]
    validation: Validate
    update: Update | None
    file_marks: tuple[str, ...]

    @classmethod
    def of(cls, job: Job, train: OpenTable, plan: Plan) -> "Trainer":
        return cls(job, train, plan.candidates, plan.config.validation, plan.update, plan.file_marks)

    def summary_spans(self) -> list[Span]:
        """Few, since each task returns a matrix for every cell."""
        spans = self.train.spans(self.job, self.train.layout(self.job), n_tasks=8)
        return few_enough(spans, len(self.train.roles.variables), self.job.workers.threads)

    def summarize(self, folds: Delayed | None, form: Form) -> Summarized:
        summary, folds = summarize(self.job.workers, self.summary_spans(), folds, form)
        return Summarized(summary, folds, form)

    def fit(self, summarized: Summarized) -> Delayed:
        """A ScoringState."""
        earlier = self.update.model if self.update else None
        n_dealt = self.validation.n_dealt
        fitted = task(fitting.fit, summarized.summary, self.candidates, n_dealt, None, earlier, self.file_marks)
        divisor = self.job.workers.chunk_divisor
        state = task(ScoringState.of, fitted, self.train.reader, summarized.folds, divisor)
        if self.update:
            state = task(with_earlier_rows, state, earlier, self.update.saved_rows)
        return self._ready(state)

    def compare(self, state: Delayed, shape: FitShape) -> Delayed:
        """A Comparison of all the candidates."""
        scheme = self.validation.scheme
        runs = block_runs(self.job.workers, state) if shape.holds_rows else []
        parts = [task(compare_blocks, first, stop, state, scheme) for first, stop in runs]
        if not parts:
            layout = self.train.layout(self.job, shape)
            spans = self.train.spans(self.job, layout, n_tasks=32, pairs=shape.holds_rows)
            parts = [task(compare_rows, *span, state, scheme, layout.chunk_rows) for span in spans]
        return self.job.workers.persist(tree_reduce(parts, merge_comparisons), parts)

    def later_repeats(self, shape: FitShape, form: Form) -> list[Delayed]:
        """A Comparison for each deal of the folds but the first."""
        comparisons = []
        for repeat in range(1, self.validation.repeats):
            folds = dealt_folds(self.job, self.train, self.validation, self.validation.seed + repeat)
            comparisons.append(self.compare(self.fit(self.summarize(folds, form)), shape))
        return comparisons

    def inner_winners(self, state: Delayed, shape: FitShape, summary: Delayed) -> list[list[int]]:
        """For each fold and by value, the candidate that wins on the other folds alone.

        The folds take turns, so that the memory needed is no more than twice that of plain cross validation.
        """
        winners = []
        divisor = self.job.workers.chunk_divisor
        for fold in range(shape.n_folds):
            inner = self._ready(task(state_without_fold, state, summary, fold, self.train.reader, divisor))
            winners.append(self.job.workers.get(task(best_candidates, state, self.compare(inner, shape))))
        return winners

    def _ready(self, state: Delayed) -> Delayed:
        """The state, computed and left on the workers, with an index of any training rows that it searches."""
        state = self.job.workers.persist(state)
        if not any(settings.holds_rows for settings in self.candidates):
            return state
        return with_index(self.job.workers, state, join(self.job.workspace.scratch, f"index-{uuid4().hex[:8]}"))
