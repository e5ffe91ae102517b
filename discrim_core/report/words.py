"""Rules and estimates in plain words."""

from typing import NamedTuple

from discrim_core.stats.methods.settings import METHODS, Settings

from .table import Results, at, short

PASSES = {"resubstitution": "Resubstitution", "crossvalidation": "Cross-validation", "test": "Test data"}
OPTIMISTIC = (
    "The winner was chosen for its low cross-validated error, so that error is optimistic. "
    "Test data that played no part in the choice give a fair one."
)


class Estimate(NamedTuple):
    name: str
    error: float | None
    meaning: str


def counted(n: int, noun: str) -> str:
    return f"{n:,} {noun}{'' if n == 1 else 's'}"


def method(rule: Results) -> str:
    if rule["method"] == "knn":
        return counted(rule["k"], "nearest neighbour")
    if rule["method"] == "kernel":
        return f"{rule['kernel'].capitalize()} kernel density"
    return f"{'Linear' if rule['pool'] else 'Quadratic'} discriminant function"


def settings(rule: Results) -> dict[str, str]:
    """A phrase for each setting that the method's name leaves unsaid."""
    phrases = {}
    if rule["method"] != "knn":
        phrases["pool"] = "one pooled covariance matrix" if rule["pool"] else "a covariance matrix for each group"
    if radii := [r for r in rule.get("r") or [] if r is not None]:
        low, high = f"{min(radii):.4g}", f"{max(radii):.4g}"
        phrases["r"] = f"radius {low}" if low == high else f"radii {low} to {high}"
    if isinstance(priors := rule["priors"], dict):
        given = [f"{short(label)}: {prior:g}" for label, prior in list(priors.items())[:4]]
        phrases["priors"] = f"priors {', '.join(given)}{', ...' if len(priors) > len(given) else ''}"
    else:
        phrases["priors"] = f"{priors} priors"
    phrases |= METHODS[rule["method"]].phrases(rule)
    # The method's own settings come before those that every method takes.
    order = sorted(phrases, key=lambda key: key in Settings.model_fields and key != "pool")
    return {key: phrases[key] for key in order}


def described(rule: Results) -> str:
    *first, last = settings(rule).values()
    return f"{method(rule)}, with {', '.join(first)}{' and ' if first else ''}{last}."


def candidate_names(candidates: list[Results]) -> list[str]:
    """Each candidate's method, and those of its settings in which the candidates differ."""
    phrases = [settings(candidate["rule"]) for candidate in candidates]
    for own, candidate in zip(phrases, candidates, strict=True):
        rule = candidate["rule"]
        own.pop("pool", None)
        if rule["method"] == "kernel":
            own["pool"] = "pooled" if rule["pool"] else "not pooled"
        if at(candidate, "asked", "pool") == "test":
            own["test"] = f"by test at {rule['slpool']:g}"
    keys = {key for own in phrases for key in own} - {"pool", "r", "test"}
    common = {key for key in keys if len({own.get(key) for own in phrases}) == 1}
    return [
        ", ".join([method(candidate["rule"]), *(phrase for key, phrase in own.items() if key not in common)])
        for own, candidate in zip(phrases, candidates, strict=True)
    ]


def scheme(analysis: Results) -> str:
    folds = at(analysis, "crossvalidation", "folds", "values")
    return f"{len(folds)}-fold" if folds else "Leave-one-out"


def tie_neutral(analysis: Results) -> Results | None:
    """The tie-neutral figures, where ties made a difference."""
    neutral = at(analysis, "crossvalidation", "tie_neutral")
    return neutral if neutral and neutral["confusion"] != analysis["crossvalidation"]["confusion"] else None


def estimates(analysis: Results) -> list[Estimate]:
    """The total error rates, the most trustworthy first."""
    found = []
    if at(analysis, "test", "error_count"):
        rows = counted(analysis["test"]["rows"]["labelled"], "labelled test row")
        found.append(Estimate("Test error", analysis["test"]["error_count"]["total"], f"Counted on {rows}."))
    if validated := at(analysis, "crossvalidation", "error_count"):
        meaning = f"{scheme(analysis)}: no row helps to classify itself."
        if analysis.get("experiment"):
            meaning = f"{scheme(analysis)}. Optimistic, since the rule was chosen for it."
        if neutral := tie_neutral(analysis):
            found.append(
                Estimate("Tie-neutral error", neutral["error_count"]["total"], f"{meaning} A tie is an error.")
            )
            meaning = "As SAS counts it: a tied vote goes to the row's own group. Optimistic."
        found.append(Estimate("Cross-validated error", validated["total"], meaning))
    if not at(analysis, "test", "error_count") and (
        posterior := at(analysis, "test", "posterior_error", "unstratified")
    ):
        meaning = "From the posteriors, for want of labels. Sound only if the model is."
        found.append(Estimate("Estimated test error", posterior["total"], meaning))
    if own := at(analysis, "resubstitution", "error_count"):
        meaning = "On the rows that fitted the rule. Optimistic" + (
            "." if validated else ": cross-validate for a fair one."
        )
        found.append(Estimate("Resubstitution error", own["total"], meaning))
    if not analysis["rows"] and (earlier := at(analysis, "training", "error_count")):
        source = PASSES[analysis["training"]["from"]].lower()
        found.append(Estimate("Error in training", earlier["total"], f"By {source}, when the rule was fitted."))
    return found


def by_value(columns: list[str], analysis: Results) -> str:
    pairs = zip(columns, analysis["value"], strict=True)
    return ", ".join(f"{short(column)} = {'(missing)' if value is None else short(value)}" for column, value in pairs)
