"""Rules in plain words."""

from discrim_core.errors import InputError, printable, quoted
from discrim_core.results.records.classification import CandidateResult, RuleKeys
from discrim_core.results.records.codec import Vector
from discrim_core.results.records.job import AnalysisResults, ByEntry
from discrim_core.stats.methods.settings import METHODS, Settings

from .cells import counted, short

PASSES = {"resubstitution": "Resubstitution", "crossvalidation": "Cross-validation", "test": "Test data"}


def is_pooled(rule: RuleKeys) -> bool:
    """Whether all the groups use one matrix. `pool` is true, false, or a number between."""
    return rule["pool"] == 1


def is_blended(rule: RuleKeys) -> bool:
    return 0 < rule["pool"] < 1


def is_shrunk(rule: RuleKeys) -> bool:
    return any(rule.get("shrinkage") or [])


def method(rule: RuleKeys) -> str:
    if rule["method"] == "knn":
        return counted(rule["k"], "nearest neighbour")
    if rule["method"] == "kernel":
        return f"{rule['kernel'].capitalize()} kernel density"
    if rule.get("subclasses", 1) > 1:
        return "Normal mixtures"
    if is_blended(rule):
        return "Regularized discriminant function"
    return "Linear discriminant function" if is_pooled(rule) else "Quadratic discriminant function"


def _span(values: Vector, singular: str, plural: str) -> str:
    """A setting that has a value for each group."""
    defined = [value for value in values if value is not None]
    low = f"{min(defined):.4g}"
    high = f"{max(defined):.4g}"
    return f"{singular} {low}" if low == high else f"{plural} {low} to {high}"


def _pooling(rule: RuleKeys) -> str:
    part = "subclass" if rule.get("subclasses", 1) > 1 else "group"
    if is_blended(rule):
        return f"each {part}'s covariance matrix blended with the pooled one (pool {rule['pool']:g})"
    return "one pooled covariance matrix" if is_pooled(rule) else f"a covariance matrix for each {part}"


def _priors(priors: str | dict[str, float], most: int = 4) -> str:
    if isinstance(priors, str):
        return f"{priors} priors"
    given = [f"{short(label)}: {prior:g}" for label, prior in list(priors.items())[:most]]
    if len(priors) > most:
        given.append("...")
    return f"priors {', '.join(given)}"


def settings(rule: RuleKeys) -> dict[str, str]:
    """A phrase for each setting that the method's name leaves unsaid."""
    if rule["method"] not in METHODS:
        raise InputError(f"The results name an unknown method, {quoted([rule['method']])}. Run the job again.")
    phrases = {}
    if rule["method"] != "knn":
        phrases["pool"] = _pooling(rule)
    if is_shrunk(rule):
        phrases["shrinkage"] = _span(rule["shrinkage"], "shrinkage", "shrinkage")
    if any(radius is not None for radius in rule.get("r") or []):
        phrases["r"] = _span(rule["r"], "radius", "radii")
    phrases["priors"] = _priors(rule["priors"])
    phrases |= METHODS[rule["method"]].phrases(rule)
    # The method's own settings come before those that every method takes.
    order = sorted(phrases, key=lambda key: key in Settings.model_fields and key != "pool")
    return {key: printable(phrases[key]) for key in order}


def described(rule: RuleKeys) -> str:
    *first, last = settings(rule).values()
    listed = f"{', '.join(first)} and {last}" if first else last
    return f"{method(rule)}, with {listed}."


def _candidate_phrases(candidate: CandidateResult) -> dict[str, str]:
    rule = candidate.rule
    asked = candidate.asked or {}
    phrases = settings(rule)
    if is_blended(rule):
        phrases["pool"] = f"pool {rule['pool']:g}"
    else:
        phrases.pop("pool", None)
    if rule["method"] == "kernel" or (rule.get("subclasses", 1) > 1 and not is_blended(rule)):
        phrases["pool"] = "pooled" if is_pooled(rule) else "not pooled"
    if asked.get("shrinkage") == "auto":
        phrases["shrinkage"] = "shrinkage auto"
    if asked.get("pool") == "test":
        phrases["test"] = f"by test at {rule['slpool']:g}"
    return phrases


def candidate_names(candidates: list[CandidateResult]) -> list[str]:
    """Each candidate's method, and those of its settings in which the candidates differ."""
    phrases = [_candidate_phrases(candidate) for candidate in candidates]
    common = set(phrases[0].items()).intersection(*(own.items() for own in phrases))
    unsaid = {key for key, _ in common} - {"pool", "r", "test"}
    found = []
    for candidate, own in zip(candidates, phrases, strict=True):
        differing = [phrase for key, phrase in own.items() if key not in unsaid]
        found.append(", ".join([method(candidate.rule), *differing]))
    return found


def scheme(analysis: AnalysisResults) -> str:
    folds = analysis.crossvalidation.folds if analysis.crossvalidation else None
    if folds is None:
        return "Leave-one-out"
    kind = "Forward" if folds.forward else f"{len(folds.values)}-fold"
    return f"{kind} (by {short(folds.column)})" if folds.column else kind


def by_labels(entry: ByEntry) -> list[str]:
    return ["(missing)" if label is None else short(label) for label in entry.value]


def by_value(columns: list[str], entry: ByEntry) -> str:
    pairs = zip(columns, by_labels(entry), strict=True)
    return ", ".join(f"{short(column)} = {label}" for column, label in pairs)
