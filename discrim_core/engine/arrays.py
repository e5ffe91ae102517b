"""The same passes, over arrays: NumPy's on this process's threads, and Dask's block by block, wherever they lie."""

import sys
from collections import Counter
from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from dask.base import compute
from dask.system import CPU_COUNT

from discrim_core import limits
from discrim_core.errors import InputError
from discrim_core.io.readers.arrays import MemoryTable, distinct_values, label_texts
from discrim_core.io.stores.row_store import Column
from discrim_core.io.stores.scores import score_columns
from discrim_core.labels import label_text
from discrim_core.model.fitting import fit
from discrim_core.model.roles import Roles
from discrim_core.model.scoring import Scheme
from discrim_core.model.summary import check_distinct
from discrim_core.native.compiled import one_thread
from discrim_core.stats.methods.settings import Settings

from .graph import Workers, broadcast, task
from .layout import Layout
from .reading import Reader
from .score import ScoringState, score_into
from .summarize import Span, assign_folds, summarize

CACHED_NUMBERS = 2**20  # nothing is read or written, so a chunk need only outweigh the calls, and stay in the cache


def is_dask(x: Any) -> bool:
    return "dask.array" in sys.modules and isinstance(x, sys.modules["dask.array"].Array)


def _sized(x: Any) -> Any:
    """Blocks that come from a Dask data frame have unknown lengths."""
    return x.copy().compute_chunk_sizes() if np.isnan(x.shape).any() else x


class Arrays:
    """Variables, and for a fit their labels, weights and folds."""

    def __init__(self, x: Any, names: Any = None, y: Any = None, freq: Any = None, fold: Any = None) -> None:
        self.lazy = is_dask(x)
        x = _sized(x).rechunk({1: -1}) if self.lazy else x
        n, p = self.shape = x.shape
        if not n or not p:
            raise InputError(f"X has shape {x.shape}, but needs a row and a variable at least.")
        if p > limits.VARIABLES:
            raise InputError(f"X has {p:,} variables; the limit is {limits.VARIABLES:,}.")
        self.x, self.workers = x, Workers(CPU_COUNT, scheduler=None if self.lazy else "threads")
        self.columns, self.values = {}, {}
        for name, column in {"y": y, "sample_weight": freq, "folds": fold}.items():
            if column is None:
                continue
            self.columns[name] = _sized(column) if self.lazy and is_dask(column) else np.asarray(column)
            if len(self.columns[name]) != n:
                raise InputError(f"X has {n} rows but {name} has {len(column)}: inconsistent numbers of samples.")
        for name, role, most in (("y", "class", limits.GROUPS), ("folds", "fold", limits.FOLDS)):
            if name in self.columns:
                self.values[name] = self._distinct(self.columns[name], name)
                check_distinct(len(self.values[name]), most, role, name, "X")
        self.classes = self.values.get("y", np.empty(0))
        self.labels = label_texts(self.classes)
        variables = (
            tuple(map(str, names)) if names is not None and len(names) == p else tuple(f"x{j + 1}" for j in range(p))
        )
        class_, freq, fold = (name if name in self.columns else None for name in ("y", "sample_weight", "folds"))
        self.roles = Roles(variables, class_, freq, fold=fold)

    @staticmethod
    def _distinct(column: Any, name: str) -> np.ndarray:
        if is_dask(column):
            blocks = [task(distinct_values, block, name) for block in column.to_delayed()]
            column = np.concatenate(compute(*blocks))
        return distinct_values(column, name)

    def label_of(self, key: Any) -> str:
        """The label that a class, or its text, stands for."""
        return dict(zip(self.classes.tolist(), self.labels, strict=True)).get(key) or str(label_text(key))

    def _reader(self) -> Reader:
        return _block_reader(self.roles, self.values, 0, list(self.columns), self.x, *self.columns.values())

    def _spans(self, groups: int = 0, pairs: bool = False) -> list[Span]:
        if not self.lazy:
            return _spans(self._reader(), groups, pairs)
        import dask.array as da

        heights, step = self.x.chunks[0], _step(max(self.shape[1], groups))
        columns = [da.asarray(column).rechunk((heights,)) for column in self.columns.values()]
        blocks = zip(*(array.to_delayed().ravel() for array in (self.x, *columns)), strict=True)
        roles, values, names = (broadcast(value) for value in (self.roles, self.values, list(self.columns)))
        return [
            Span(task(_block_reader, roles, values, start, names, *arrays), start, stop, step)
            for (start, stop), arrays in zip(pairwise(accumulate(heights, initial=0)), blocks, strict=True)
            if stop > start
        ]

    def fit(self, settings: Settings, folds: int | None, seed: int) -> ScoringState:
        spans = self._spans()
        assignment = assign_folds(self.workers, spans, folds, seed) if folds else None
        summary, dealt = self.workers.get(task(lambda *both: both, *summarize(self.workers, spans, assignment)))
        if isinstance(settings.priors, dict):  # a class whose rows all have no weight is no group
            idle = set(self.labels) - {label for _, label, _ in summary.cells}
            settings = settings.changed(priors={label: q for label, q in settings.priors.items() if label not in idle})
        with one_thread():
            fitted = fit(summary, [settings], folds, order=self.labels)
        return (
            ScoringState.of(fitted, self._reader(), dealt)
            if settings.holds_rows
            else ScoringState(fitted, assignment=dealt)
        )

    def score(
        self, state: ScoringState, names: Sequence[str], scheme: Scheme = "whole"
    ) -> tuple[dict[str, Any], Counter[str]]:
        """The named arrays of a score store: in memory with counts of doubtful rows, or lazily with none."""
        if not self.lazy:
            return score_table(self._reader(), state, names, scheme)
        import dask.array as da

        columns, spans = _columns(state, names), self._spans(len(state.fitted.model.groups))
        shared = [broadcast(value) for value in (state, scheme, columns)]
        parts: list[tuple[Any, int]] = [(task(score_into, *s, *shared, None), s.stop - s.start) for s in spans]
        return {
            name: da.concatenate([da.from_delayed(part[0][name], column.shape(n), column.dtype) for part, n in parts])
            for name, column in columns.items()
        }, Counter()


