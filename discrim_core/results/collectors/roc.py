"""How well the posteriors rank each group's rows above the rest."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from discrim_core.arrays import Floats
from discrim_core.engine.scoring.judged import Judged
from discrim_core.engine.scoring.tally import Assessment, Collector
from discrim_core.results.figures import counts, figure, vector
from discrim_core.results.records.classification import Classification, RarerCalibration, Roc, RocCurve
from discrim_core.stats.decision import likeliest
from discrim_core.stats.odds_histogram import COARSEST, FINEST, OddsHistogram, histogram_size
from discrim_core.stats.roc import Ranks, log_odds

from .posteriors import rarer_group

MOST_GROUPS = 40
MOST_POINTS = 200  # of a curve
EXACT_ROWS = 200_000  # labelled ones. Past so many, the odds are counted in bins
FAR_TOO_MANY = 2  # times those, since some may prove to have no score
CALIBRATION_BINS = 10

# What all the tallies of a pass may hold together, in numbers. Very many by values or candidates share these out.
ROOM_FOR_ROWS = 2**25
ROOM_FOR_BINS = 2**23


@dataclass
class Odds(Collector[Classification]):
    """Keeps the labelled rows' densities while they are few, and from then on a histogram of their odds."""

    priors: Floats  # (g,)
    most_rows: int
    bits: int  # of the histogram
    n_rows: int = 0
    parts: list[Floats] = field(default_factory=list)  # each (m, g + 2): log densities, group and freq
    histogram: OddsHistogram | None = None

    @classmethod
    def start(cls, assessment: Assessment) -> Self | None:
        g = assessment.g
        purpose = assessment.purpose
        if g > MOST_GROUPS and purpose.name != "experiment":
            return None
        bits = FINEST
        while bits > COARSEST and assessment.n_tallies * histogram_size(g, bits) > ROOM_FOR_BINS:
            bits -= 1
        numbers = max(ROOM_FOR_ROWS // assessment.n_tallies, histogram_size(g, bits))
        most_rows = min(EXACT_ROWS, numbers // (g + 2))
        # Where the rows are known to be far too many, no task need keep its own.
        if purpose.is_test:
            n_labelled = purpose.n_labelled[assessment.stratum] if purpose.n_labelled else 0
        else:
            n_labelled = assessment.fitted.analyses[assessment.stratum].n_used
        return cls(assessment.rule.priors, 0 if n_labelled > FAR_TOO_MANY * most_rows else most_rows, bits)

    def add(self, judged: Judged) -> None:
        if not judged.n_labelled:
            return
        rows = judged.rows
        self.n_rows += judged.n_labelled
        if self.n_rows <= self.most_rows:
            part = np.column_stack([judged.log_density, rows.group, rows.freq])
            self.parts.append(part if judged.n_labelled == len(rows) else part[rows.group >= 0])
            return
        self.histogram = self._binned()
        self.parts = []
        self.histogram.add(judged.decision.posterior, judged.log_density, self.priors, rows.group, rows.freq)

    def merge(self, later: Self) -> Self:
        n_rows = self.n_rows + later.n_rows
        if n_rows <= self.most_rows:
            return replace(self, n_rows=n_rows, parts=self.parts + later.parts)
        return replace(self, n_rows=n_rows, parts=[], histogram=self._binned() + later._binned())

    def _binned(self) -> OddsHistogram:
        if self.histogram:
            return self.histogram
        histogram = OddsHistogram.zeros(len(self.priors), self.bits)
        for part in self.parts:
            log_density = np.ascontiguousarray(part[:, :-2])
            posterior = likeliest(log_density, self.priors).posterior
            histogram.add(posterior, log_density, self.priors, part[:, -2].astype(np.int32), part[:, -1])
        return histogram

    def _ranks(self) -> Iterator[Ranks]:
        """For each group in turn."""
        if self.histogram:
            yield from (self.histogram.ranks(t, self.priors) for t in range(len(self.priors)))
            return
        rows = np.concatenate(self.parts)
        group = rows[:, -2].copy()
        freq = rows[:, -1].copy()
        for t, odds in enumerate(log_odds(rows[:, :-2], self.priors).T):
            yield Ranks.of(odds, group == t, freq)

    def mean_area(self) -> tuple[float, float]:
        """The groups' mean AUC; and their mean standard error, which is no less than that mean's own."""
        areas = [ranks.area() for ranks in self._ranks() if ranks.is_defined]
        auc, standard_error = np.mean(areas, axis=0) if areas else (np.nan, np.nan)
        return float(auc), float(np.nan_to_num(standard_error))

    def finalize(self, found: Classification, assessment: Assessment) -> Classification:
        if not self.n_rows:
            return found
        areas = np.full((assessment.g, 2), np.nan)
        curves: list[RocCurve | None] = [None] * assessment.g
        for t, ranks in enumerate(self._ranks()):
            if ranks.is_defined:
                areas[t] = ranks.area()
                false_positive, true_positive = (vector(rates.round(6)) for rates in ranks.curve(MOST_POINTS))
                curves[t] = RocCurve(false_positive=false_positive, true_positive=true_positive)
            if assessment.g == 2 and t == rarer_group(assessment.rule):
                found = replace(found, rarer_calibration=_calibration(ranks, assessment.rule.groups[t]))
        auc, standard_error = areas.T
        defined = auc[~np.isnan(auc)]
        roc = Roc(
            auc=vector(auc),
            standard_error=vector(standard_error),
            mean_auc=figure(defined.mean()) if len(defined) else None,
            curves=[curve or RocCurve(false_positive=[], true_positive=[]) for curve in curves],
        )
        return replace(found, roc=roc)


def _calibration(ranks: Ranks, group: str) -> RarerCalibration:
    """Rows that are tied stay together, so the bins may be uneven, or fewer."""
    own = ranks.own[::-1]
    sizes = own + ranks.others[::-1]
    posterior = np.exp(-np.logaddexp(0, -ranks.score[::-1]))
    bins = ((sizes.cumsum() - sizes / 2) * CALIBRATION_BINS / sizes.sum()).astype(int)
    count = np.bincount(bins, sizes)
    filled = count > 0
    return RarerCalibration(
        group=group,
        count=counts(count[filled]),
        posterior=vector((np.bincount(bins, sizes * posterior) / count)[filled]),
        share=vector((np.bincount(bins, own) / count)[filled]),
    )
