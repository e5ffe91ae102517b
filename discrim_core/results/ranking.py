"""Choosing among an experiment's candidates, by what cross validation has collected of each."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from discrim_core.arrays import Floats
from discrim_core.config.rule import Experiment
from discrim_core.engine.passes.candidates import Comparison, Tallies
from discrim_core.engine.scoring.state import ScoringState
from discrim_core.engine.scoring.tally import Kinds, Tally
from discrim_core.errors import InputError, quoted
from discrim_core.model.fitted import NO_FOLD
from discrim_core.model.judging import decision_rule
from discrim_core.model.roles import ByValue
from discrim_core.model.rule import Rule
from discrim_core.stats import error_rates

from .collectors.errors import Counts
from .collectors.posteriors import Brier
from .collectors.roc import Odds

ROUNDING = 1e-12
NO_WINNER = -1
_COLLECTORS: dict[str, Kinds] = {"error": [Counts], "auc": [Counts, Odds], "brier": [Counts, Brier]}


class Performance(NamedTuple):
    """One candidate's. Over several deals of the folds, each figure is a mean."""

    error: float
    standard_error: float
    cost: float  # the total expected cost; without costs, the error
    loss: float  # what ranks it, the least first: that cost, 1 less the mean AUC, or the Brier score
    loss_error: float  # its standard error


@dataclass(frozen=True)
class Nested:
    """The whole search: each fold, classified by the candidate that won without it."""

    tally: Tally
    winners: list[int]  # by fold


@dataclass(frozen=True)
class Ranking:
    """One by value's candidates."""

    experiment: Experiment
    performances: list[Performance]
    best: int
    nested: Nested | None = None

    def is_near_best(self, candidate: int) -> bool:
        """Within one standard error of the winner."""
        winner = self.performances[self.best]
        return self.performances[candidate].loss <= winner.loss * (1 + ROUNDING) + winner.loss_error


def collectors_for(experiment: Experiment | None) -> Kinds:
    """Those that the candidates are ranked by. Repeats with no experiment need the counts alone."""
    return _COLLECTORS[experiment.rank_by if experiment else "error"]


def rank_candidates(
    state: ScoringState, experiment: Experiment, inner_winners: list[list[int]] | None, repeats: list[Comparison]
) -> list[Ranking]:
    """For each by value. `inner_winners`, by fold and by value, are those of nested validation."""
    fitted = state.fitted
    rankings = []
    for stratum, (value, analysis) in enumerate(zip(fitted.model.rules, fitted.analyses, strict=True)):
        deals = _of_value(value, repeats)
        ranking = _rank(analysis.rules, deals, experiment)
        if inner_winners:
            winners = [of_fold[stratum] for of_fold in inner_winners]
            ranking = replace(ranking, nested=_nest(deals[0], winners, ranking.best))
        elif experiment.nested and fitted.forward:
            winners = [_winner_before(fold, analysis.rules, deals[0], experiment) for fold in range(len(fitted.folds))]
            ranking = replace(ranking, nested=_nest(deals[0], winners, ranking.best))
        rankings.append(ranking)
    return rankings


def best_candidates(state: ScoringState, experiment: Experiment, comparison: Comparison) -> list[int]:
    """For each by value."""
    return [ranking.best for ranking in rank_candidates(state, experiment, None, [comparison])]


def winners_only(state: ScoringState, rankings: list[Ranking]) -> ScoringState:
    return replace(state, fitted=state.fitted.only([ranking.best for ranking in rankings]))


def repeats_of_winners(
    state: ScoringState, rankings: list[Ranking] | None, repeats: list[Comparison]
) -> list[list[Floats]]:
    """For each by value and repeat, the (g, g + 1) confusion table of the winner, or of the only candidate."""
    tables = []
    for stratum, value in enumerate(state.fitted.model.rules):
        best = rankings[stratum].best if rankings else 0
        tables.append([_by_candidate(tallies)[best][Counts].confusion for tallies in _of_value(value, repeats)])
    return tables


