"""The last task of a job: put the results together, and save the model."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from discrim_core.config.output import Output
from discrim_core.engine.passes.score import Scores
from discrim_core.engine.scoring.judged import Purpose
from discrim_core.engine.scoring.state import ScoringState
from discrim_core.engine.scoring.tally import Tally
from discrim_core.errors import quoted
from discrim_core.io.retry import retry
from discrim_core.io.stores.models import save_model
from discrim_core.io.stores.results import FORMAT, exceeds
from discrim_core.io.stores.training_rows import SavedRows
from discrim_core.model.attrition import about_exclusions
from discrim_core.model.fitted import Fitted
from discrim_core.model.judging import typicality_of
from discrim_core.model.model import Model
from discrim_core.model.roles import ByValue, by_values
from discrim_core.native.compiled import expect

from .analysis import Findings, analysis_results, lists_within_matrices
from .collectors.errors import Counts
from .fit import TOO_LARGE
from .passes import about_lacking_groups
from .records.classification import ExperimentResults
from .records.codec import as_dict
from .records.job import AnalysisResults, ByEntry, ByResults, ColumnNames, Results, RowCounts, ScoredRows
from .records.maps import ClassMap

MOST_WARNINGS = 50  # of those that by values pass up
LARGE_BYTES = 20_000_000  # of results.json


@dataclass(frozen=True)
class Facts:
    """What the driver knows of the job."""

    rows_read: dict[str, int]  # by score store
    training_rows: int | None  # None for a saved model
    notes: list[str]
    model_path: str | None
    saved_rows: SavedRows | None
    warnings: list[str]
    output: Output
    filtered: frozenset[str] = frozenset()  # of train and test, those that have a `where`
    class_map: ClassMap | None = None  # where an image was scored
    trains_on_image: bool = False


@dataclass(frozen=True)
class Assembled:
    """What the driver is sent. Its matrices are still arrays."""

    results: Results
    n_reused: int  # chunks that an interrupted run had finished


def assemble(
    state: ScoringState, facts: Facts, experiments: list[ExperimentResults] | None, passes: list[Scores]
) -> Assembled:
    fitted = state.fitted
    model = fitted.model
    output = facts.output
    trained = facts.training_rows is not None
    expect(max(facts.rows_read.values(), default=0), len(model.roles.variables))
    within_matrices = lists_within_matrices(fitted)
    analyses = {
        found.value: analysis_results(fitted, found, output, within_matrices, trained)
        for found in _findings(model, experiments, passes, facts.class_map)
    }
    if facts.model_path:
        _save(facts.model_path, model, analyses, facts.saved_rows)

    scored = _scored_rows(facts, fitted, passes)
    tested = next((scores for scores in passes if "test" in scores.tallies), None)
    by = _by_results(model, analyses) if model.roles.by else None
    warnings = [*dict.fromkeys(facts.warnings), *model.notes, *fitted.warnings]
    notes = [*facts.notes, *fitted.notes]
    if tested:
        # Nearly every scene has a border with no data.
        is_border = facts.class_map and facts.class_map.of == "test" and _lack_all_or_none(tested, scored["test"])
        (notes if is_border else warnings).extend(_about_unscored(scored["test"], tested, model))
    if tested and tested.n_excluded:
        notes.append(about_exclusions("test", tested.n_excluded, tested.n_undecided))
    if facts.trains_on_image:
        warnings += _about_background(list(analyses.values()), model.roles.class_)
    notes += _about_tables(list(analyses.values()), output)
    if tested or output.typicality:
        notes += _about_typicality(model)
    warnings += _passed_up(by) if by else analyses[()].warnings
    results = Results(
        format=FORMAT,
        groups=model.groups,
        variables=list(model.roles.variables) if by else analyses[()].variables,
        levels={column: list(levels) for column, levels in model.roles.levels.items()} or None,
        columns=ColumnNames(class_=model.roles.class_, freq=model.roles.freq, weight=model.roles.weight),
        warnings=warnings,
        notes=list(dict.fromkeys(notes)),  # the training and the test data may give the same one
        rows=_row_counts(fitted, facts, scored),
        scored=scored,
        listing=None if output.listing == "standard" else output.listing,
        map=facts.class_map,
        analysis=None if by else analyses[()],
        by=by,
    )
    return Assembled(results, sum(scores.n_reused for scores in passes))


def contents(results: Results, output: Output) -> dict[str, Any]:
    """The dict that `run` returns. Only here do the matrices become lists."""
    plain = as_dict(results)
    # The advice is given only where it would help: wide data can fill the file with lists by variable alone.
    if output.matrices and exceeds(_square_tables(plain), LARGE_BYTES // 10) and exceeds(plain, LARGE_BYTES):
        plain["notes"].append(
            f"results.json is over {LARGE_BYTES // 10**6} MB. With `output.matrices: false`, it leaves out the tables "
            "that grow with the square of the variables or the groups."
        )
    return plain


def _square_tables(plain: dict[str, Any]) -> list[list[Any]]:
    analyses = plain["by"]["analyses"] if "by" in plain else [plain]
    return [[analysis.get("covariance"), analysis.get("distances")] for analysis in analyses]


def _findings(
    model: Model, experiments: list[ExperimentResults] | None, passes: list[Scores], class_map: ClassMap | None
) -> Iterator[Findings]:
    purposes: dict[str, Purpose] = {purpose.name: purpose for scores in passes for purpose in scores.purposes}
    repeats = next((scores.later_repeats for scores in passes if scores.later_repeats), None)
    for stratum, value in enumerate(model.rules):
        tallies: dict[str, Tally] = {}
        test_variables = None
        for scores in passes:
            tallies |= {name: each[stratum] for name, each in scores.tallies.items() if stratum in each}
            test_variables = scores.variables.get(stratum, test_variables)
        yield Findings(
            stratum=stratum,
            value=value,
            tallies=tallies,
            purposes=purposes,
            later_repeats=repeats[stratum] if repeats else [],
            test_variables=test_variables,
            experiment=experiments[stratum] if experiments else None,
            mapped=class_map.of if class_map else None,
        )


def _save(path: str, model: Model, analyses: dict[ByValue, AnalysisResults], saved_rows: SavedRows | None) -> None:
    training = {value: as_dict(analysis.training) for value, analysis in analyses.items()}
    retry(lambda: save_model(path, replace(model, training=training), saved_rows), f"write {path}")


def _scored_rows(facts: Facts, fitted: Fitted, passes: list[Scores]) -> dict[str, ScoredRows]:
    found = {}
    for scores in passes:
        for name, tallies in scores.tallies.items():
            n_scored = sum(tally[Counts].n_scored for tally in tallies.values())
            if name == "test":
                n_excluded = _excluded(facts, "test", scores.n_excluded)
            else:
                n_excluded = _excluded(facts, "train", fitted.n_excluded)
            found[name] = ScoredRows(read=facts.rows_read[name], scored=n_scored, excluded=n_excluded)
    return found


def _excluded(facts: Facts, section: str, n_excluded: int) -> int | None:
    """None where there is no `where`."""
    return n_excluded if n_excluded or section in facts.filtered else None


def _row_counts(fitted: Fitted, facts: Facts, scored: dict[str, ScoredRows]) -> RowCounts:
    if facts.training_rows is None:
        test = scored["test"]
        return RowCounts(read=test.read, used=test.scored, excluded=test.excluded)
    n_used = sum(analysis.n_used for analysis in fitted.analyses)
    n_excluded = _excluded(facts, "train", fitted.n_excluded)
    n_earlier = sum(analysis.n_earlier or 0 for analysis in fitted.analyses) or None
    return RowCounts(read=facts.training_rows, used=n_used, excluded=n_excluded, earlier=n_earlier)


def _lack_all_or_none(scores: Scores, test: ScoredRows) -> bool:
    """Whether some rows were scored, and the variables are all about as often missing."""
    spreads = [np.ptp(sums.missing) for sums in scores.variables.values()]
    return bool(test.scored and not scores.n_without_rule and not scores.new_levels and max(spreads) < 0.01)


def _about_unscored(test: ScoredRows, scores: Scores, model: Model) -> Iterator[str]:
    for column, new_levels in sorted(scores.new_levels.items()):
        yield new_levels.warning(column, model.incomplete)
    if 0 < scores.n_excluded == test.read:
        yield f"test.where leaves none of the {test.read:,} rows, so nothing is scored. Check it."
    if scores.n_without_rule:
        yield f"Test rows not scored, since their by value has no rule: {scores.n_without_rule:,}."
    n_dropped = test.read - test.scored - scores.n_without_rule - scores.n_excluded
    if n_dropped and model.incomplete != "drop":
        yield f"Test rows not scored, for lacking every variable or for a freq below 1: {n_dropped:,}."
    elif n_dropped:
        cure = "mean" if model.holds_rows else "marginal"
        has_gaps = any(sums.missing.any() for sums in scores.variables.values())
        advice = f" To score incomplete rows, set rule.incomplete: {cure}." if has_gaps else ""
        yield f"Test rows not scored, for a missing variable or a freq below 1: {n_dropped:,}.{advice}"


def _about_background(analyses: list[AnalysisResults], column: str | None) -> Iterator[str]:
    """An image of labels mostly holds 0 where there is none, and often does not say so."""
    n_zeros = sum(own.counts[own.groups.index("0")] for own in analyses if "0" in own.groups)
    share = n_zeros / sum(sum(own.counts) for own in analyses)
    if share > 0.5 and len(analyses[0].groups) > 2:
        yield (
            f"The class '0' has {share:.0%} of the training pixels. If 0 means no label, make it the image's nodata "
            f"or fill value. Or derive a class as `{column} if {column} > 0 else null`, and drop {column}."
        )


def _about_typicality(model: Model) -> Iterator[str]:
    if any(typicality_of(rule).is_approximate for rule in model.rules.values()):
        yield "Typicality is approximate, from chi-square, since a covariance matrix is singular, blended or shrunk."


def _about_tables(analyses: list[AnalysisResults], output: Output) -> Iterator[str]:
    if not output.matrices:
        yield "Tables that grow with the square of the variables or groups are left out: output.matrices is false."
    elif any(analysis.covariance.pooled.matrix is None for analysis in analyses):
        yield TOO_LARGE
    tables = [table for analysis in analyses for table in (analysis.manova, analysis.canonical) if table]
    redundant = dict.fromkeys(name for table in tables for name in table.redundant or [])
    if redundant:
        yield (
            f"The canonical analysis and MANOVA leave out {quoted(redundant)} as redundant: constant, or explained by "
            "earlier variables. That loses nothing."
        )
    test = analyses[0].test
    if len(analyses) == 1 and test and not test.unknown.labels:
        yield from about_lacking_groups(test, analyses[0].groups)


def _by_results(model: Model, analyses: dict[ByValue, AnalysisResults]) -> ByResults:
    entries = []
    for value in by_values([*analyses, *model.skipped]):
        labels = [label or None for label in value]
        entries.append(ByEntry(value=labels, skipped=model.skipped.get(value), analysis=analyses.get(value)))
    return ByResults(columns=list(model.roles.by), analyses=entries)


def _passed_up(by: ByResults) -> list[str]:
    """The by values' first warnings. Those of the values with no rule lead."""
    warnings: list[str] = []
    for entry in sorted(by.analyses, key=lambda entry: entry.analysis is not None):
        warnings += entry.named_warnings(by.columns)
    if len(warnings) <= MOST_WARNINGS:
        return warnings
    return [*warnings[:MOST_WARNINGS], f"{len(warnings) - MOST_WARNINGS:,} more warnings stand with their by values."]
