"""Choosing among an experiment's candidates, for each by value."""

from dataclasses import replace
from typing import Any

import numpy as np

from discrim_core.engine.score import ScoringState
from discrim_core.stats.tally import error_count

from .tables import resolved


def rank(state: ScoringState, right: dict[int, np.ndarray]) -> list[dict[str, Any]]:
    rankings = []
    for stratum, analysis in enumerate(state.fitted.analyses):
        rules = list(zip(analysis.rules, right[stratum], strict=True))
        errors = np.array(
            [error_count(hits, rule.statistics.moments.count, rule.priors)["total"] for rule, hits in rules]
        )
        candidates = [
            {
                "rule": resolved(rule),
                "error": error,
                "asked": {"pool": rule.settings.pool, "r": getattr(rule.settings, "r", "auto")},
            }
            for rule, error in zip(analysis.rules, errors, strict=True)
        ]
        # The first of those that are equal but for rounding.
        rankings.append({"candidates": candidates, "best": int(np.argmax(errors <= errors.min() + 1e-12))})
    return rankings


def winners(state: ScoringState, rankings: list[dict[str, Any]]) -> ScoringState:
    return replace(state, fitted=state.fitted.only([ranking["best"] for ranking in rankings]))
