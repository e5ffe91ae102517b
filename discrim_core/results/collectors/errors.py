"""Where the rows went: the confusion table, and the figures that count verdicts."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from discrim_core.arrays import Floats
from discrim_core.engine.scoring.judged import UNKNOWN, UNLABELLED, Judged
from discrim_core.engine.scoring.tally import Assessment, Collector
from discrim_core.labels import in_order
from discrim_core.model.judging import decision_rule
from discrim_core.results.figures import count_matrix, counts, figure, rates, vector
from discrim_core.results.records.classification import Classification, ClassifiedRows, FoldErrors, UnknownLabels
from discrim_core.stats import error_rates
from discrim_core.stats.cell_sums import CellSums

MOST_DENSE = 2**22  # cells, in all the confusion tables of a pass
SMALL_TABLE = 256  # cells, which are never worth keeping sparse
UNKNOWN_LABELS = 50


def table_by_verdict(assessment: Assessment) -> CellSums:
    """The true groups, then the unlabelled, then unknown labels; by the assigned groups, then Other."""
    height = assessment.g + 2
    width = assessment.g + 1
    is_large = height * width > max(MOST_DENSE // assessment.n_tallies, SMALL_TABLE)
    return CellSums.zeros(height, width, sparse=is_large)


@dataclass
class Counts(Collector[Classification]):
    """The table counts a row as often as its freq says, and each `n_` once."""

    cells: CellSums
    n_scored: int = 0
    n_labelled: int = 0
    n_lowered_rank: int = 0  # the rows whose removal lowers a matrix's rank

    @classmethod
    def start(cls, assessment: Assessment) -> Self:
        return cls(table_by_verdict(assessment))

    def add(self, judged: Judged) -> None:
        self.cells.add(judged.truth, judged.decision.into, judged.rows.freq)
        self.n_scored += len(judged.rows)
        self.n_labelled += judged.n_labelled
        self.n_lowered_rank += int(judged.verdicts.scored.densities.lowered_rank)

    @property
    def confusion(self) -> Floats:
        """The counts of the true groups alone, (g, g + 1)."""
        return self.cells.table()[:UNLABELLED]

    def finalize(self, found: Classification, assessment: Assessment) -> Classification:
        table = self.cells.table()
        assigned = table.sum(axis=0)
        found = replace(
            found,
            rows=ClassifiedRows(scored=self.n_scored, labelled=self.n_labelled, incomplete=0),
            assigned=counts(assigned),
            shares=vector(assigned / assigned.sum()),
            unlabelled=counts(table[UNLABELLED]),
        )
        confusion = table[:UNLABELLED]
        if not confusion.any():
            return found
        priors = assessment.rule.priors
        return replace(
            found,
            confusion=count_matrix(confusion),
            error_count=replace(
                rates(error_rates.error_count(confusion, priors)),
                standard_error=figure(error_rates.standard_error(confusion, priors)),
                interval=list(error_rates.interval(confusion, priors)),
            ),
            expected_cost=rates(error_rates.expected_cost(confusion, priors, decision_rule(assessment.rule).costs)),
            accuracy=figure(error_rates.accuracy(confusion)),
            kappa=figure(error_rates.kappa(confusion)),
            precision=vector(error_rates.precision(confusion)),
            baseline=figure(1 - priors.max()),
        )


@dataclass
class Unknown(Collector[Classification]):
    """Where the rows went whose labels the rule does not know. Each array is (g + 1,)."""

    total: Floats
    by_label: dict[str, Floats]  # the first few

    @classmethod
    def start(cls, assessment: Assessment) -> Self:
        return cls(np.zeros(assessment.g + 1), {})

    def add(self, judged: Judged) -> None:
        if judged.n_labelled == len(judged.rows) or not (judged.chunk.labels and judged.chunk.labels.texts):
            return
        unknown = np.flatnonzero(judged.truth == UNKNOWN)
        texts = judged.chunk.labels.texts
        codes = judged.label_codes[unknown]
        column = judged.decision.into[unknown] % len(self.total)
        freq = judged.rows.freq[unknown]
        self.total += np.bincount(column, freq, len(self.total))
        by_label = {}
        for code in sorted(set(codes.tolist()), key=texts.__getitem__)[:UNKNOWN_LABELS]:
            own = codes == code
            by_label[texts[code]] = np.bincount(column[own], freq[own], len(self.total)).astype(float)
        self.by_label = self._with(by_label)

    def merge(self, later: Self) -> Self:
        return replace(self, total=self.total + later.total, by_label=self._with(later.by_label))

    def _with(self, more: dict[str, Floats]) -> dict[str, Floats]:
        # Keeping the first in order, not the first met, leaves their counts whole for any chunking.
        first = sorted({*self.by_label, *more})[:UNKNOWN_LABELS]
        none = np.zeros_like(self.total)
        return {label: self.by_label.get(label, none) + more.get(label, none) for label in first}

    def finalize(self, found: Classification, assessment: Assessment) -> Classification:
        labels = list(dict.fromkeys([*in_order(self.by_label), *self.by_label]))
        confusion = [counts(self.by_label[label]) for label in labels]
        return replace(found, unknown=UnknownLabels(labels=labels, confusion=confusion, total=counts(self.total)))


@dataclass
class ByFold(Collector[Classification]):
    """Each fold's own error."""

    verdicts: Floats  # (folds, g, 2): the wrong ones, and then the right ones

    @classmethod
    def start(cls, assessment: Assessment) -> Self | None:
        if assessment.purpose.scheme != "folds":
            return None
        return cls(np.zeros((len(assessment.fitted.folds), assessment.g, 2)))

    def add(self, judged: Judged) -> None:
        fold = judged.verdicts.fold
        if fold >= 0:  # and so every row has a group
            group = judged.rows.group
            is_right = (judged.decision.into == group).astype(np.int32)
            CellSums(len(judged.rule.groups), 2, self.verdicts[fold]).add(group, is_right, judged.rows.freq)

    def finalize(self, found: Classification, assessment: Assessment) -> Classification:
        sizes = self.verdicts.sum(axis=2)
        pairs = zip(self.verdicts[:, :, 1], sizes, strict=True)
        errors = np.array([error_rates.error_from_hits(*pair, assessment.rule.priors).total for pair in pairs])
        defined = errors[~np.isnan(errors)]
        folds = FoldErrors(
            values=assessment.fitted.folds,
            counts=counts(sizes.sum(axis=1)),
            error=vector(errors),
            mean=figure(defined.mean()) if len(defined) else None,
            sd=figure(defined.std(ddof=1)) if len(defined) > 1 else None,
            column=assessment.fitted.model.roles.fold,
            dealt=assessment.purpose.deals_values or None,
            forward=assessment.fitted.forward or None,
        )
        return replace(found, folds=folds)
