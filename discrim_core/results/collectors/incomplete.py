"""The rows that were scored though they lack a variable, and their error apart."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from discrim_core.engine.scoring.judged import UNLABELLED, Judged
from discrim_core.engine.scoring.tally import Assessment, Collector
from discrim_core.results.figures import figure, rates
from discrim_core.results.records.classification import Classification, IncompleteErrors
from discrim_core.stats import error_rates
from discrim_core.stats.cell_sums import CellSums
from discrim_core.stats.rows import finite_rows

from .errors import table_by_verdict


@dataclass
class Incomplete(Collector[Classification]):
    cells: CellSums
    n_scored: int = 0
    n_labelled: int = 0

    @classmethod
    def start(cls, assessment: Assessment) -> Self | None:
        return None if assessment.rule.settings.incomplete == "drop" else cls(table_by_verdict(assessment))

    def add(self, judged: Judged) -> None:
        index = np.flatnonzero(~finite_rows(judged.rule.steps.kept(judged.rows.x)))
        truth = judged.truth[index]
        self.cells.add(truth, judged.decision.into[index], judged.rows.freq[index])
        self.n_scored += len(index)
        self.n_labelled += int(np.count_nonzero(truth >= 0))

    def finalize(self, found: Classification, assessment: Assessment) -> Classification:
        found = replace(found, rows=replace(found.rows, incomplete=self.n_scored))
        confusion = self.cells.table()[:UNLABELLED]
        if not confusion.any():
            return found
        errors = IncompleteErrors(
            labelled=self.n_labelled,
            error_count=rates(error_rates.error_count(confusion, assessment.rule.priors)),
            accuracy=figure(error_rates.accuracy(confusion)),
        )
        return replace(found, incomplete=errors)
