"""Scoring one chunk into its output arrays."""

from collections.abc import Callable
from typing import Literal

import numpy as np

from discrim_core.arrays import Floats, Integers
from discrim_core.io.readers.table import Values
from discrim_core.io.stores.row_store import Column
from discrim_core.model.fitted import Fitted
from discrim_core.model.scoring import Scheme, Training
from discrim_core.stats.decision import OTHER, Decision
from discrim_core.stats.rows import Index, Rows, put

from .verdicts import Verdicts, judge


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
    fitted: Fitted,
    rows: Rows,
    scheme: Scheme,
    training: Training | None,
    record: Callable[[Verdicts, Decision], None],
    signs: Literal["largest", "sas"] = "largest",
) -> None:
    """Score the rows into the buffer, and show each decision to `record`."""
    wanted = buffer.columns
    g = len(fitted.model.groups)
    for verdicts in judge(fitted, rows, scheme, training, "log_density" in wanted, "typicality" in wanted):
        scored = verdicts.scored
        index = scored.place
        places = np.flatnonzero(fitted.model.local_groups[scored.stratum] >= 0).astype(np.int32)
        has_all_groups = len(places) == g

        # With one rule and one run of rows, posteriors go straight to where the caller wants them.
        direct = "posterior" in buffer.arrays and isinstance(index, slice) and has_all_groups
        decision = verdicts.decide(out=buffer["posterior"][index] if direct else None)
        if "posterior" in wanted and not direct:
            posterior = _widened(decision.posterior, places, g, 0)
            if not has_all_groups:
                posterior[np.isnan(decision.confidence)] = np.nan
            buffer.put("posterior", index, posterior)
        if "into" in wanted:
            buffer.put("into", index, decision.into if has_all_groups else np.append(places, OTHER)[decision.into])
        if "log_density" in wanted:
            buffer.put("log_density", index, _widened(scored.densities.whole(), places, g, -np.inf))
        if "typicality" in wanted:
            buffer.put("typicality", index, verdicts.typicality(slice(None)))
        if "canonical" in wanted and scored.rule.canonical.is_defined:
            scores = scored.rule.canonical.signed(signs).scores(scored.rule.steps.apply(scored.rows.x))
            n_components = buffer["canonical"].shape[1]
            buffer.put("canonical", index, _widened(scores, np.arange(scores.shape[1]), n_components, np.nan))
        record(verdicts, decision)


def _widened(values: Floats, places: Integers, width: int, fill: float) -> Floats:
    """One by value's columns, at their places among those of all."""
    if values.shape[1] == width:
        return values
    wide = np.full((len(values), width), fill, dtype=float)
    wide[:, places] = values
    return wide
