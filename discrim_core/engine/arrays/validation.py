"""Cross validation of arrays, by the same passes as a job's."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from discrim_core import limits
from discrim_core.engine.executors.local import LocalThreads
from discrim_core.engine.executors.tasks import (
    Executor,
    Handle,
    broadcast,
    task,
    together,
)
from discrim_core.engine.executors.threads import chunk_rows, is_dask, on_threads
from discrim_core.engine.index.search_ahead import for_validation_in_memory
from discrim_core.engine.passes.deal import CountLabels
from discrim_core.engine.passes.refine import refined
from discrim_core.engine.passes.running import Share, run_pass
from discrim_core.engine.passes.score import score_into
from discrim_core.engine.passes.summarize import NO_FOLDS, SummarizeRows, summarize
from discrim_core.engine.passes.survey import prepare
from discrim_core.engine.rows.encoding import TableRows
from discrim_core.engine.rows.layout import Layout, Span
from discrim_core.engine.rows.reading import Assignment, Reader
from discrim_core.engine.scoring.columns import SCORE_COLUMNS
from discrim_core.engine.scoring.state import ScoringState
from discrim_core.io.readers.arrays import MemoryTable, label_texts
from discrim_core.io.readers.table import Values
from discrim_core.io.stores.row_store import Column
from discrim_core.machine import cpu_count
from discrim_core.model.extent import Extent, choose_form
from discrim_core.model.fitted import Fitted
from discrim_core.model.fitting import fit
from discrim_core.model.roles import Roles
from discrim_core.model.scoring import Scheme
from discrim_core.model.summary import Summary, check_distinct
from discrim_core.native.compiled import one_thread
from discrim_core.stats.accumulator import Form
from discrim_core.stats.methods.settings import Settings
from discrim_core.stats.rows import Rows

from .labelled import LabelledArrays, callers_scheduler, column_beside, dask_blocks, distinct


@dataclass(frozen=True)
class ArrayValidation:
    x: Any  # (n, p)
    roles: Roles
    columns: dict[str, Any]  # each (n,): the labels, and any weights and folds
    values: dict[str, Values]  # the distinct labels and folds
    fills: bool  # missing values

    @classmethod
    def of(cls, data: LabelledArrays, folds: Any) -> "ArrayValidation":
        """`folds` gives each row's fold, or is None."""
        columns = {"y": data.y}
        values = {"y": data.classes}
        if data.freq is not None:
            columns["sample_weight"] = data.freq
        if folds is not None:
            columns["folds"] = column_beside(data.x, folds, "folds")
            values["folds"] = distinct(columns["folds"], "folds")
            check_distinct(len(values["folds"]), limits.FOLDS, "fold", "folds", "X")
        freq = "sample_weight" if "sample_weight" in columns else None
        roles = Roles(data.variables, "y", freq, fold="folds" if "folds" in columns else None)
        return cls(data.x, roles, columns, values, data.fills)

    @property
    def workers(self) -> Executor:
        return callers_scheduler() if is_dask(self.x) else LocalThreads(cpu_count())

    def fit(self, settings: Settings, n_dealt: int | None, seed: int) -> ScoringState:
        """The rule for the whole sample and without each fold. `n_dealt` folds are dealt, if it is given."""
        n, p = self.x.shape
        labels = label_texts(self.values["y"])
        n_folds = n_dealt or len(self.values.get("folds", ())) or 1
        form = choose_form(Extent(n, p, len(labels) * n_folds, n_folds), [settings], matrices=False, source="X")
        summary, assignment = self.summarize(settings, form, n_dealt, seed)
        idle = set(labels) - {label for _, label, _ in summary.cells}
        with one_thread():
            fitted = fit(summary, [settings.without_priors_of(idle)], n_dealt, order=labels)
        if settings.n_passes:
            state = broadcast(ScoringState(fitted, assignment=assignment))
            return self.workers.get(refined(self.workers, self._shares(p), state))
        if not settings.holds_rows:
            again = None if fitted.folds else partial(self._rows, fitted)
            return ScoringState(replace(fitted, training_rows=again), assignment=assignment)
        return ScoringState.of(fitted, self._reader(), assignment)

    def summarize(
        self, settings: Settings, form: Form, n_dealt: int | None = None, seed: int = 0
    ) -> tuple[Summary, Assignment | None]:
        workers = self.workers
        shares = self._shares(self.x.shape[1])
        preparation = prepare(workers, shares, [settings], self.roles)
        folds: Handle[Assignment | None] = NO_FOLDS
        if n_dealt:
            folds = run_pass(workers, CountLabels(n_dealt, seed, self.roles, "X"), shares)
        summarized, folds = summarize(workers, shares, folds, SummarizeRows(form, preparation))
        return workers.get(summarized), workers.get(folds)

    def posteriors(self, state: ScoringState, scheme: Scheme) -> tuple[Any, Counter[str]]:
        """(n, g): in memory, with counts of the doubtful rows; or lazily, with none."""
        n, p = self.x.shape
        model = state.fitted.model
        g = len(model.groups)
        columns = {"posterior": SCORE_COLUMNS["posterior"].stored(g)}
        if is_dask(self.x):
            import dask.array as da

            from discrim_core.engine.executors.graphs import graphs_of

            shared = broadcast(state)
            shares = self._shares(max(p, g))
            parts = [task(_posteriors_of_span, reader, span, shared, scheme, columns) for reader, span in shares]
            blocks = []
            for graph, (_, span) in zip(graphs_of(parts), shares, strict=True):
                blocks.append(da.from_delayed(graph, (span.stop - span.start, g), float))
            return da.concatenate(blocks), Counter()

        layout = self._layout(max(p, g), pairs=model.holds_rows)
        state = for_validation_in_memory(state, scheme)
        reader = self._reader()
        out = {"posterior": np.empty((n, g))}

        def score_run(span: Span) -> Counter[str]:
            return score_into(reader, span, state, scheme, columns, out)[1]

        runs = [Span(start, stop, layout.read_rows) for start, stop in layout.spans(4 * cpu_count())]
        return out["posterior"], sum(on_threads(score_run, runs, cpu_count()), Counter())

    def _rows(self, fitted: Fitted) -> Iterator[Rows]:
        """All the rows, a block at a time. It may be called within a task."""
        for reader, span in self._shares(self.x.shape[1]):
            yield from TableRows(_read_here(reader), span.step, fitted).between(span.start, span.stop)

    def _reader(self) -> Reader:
        return self._header().reader(0, [self.x, *self.columns.values()])

    def _header(self) -> "_Header":
        return _Header(self.roles, list(self.columns), self.values, self.fills)

    def _layout(self, width: int, pairs: bool = False) -> Layout:
        return Layout.of(len(self.x), None, width, cpu_count(), None if pairs else chunk_rows(width), pairs)

    def _shares(self, width: int) -> list[Share]:
        if not is_dask(self.x):
            layout = self._layout(width)
            reader = broadcast(self._reader())
            return [Share(reader, Span(start, stop, layout.read_rows)) for start, stop in layout.spans(4 * cpu_count())]
        header = broadcast(self._header())
        shares = []
        for block in dask_blocks(self.x, list(self.columns.values())):
            reader = task(_Header.reader, header, block.start, together([block.x, *block.columns]))
            shares.append(Share(reader, Span(block.start, block.stop, chunk_rows(width))))
        return shares


def _read_here(reader: Handle[Reader]) -> Reader:
    """In the calling thread, which may itself be a worker's."""
    from discrim_core.engine.executors.graphs import graphs_of

    return graphs_of([reader])[0].compute(scheduler="sync")


@dataclass(frozen=True)
class _Header:
    """What all the blocks of the arrays share."""

    roles: Roles
    names: list[str]  # of the columns beside x
    values: dict[str, Values]
    fills: bool

    def reader(self, first: int, arrays: list[Values]) -> Reader:
        """`arrays` are x, and then the named columns, from the row `first`."""
        x, *columns = map(np.asarray, arrays)
        table = MemoryTable(x, self.roles.variables, dict(zip(self.names, columns, strict=True)), self.values, first)
        return Reader(table, self.roles, whole_freq=False, fills=self.fills)


def _posteriors_of_span(
    reader: Reader, span: Span, state: ScoringState, scheme: Scheme, columns: dict[str, Column]
) -> Values:
    arrays, _ = score_into(reader, span, state, scheme, columns, None)
    return arrays["posterior"]
