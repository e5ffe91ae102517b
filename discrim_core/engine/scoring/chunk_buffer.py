"""Scoring one chunk into its output arrays."""

from collections.abc import Callable

import numpy as np

from discrim_core.io.readers.table import Values
from discrim_core.io.stores.row_store import Column
from discrim_core.stats.rows import Index, put

from .columns import SCORE_COLUMNS
from .judged import Chunk, Judged, Purpose
from .state import ScoringState
from .verdicts import judge


class ChunkBuffer:
    """A chunk's output arrays, filled in as its rows are scored. `arrays` are those that exist already."""

    def __init__(self, columns: dict[str, Column], n_rows: int, arrays: dict[str, Values]) -> None:
        self.columns = columns
        self.n_rows = n_rows
        self.arrays = arrays

    def __getitem__(self, name: str) -> Values:
        if name not in self.arrays:
            column = self.columns[name]
            self.arrays[name] = np.full(column.shape(self.n_rows), column.fill, column.dtype)
        return self.arrays[name]

    def put(self, name: str, index: Index, values: Values) -> None:
        if name not in self.arrays and isinstance(index, slice) and len(values) == self.n_rows:
            self.arrays[name] = values
        else:
            put(self[name], index, values)


def fill(
    buffer: ChunkBuffer,
    state: ScoringState,
    chunk: Chunk,
    purpose: Purpose,
    collect: Callable[[Judged], None] | None = None,
) -> None:
    """Score the chunk into the buffer, and show each decision to `collect`."""
    fitted = state.fitted
    columns = [SCORE_COLUMNS[name] for name in buffer.columns if name in SCORE_COLUMNS]
    for column in columns:
        if column.of_chunk:
            buffer.put(column.name, slice(None), column.of_chunk(chunk, fitted.model))
    needs = {column.needs for column in columns}
    for verdicts in judge(fitted, chunk.rows, purpose.scheme, state.training, "levels" in needs, "typicality" in needs):
        scored = verdicts.scored
        index = scored.place

        # With one rule and one run of rows, posteriors go straight to where the caller wants them.
        has_all_groups = len(scored.rule.groups) == len(fitted.model.groups)
        direct = "posterior" in buffer.arrays and isinstance(index, slice) and has_all_groups
        decision = verdicts.decide(out=buffer["posterior"][index] if direct else None)
        judged = Judged(purpose, chunk, verdicts, decision, scored.densities.relative)
        for column in columns:
            if column.of_scored and not (direct and column.name == "posterior"):
                values = column.of_scored(judged)
                if values is not None:
                    buffer.put(column.name, index, values)
        if collect:
            collect(judged)
