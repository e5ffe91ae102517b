"""The records of an experiment, for each by value."""

from discrim_core.engine.scoring.judged import Purpose
from discrim_core.engine.scoring.state import ScoringState
from discrim_core.engine.scoring.tally import Assessment
from discrim_core.model.fitted import Fitted
from discrim_core.model.rule import Rule

from .collectors import classification
from .figures import figure
from .fit import resolved
from .ranking import NO_WINNER, Nested, Ranking
from .records.classification import AutomaticSearch, CandidateResult, ExperimentResults, NestedErrors, RuleKeys


def describe(state: ScoringState, rankings: list[Ranking]) -> list[ExperimentResults]:
    """`state` must still hold every candidate."""
    return [_experiment(state.fitted, stratum, ranking) for stratum, ranking in enumerate(rankings)]


def _experiment(fitted: Fitted, stratum: int, ranking: Ranking) -> ExperimentResults:
    rules = fitted.analyses[stratum].rules
    rank_by = ranking.experiment.rank_by
    has_costs = any(rule.settings.costs for rule in rules)
    candidates = [
        CandidateResult(
            rule=resolved(rule),
            error=figure(performance.error),
            asked=_asked(rule),
            standard_error=figure(performance.standard_error),
            expected_cost=figure(performance.cost) if has_costs else None,
            auc=figure(1 - performance.loss) if rank_by == "auc" else None,
            brier=figure(performance.loss) if rank_by == "brier" else None,
            near_best=ranking.is_near_best(place),
        )
        for place, (rule, performance) in enumerate(zip(rules, ranking.performances, strict=True))
    ]
    of_winner = Assessment(Purpose("experiment", "folds"), fitted, stratum, ranking.best)
    return ExperimentResults(
        candidates=candidates,
        best=ranking.best,
        rank_by=None if rank_by == "error" else rank_by,
        nested=_nested(ranking.nested, of_winner) if ranking.nested else None,
        automatic=_automatic(rules, ranking.best) if ranking.experiment.is_automatic else None,
    )


def _automatic(rules: list[Rule], best: int) -> AutomaticSearch:
    first = rules[0].settings
    is_linear = first.is_linear and not first.shrinks
    return AutomaticSearch(rule=rules[best].settings.given, linear=0 if is_linear else None)


def _asked(rule: Rule) -> RuleKeys:
    """The settings that `resolved` replaces, as the grid gave them."""
    given = rule.settings.model_dump()
    return {"pool": given["pool"], "r": given.get("r", "auto"), "shrinkage": given.get("shrinkage", 0.0)}


def _nested(nested: Nested, of_winner: Assessment) -> NestedErrors:
    """Its totals are by the priors and the costs of the whole sample's winner."""
    counts = classification(nested.tally, of_winner).error_counts()
    return NestedErrors(**vars(counts), winners=[None if won == NO_WINNER else won for won in nested.winners])
