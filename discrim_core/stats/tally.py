"""What is kept of the scored rows: small sums, and a few rows, that merge to the same whatever the chunks."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from discrim_core.arrays import Floats, Integers, Mask
from discrim_core.native.compiled import compiled, frozen

from .decision import Decision
from .rows import Rows

BINS = 10  # of the confidence, for calibration
MISTAKES = 20
LISTED = 5000
UNKNOWN_LABELS = 50

# The last two rows of a tally's tables.
_UNLABELLED = -2
_UNKNOWN = -1

IdValue = str | float | bool | None


@dataclass(frozen=True)
class Mistake:
    row: int  # from 1
    id: dict[str, IdValue]
    actual: int
    into: int
    posterior: float


@dataclass(frozen=True)
class ListedRow:
    position: int  # from 0
    id: dict[str, IdValue]
    actual: int  # -1 for none
    into: int
    posterior: Floats  # (g,)


@dataclass(frozen=True)
class PlotPoints:
    """Some rows, to plot."""

    position: Integers  # (m,)
    group: Integers  # (m,): the row's own, or else the one that it went into
    scores: Floats  # (m, 1 or 2): the first canonical scores


@dataclass(frozen=True)
class Examples:
    """A few rows drawn at random, from which the cause of odd data can be told."""

    x: Floats  # (m, p)
    typicality: Floats  # (m,)
    into: Integers  # (m,)


@dataclass
class Calibration:
    """The labelled rows that went into a group, in bins of their confidence. Each array is (BINS,)."""

    counts: Floats
    posteriors: Floats  # the sum of the confidence
    hits: Floats


@dataclass
class Tally:
    """One rule's verdicts on some rows. The arrays count a row as often as its freq says, and each `n_` once."""

    # The true groups, then the unlabelled, then unknown labels; by the assigned groups, then Other: (g + 2, g + 1).
    counts: Floats
    posteriors: Floats  # the sums of the confidence
    neutral: Floats | None  # the tie-neutral counts, where there are any

    fold_sizes: Floats  # (folds, g)
    fold_hits: Floats  # (folds, g): the rows that were classified rightly
    calibration: Calibration

    n_scored: int = 0
    n_labelled: int = 0
    n_lowered_rank: int = 0  # the rows whose removal lowers a matrix's rank
    n_judged: int = 0  # the rows whose typicality was worked out
    n_atypical: int = 0
    n_listable: int = 0  # the rows that a listing asks for, of which `listed` has the first

    unknown: dict[str, Floats] = field(default_factory=dict)  # a row of counts for each of the first unknown labels
    mistakes: list[Mistake] = field(default_factory=list)  # the most confident
    listed: list[ListedRow] = field(default_factory=list)
    point_parts: list[PlotPoints] = field(default_factory=list)
    example_parts: list[Examples] = field(default_factory=list)
    later_repeats: list[Floats] = field(default_factory=list)  # a confusion table for each further deal of the folds

    @classmethod
    def zeros(cls, g: int, n_folds: int, neutral: bool) -> "Tally":
        table = (g + 2, g + 1)
        return cls(
            counts=np.zeros(table),
            posteriors=np.zeros(table),
            neutral=np.zeros(table) if neutral else None,
            fold_sizes=np.zeros((n_folds, g)),
            fold_hits=np.zeros((n_folds, g)),
            calibration=Calibration(np.zeros(BINS), np.zeros(BINS), np.zeros(BINS)),
        )

    def emptied(self) -> "Tally":
        """A tally of the same shape, with no rows."""
        n_folds, g = self.fold_sizes.shape
        return Tally.zeros(g, n_folds, self.neutral is not None)

    @property
    def confusion(self) -> Floats:
        """The counts of the true groups alone, (g, g + 1)."""
        return self.counts[:_UNLABELLED]

    @property
    def atypical(self) -> float | None:
        """The share of atypical rows, among those judged."""
        return self.n_atypical / self.n_judged if self.n_judged else None

    @property
    def points(self) -> PlotPoints | None:
        """All the rows to plot, in their order."""
        if not self.point_parts:
            return None
        position = np.concatenate([part.position for part in self.point_parts])
        group = np.concatenate([part.group for part in self.point_parts])
        scores = np.concatenate([part.scores for part in self.point_parts])
        order = np.argsort(position)
        return PlotPoints(position[order], group[order], scores[order])

    @property
    def examples(self) -> Examples | None:
        if not self.example_parts:
            return None
        return Examples(
            x=np.concatenate([part.x for part in self.example_parts]),
            typicality=np.concatenate([part.typicality for part in self.example_parts]),
            into=np.concatenate([part.into for part in self.example_parts]),
        )

    def add(self, rows: Rows, unknown: Mask, decision: Decision, neutral: Decision | None) -> None:
        """Count the rows. `unknown` marks those whose label is none of the groups."""
        labelled = rows.group >= 0
        truth = np.where(labelled, rows.group, np.int32(_UNLABELLED))
        truth[unknown] = _UNKNOWN
        _count(
            truth,
            frozen(rows.fold),
            frozen(rows.freq),
            decision.into,
            decision.confidence,
            self.counts,
            self.posteriors,
            self.fold_sizes,
            self.fold_hits,
            self.calibration.counts,
            self.calibration.posteriors,
            self.calibration.hits,
        )
        self.n_scored += len(rows)
        self.n_labelled += int(np.count_nonzero(labelled))
        if self.neutral is not None:
            np.add.at(self.neutral, (truth, (neutral or decision).into), rows.freq)

    def add_unknown(self, counts: Mapping[str, Floats]) -> None:
        for label, row in counts.items():
            self.unknown[label] = self.unknown.get(label, 0) + row
        # Keeping the first in order, not the first met, leaves their counts whole for any chunking.
        self.unknown = {label: self.unknown[label] for label in sorted(self.unknown)[:UNKNOWN_LABELS]}

    def add_mistakes(self, mistakes: list[Mistake]) -> None:
        ranked = sorted(self.mistakes + mistakes, key=lambda mistake: (-mistake.posterior, mistake.row))
        self.mistakes = ranked[:MISTAKES]

    def add_listed(self, listed: list[ListedRow]) -> None:
        self.listed = sorted(self.listed + listed, key=lambda row: row.position)[:LISTED]

    def absorb(self, other: "Tally") -> None:
        self.counts += other.counts
        self.posteriors += other.posteriors
        if self.neutral is not None and other.neutral is not None:
            self.neutral += other.neutral
        self.fold_sizes += other.fold_sizes
        self.fold_hits += other.fold_hits
        self.calibration.counts += other.calibration.counts
        self.calibration.posteriors += other.calibration.posteriors
        self.calibration.hits += other.calibration.hits
        self.n_scored += other.n_scored
        self.n_labelled += other.n_labelled
        self.n_lowered_rank += other.n_lowered_rank
        self.n_judged += other.n_judged
        self.n_atypical += other.n_atypical
        self.n_listable += other.n_listable
        self.add_listed(other.listed)
        self.add_unknown(other.unknown)
        self.add_mistakes(other.mistakes)
        self.point_parts += other.point_parts
        self.example_parts += other.example_parts


@compiled()
def _count(
    truth: Integers,
    fold: Integers,
    freq: Floats,
    into: Integers,
    confidence: Floats,
    counts: Floats,
    posteriors: Floats,
    fold_sizes: Floats,
    fold_hits: Floats,
    bin_counts: Floats,
    bin_posteriors: Floats,
    bin_hits: Floats,
) -> None:
    """Add the rows of the first five arrays, each (n,), to the sums in the others."""
    for i in range(len(truth)):
        t = truth[i]
        u = into[i]
        hit = freq[i] if t == u else 0.0
        counts[t, u] += freq[i]
        if u >= 0:
            posteriors[t, u] += freq[i] * confidence[i]
        if t >= 0 and 0 <= fold[i] < len(fold_sizes):
            fold_sizes[fold[i], t] += freq[i]
            fold_hits[fold[i], t] += hit
        if t >= 0 and u >= 0:
            place = min(int(confidence[i] * BINS + 1e-9), BINS - 1)
            bin_counts[place] += freq[i]
            bin_posteriors[place] += freq[i] * confidence[i]
            bin_hits[place] += hit
