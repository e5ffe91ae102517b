"""The same passes, over arrays: NumPy's on this process's threads, and Dask's block by block, wherever they lie."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from dask.delayed import Delayed
from dask.system import CPU_COUNT

from ..io.memory import MemoryTable
from ..io.row_store import Column
from ..io.scores import score_columns
from ..stats.classifier import Roles
from ..stats.compiled import one_thread
from ..stats.scoring import Scheme
from .graph import Workers, constant, merged, task
from .layout import Layout
from .reading import Reader
from .score import Context, score_into
from .summarize import Span

THREADS = Workers(CPU_COUNT)
CACHED_NUMBERS = 2**20  # nothing is read or written, so a chunk need only outweigh the calls, and stay in the cache


def step_for(width: int) -> int:
    return max(256, CACHED_NUMBERS // max(width, 16))


def _layout(reader: Reader, groups: int, pairs: bool) -> Layout:
    width = max(len(reader.roles.variables), groups)
    return Layout.of(reader.table.rows, None, width, THREADS.threads, None if pairs else step_for(width), pairs)


def spans_of(reader: Reader, groups: int = 0, pairs: bool = False) -> list[Span]:
    layout, key = _layout(reader, groups, pairs), constant(reader)
    return [Span(key, start, stop, layout.read_rows) for start, stop in layout.spans(4 * THREADS.threads)]


def _columns(context: Context, names: Sequence[str]) -> dict[str, Column]:
    columns = score_columns(len(context.fitted.model.groups), 0, labelled=False, folds=False, densities=True)
    return {name: columns[name] for name in names}


def score_table(
    table: MemoryTable, roles: Roles, context: Context, names: Sequence[str], scheme: Scheme = "whole"
) -> dict[str, np.ndarray]:
    """The named arrays of a score store, in memory."""
    model, reader, columns = context.fitted.model, Reader(table, roles, whole_freq=False), _columns(context, names)
    arrays = {name: np.empty(column.shape(table.rows), column.dtype) for name, column in columns.items()}
    layout = _layout(reader, len(model.groups), model.holds_rows)
    if layout.chunks == 1:  # a graph would cost more than the work
        with one_thread():
            score_into(reader, 0, table.rows, layout.read_rows, context, scheme, columns, arrays)
    else:
        shared = [constant(value) for value in (context, scheme, columns, arrays)]
        spans = spans_of(reader, len(model.groups), model.holds_rows)
        THREADS.get(merged([task(score_into, *span, *shared) for span in spans]))
    return arrays


def score_lazily(spans: list[Span], context: Context, names: Sequence[str], scheme: Scheme = "whole") -> dict[str, Any]:
    """The same, as Dask arrays with a chunk for each span."""
    import dask.array as da

    columns = _columns(context, names)
    shared = [constant(value) for value in (context, scheme, columns)]
    parts: list[Delayed] = [task(score_into, *span, *shared, None) for span in spans]
    return {
        name: da.concatenate(
            [
                da.from_delayed(part[name], column.shape(span.stop - span.start), column.dtype)
                for span, part in zip(spans, parts, strict=True)
            ]
        )
        for name, column in columns.items()
    }
