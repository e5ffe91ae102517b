"""The pass that cross-validates every candidate at once, and writes nothing."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from discrim_core.engine.index.search_ahead import rows_of_blocks
from discrim_core.engine.rows.layout import Span
from discrim_core.engine.rows.reading import Reader
from discrim_core.engine.scoring.judged import Chunk, Judged, Purpose
from discrim_core.engine.scoring.state import ScoringState
from discrim_core.engine.scoring.tally import Assessment, Kinds, Tally
from discrim_core.engine.scoring.verdicts import judge
from discrim_core.model.fitted import NO_FOLD, Fitted
from discrim_core.model.fitting import without_fold
from discrim_core.model.roles import ByValue
from discrim_core.model.summary import Summary
from discrim_core.stats.rows import Rows

Tallies = dict[tuple[int, int], Tally]  # by candidate and fold; NO_FOLD where the folds are not kept apart
Comparison = dict[ByValue, Tallies]


@dataclass(frozen=True)
class CompareRows:
    purpose: Purpose
    collectors: Kinds
    chunk_rows: int
    by_fold: bool = False

    def chunk(self, reader: Reader, span: Span, state: ScoringState) -> Comparison:
        return self._compare((rows for rows, _ in state.chunks(reader, *span, self.chunk_rows)), state)

    def compare_blocks(self, first: int, stop: int, state: ScoringState) -> Comparison:
        """The same for a run of an index's blocks, whose rows meet only the blocks beside them."""
        return self._compare(rows_of_blocks(state, first, stop), state)

    def combine(self, parts: list[Comparison]) -> Comparison:
        total: Comparison = {}
        for part in parts:
            for value, tallies in part.items():
                merged = total.setdefault(value, {})
                for key, tally in tallies.items():
                    merged[key] = merged[key].merge(tally) if key in merged else tally
        return total

    def finalize(self, total: Comparison) -> Comparison:
        return total

    def _compare(self, chunks: Iterable[Rows], state: ScoringState) -> Comparison:
        """The decisions are tie-neutral, where the method has such."""
        values = list(state.fitted.model.rules)
        comparison: Comparison = {}
        for rows in chunks:
            labelled = Chunk(rows if (rows.group >= 0).all() else rows[np.flatnonzero(rows.group >= 0)])
            for verdicts in judge(state.fitted, labelled.rows, self.purpose.scheme, state.training):
                scored = verdicts.scored
                tallies = comparison.setdefault(values[scored.stratum], {})
                key = (scored.candidate, verdicts.fold if self.by_fold else NO_FOLD)
                if key not in tallies:
                    tallies[key] = self._start(state.fitted, scored.stratum, scored.candidate)
                decision = verdicts.decide_neutrally() or verdicts.decide()
                densities = scored.densities
                log_density = densities.relative if densities.tie_neutral is None else densities.tie_neutral
                tallies[key].add(Judged(self.purpose, labelled, verdicts, decision, log_density))
        return comparison

    def _start(self, fitted: Fitted, stratum: int, candidate: int) -> Tally:
        n_siblings = len(fitted.analyses[stratum].rules) * (len(fitted.folds) if self.by_fold else 1)
        return Tally.start(self.collectors, Assessment(self.purpose, fitted, stratum, candidate, n_siblings))


def state_without_fold(
    state: ScoringState, summary: Summary, fold: int, training: Reader, chunk_divisor: int
) -> ScoringState:
    return ScoringState.of(without_fold(state.fitted, summary, fold), training, state.assignment, chunk_divisor)
