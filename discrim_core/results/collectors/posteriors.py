"""How good the posteriors are: the error that they foresee, the Brier score, calibration, and cut-offs."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from discrim_core.arrays import Floats, Integers
from discrim_core.engine.scoring.judged import Judged
from discrim_core.engine.scoring.tally import Assessment, Collector
from discrim_core.model.rule import Rule
from discrim_core.native.compiled import compiled, frozen
from discrim_core.results.figures import counts, figure, rates, vector
from discrim_core.results.records.classification import CalibrationBins, Classification, Cutoffs, PosteriorRates
from discrim_core.stats import error_rates
from discrim_core.stats.decision import TIE

BINS = 10  # of the confidence, for calibration
CUTOFFS = np.array([1, 2, 5, 10, 20, 50, 100, 200, 500, *range(1000, 10_000, 1000), 9500, 9800, 9900]) / 10_000
LOWEST_CUTOFF = 1 / 12  # of the group's prior


def rarer_group(rule: Rule) -> int:
    """Of two, by the training rows. The second, where they are level."""
    first, second = rule.statistics.moments.count
    return 0 if first < second else 1


@dataclass
class PosteriorErrors(Collector[Classification]):
    sums: Floats  # (g + 2, g + 1): of the confidence, laid out as the counts are
    sizes: Floats  # (g + 2,)

    @classmethod
    def start(cls, assessment: Assessment) -> Self:
        return cls(np.zeros((assessment.g + 2, assessment.g + 1)), np.zeros(assessment.g + 2))

    def add(self, judged: Judged) -> None:
        decision = judged.decision
        arrays = map(frozen, (judged.truth, decision.into, decision.confidence, judged.rows.freq))
        _sum_confidence(*arrays, self.sums, self.sizes)

    def finalize(self, found: Classification, assessment: Assessment) -> Classification:
        stratified, unstratified = error_rates.posterior_error(self.sums, self.sizes, assessment.rule.priors)
        both = PosteriorRates(
            stratified=rates(stratified) if stratified else None,
            unstratified=rates(unstratified) if unstratified else None,
        )
        return replace(found, posterior_error=both)


@compiled()
def _sum_confidence(
    truth: Integers, into: Integers, confidence: Floats, freq: Floats, sums: Floats, sizes: Floats
) -> None:
    for i in range(len(truth)):
        sizes[truth[i]] += freq[i]
        if into[i] >= 0:
            sums[truth[i], into[i]] += freq[i] * confidence[i]


@dataclass
class Brier(Collector[Classification]):
    """The mean squared distance of a labelled row's posteriors from the truth."""

    count: float = 0.0
    total: float = 0.0
    squares: float = 0.0

    def add(self, judged: Judged) -> None:
        if judged.n_labelled:
            rows = judged.rows
            arrays = map(frozen, (judged.decision.posterior, rows.group, rows.freq, judged.rule.priors))
            count, total, squares = _sum_losses(*arrays)
            self.count += count
            self.total += total
            self.squares += squares

    @property
    def score(self) -> float:
        return self.total / self.count if self.count else np.nan

    @property
    def standard_error(self) -> float:
        return np.sqrt(max(self.squares / self.count - self.score**2, 0) / self.count) if self.count else np.nan

    def finalize(self, found: Classification, assessment: Assessment) -> Classification:
        return replace(found, brier=figure(self.score))


@compiled(fastmath=("reassoc",))
def _sum_losses(posterior: Floats, group: Integers, freq: Floats, priors: Floats) -> tuple[float, float, float]:
    count = 0.0
    total = 0.0
    squares = 0.0
    for i in range(len(group)):
        if group[i] < 0:
            continue
        loss = 0.0
        for t in range(len(priors)):
            belief = priors[t] if np.isnan(posterior[i, t]) else posterior[i, t]  # where every density is zero
            loss += (belief - (t == group[i])) ** 2
        count += freq[i]
        total += freq[i] * loss
        squares += freq[i] * loss**2
    return count, total, squares


@dataclass
class Calibration(Collector[Classification]):
    """The labelled rows that went into a group, in bins of their confidence."""

    sums: Floats  # (BINS, 3): the rows, their confidence, and those of them that are right

    @classmethod
    def start(cls, assessment: Assessment) -> Self:
        return cls(np.zeros((BINS, 3)))

    def add(self, judged: Judged) -> None:
        if judged.n_labelled:
            decision = judged.decision
            arrays = map(frozen, (judged.rows.group, decision.into, decision.confidence, judged.rows.freq))
            _sum_by_confidence(*arrays, self.sums)

    def finalize(self, found: Classification, assessment: Assessment) -> Classification:
        count, confidence, right = self.sums.T
        bins = CalibrationBins(
            edges=vector(np.arange(BINS + 1) / BINS),
            count=counts(count),
            posterior=vector(confidence / count),
            right=vector(right / count),
        )
        return replace(found, calibration=bins)


@compiled()
def _sum_by_confidence(group: Integers, into: Integers, confidence: Floats, freq: Floats, sums: Floats) -> None:
    for i in range(len(group)):
        if group[i] >= 0 and into[i] >= 0:
            place = min(int(confidence[i] * BINS + 1e-9), BINS - 1)
            sums[place, 0] += freq[i]
            sums[place, 1] += freq[i] * confidence[i]
            sums[place, 2] += freq[i] * (group[i] == into[i])


@dataclass
class ByCutoff(Collector[Classification]):
    """With two groups: what it would do to flag the rows whose posterior of the rarer one is above some cut-off."""

    passed: Floats  # (2, cut-offs + 1): each group's rows, by how many of the cut-offs they are above

    @classmethod
    def start(cls, assessment: Assessment) -> Self | None:
        return cls(np.zeros((2, len(CUTOFFS) + 1))) if assessment.g == 2 else None

    def add(self, judged: Judged) -> None:
        if judged.n_labelled:
            # A row on a cut-off would be a tie under those costs, and go to Other.
            arrays = map(frozen, (judged.decision.posterior, judged.rows.group, judged.rows.freq, CUTOFFS * (1 + TIE)))
            _count_passed(*arrays, rarer_group(judged.rule), self.passed)

    def finalize(self, found: Classification, assessment: Assessment) -> Classification:
        if not self.passed.any():
            return found
        rarer = rarer_group(assessment.rule)
        shown = LOWEST_CUTOFF * assessment.rule.priors[rarer] <= CUTOFFS
        cutoff = CUTOFFS[shown]
        sizes = self.passed.sum(axis=1)
        flagged = (sizes[:, None] - self.passed.cumsum(axis=1)[:, :-1])[:, shown]  # (2, cut-offs)
        cutoffs = Cutoffs(
            group=assessment.rule.groups[rarer],
            cutoff=vector(cutoff),
            sensitivity=vector(flagged[rarer] / sizes[rarer]),
            specificity=vector(1 - flagged[1 - rarer] / sizes[1 - rarer]),
            precision=vector(flagged[rarer] / flagged.sum(axis=0)),
            share=vector(flagged.sum(axis=0) / sizes.sum()),
            cost=vector(((1 - cutoff) / cutoff).round(12)),
        )
        return replace(found, cutoffs=cutoffs)


@compiled()
def _count_passed(
    posterior: Floats, group: Integers, freq: Floats, cutoffs: Floats, rarer: int, passed: Floats
) -> None:
    for i in range(len(group)):
        if group[i] >= 0:
            n_passed = 0
            for k in range(len(cutoffs)):  # a search would be mispredicted at every step
                n_passed += posterior[i, rarer] > cutoffs[k]
            passed[group[i], n_passed] += freq[i]
