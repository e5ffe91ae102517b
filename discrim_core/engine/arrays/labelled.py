"""Labelled arrays, NumPy's or Dask's: their moments, and their rows for the methods that keep those."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import accumulate, pairwise
from operator import add
from typing import Any, NamedTuple

import numpy as np

from discrim_core import limits
from discrim_core.arrays import Floats, Integers
from discrim_core.engine.executors.tasks import (
    Executor,
    Handle,
    broadcast,
    task,
    together,
    tree_reduce,
)
from discrim_core.engine.executors.threads import chunk_rows, even_runs, is_dask, n_threads, on_threads
from discrim_core.engine.rows.layout import block_rows
from discrim_core.errors import InputError
from discrim_core.io.readers.arrays import codes_among, distinct_values
from discrim_core.io.readers.table import Values
from discrim_core.machine import cpu_count
from discrim_core.model.summary import check_distinct
from discrim_core.native.compiled import expect, is_large
from discrim_core.stats.accumulator import MOST_NARROW, Accumulator, Form, moments_of_rows
from discrim_core.stats.deferred_moments import DeferredMoments, GroupSquares
from discrim_core.stats.methods.settings import Settings
from discrim_core.stats.moments import Moments
from discrim_core.stats.rows import Rows, have_values

from .usable import usable_rows

WIDE_CHUNK_ROWS = 8192  # so that each group has enough rows in a chunk to repay a call of BLAS


class DaskBlock(NamedTuple):
    start: int
    stop: int
    x: Handle[Values]
    columns: list[Handle[Values]]


@dataclass(frozen=True)
class LabelledArrays:
    """Where `x` is a Dask array, the others may be too."""

    x: Any  # (n, p)
    y: Any  # (n,)
    freq: Floats | None  # (n,)
    variables: tuple[str, ...]
    classes: Values  # (g,) the distinct values of y, sorted
    first: int = 0  # the rows before these, where they are a block of a Dask array
    fills: bool = False  # missing values will be filled, so a fit can use any row that has a variable

    @classmethod
    def of(
        cls, x: Any, y: Any, freq: Floats | None, variables: tuple[str, ...], fills: bool = False
    ) -> "LabelledArrays":
        if is_dask(x):
            x = sized(x).rechunk({1: -1})
        n, p = x.shape
        if not n or not p:
            raise InputError(f"X has shape {x.shape}, but needs a row and a variable at least.")
        if p > limits.VARIABLES:
            raise InputError(f"X has {p:,} variables; the limit is {limits.VARIABLES:,}.")
        y = column_beside(x, y, "y")
        if freq is not None:
            column_beside(x, freq, "sample_weight")
        classes = distinct(y, "y")
        check_distinct(len(classes), limits.GROUPS, "class", "y", "X")
        return cls(x, y, freq, variables, classes, fills=fills)

    @property
    def least_freq(self) -> float:
        return 1.0 if self.freq is None else float(self.freq[self.freq > 0].min())

    def moments(self, form: Form) -> Moments:
        """Those of each class, which may have no usable row."""
        if is_dask(self.x):
            parts = [task(_moments_of_block, block, form) for block in self._lazy_blocks()]
            return callers_scheduler().get(tree_reduce(parts, _merged))
        n, p = self.x.shape
        threads = 1 if form.keeps_rows else n_threads(n * p * max(p, 32))
        return _merged(on_threads(lambda run: self._moments_of_run(run, form), even_runs(n, threads), threads))

    def rows(self) -> Iterator[Rows]:
        """The usable rows, in blocks that may be views of `x`. Their groups index `classes`."""
        if is_dask(self.x):
            for block in self._lazy_blocks():
                yield from callers_scheduler().get(block).rows()
            return
        n, p = self.x.shape
        step = block_rows(n, None, p)
        runs = [slice(start, min(start + step, n)) for start in range(0, n, step)]
        if len(runs) == 1:
            yield self._rows_of_run(runs[0])
        else:
            yield from on_threads(self._rows_of_run, runs, n_threads(n * p))

    def moments_and_rows(self, form: Form, settings: Settings) -> tuple[Moments, list[Rows]]:
        """For a rule that keeps its rows. Cross-products that it has no use for are left until they are asked for."""
        blocks = list(self.rows())
        n, p = self.x.shape
        g = len(self.classes)
        if form is Form.MATRICES and p > MOST_NARROW and _needs_variances_alone(settings):
            threads = n_threads(n * p * 8)
            shares = even_runs(len(blocks), threads)
            sums = reduce(add, on_threads(lambda share: GroupSquares.of(blocks[share], g), shares, threads))
            return DeferredMoments.of(sums, blocks.copy), blocks
        return self.moments(form), blocks

    def _rows_of_run(self, run: slice) -> Rows:
        x, group, freq = self._chunk(run)
        position = np.arange(run.start, run.stop) + self.first
        stratum = np.zeros(len(x), np.int32)
        return Rows(x.astype(float, copy=False), position, stratum, group, stratum - 1, freq, np.ones(len(x)))

    def _chunk(self, run: slice) -> tuple[Floats, Integers, Floats]:
        """Some rows, their groups (-1 for a row that is in no fit), and their freq."""
        x = self.x[run]
        x = np.ascontiguousarray(x, np.float32 if x.dtype == np.float32 else np.float64)
        group = codes_among(self.y[run], self.classes)
        is_complete = usable_rows(x, self.variables, self.first + run.start, "X")
        group[~(have_values(x) if self.fills else is_complete)] = -1
        if self.freq is None:
            return x, group, np.ones(len(x))
        group[self.freq[run] == 0] = -1
        return x, group, self.freq[run]

    def _moments_of_run(self, run: slice, form: Form) -> Moments:
        n, p = self.x.shape
        g = len(self.classes)
        if form.keeps_rows or not is_large(n, p):
            x, group, freq = self._chunk(run)
            return moments_of_rows(x, group, g, freq, np.ones(len(x)), form)
        expect(n, p)
        sums = Accumulator.of(p, form)
        sums.extend([0] * g)
        step = chunk_rows(p) if p <= MOST_NARROW else WIDE_CHUNK_ROWS
        for start in range(run.start, run.stop, step):
            x, group, freq = self._chunk(slice(start, min(start + step, run.stop)))
            sums.add(x, group, freq, np.ones(len(x)))
        return sums.moments(np.arange(g), np.arange(g), g)

    def _lazy_blocks(self) -> list[Handle["LabelledArrays"]]:
        """Each block as LabelledArrays of its own, in memory."""
        shared = broadcast(replace(self, x=None, y=None, freq=None))
        columns = [self.y] if self.freq is None else [self.y, self.freq]
        blocks = dask_blocks(self.x, columns)
        return [task(_in_memory, shared, block.start, block.x, together(block.columns)) for block in blocks]


def _needs_variances_alone(settings: Settings) -> bool:
    """After a step that changes the rows, the moments could not be formed from the rows that are kept."""
    uses_matrices = settings.covariance_metric == "full" or settings.pool == "test"
    changes_rows = settings.power or settings.incomplete != "drop"
    return not (uses_matrices or changes_rows or settings.select or settings.atypical)


def _in_memory(shared: LabelledArrays, first: int, x: Values, columns: list[Values]) -> LabelledArrays:
    y = columns[0]
    freq = columns[1] if len(columns) > 1 else None
    return replace(shared, x=np.asarray(x), y=y, freq=freq, first=first)


def _moments_of_block(block: LabelledArrays, form: Form) -> Moments:
    return block._moments_of_run(slice(0, len(block.x)), form)


def _merged(parts: list[Moments]) -> Moments:
    return reduce(add, parts)


def sized(x: Any) -> Any:
    """A Dask array whose blocks' lengths are known. Those that come from a Dask data frame are not."""
    return x.copy().compute_chunk_sizes() if np.isnan(x.shape).any() else x