def _block_reader(
    roles: Roles, values: dict[str, np.ndarray], first: int, names: list[str], x: np.ndarray, *columns: np.ndarray
) -> Reader:
    table = MemoryTable(np.asarray(x), roles.variables, dict(zip(names, columns, strict=True)), values, first)
    return Reader(table, roles, whole_freq=False)


def _step(width: int) -> int:
    return max(256, CACHED_NUMBERS // max(width, 16))


def _spans(reader: Reader, groups: int, pairs: bool) -> list[Span]:
    width, key = max(len(reader.roles.variables), groups), broadcast(reader)
    layout = Layout.of(reader.table.rows, None, width, CPU_COUNT, None if pairs else _step(width), pairs)
    return [Span(key, start, stop, layout.read_rows) for start, stop in layout.spans(4 * CPU_COUNT)]


def _columns(state: ScoringState, names: Sequence[str]) -> dict[str, Column]:
    columns = score_columns(len(state.fitted.model.groups), 0, labelled=False, folds=False, densities=False)
    return {name: columns[name] for name in names}


def score_table(
    reader: Reader, state: ScoringState, names: Sequence[str], scheme: Scheme
) -> tuple[dict[str, np.ndarray], Counter[str]]:
    model, columns = state.fitted.model, _columns(state, names)
    arrays = {name: np.empty(column.shape(reader.table.rows), column.dtype) for name, column in columns.items()}
    spans = _spans(reader, len(model.groups), model.holds_rows)
    if len(spans) == 1:  # a graph would cost more than the work
        with one_thread():
            return score_into(reader, 0, reader.table.rows, spans[0].step, state, scheme, columns, arrays)
    shared = [broadcast(value) for value in (state, scheme, columns, arrays)]
    parts = Workers(CPU_COUNT).get(task(lambda *each: each, *(task(score_into, *span, *shared) for span in spans)))
    return arrays, sum((doubtful for _, doubtful in parts), Counter())
