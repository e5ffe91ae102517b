"""report.html: one file that opens with the answer, and needs no network and no script."""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined, Template

from discrim_core.errors import redact

from .error_tables import commonest_mistakes, confident_mistakes, drift, ranked
from .outline import Part, by_summary, messages, parts
from .plots import Plot, calibration_plot, canonical_plot
from .table import MISSING, MOST_COLUMNS, Axis, Results, Table, at, cut, short
from .words import OPTIMISTIC, PASSES, Estimate, counted, described, estimates, tie_neutral

MOST_BARS = 20


class HeatCell(NamedTuple):
    rows: int
    share: float  # of its true group
    right: bool


@dataclass(frozen=True)
class HeatMap:
    into: list[str]
    rows: list[tuple[str, list[HeatCell], float | None]]  # the true group, its cells and its error rate


@dataclass(frozen=True)
class Answer:
    """What the page says of one analysis, ahead of its full tables."""

    part: Part
    rule: str
    estimates: list[Estimate]
    warnings: list[str]
    source: str  # the pass that the heat map and the mistakes come from
    neutral: bool  # whether the heat map is the tie-neutral one
    confusion: HeatMap | Table | None
    plots: list[Plot]
    candidates: list[tuple[str, float | None]]
    candidate_notes: list[str]
    drift: Table | None
    mistakes: Table | None


def page(results: Results) -> str:
    shown = parts(results)
    sizes = [counted(len(results["groups"]), "group"), counted(len(results["variables"]), "variable")]
    if "by" in results:
        sizes.append(
            f"{counted(len(results['by']['analyses']), 'value')} of {', '.join(map(short, results['by']['columns']))}"
        )
    if not at(results, "run", "inputs", "model"):
        sizes.append(counted(results["rows"]["used"], "training row"))
    if test := at(results, "scored", "test"):
        sizes.append(counted(test["scored"], "test row"))
    return _template().render(
        subject=Axis.groups(results).title,
        sizes=sizes,
        summary=by_summary(results, len(shown)) if "by" in results else None,
        answers=[_answer(part) for part in shown],
        warnings=messages(results, "warnings"),
        notes=messages(results, "notes"),
        about=_about(results),
    )


@cache
def _template() -> Template:
    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["percent"] = _percent
    return environment.get_template("page.html")


def _percent(share: float | None) -> str:
    if share is None:
        return MISSING
    return "<0.01%" if 0 < share < 0.00005 else f"{share:z.2%}"


def _answer(part: Part) -> Answer:
    analysis, groups = part.analysis, Axis.groups(part.analysis)
    key = next((key for key in reversed(PASSES) if at(analysis, key, "confusion")), None)
    ranking = ranked(analysis["experiment"]) if analysis.get("experiment") else []
    plots = [canonical_plot(analysis), calibration_plot(analysis, key) if key else None]
    neutral = tie_neutral(analysis) if key == "crossvalidation" else None
    return Answer(
        part=part,
        rule=described(analysis["rule"]),
        estimates=estimates(analysis),
        warnings=messages(analysis, "warnings"),
        source=PASSES[key] if key else "",
        neutral=bool(neutral),
        confusion=_confusion(groups, neutral or analysis[key]) if key else None,
        plots=[plot for plot in plots if plot],
        candidates=ranking[:MOST_BARS],
        candidate_notes=[OPTIMISTIC, *cut(MOST_BARS, len(ranking), "candidates", "the best")],
        drift=drift(analysis) if analysis.get("test") else None,
        mistakes=confident_mistakes(groups, analysis[key]) if key and analysis[key]["mistakes"] else None,
    )


def _confusion(groups: Axis, section: Results) -> HeatMap | Table:
    confusion = section["confusion"]
    if len(groups) > MOST_COLUMNS:
        return commonest_mistakes(groups, confusion)
    width = len(groups) + any(row[-1] for row in confusion)
    cells = [
        [HeatCell(n, n and n / sum(row), t == u) for u, n in enumerate(row[:width])] for t, row in enumerate(confusion)
    ]
    rows = zip(groups.labels, cells, section["error_count"]["by_group"], strict=True)
    return HeatMap(groups.with_other()[:width], list(rows))


def _about(results: Results) -> list[tuple[str, str]]:
    run = results.get("run")
    facts = {
        "Training data": at(run, "config", "train", "path"),
        "Saved model": at(run, "config", "model"),
        "Test data": at(run, "config", "test", "path"),
        "Frequency": at(results, "columns", "freq"),
        "Weight": at(results, "columns", "weight"),
        "Started": at(run, "started"),
        "Software": ", ".join(f"{name} {version}" for name, version in (at(run, "versions") or {}).items()),
    }
    return [(name, short(redact(str(value)), 200)) for name, value in facts.items() if value]
