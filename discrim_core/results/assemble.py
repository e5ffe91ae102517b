"""The last task of a job: put the results together, and save the model."""

from dataclasses import dataclass, replace
from typing import Any

from discrim_core.engine.graph import retry
from discrim_core.engine.score import Scores, ScoringState
from discrim_core.errors import quoted
from discrim_core.io.stores.models import save_model
from discrim_core.io.stores.results import FORMAT, plain
from discrim_core.io.stores.training_rows import SavedRows
from discrim_core.model.diagnostics import about_leave_one_out
from discrim_core.model.fitting import Fitted, by_values
from discrim_core.model.roles import ByValue
from discrim_core.stats.tally import Tally

from .tables import MOST_NUMBERS, classification, plot_sample, rate_warnings, rule_tables, training_figures

MOST_WARNINGS = 50  # of those that by values pass up


@dataclass(frozen=True)
class Facts:
    """What the driver knows of the job."""

    rows_read: dict[str, int]  # by score store
    training_rows: int | None  # None for a saved model
    notes: list[str]
    canonical: bool
    model_path: str | None
    saved_rows: SavedRows | None


def conclude(
    state: ScoringState, facts: Facts, rankings: list[dict[str, Any]] | None, *passes: Scores
) -> dict[str, Any]:
    fitted, model = state.fitted, state.fitted.model
    tallies = {name: each for scores in passes for name, each in scores.tallies.items()}
    matrices = sum(rule.statistics.g * rule.statistics.p**2 for rule in model.rules.values()) <= MOST_NUMBERS
    analyses = {}
    for stratum, value in enumerate(model.rules):
        own = {name: each[stratum] for name, each in tallies.items() if stratum in each}
        analyses[value] = _analysis(fitted, stratum, value, own, facts, matrices)
        if rankings:
            analyses[value]["experiment"] = rankings[stratum]
    if path := facts.model_path:
        training = {value: plain(analysis["training"]) for value, analysis in analyses.items()}
        retry(lambda: save_model(path, replace(model, training=training), facts.saved_rows), f"write {path}")

    scored = {name: sum(int(tally.rows[0]) for tally in each.values()) for name, each in tallies.items()}
    warnings = list(model.notes)
    if without_rule := sum(scores.without_rule for scores in passes if "test" in scores.tallies):
        warnings.append(f"Test rows not scored, since their by value has no rule: {without_rule:,}.")
    if "test" in scored and (dropped := facts.rows_read["test"] - scored["test"] - without_rule):
        warnings.append(f"Test rows not scored, for a missing variable or a freq below 1: {dropped:,}.")
    results = {
        "format": FORMAT,
        "groups": model.groups,
        "variables": model.roles.variables,
        "columns": {"class": model.roles.class_, "freq": model.roles.freq, "weight": model.roles.weight},
        "warnings": warnings,
        "notes": facts.notes,
        "reused_chunks": sum(scores.reused for scores in passes),
        "rows": {
            "read": facts.training_rows or facts.rows_read["test"],
            "used": sum(analysis.used for analysis in fitted.analyses) if facts.training_rows else scored["test"],
        },
        "scored": {name: {"read": facts.rows_read[name], "scored": count} for name, count in scored.items()},
    }
    if not model.roles.by:
        return plain(analyses[()] | results | {"warnings": warnings + analyses[()]["warnings"]})
    return plain(results | _by_section(fitted, analyses, warnings))


def _analysis(
    fitted: Fitted, stratum: int, value: ByValue, tallies: dict[str, Tally], facts: Facts, matrices: bool
) -> dict[str, Any]:
    analysis, rule = fitted.analyses[stratum], fitted.model.rules[value]
    results: dict[str, Any] = {
        "format": FORMAT,
        "groups": rule.groups,
        "variables": fitted.model.roles.variables,
        "warnings": [*rule.warnings, *analysis.fold_warnings(fitted)],
        "rows": {"read": analysis.read, "used": analysis.used} if facts.training_rows else None,
        **rule_tables(rule, matrices),
        **{name: classification(tally, rule, fitted.folds) for name, tally in tallies.items()},
        "sample": next(filter(None, map(plot_sample, tallies.values())), None),
    }
    results["training"] = fitted.model.training.get(value) or training_figures(results)
    if "crossvalidation" in tallies and not fitted.folds:
        results["warnings"] += about_leave_one_out(rule, int(tallies["crossvalidation"].rows[2]))
    results["warnings"] += rate_warnings(results, rule)
    if facts.canonical and results["canonical"] is None:
        results["warnings"].append(f"The canonical scores are missing. {results['undefined']['canonical']}")
    return results


def _by_section(fitted: Fitted, analyses: dict[ByValue, dict[str, Any]], warnings: list[str]) -> dict[str, Any]:
    model = fitted.model

    def name(value: ByValue) -> str:
        return ", ".join(
            f"{column} = {quoted([label]) if label else 'missing'}"
            for column, label in zip(model.roles.by, value, strict=True)
        )

    passed_up = [f"{name(value)} has no rule: {reason}" for value, reason in model.skipped.items()]
    passed_up += [f"{name(value)}: {warning}" for value, each in analyses.items() for warning in each["warnings"]]
    if len(passed_up) > MOST_WARNINGS:
        passed_up[MOST_WARNINGS:] = [f"{len(passed_up) - MOST_WARNINGS:,} more warnings stand with their by values."]
    entries = analyses | {value: {"skipped": reason} for value, reason in model.skipped.items()}
    listed = [{"value": [label or None for label in value], **entries[value]} for value in by_values(list(entries))]
    return {"warnings": warnings + passed_up, "by": {"columns": model.roles.by, "analyses": listed}}
