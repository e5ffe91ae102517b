"""What is kept of the scored rows: small sums that merge, and the error rates that follow from them."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from discrim_core.native.compiled import compiled, frozen

from .decision import Decision
from .rows import Rows

BINS = 10  # of the largest posterior, for calibration
MISTAKES = 20
UNKNOWN_LABELS = 50


@dataclass
class Tally:
    """Rows are true groups, then the unlabelled, then those of unknown labels. Columns are groups, then Other."""

    counts: np.ndarray
    posteriors: np.ndarray  # the sums of the largest posterior
    neutral: np.ndarray  # the tie-neutral counts; empty where there are none
    folds: np.ndarray  # folds by groups by (all, right)
    calibration: np.ndarray  # bins by (rows, their posteriors, right)
    rows: np.ndarray  # (all, labelled, those whose removal lowers a rank), each row once whatever its freq
    unknown: dict[str, list[float]] = field(default_factory=dict)  # counts for the first few unknown labels
    mistakes: list[dict[str, Any]] = field(default_factory=list)
    sample: list[list[float]] = field(default_factory=list)  # position, group, the first canonical scores

    @classmethod
    def zeros(cls, g: int, folds: int, neutral: bool) -> "Tally":
        table = (g + 2, g + 1)
        return cls(
            counts=np.zeros(table),
            posteriors=np.zeros(table),
            neutral=np.zeros(table if neutral else (0, 0)),
            folds=np.zeros((folds, g, 2)),
            calibration=np.zeros((BINS, 3)),
            rows=np.zeros(3),
        )

    def add(
        self, rows: Rows, unknown: np.ndarray, decision: Decision, neutral: Decision | None, lowered_rank: int
    ) -> None:
        truth = np.where(rows.group >= 0, rows.group, np.int32(-2) + unknown)
        sums = (self.counts, self.posteriors, self.folds, self.calibration)
        _count(truth, frozen(rows.fold), frozen(rows.freq), decision.into, decision.top, *sums)
        self.rows += len(rows), np.count_nonzero(rows.group >= 0), lowered_rank
        if self.neutral.size:
            np.add.at(self.neutral, (truth, (neutral or decision).into), rows.freq)

    def _arrays(self) -> list[np.ndarray]:
        return [value for value in vars(self).values() if isinstance(value, np.ndarray)]

    def note(self, unknown: dict[str, list[float]], mistakes: list[dict[str, Any]], sample: list[list[float]]) -> None:
        for label, counts in unknown.items():
            self.unknown[label] = np.add(self.unknown.get(label, 0), counts).tolist()
        # Keeping the first in order, not the first met, leaves their counts whole for any chunking.
        self.unknown = dict(sorted(self.unknown.items())[:UNKNOWN_LABELS])
        self.mistakes = sorted(self.mistakes + mistakes, key=lambda one: (-one["posterior"], one["row"]))[:MISTAKES]
        self.sample += sample

    def absorb(self, other: "Tally") -> None:
        for mine, theirs in zip(self._arrays(), other._arrays(), strict=True):
            mine += theirs
        self.note(other.unknown, other.mistakes, other.sample)

    def to_json(self) -> dict[str, Any]:
        """Sparse, since a table of 1,000 groups is nearly all zeros."""
        return {
            name: [value.shape, np.flatnonzero(value).tolist(), value[value != 0].tolist()]
            if isinstance(value, np.ndarray)
            else {"is": value}
            for name, value in vars(self).items()
        }

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Tally":
        fields: dict[str, Any] = {}
        for name, value in stored.items():
            fields[name] = value["is"] if isinstance(value, dict) else np.zeros(value[0])
            if not isinstance(value, dict):
                fields[name].flat[value[1]] = value[2]
        return cls(**fields)


@compiled()
def _count(
    truth: np.ndarray,
    fold: np.ndarray,
    freq: np.ndarray,
    into: np.ndarray,
    top: np.ndarray,
    counts: np.ndarray,
    posteriors: np.ndarray,
    folds: np.ndarray,
    calibration: np.ndarray,
) -> None:
    for i in range(len(truth)):
        t, u, right = truth[i], into[i], freq[i] * (truth[i] == into[i])
        counts[t, u] += freq[i]
        if u >= 0:
            posteriors[t, u] += freq[i] * top[i]
        if t >= 0 and 0 <= fold[i] < len(folds):
            folds[fold[i], t, 0] += freq[i]
            folds[fold[i], t, 1] += right
        if t >= 0 and u >= 0:
            place = min(int(top[i] * BINS + 1e-9), BINS - 1)
            calibration[place, 0] += freq[i]
            calibration[place, 1] += freq[i] * top[i]
            calibration[place, 2] += right


def rate(by_group: np.ndarray, priors: np.ndarray) -> dict[str, Any]:
    """A rate for each group, and their total over the groups that have one."""
    defined = ~np.isnan(by_group)
    return {"by_group": by_group, "total": priors[defined] @ by_group[defined] / priors[defined].sum()}


def error_count(right: np.ndarray, sizes: np.ndarray, priors: np.ndarray) -> dict[str, Any]:
    return rate((sizes - right) / sizes, priors)


def posterior_error(tally: Tally, priors: np.ndarray) -> dict[str, Any]:
    """From the labelled rows, or from the unlabelled ones where there are no others."""
    g = len(priors)
    sizes, sums = tally.counts[:g].sum(axis=1), tally.posteriors[:g, :g]
    if not sizes.any():
        n = tally.counts[g].sum()
        return {
            "stratified": None,
            "unstratified": rate(1 - tally.posteriors[g, :g] / (n * priors), priors) if n else None,
        }
    seen = sizes > 0
    stratified = np.where(seen, 1 - (priors[seen] / sizes[seen]) @ sums[seen] / priors, np.nan)
    return {
        "stratified": rate(stratified, priors),
        "unstratified": rate(1 - sums.sum(axis=0) / (sizes.sum() * priors), priors),
    }
