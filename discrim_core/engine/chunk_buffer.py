"""Scoring one chunk: densities become decisions, and those its output arrays."""

from collections.abc import Callable

import numpy as np

from discrim_core.io.stores.row_store import Column
from discrim_core.model.fitting import Fitted
from discrim_core.model.scoring import Scheme, Scored, Training, score
from discrim_core.stats.decision import Decision, decide
from discrim_core.stats.rows import Index, Rows, put


class ChunkBuffer:
    """A chunk's output arrays, filled in as its rows are scored."""

    def __init__(self, columns: dict[str, Column], rows: int) -> None:
        self.columns, self.rows = columns, rows
        self.arrays: dict[str, np.ndarray] = {}

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self.arrays:
            column = self.columns[name]
            self.arrays[name] = np.full(column.shape(self.rows), column.fill, column.dtype)
        return self.arrays[name]

    def put(self, name: str, index: Index, values: np.ndarray) -> None:
        if name not in self.arrays and isinstance(index, slice) and len(values) == self.rows:
            self.arrays[name] = values
        else:
            put(self[name], index, values)


def _widened(values: np.ndarray, places: np.ndarray, width: int, fill: float) -> np.ndarray:
    """One by value's columns among those of all."""
    if values.shape[1] == width:
        return values
    wide = np.full((len(values), width), fill, dtype=float)
    wide[:, places] = values
    return wide


def fill(
    buffer: ChunkBuffer,
    fitted: Fitted,
    rows: Rows,
    scheme: Scheme,
    training: Training | None,
    decided: Callable[[Scored, Decision], None] = lambda scored, decision: None,
) -> None:
    model, wanted = fitted.model, buffer.columns
    for scored in score(fitted, rows, scheme, training, levels="log_density" in wanted):
        rule, index, g = scored.rule, scored.place, len(model.groups)
        places = np.flatnonzero(model.local_groups[scored.stratum] >= 0).astype(np.int32)
        # With one rule and one run of rows, posteriors go straight to where the caller wants them.
        direct = "posterior" in buffer.arrays and isinstance(index, slice) and len(places) == g
        out = buffer["posterior"][index] if direct else None
        decision = decide(scored.densities.relative, rule.priors, rule.settings.threshold, out)
        if "posterior" in wanted and not direct:
            posterior = _widened(decision.posterior, places, g, 0)
            if len(places) < g:
                posterior[np.isnan(decision.top)] = np.nan
            buffer.put("posterior", index, posterior)
        if "into" in wanted:
            buffer.put("into", index, decision.into if len(places) == g else np.append(places, -1)[decision.into])
        if "log_density" in wanted:
            buffer.put("log_density", index, _widened(scored.densities.whole(), places, g, -np.inf))
        if "canonical" in wanted and not rule.statistics.whitener().dependent:
            scores, width = rule.canonical.scores(scored.rows.x), buffer["canonical"].shape[1]
            buffer.put("canonical", index, _widened(scores, np.arange(scores.shape[1]), width, np.nan))
        decided(scored, decision)
