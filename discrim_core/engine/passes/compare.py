"""The pass that cross-validates every candidate at once, and what is concluded from their confusion tables."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from discrim_core.arrays import Floats
from discrim_core.engine.index.search_ahead import rows_of_blocks
from discrim_core.engine.rows.layout import Span
from discrim_core.engine.rows.reading import Reader
from discrim_core.engine.scoring.state import ScoringState
from discrim_core.engine.scoring.verdicts import judge
from discrim_core.errors import InputError, quoted
from discrim_core.model.comparison import Confusions, Ranking, nest, rank
from discrim_core.model.fitting import without_fold
from discrim_core.model.roles import ByValue
from discrim_core.model.scoring import Scheme
from discrim_core.model.summary import Summary
from discrim_core.stats.rows import Rows

Comparison = dict[ByValue, Confusions]


@dataclass(frozen=True)
class CompareRows:
    scheme: Scheme
    chunk_rows: int

    def chunk(self, reader: Reader, span: Span, state: ScoringState) -> Comparison:
        chunks = (rows for rows, _ in state.chunks(reader, *span, self.chunk_rows))
        return _compare(chunks, state, self.scheme)

    def compare_blocks(self, first: int, stop: int, state: ScoringState) -> Comparison:
        """The same for a run of an index's blocks, whose rows meet only the blocks beside them."""
        return _compare(rows_of_blocks(state, first, stop), state, self.scheme)

    def combine(self, parts: list[Comparison]) -> Comparison:
        total: Comparison = {}
        for part in parts:
            for value, confusions in part.items():
                total.setdefault(value, Confusions(confusions.g)).absorb(confusions)
        return total

    def finalize(self, total: Comparison) -> Comparison:
        return total


def _compare(chunks: Iterable[Rows], state: ScoringState, scheme: Scheme) -> Comparison:
    """The decisions are tie-neutral, where the method has such."""
    values = list(state.fitted.model.rules)
    comparison: Comparison = {}
    for chunk in chunks:
        labelled = chunk if (chunk.group >= 0).all() else chunk[np.flatnonzero(chunk.group >= 0)]
        for verdicts in judge(state.fitted, labelled, scheme, state.training):
            scored = verdicts.scored
            decision = verdicts.decide_neutrally() or verdicts.decide()
            confusions = comparison.setdefault(values[scored.stratum], Confusions(len(scored.rule.groups)))
            confusions.add(scored.candidate, verdicts.fold, scored.rows.group, decision.into, scored.rows.freq)
    return comparison


def state_without_fold(
    state: ScoringState, summary: Summary, fold: int, training: Reader, chunk_divisor: int
) -> ScoringState:
    return ScoringState.of(without_fold(state.fitted, summary, fold), training, state.assignment, chunk_divisor)


def best_candidates(state: ScoringState, comparison: Comparison) -> list[int]:
    """For each by value."""
    return [ranking.best for ranking in rank_candidates(state, None, [comparison])]


def rank_candidates(
    state: ScoringState, inner_winners: list[list[int]] | None, repeats: list[Comparison]
) -> list[Ranking]:
    """For each by value. `inner_winners`, by fold and by value, are those of nested validation."""
    rankings = []
    for stratum, value in enumerate(state.fitted.model.rules):
        confusions = _of_value(value, repeats)
        ranking = rank(state.fitted.analyses[stratum].rules, confusions)
        if inner_winners:
            winners = [of_fold[stratum] for of_fold in inner_winners]
            ranking = replace(ranking, nested=nest(confusions[0], winners))
        rankings.append(ranking)
    return rankings


def winners_only(state: ScoringState, rankings: list[Ranking]) -> ScoringState:
    return replace(state, fitted=state.fitted.only([ranking.best for ranking in rankings]))


def repeats_of_winners(
    state: ScoringState, rankings: list[Ranking] | None, repeats: list[Comparison]
) -> list[list[Floats]]:
    """For each by value and repeat, the (g, g + 1) confusion table of the winner, or of the only candidate."""
    tables = []
    for stratum, value in enumerate(state.fitted.model.rules):
        best = rankings[stratum].best if rankings else 0
        tables.append([confusions.of(best) for confusions in _of_value(value, repeats)])
    return tables


def _of_value(value: ByValue, repeats: list[Comparison]) -> list[Confusions]:
    if not all(value in comparison for comparison in repeats):
        raise InputError(
            f"By value {quoted(value)} has too few rows to be cross-validated in every deal of the folds. "
            "Leave it out with train.where, or remove validate.repeats."
        )
    return [comparison[value] for comparison in repeats]
