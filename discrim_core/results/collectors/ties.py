"""The figures once more, where leave-one-out counts votes and gives each tied one to the row's own group."""

from dataclasses import dataclass, replace
from typing import Self

from discrim_core.engine.scoring.judged import Judged
from discrim_core.engine.scoring.tally import Assessment, Collector, Tally
from discrim_core.results.records.classification import Classification

from . import classification
from .errors import Counts
from .posteriors import Brier
from .roc import Odds


@dataclass
class TieNeutral(Collector[Classification]):
    tally: Tally  # with a tie in Other, as on new data

    @classmethod
    def start(cls, assessment: Assessment) -> Self | None:
        if assessment.purpose.scheme != "loo" or not assessment.rule.settings.counts_votes:
            return None
        return cls(Tally.start([Counts, Brier, Odds], assessment))

    def add(self, judged: Judged) -> None:
        self.tally.add(judged.tie_neutral())

    def merge(self, later: Self) -> Self:
        return replace(self, tally=self.tally.merge(later.tally))

    def finalize(self, found: Classification, assessment: Assessment) -> Classification:
        return replace(found, tie_neutral=classification(self.tally, assessment).error_counts())
