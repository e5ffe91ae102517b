"""The records of an experiment, for each by value."""

from dataclasses import replace

import numpy as np

from discrim_core.engine.score import ScoringState
from discrim_core.model.rule import Rule
from discrim_core.stats.tally import error_count

from .figures import figure
from .fit import resolved
from .records.classification import CandidateResult, ExperimentResults, RuleKeys


def _asked(rule: Rule) -> RuleKeys:
    """The settings that `resolved` replaces, as the grid gave them."""
    given = rule.settings.model_dump()
    return {"pool": given["pool"], "r": given.get("r", "auto"), "shrinkage": given.get("shrinkage", 0.0)}


def rank(state: ScoringState, right: dict[int, np.ndarray]) -> list[ExperimentResults]:
    rankings = []
    for stratum, analysis in enumerate(state.fitted.analyses):
        rules = list(zip(analysis.rules, right[stratum], strict=True))
        errors = np.array(
            [error_count(hits, rule.statistics.moments.count, rule.priors)["total"] for rule, hits in rules]
        )
        candidates = [
            CandidateResult(rule=resolved(rule), error=figure(error), asked=_asked(rule))
            for rule, error in zip(analysis.rules, errors, strict=True)
        ]
        # The first of those that are equal but for rounding.
        rankings.append(ExperimentResults(candidates=candidates, best=int(np.argmax(errors <= errors.min() + 1e-12))))
    return rankings


def winners(state: ScoringState, rankings: list[ExperimentResults]) -> ScoringState:
    return replace(state, fitted=state.fitted.only([ranking.best for ranking in rankings]))
