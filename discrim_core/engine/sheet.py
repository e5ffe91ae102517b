"""Scoring one chunk: its output arrays, and what it adds to the tallies."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..io.row_store import Column
from ..io.table import Labels
from ..stats.decision import Decision, decide
from ..stats.fitting import Fitted
from ..stats.rows import Index, Rows, put, take
from ..stats.scoring import Scheme, Scored, Training, score
from ..stats.tally import MISTAKES, UNKNOWN_LABELS, Tally

SAMPLE = 2000  # rows to plot, over all groups and by values


class Sheet:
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
    sheet: Sheet,
    fitted: Fitted,
    rows: Rows,
    scheme: Scheme,
    training: Training | None,
    decided: Callable[[Scored, Decision], None] = lambda scored, decision: None,
) -> None:
    model, wanted = fitted.model, sheet.columns
    for scored in score(fitted, rows, scheme, training, levels="log_density" in wanted):
        rule, index, g = scored.rule, scored.place, len(model.groups)
        places = np.flatnonzero(model.local_groups[scored.stratum] >= 0).astype(np.int32)
        # With one rule and one run of rows, posteriors go straight to where the caller wants them.
        direct = "posterior" in sheet.arrays and isinstance(index, slice) and len(places) == g
        out = sheet["posterior"][index] if direct else None
        decision = decide(scored.densities.relative, rule.priors, rule.settings.threshold, out)
        if "posterior" in wanted and not direct:
            posterior = _widened(decision.posterior, places, g, 0)
            if len(places) < g:
                posterior[np.isnan(decision.top)] = np.nan
            sheet.put("posterior", index, posterior)
        if "into" in wanted:
            sheet.put("into", index, decision.into if len(places) == g else np.append(places, -1)[decision.into])
        if "log_density" in wanted:
            sheet.put("log_density", index, _widened(scored.densities.whole(), places, g, -np.inf))
        if "canonical" in wanted and not rule.sample.covariance().dependent:
            scores, width = rule.canonical.scores(scored.rows.x), sheet["canonical"].shape[1]
            sheet.put("canonical", index, _widened(scores, np.arange(scores.shape[1]), width, np.nan))
        decided(scored, decision)


def tie_neutral(scored: Scored) -> Decision | None:
    rule, log_density = scored.rule, scored.densities.tie_neutral
    return None if log_density is None else decide(log_density, rule.priors, rule.settings.threshold)


@dataclass
class Recorder:
    """Adds a chunk's decisions to each by value's tally."""

    tallies: dict[int, Tally]
    fitted: Fitted
    scheme: Scheme
    labels: Labels
    ids: dict[str, np.ndarray]
    sample_seed: int | None
    table_rows: int

    def __call__(self, scored: Scored, decision: Decision) -> None:
        rule, rows = scored.rule, scored.rows
        if scored.stratum not in self.tallies:
            folds = len(self.fitted.folds) if self.scheme == "folds" else 0
            votes = self.scheme == "loo" and rule.settings.counts_votes
            self.tallies[scored.stratum] = Tally.zeros(len(rule.groups), folds, votes)
        tally, codes = self.tallies[scored.stratum], take(self.labels.codes, scored.place)
        unknown = (rows.group < 0) & (codes >= 0)
        tally.add(rows, unknown, decision, tie_neutral(scored), scored.densities.lowered_rank)
        tally.note(
            self._unknown(codes[unknown], decision.into[unknown], rows.freq[unknown], len(rule.groups)),
            self._mistakes(scored, decision, tally),
            self._sample(scored, decision),
        )

    def _unknown(self, codes: np.ndarray, into: np.ndarray, freq: np.ndarray, g: int) -> dict[str, list[float]]:
        first = sorted(set(codes.tolist()), key=self.labels.texts.__getitem__)[:UNKNOWN_LABELS]
        return {
            self.labels.texts[code]: np.bincount(into[codes == code] % (g + 1), freq[codes == code], g + 1).tolist()
            for code in first
        }

    def _mistakes(self, scored: Scored, decision: Decision, tally: Tally) -> list[dict[str, Any]]:
        rows, into, top = scored.rows, decision.into, decision.top
        bar = tally.mistakes[-1]["posterior"] if len(tally.mistakes) == MISTAKES else 0
        wrong = np.flatnonzero((into != rows.group) & (top >= bar))
        wrong = wrong[(into[wrong] >= 0) & (rows.group[wrong] >= 0)]
        wrong = wrong[np.argsort(-top[wrong], kind="stable")[:MISTAKES]]
        in_chunk = wrong + scored.place.start if isinstance(scored.place, slice) else scored.place[wrong]
        return [
            {
                "row": int(rows.position[i]) + 1,
                "id": {column: values[j : j + 1].tolist()[0] for column, values in self.ids.items()},
                "actual": int(rows.group[i]),
                "into": int(into[i]),
                "posterior": float(top[i]),
            }
            for i, j in zip(wrong, in_chunk, strict=True)
        ]

    def _sample(self, scored: Scored, decision: Decision) -> list[list[float]]:
        """Each row is drawn by a hash of its position and the seed, so chunking does not change the sample."""
        rule, rows = scored.rule, scored.rows
        if self.sample_seed is None or rule.sample.covariance().dependent:
            return []
        share = max(SAMPLE / len(self.fitted.analyses), 30)
        if self.table_rows:  # new data, whose groups' sizes are not known
            chance = np.full(len(rule.groups) + 1, SAMPLE / self.table_rows)
        else:  # an equal share for each group, so that rare ones show
            chance = np.append(share / len(rule.groups) / np.maximum(rule.sample.moments.rows, 1), 0)
        draw = (rows.position.view(np.uint64) + np.uint64(self.sample_seed * 0x9E3779B97F4A7C15 % 2**64)) * np.uint64(
            0xBF58476D1CE4E5B9
        )
        draw = (draw ^ draw >> np.uint64(29)) * np.uint64(0x94D049BB133111EB) >> np.uint64(11)
        drawn = np.flatnonzero(draw < int(min(chance.max(), 1) * 2**53))
        drawn = drawn[draw[drawn] < chance[rows.group[drawn]] * 2**53]
        group = np.where(rows.group[drawn] >= 0, rows.group[drawn], decision.into[drawn])
        return np.column_stack([rows.position[drawn], group, rule.canonical.scores(rows.x[drawn])[:, :2]]).tolist()