def column_beside(x: Any, column: Any, name: str) -> Any:
    """A value for each row of x. It stays a Dask array only beside one."""
    column = sized(column) if is_dask(x) and is_dask(column) else np.asarray(column)
    if len(column) != len(x):
        raise InputError(f"X has {len(x)} rows but {name} has {len(column)}: inconsistent numbers of samples.")
    return column


def distinct(column: Any, name: str) -> Values:
    if is_dask(column):
        blocks = [task(distinct_values, block, name) for block in _handles(column)]
        column = callers_scheduler().get(tree_reduce(blocks, _joined))
    return distinct_values(column, name)


def _joined(parts: list[Values]) -> Values:
    return np.concatenate(parts)


def dask_blocks(x: Any, columns: Sequence[Any] = ()) -> list[DaskBlock]:
    """The blocks that have rows, of an array that is cut by rows alone, with the same rows of each column."""
    import dask.array as da

    heights = x.chunks[0]
    x_blocks = _handles(x)
    column_blocks = [_handles(da.asarray(column).rechunk((heights,))) for column in columns]
    blocks = []
    for b, (start, stop) in enumerate(pairwise(accumulate(heights, initial=0))):
        if stop > start:
            blocks.append(DaskBlock(start, stop, x_blocks[b], [each[b] for each in column_blocks]))
    return blocks


def callers_scheduler() -> Executor:
    from discrim_core.engine.executors.graphs import CallersScheduler

    return CallersScheduler(cpu_count())


def _handles(array: Any) -> list[Handle[Values]]:
    """Of a Dask array's blocks."""
    from discrim_core.engine.executors.graphs import InDask

    return [InDask(block) for block in array.to_delayed().ravel()]
