"""Choosing among an experiment's candidates, for each by value."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..engine.score import Context
from ..stats.tally import error_count
from .results import resolved


def rank(context: Context, right: dict[int, np.ndarray]) -> list[dict[str, Any]]:
    rankings = []
    for stratum, analysis in enumerate(context.fitted.analyses):
        rules = list(zip(analysis.rules, right[stratum], strict=True))
        errors = np.array([error_count(hits, rule.sample.moments.count, rule.priors)["total"] for rule, hits in rules])
        candidates = [
            {"rule": resolved(rule), "error": error, "asked": {"pool": rule.settings.pool, "r": rule.settings.r}}
            for rule, error in zip(analysis.rules, errors, strict=True)
        ]
        # The first of those that are equal but for rounding.
        rankings.append({"candidates": candidates, "best": int(np.argmax(errors <= errors.min() + 1e-12))})
    return rankings


def winners(context: Context, rankings: list[dict[str, Any]]) -> Context:
    return replace(context, fitted=context.fitted.only([ranking["best"] for ranking in rankings]))
