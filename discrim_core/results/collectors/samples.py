"""Rows drawn by their position and the seed: some to plot, and some to tell whether the data are as they were."""

from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Self

import numpy as np

from discrim_core.arrays import Floats, Integers
from discrim_core.engine.rows.sampling import one_in_each, uniform
from discrim_core.engine.scoring.judged import Judged
from discrim_core.engine.scoring.tally import Assessment, Collector
from discrim_core.results.figures import matrix
from discrim_core.results.records.classification import Classification
from discrim_core.results.records.fit import PlotSample
from discrim_core.stats.rows import finite_rows, take
from discrim_core.stats.typicality import ATYPICAL

PLOTTED = 2000  # rows, over all groups and by values
JUDGED = 10_000  # of a larger table, the share of atypical rows comes from so many, or up to twice as many
JUDGED_PRODUCTS = 2**31  # from fewer, where rows × variables² would pass this
FEWEST_JUDGED = 2000  # for each by value
EXAMPLES = 1000  # rows of test data for each by value, unless they would hold more than the next
EXAMPLE_NUMBERS = 200_000
FEWEST_EXAMPLES = 50

_drawn_from_chunk = lru_cache(maxsize=8)(one_in_each)  # each by value of a chunk asks for the same


@dataclass(frozen=True)
class Points:
    position: Integers  # (m,)
    group: Integers  # (m,): the row's own, or else the one that it went into
    scores: Floats  # (m, 1 or 2): the first canonical scores


@dataclass
class Plotted(Collector[Classification]):
    """Its rows belong to the analysis, and not to one pass: see `sample`."""

    parts: list[Points] = field(default_factory=list)

    @classmethod
    def start(cls, assessment: Assessment) -> Self | None:
        return cls() if assessment.purpose.plots and assessment.rule.canonical.is_defined else None

    def add(self, judged: Judged) -> None:
        rule = judged.rule
        rows = judged.rows
        purpose = judged.purpose
        # The chance of being drawn, for each group and last for a row of none.
        if purpose.is_test:  # whose groups' sizes are not known
            chance = np.full(len(rule.groups) + 1, PLOTTED / purpose.n_rows)
        else:  # an equal share for each group, so that rare ones show
            share = max(PLOTTED / len(judged.verdicts.fitted.analyses), 30) / len(rule.groups)
            chance = np.append(share / np.maximum(rule.statistics.moments.n_rows, 1), 0)
        draw = uniform(rows.position, purpose.seed)
        drawn = np.flatnonzero(draw < chance.max())
        drawn = drawn[draw[drawn] < chance[rows.group[drawn]]]
        if rule.settings.incomplete == "marginal":  # a row that lacks a variable has no canonical scores
            drawn = drawn[finite_rows(rule.steps.kept(rows.x[drawn]))]
        if len(drawn):
            group = np.where(rows.group[drawn] >= 0, rows.group[drawn], judged.decision.into[drawn])
            scores = rule.canonical.signed(purpose.output.signs).scores(rule.steps.apply(rows.x[drawn]))
            self.parts.append(Points(rows.position[drawn], group, scores[:, :2].copy()))

    def finalize(self, found: Classification, assessment: Assessment) -> Classification:
        return found

    def sample(self) -> PlotSample | None:
        if not self.parts:
            return None
        order = np.argsort(np.concatenate([part.position for part in self.parts]))
        group = np.concatenate([part.group for part in self.parts])
        scores = np.concatenate([part.scores for part in self.parts])
        return PlotSample(group=group[order].tolist(), scores=matrix(scores[order].round(4)))


@dataclass(frozen=True)
class Examples:
    """A few test rows, from which the cause of odd data can be told."""

    x: Floats  # (m, p)
    typicality: Floats  # (m,)
    into: Integers  # (m,)


@dataclass
class Atypical(Collector[Classification]):
    """Counts the atypical rows: of all, if their typicality is known anyway, and else of those drawn."""

    n_judged: int = 0
    n_atypical: int = 0
    parts: list[Examples] = field(default_factory=list)

    @classmethod
    def start(cls, assessment: Assessment) -> Self | None:
        return cls() if assessment.purpose.notices else None

    def add(self, judged: Judged) -> None:
        verdicts = judged.verdicts
        rows = judged.rows
        purpose = judged.purpose
        n_by_values = len(verdicts.fitted.analyses)
        p = rows.x.shape[1]
        stride = max(1, purpose.n_rows // max(min(JUDGED, JUDGED_PRODUCTS // p**2), FEWEST_JUDGED * n_by_values))
        index = _one_in(stride, judged)
        typicality = verdicts.typicality(index) if len(index) else np.empty(0)
        known = typicality if verdicts.known_typicality is None else verdicts.known_typicality
        self.n_judged += len(known)
        self.n_atypical += int(np.count_nonzero(known < ATYPICAL))
        if not purpose.is_test:
            return
        n_wanted = max(min(EXAMPLES * n_by_values, EXAMPLE_NUMBERS // p), FEWEST_EXAMPLES)
        kept = uniform(rows.position[index], purpose.seed + 1) < n_wanted * stride / purpose.n_rows
        if kept.any():
            x = judged.rule.steps.kept(rows.x[index[kept]])
            self.parts.append(Examples(x, typicality[kept], judged.decision.into[index[kept]]))

    @property
    def share(self) -> float | None:
        return self.n_atypical / self.n_judged if self.n_judged else None

    def examples(self) -> Examples | None:
        if not self.parts:
            return None
        return Examples(
            x=np.concatenate([part.x for part in self.parts]),
            typicality=np.concatenate([part.typicality for part in self.parts]),
            into=np.concatenate([part.into for part in self.parts]),
        )

    def finalize(self, found: Classification, assessment: Assessment) -> Classification:
        return replace(found, atypical=self.share) if assessment.purpose.is_test else found


def _one_in(stride: int, judged: Judged) -> Integers:
    """The places of the rows that are drawn."""
    n_folds = judged.verdicts.fitted.n_stratified
    if judged.purpose.scheme == "folds" and n_folds and stride >= n_folds:
        # One fold is as fair a sample as all, and calls for one rule alone.
        if judged.verdicts.fold != 0:
            return np.empty(0, int)
        stride //= n_folds
    chunk = judged.chunk
    drawn = _drawn_from_chunk(stride, chunk.start, chunk.start + len(chunk.rows), judged.purpose.seed)
    return np.flatnonzero(take(drawn, judged.verdicts.scored.place))
