"""report.html: one file that opens with the answer, and needs no network and no script."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined

from discrim_core.errors import redact
from discrim_core.results.records.classification import ErrorCounts, ExperimentResults
from discrim_core.results.records.codec import Figure
from discrim_core.results.records.job import Results

from . import winner
from .cells import Format, percent, rate, short
from .contents import Listing
from .drift_tables import checks, shares_and_errors, variable_shifts
from .error_tables import commonest_mistakes, confident_mistakes
from .estimates import Baseline, Estimate, baseline, estimates, tie_neutral
from .experiment_tables import (
    ERROR,
    Ranked,
    RegularizationGrid,
    criterion,
    fold_winners,
    optimism,
    ranked,
    regularization_grid,
)
from .maps import areas, map_figure, separability
from .outline import ReportedAnalysis, all_warnings, by_summary, messages, parts, scored_by, sizes
from .plots import canonical_plot, wilks_plot
from .quality_plots import calibration_plot, importance_plot, roc_plot
from .quality_tables import cutoffs, figures_by_pass
from .svg import Plot
from .table import MOST_COLUMNS, Axis, ReportTable, View, cut
from .template_cache import TemplateCache
from .words import PASSES, described

MOST_BARS = 20
MOST_BARS_BESIDE_GRID = 8

# In the page's order, by the names of their files. A function gives None where an analysis has nothing for it to draw.
PLOTS: dict[str, Callable[[View], Plot | None]] = {
    "importance": importance_plot,
    "canonical": canonical_plot,
    "wilks": wilks_plot,
    "calibration": calibration_plot,
    "roc": roc_plot,
}


class HeatCell(NamedTuple):
    n_rows: int
    share: float  # of its true group
    right: bool


class HeatLine(NamedTuple):
    group: str
    cells: list[HeatCell]
    error: Figure


@dataclass(frozen=True)
class HeatMap:
    into: list[str]
    lines: list[HeatLine]


@dataclass(frozen=True)
class ExperimentSummary:
    """What the page shows of an experiment."""

    criterion: str
    outcome: str | None  # of an automatic search, as is the next
    rule_section: str | None
    text: Format  # how to write a score
    best: list[Ranked]
    notes: list[str]
    grid: RegularizationGrid | None
    scores: list[float]  # of all the candidates, the best first

    def depth(self, score: float) -> float:
        """A cell's shade, from 1 for the best score. It goes by rank, so that one poor rule flattens nothing."""
        return 1 - 0.92 * self.scores.index(score) / max(len(self.scores) - 1, 1)


@dataclass(frozen=True)
class Answer:
    """What the page says of one analysis, ahead of its full tables."""

    part: ReportedAnalysis
    rule: str
    estimates: list[Estimate]
    baseline: Baseline | None
    warnings: list[str]
    source: str  # the pass that the heat map and the mistakes come from
    neutral: bool  # whether the heat map is the tie-neutral one
    confusion: HeatMap | ReportTable | None
    plots: list[Plot]
    cutoffs: ReportTable | None
    figures: ReportTable | None
    search: ExperimentSummary | None
    winners: ReportTable | None
    drift: ReportTable | None
    shifts: ReportTable | None
    mistakes: ReportTable | None
    of_map: list[ReportTable]


def page(results: Results | Mapping[str, Any]) -> str:
    results = Results.of(results)
    shown = parts(results, _full_tables(results))
    template = templates().get_template("page.html")
    return template.render(
        subject=short(results.columns.class_ or "Class"),
        sizes=sizes(results),
        summary=by_summary(results.by, len(shown)) if results.by else None,
        answers=[_answer(part) for part in shown],
        map=map_figure(results),
        checks=checks(results),
        warnings=all_warnings(results),
        notes=messages(results.notes, "notes"),
        about=_about(results),
    )


@cache
def templates() -> Environment:
    environment = Environment(
        loader=PackageLoader(__package__),
        bytecode_cache=TemplateCache(),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["percent"] = percent
    environment.filters["rate"] = rate
    environment.filters["short"] = short
    return environment


def _full_tables(results: Results) -> Listing:
    """The page folds its tables away, so a listing that was cut down is no reason to leave any out."""
    return "standard" if results.listing in (None, "short", "none") else "all"


def _answer(part: ReportedAnalysis) -> Answer:
    view = part.view
    analysis = view.analysis
    name = analysis.best_labelled_pass
    neutral = tie_neutral(analysis) if name == "crossvalidation" else None
    plots = [draw(view) for draw in PLOTS.values()]
    return Answer(
        part=part,
        rule=described(analysis.rule),
        estimates=estimates(analysis),
        baseline=baseline(analysis),
        warnings=messages(analysis.warnings, "warnings"),
        source=PASSES[name] if name else "",
        neutral=neutral is not None,
        confusion=_confusion(view.groups, neutral or analysis.passes[name]) if name else None,
        plots=[plot for plot in plots if plot],
        cutoffs=next(cutoffs(view), None),
        figures=next(figures_by_pass(view), None),
        search=_search(analysis.experiment) if analysis.experiment else None,
        winners=next(fold_winners(view), None),
        drift=next(shares_and_errors(view), None),
        shifts=next(variable_shifts(view), None),
        of_map=[*areas(view), *separability(view)],
        mistakes=next(confident_mistakes(name, view), None) if name else None,
    )


def _confusion(groups: Axis, counts: ErrorCounts) -> HeatMap | ReportTable:
    if len(groups) > MOST_COLUMNS or counts.confusion is None or counts.error_count is None:
        return commonest_mistakes(groups, counts)
    into = groups.with_other() if any(row[-1] for row in counts.confusion) else groups.labels
    lines = []
    for t, row in enumerate(counts.confusion):
        size = max(sum(row), 1)
        cells = [HeatCell(count, count / size, t == u) for u, count in enumerate(row[: len(into)])]
        lines.append(HeatLine(groups.labels[t], cells, counts.error_count.by_group[t]))
    return HeatMap(into, lines)


def _search(experiment: ExperimentResults) -> ExperimentSummary:
    ranking = ranked(experiment)
    measure = criterion(experiment)
    grid = regularization_grid(experiment)
    best = ranking[: MOST_BARS_BESIDE_GRID if grid else MOST_BARS]
    return ExperimentSummary(
        criterion=measure.name,
        outcome=winner.sentence(experiment),
        rule_section=winner.rule_section(experiment),
        text=percent if measure is ERROR else rate,
        best=best,
        notes=[optimism(experiment), *cut(len(best), len(ranking), "candidates", "the best")],
        grid=grid,
        scores=sorted({one.score for one in ranking if one.score is not None}, reverse=measure.sign < 0),
    )


def _about(results: Results) -> list[tuple[str, str]]:
    run = results.run
    config = run.config if run else {}
    versions = run.versions if run else {}
    facts = {
        "Training data": (config.get("train") or {}).get("path"),
        "Saved model": config.get("model"),
        "Scored by model": scored_by(results),
        "Test data": (config.get("test") or {}).get("path"),
        "Frequency": results.columns.freq,
        "Weight": results.columns.weight,
        "Started": run.started if run else None,
        "Software": ", ".join(f"{name} {version}" for name, version in versions.items()),
    }
    return [(name, short(redact(str(value)), 250)) for name, value in facts.items() if value]
