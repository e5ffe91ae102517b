"""What one stage hands to the next. Large values stay on the workers, and only their keys are held here."""

from dataclasses import dataclass, field
from math import prod

import numpy as np

from discrim_core.arrays import Floats
from discrim_core.engine.executors.tasks import (
    Handle,
)
from discrim_core.engine.passes.running import KeptReader, Share
from discrim_core.engine.passes.score import Scores
from discrim_core.engine.passes.summarize import SummarizeRows
from discrim_core.engine.rows.kept import KeptRows
from discrim_core.engine.rows.layout import Layout, Span
from discrim_core.engine.rows.reading import Assignment, Reader
from discrim_core.engine.scoring.state import ScoringState
from discrim_core.io.grid import Grid
from discrim_core.io.readers.table import Table
from discrim_core.job.context import Job
from discrim_core.model.roles import Roles
from discrim_core.model.summary import Summary
from discrim_core.results.records.job import ExperimentResults


@dataclass(frozen=True)
class FitShape:
    """What the driver must know of a fit to lay out the scoring."""

    roles: Roles
    groups: list[str]
    holds_rows: bool
    n_by_values: int
    n_folds: int  # 0 for none, or for leave-one-out

    @property
    def n_rules(self) -> int:
        return self.n_by_values * max(self.n_folds, 1)


@dataclass(frozen=True)
class OpenTable:
    """An input that workers can read by ranges of rows."""

    reader: Handle[Reader]
    table: Table
    roles: Roles
    id_types: dict[str, np.dtype]
    notes: list[str]
    warnings: list[str]
    kept: list[tuple[Span, Handle[KeptRows]]] = field(default_factory=list)  # if the rows have been decoded

    def layout(self, job: Job, shape: FitShape | None = None) -> Layout:
        """How to cut the rows: for reading alone, or for scoring by a fit of that shape."""
        layout = Layout.of(
            self.table.n_rows,
            self.table.chunk_rows,
            width=max(len(self.roles.variables), len(shape.groups) if shape else 0),
            threads=job.workers.threads,
            chunk_rows=job.chunk_rows,
            pairs=shape.holds_rows if shape else False,
            n_rules=shape.n_rules if shape else 1,
            chunk_divisor=job.workers.chunk_divisor,
            is_image=self.table.grid is not None,
        )
        if self.table.grid is None:
            return layout
        chunk_rows = prod(self.table.grid.chunk_shape(layout.chunk_rows))
        return Layout(layout.n_rows, chunk_rows, chunk_rows)

    def shares(self, job: Job, layout: Layout, n_tasks: int, pairs: bool = False) -> list[Share]:
        """Runs of rows for so many tasks, or for more on a large cluster. Work over `pairs` outweighs any reading."""
        most = max(n_tasks, 4 * job.workers.threads)
        if self.table.entry_rows and not pairs:
            edges = layout.spans_from(self.table.entry_rows, most, job.workers.threads)
        else:
            edges = layout.spans(most)
        spans = [Span(start, stop, layout.read_rows) for start, stop in edges]
        return [Share(KeptReader.of(self.reader, self._kept_for(job, span)), span) for span in spans]

    def _kept_for(self, job: Job, wanted: Span) -> list[Handle[KeptRows]]:
        """On a cluster, only the piece that has most of the rows: the rest are read sooner than they would be sent."""
        shared = {rows: min(span.stop, wanted.stop) - max(span.start, wanted.start) for span, rows in self.kept}
        pieces = [rows for rows, n_rows in shared.items() if n_rows > 0]
        return pieces if job.shares_memory or not pieces else [max(pieces, key=shared.__getitem__)]


@dataclass
class Summarized:
    """The moments of the training rows, and the folds that they were gathered by."""

    summary: Handle[Summary] | None  # the fit lets go of it, so that the workers can free it
    folds: Handle[Assignment | None]
    work: SummarizeRows


@dataclass
class Fit:
    """The fitted or loaded rules."""

    state: Handle[ScoringState]
    shape: FitShape
    summarizing: SummarizeRows | None = None  # should the summary be gathered again
    summary: Handle[Summary] | None = None  # kept for nested validation
    experiments: Handle[list[ExperimentResults]] | None = None  # for each by value
    later_repeats: Handle[list[list[Floats]]] | None = None  # the winners' confusion tables, after an experiment

    @property
    def roles(self) -> Roles:
        return self.shape.roles

    @property
    def holds_rows(self) -> bool:
        return self.shape.holds_rows


@dataclass(frozen=True)
class ScoringPass:
    """One table, scored into one store or more."""

    scores: Handle[Scores]
    stores: list[str]  # their names
    n_rows: int
    warnings: list[str] = field(default_factory=list)
    grid: Grid | None = None  # where the table is an image
