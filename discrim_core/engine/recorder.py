"""What a chunk's decisions add to the tallies: counts, unknown labels, confident mistakes, and rows to plot."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from discrim_core.io.readers.table import Labels
from discrim_core.model.fitting import Fitted
from discrim_core.model.scoring import Scheme, Scored
from discrim_core.stats.decision import Decision, decide
from discrim_core.stats.rows import take
from discrim_core.stats.tally import MISTAKES, UNKNOWN_LABELS, Tally

SAMPLE = 2000  # rows to plot, over all groups and by values


def tie_neutral(scored: Scored) -> Decision | None:
    rule, log_density = scored.rule, scored.densities.tie_neutral
    return None if log_density is None else decide(log_density, rule.priors, rule.settings.threshold)


@dataclass
class Recorder:
    tallies: dict[int, Tally]  # by stratum
    fitted: Fitted
    scheme: Scheme
    labels: Labels
    ids: dict[str, np.ndarray]
    sample_seed: int | None
    new_rows: int  # how many the table has, if it is not the training data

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
        rule, rows = scored.rule, scored.rows
        if self.sample_seed is None or rule.statistics.whitener().dependent:
            return []
        share = max(SAMPLE / len(self.fitted.analyses), 30)
        if self.new_rows:  # new data, whose groups' sizes are not known
            chance = np.full(len(rule.groups) + 1, SAMPLE / self.new_rows)
        else:  # an equal share for each group, so that rare ones show
            chance = np.append(share / len(rule.groups) / np.maximum(rule.statistics.moments.rows, 1), 0)
        draw = _uniform(rows.position, self.sample_seed)
        drawn = np.flatnonzero(draw < chance.max())
        drawn = drawn[draw[drawn] < chance[rows.group[drawn]]]
        group = np.where(rows.group[drawn] >= 0, rows.group[drawn], decision.into[drawn])
        return np.column_stack([rows.position[drawn], group, rule.canonical.scores(rows.x[drawn])[:, :2]]).tolist()


def _uniform(position: np.ndarray, seed: int) -> np.ndarray:
    """A number in [0, 1) for each row that depends on its position and the seed alone, by SplitMix64's constants."""
    bits = position.view(np.uint64) + np.uint64(seed * 0x9E3779B97F4A7C15 % 2**64)
    bits *= np.uint64(0xBF58476D1CE4E5B9)
    bits ^= bits >> np.uint64(29)
    bits *= np.uint64(0x94D049BB133111EB)
    return (bits >> np.uint64(11)).view(np.int64) * 2.0**-53
