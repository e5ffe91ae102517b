"""The records of an experiment, for each by value."""

from discrim_core.engine.scoring.state import ScoringState
from discrim_core.model.comparison import Nested, Ranking
from discrim_core.model.rule import Rule

from .classification import error_counts
from .figures import figure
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
    errors = error_counts(nested.confusion, winner)
    return NestedErrors(
        confusion=errors.confusion,
        error_count=errors.error_count,
        expected_cost=errors.expected_cost,
        winners=[int(won) if won >= 0 else None for won in nested.winners],
    )