def _rank(rules: Sequence[Rule], deals: Sequence[Tallies], experiment: Experiment) -> Ranking:
    merged = [_by_candidate(tallies) for tallies in deals]
    performances = []
    for candidate, rule in enumerate(rules):
        by_deal = [_performance(tallies[candidate], rule, experiment.rank_by) for tallies in merged]
        performances.append(Performance(*np.mean(by_deal, axis=0).tolist()))
    return Ranking(experiment, performances, _winner(rules, performances, experiment))


def _winner(rules: Sequence[Rule], performances: list[Performance], experiment: Experiment) -> int:
    """The least loss. Of candidates that rank the rows alike, the one that decides best; and then the first."""
    contenders = _justified(rules, performances) if experiment.is_automatic else range(len(rules))
    level = _least({candidate: performances[candidate].loss for candidate in contenders})
    return _least({candidate: performances[candidate].cost for candidate in level})[0]


def _justified(rules: Sequence[Rule], performances: list[Performance]) -> list[int]:
    """The candidates that beat each plainer one by more than their standard error, which the plainest all do."""
    kinds = [rule.settings.elaborations for rule in rules]

    def is_justified(kind: frozenset[str], own: Performance) -> bool:
        plainer = (each.loss for other, each in zip(kinds, performances, strict=True) if other < kind)
        return not any(loss <= own.loss * (1 + ROUNDING) + np.nan_to_num(own.loss_error) for loss in plainer)

    return [candidate for candidate, kind in enumerate(kinds) if is_justified(kind, performances[candidate])]


def _least(figures: dict[int, float]) -> list[int]:
    """The keys of those that are least, but for rounding. An undefined figure loses to any other."""
    defined = {key: figure for key, figure in figures.items() if not np.isnan(figure)}
    bar = min(defined.values(), default=0) * (1 + ROUNDING) + 1e-15
    return [key for key, figure in defined.items() if figure <= bar] or list(figures)


def _performance(tally: Tally, rule: Rule, rank_by: str) -> Performance:
    confusion = tally[Counts].confusion
    costs = decision_rule(rule).costs
    cost = error_rates.expected_cost(confusion, rule.priors, costs).total
    if rank_by == "auc":
        auc, loss_error = tally[Odds].mean_area()
        loss = 1 - auc
    elif rank_by == "brier":
        loss = tally[Brier].score
        loss_error = tally[Brier].standard_error
    else:
        loss = cost
        loss_error = error_rates.standard_error(confusion, rule.priors, costs)
    error = error_rates.error_count(confusion, rule.priors).total
    return Performance(error, error_rates.standard_error(confusion, rule.priors), cost, loss, loss_error)


def _winner_before(fold: int, rules: Sequence[Rule], tallies: Tallies, experiment: Experiment) -> int:
    """In forward validation, the earlier folds have been validated on their own already."""
    earlier = {key: tally for key, tally in tallies.items() if NO_FOLD < key[1] < fold}
    return _rank(rules, [earlier], experiment).best if earlier else NO_WINNER


def _nest(outer: Tallies, winners: list[int], best: int) -> Nested | None:
    """`outer` is the plain cross validation, in which every candidate has classified every fold already."""
    in_no_fit = (NO_FOLD, best)  # incomplete rows, which the whole sample's rule scores
    chosen = [outer[winner, fold] for fold, winner in [*enumerate(winners), in_no_fit] if (winner, fold) in outer]
    return Nested(_merged(chosen), winners) if chosen else None


def _by_candidate(tallies: Tallies) -> dict[int, Tally]:
    parts: dict[int, list[Tally]] = {}
    for key in sorted(tallies):
        parts.setdefault(key[0], []).append(tallies[key])
    return {candidate: _merged(own) for candidate, own in parts.items()}


def _merged(tallies: Iterable[Tally]) -> Tally:
    return reduce(Tally.merge, tallies)


def _of_value(value: ByValue, repeats: list[Comparison]) -> list[Tallies]:
    if not all(value in comparison for comparison in repeats):
        raise InputError(
            f"By value {quoted(value)} has too few rows to be cross-validated in every deal of the folds. "
            "Leave it out with train.where, or remove validate.repeats."
        )
    return [comparison[value] for comparison in repeats]
