"""The records of an experiment, for each by value."""

from dataclasses import replace

from discrim_core.engine.scoring.state import ScoringState
from discrim_core.model.comparison import Nested, Ranking
from discrim_core.model.judging import decision_rule
from discrim_core.model.rule import Rule
from discrim_core.stats import error_rates

from .figures import count_matrix, figure, rates
from .fit import resolved
from .records.classification import CandidateResult, ExperimentResults, NestedErrors, RuleKeys


def describe(state: ScoringState, rankings: list[Ranking]) -> list[ExperimentResults]:
    """`state` must still hold every candidate."""
    pairs = zip(state.fitted.analyses, rankings, strict=True)
    return [_experiment(analysis.rules, ranking) for analysis, ranking in pairs]


def _experiment(rules: list[Rule], ranking: Ranking) -> ExperimentResults:
    candidates = [
        CandidateResult(
            rule=resolved(rule),
            error=figure(ranking.errors[place]),
            asked=_asked(rule),
            standard_error=figure(ranking.standard_errors[place]),
            expected_cost=None if ranking.costs is None else figure(ranking.costs[place]),
            near_best=bool(ranking.near_best[place]),
        )
        for place, rule in enumerate(rules)
    ]
    nested = _nested(ranking.nested, rules[ranking.best]) if ranking.nested else None
    return ExperimentResults(candidates=candidates, best=ranking.best, nested=nested)


def _asked(rule: Rule) -> RuleKeys:
    """The settings that `resolved` replaces, as the grid gave them."""
    given = rule.settings.model_dump()
    return {"pool": given["pool"], "r": given.get("r", "auto"), "shrinkage": given.get("shrinkage", 0.0)}


def _nested(nested: Nested, winner: Rule) -> NestedErrors:
    """Its totals are by the priors and the costs of the whole sample's winner."""
    confusion = nested.confusion
    priors = winner.priors
    return NestedErrors(
        confusion=count_matrix(confusion),
        error_count=replace(
            rates(error_rates.error_count(confusion, priors)),
            standard_error=figure(error_rates.standard_error(confusion, priors)),
            interval=list(error_rates.interval(confusion, priors)),
        ),
        expected_cost=rates(error_rates.expected_cost(confusion, priors, decision_rule(winner).costs)),
        baseline=figure(1 - priors.max()),
        accuracy=figure(error_rates.accuracy(confusion)),
        kappa=figure(error_rates.kappa(confusion)),
        precision=error_rates.precision(confusion).tolist(),
        brier=None,
        roc=None,
        winners=[int(won) if won >= 0 else None for won in nested.winners],
    )
