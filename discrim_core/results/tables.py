"""The contents of results.json, from the fitted rules and the tallies."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from discrim_core.errors import quoted
from discrim_core.labels import in_order
from discrim_core.model.diagnostics import TIED_VOTES
from discrim_core.model.rule import Rule
from discrim_core.stats.covariance import GroupStatistics
from discrim_core.stats.inference import anova, manova
from discrim_core.stats.methods.kernel import radii
from discrim_core.stats.methods.settings import KernelSettings, NeighbourSettings
from discrim_core.stats.tally import BINS, Tally, error_count, posterior_error

MOST_NUMBERS = 2_000_000  # in the within-group matrices together; the model holds them whatever their size


def resolved(rule: Rule) -> dict[str, Any]:
    settings = rule.settings
    keys = settings.model_dump()
    keys["pool"] = bool(rule.pooled)
    if isinstance(settings, KernelSettings):
        keys["r"] = radii(rule.statistics, settings)
    if isinstance(settings, NeighbourSettings):
        keys["k"] = settings.neighbours(rule.statistics.count)
    return keys


def _counts(values: Any) -> np.ndarray:
    return np.rint(values).astype(np.int64)


def rule_tables(rule: Rule, matrices: bool) -> dict[str, Any]:
    statistics, moments, settings = rule.statistics, rule.statistics.moments, rule.settings
    variances = np.array([np.diag(statistics.matrix(t)) for t in range(statistics.g)])
    tables: dict[str, Any] = {
        "rule": resolved(rule),
        "counts": _counts(moments.count),
        "weights": moments.weight_sum,
        "priors": rule.priors,
        "means": moments.mean,
        "simple": {
            "total_mean": statistics.centre,
            "within_sd": np.sqrt(np.where(moments.count[:, None] > 1, variances, np.nan)),
        },
        "covariance": {
            "pooled": _covariance(statistics, None, True),
            "within": [_covariance(statistics, t, matrices) for t in range(statistics.g)],
        },
        "homogeneity": rule.homogeneity and rule.homogeneity._asdict(),
        "distances": _distances(rule),
        "linear_function": _linear_function(rule) if rule.pooled and settings.method == "normal" else None,
        "anova": anova(statistics),
        "manova": None,
        "canonical": None,
        "undefined": {},
    }
    if (pooled := statistics.whitener()).dependent:
        reason = f"The pooled covariance matrix is singular (rank {pooled.rank} of {statistics.p})."
        tables["undefined"] |= {"manova": reason, "canonical": reason}
    else:
        tables |= {"manova": manova(rule.canonical), "canonical": rule.canonical.table()}
    if tables["linear_function"] is None:
        tables["undefined"]["linear_function"] = "Only the normal-theory rule with a pooled matrix is linear."
    if tables["homogeneity"] is None:
        why = "Fewer than two groups have more than one row." if settings.pool == "test" else "It runs with pool: test."
        tables["undefined"]["homogeneity"] = why
    if not matrices:
        tables["undefined"]["covariance.within.matrix"] = "They are too large to list. The model holds them."
    return tables


def _covariance(statistics: GroupStatistics, group: int | None, matrix: bool) -> dict[str, Any]:
    whitener = statistics.whitener(group)
    return {
        "matrix": statistics.matrix(group) if matrix else None,
        "rank": whitener.rank,
        "log_determinant": whitener.log_determinant,
    }


def _prior_term(rule: Rule) -> np.ndarray:
    return np.log(rule.priors) * (rule.settings.priors != "equal")


def _distances(rule: Rule) -> dict[str, np.ndarray]:
    whiteners = [
        rule.statistics.whitener(None if rule.pooled else t, rule.settings.covariance_metric)
        for t in range(rule.statistics.g)
    ]
    squared, penalty = rule.statistics.distances(whiteners), -2 * _prior_term(rule)
    if not rule.pooled:
        penalty += [whitener.log_determinant for whitener in whiteners]
    return {"squared": squared, "generalized": squared + penalty}


def _linear_function(rule: Rule) -> dict[str, np.ndarray]:
    whitening = rule.statistics.whitener().whitening
    means = rule.statistics.moments.mean @ whitening
    return {"constant": -(means**2).sum(axis=1) / 2 + _prior_term(rule), "coefficients": whitening @ means.T}


def _confusion(counts: np.ndarray, priors: np.ndarray) -> dict[str, Any]:
    table = counts[: len(priors)]
    if not table.any():
        return {"confusion": None, "error_count": None}
    return {"confusion": _counts(table), "error_count": error_count(np.diag(table), table.sum(axis=1), priors)}


def classification(tally: Tally, rule: Rule, fold_values: list[str]) -> dict[str, Any]:
    """One of resubstitution, crossvalidation and test."""
    g, priors, assigned = len(rule.groups), rule.priors, tally.counts.sum(axis=0)
    count, posteriors, right = tally.calibration.T
    unknown = list(dict.fromkeys([*in_order(tally.unknown), *tally.unknown]))
    section = {
        "rows": dict(zip(("scored", "labelled"), _counts(tally.rows[:2]), strict=True)),
        **_confusion(tally.counts, priors),
        "posterior_error": posterior_error(tally, priors),
        "assigned": _counts(assigned),
        "shares": assigned / assigned.sum(),
        "unlabelled": _counts(tally.counts[g]),
        "unknown": {
            "labels": unknown,
            "confusion": [_counts(tally.unknown[label]) for label in unknown],
            "total": _counts(tally.counts[g + 1]),
        },
        "calibration": {
            "edges": np.arange(BINS + 1) / BINS,
            "count": _counts(count),
            "posterior": posteriors / count,
            "right": right / count,
        },
        "mistakes": tally.mistakes,
    }
    if tally.neutral.size:
        section["tie_neutral"] = _confusion(tally.neutral, priors)
    if len(tally.folds):
        sizes, hits = tally.folds[:, :, 0], tally.folds[:, :, 1]
        errors = np.array([error_count(*fold, priors)["total"] for fold in zip(hits, sizes, strict=True)])
        held = errors[~np.isnan(errors)]
        section["folds"] = {
            "values": fold_values,
            "counts": _counts(sizes.sum(axis=1)),
            "error": errors,
            "mean": held.mean(),
            "sd": held.std(ddof=1),
        }
    return section


def plot_sample(tally: Tally) -> dict[str, Any] | None:
    if not tally.sample:
        return None
    points = np.array(sorted(tally.sample))
    return {"group": _counts(points[:, 1]), "scores": points[:, 2:].round(4)}


def training_figures(analysis: dict[str, Any]) -> dict[str, Any]:
    """What a later batch is held against: the cross-validated figures, else those of resubstitution."""
    for name in ("crossvalidation", "resubstitution"):
        if section := analysis.get(name):
            figures = {key: section[key] for key in ("shares", "error_count", "posterior_error")}
            if neutral := section.get("tie_neutral"):  # new data, too, send a tie to Other
                assigned = neutral["confusion"].sum(axis=0)
                figures |= {"shares": assigned / assigned.sum(), "error_count": neutral["error_count"]}
            return {"from": name, **figures, "priors": analysis["priors"], "threshold": analysis["rule"]["threshold"]}
    shares = np.append(analysis["counts"], 0) / np.sum(analysis["counts"])
    return {
        "from": "counts",
        "shares": shares,
        "error_count": None,
        "posterior_error": None,
        "priors": None,
        "threshold": None,
    }


def rate_warnings(analysis: dict[str, Any], rule: Rule) -> Iterator[str]:
    """What the reader of the error rates should be told."""
    validated, test = analysis.get("crossvalidation") or {}, analysis.get("test") or {}
    if (neutral := validated.get("tie_neutral")) and (neutral["confusion"] != validated["confusion"]).any():
        yield (
            f"{TIED_VOTES} Its error is {validated['error_count']['total']:.4f}, but the tie-neutral one is "
            f"{neutral['error_count']['total']:.4f}: expect that."
        )
    if test and test["unknown"]["labels"]:
        yield (
            f"The test data have labels that the rule does not know: {quoted(test['unknown']['labels'])}. Those rows "
            "are classified, tabled apart, and left out of the error rates."
        )
    if test.get("confusion") is not None and (empty := test["confusion"].sum(axis=1) == 0).any():
        yield (
            f"The test data lack group {quoted(np.compress(empty, rule.groups))}. The totals of the error count and "
            "the stratified rate are over the other groups."
        )
    if test and test["rows"]["labelled"] and (unlabelled := test["unlabelled"].sum()):
        yield f"Test rows with no class, which are classified but left out of the error rates: {unlabelled:,}."
