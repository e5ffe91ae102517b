"""Runs side by side, a line for each: as text, CSV, Markdown or LaTeX."""

import csv
import io
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from discrim_core.errors import printable, redact
from discrim_core.results.records.codec import Figure
from discrim_core.results.records.job import Results
from discrim_core.results.run_summary import ComparedRun

from .cells import MISSING, fixed, p_value, rate, short
from .listing import table_lines
from .table import ReportTable
from .words import PASSES, method, settings

_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "[": "{[}", "]": "{]}", "*": "{*}"}
_LATEX |= {character: f"\\{character}" for character in "&%$#_{}"}


class _Line(NamedTuple):
    """Its fields are the columns of the CSV."""

    run: str
    data: str
    rule: str
    source: str = ""
    rows: int | None = None
    error: Figure = None
    error_low: Figure = None
    error_high: Figure = None
    auc: Figure = None
    seconds: Figure = None
    gained: int | None = None
    lost: int | None = None
    p_value: Figure = None


def comparison(runs: list[ComparedRun], form: str = "text") -> str:
    return "\n".join(_FORMS[form](runs)).rstrip("\n")


def _lines(runs: list[ComparedRun]) -> list[_Line]:
    lines = []
    for run, rule in zip(runs, _rules([run.results for run in runs]), strict=True):
        record = run.results.run
        figures = run.figures
        section = "test" if figures is None or figures.source == "test" else "train"
        path = (record.config.get(section) or record.config.get("train") or {}).get("path", "") if record else ""
        seconds = round(sum(record.seconds.values()), 3) if record else None
        line = _Line(run.name, redact(str(path)), rule, seconds=seconds)
        if figures:
            low, high = figures.interval or (None, None)
            line = line._replace(source=figures.source, rows=figures.n_rows, auc=figures.auc)
            line = line._replace(error=figures.error, error_low=low, error_high=high)
        if run.pairing:
            line = line._replace(gained=run.pairing.n_gained, lost=run.pairing.n_lost, p_value=run.pairing.p_value)
        lines.append(line)
    return lines


def _rules(results: list[Results]) -> list[str]:
    """Each run's method, and those of its settings that the runs do not share."""
    phrases = [_phrases(each) for each in results]
    shared = set(phrases[0][1:]).intersection(*(own[1:] for own in phrases))
    return [", ".join(phrase for phrase in own if phrase not in shared) for own in phrases]


def _phrases(results: Results) -> list[str]:
    rules = [analysis.rule for analysis in results.analyses]
    methods = dict.fromkeys(method(rule).removesuffix(" discriminant function") for rule in rules)
    first, *others = (settings(rule) for rule in rules)
    if rules[0]["method"] == "normal":  # its name says how it pools
        first["pool"] = f"pool {rules[0]['pool']:g}" if 0 < rules[0]["pool"] < 1 else ""
    alike = [phrase for key, phrase in first.items() if all(other.get(key) == phrase for other in others)]
    by = f"by {', '.join(results.by.columns)}" if results.by else ""
    variables = f"{len(results.variables):,} variable{'s' * (len(results.variables) != 1)}"
    return list(filter(None, [" or ".join(methods), by, *alike, variables]))


def _table(runs: list[ComparedRun]) -> ReportTable:
    head = ["Run", "Data", "Rule", "Judged by", "Error", "95% Interval", "AUC", "Seconds", "McNemar p"]
    table = ReportTable("Comparison of Runs", head, stubs=4)
    for run, line in zip(runs, _lines(runs), strict=True):
        source = PASSES.get(line.source, MISSING) + ("*" if run.figures and run.figures.optimistic else "")
        interval = MISSING if line.error_low is None else f"{rate(line.error_low)} to {rate(line.error_high)}"
        data = line.data.replace("\\", "/").rstrip("/").rpartition("/")[2]
        figures = [rate(line.error), interval, rate(line.auc), fixed(1)(line.seconds), p_value(line.p_value)]
        table.rows.append([short(line.run, 60), short(data), short(line.rule, 80), source, *figures])
    table.notes += _notes(runs)
    return table


def _notes(runs: list[ComparedRun]) -> Iterator[str]:
    if any(run.figures and run.figures.optimistic for run in runs):
        yield "* Optimistic: these rows fitted the rule, or helped to choose it."
    if any(run.pairing for run in runs):
        yield "McNemar's exact test is against the first run. It counts the rows that just one of the two gets right."
    by_reason: dict[str, list[str]] = {}
    for run in runs:
        name = short(run.name, 60)
        if run.pairing:
            pairing = run.pairing
            yield f"{name} gains {pairing.n_gained:,} and loses {pairing.n_lost:,} ({PASSES[pairing.source].lower()})."
        elif run.why_unpaired:
            by_reason.setdefault(run.why_unpaired, []).append(name)
    for reason, names in by_reason.items():
        yield f"No test against the first run for {', '.join(names)}: {reason}."


def _text(runs: list[ComparedRun]) -> Iterator[str]:
    return table_lines(_table(runs), width=10_000)  # one line for each run, however wide


def _csv(runs: list[ComparedRun]) -> Iterator[str]:
    file = io.StringIO()
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(_Line._fields)
    for line in _lines(runs):
        # A leading apostrophe keeps a spreadsheet from running text as a formula.
        writer.writerow(
            [re.sub(r"^(?=\s*[=+\-@])", "'", printable(cell)) if isinstance(cell, str) else cell for cell in line]
        )
    yield file.getvalue()


def _markdown(runs: list[ComparedRun]) -> Iterator[str]:
    def escaped(text: str) -> str:
        return re.sub(r"[\\`*_\[\]<>|&~$#]", r"\\\g<0>", text)

    table = _table(runs)
    rule = ["---"] * table.stubs + ["---:"] * (len(table.head) - table.stubs)
    for cells in (table.head, rule, *table.rows):
        yield f"| {' | '.join(map(escaped, cells))} |"
    for note in table.notes:
        yield f"\n{escaped(note)}"


def _latex(runs: list[ComparedRun]) -> Iterator[str]:
    def row(cells: list[str]) -> str:
        return " & ".join(cell.translate(str.maketrans(_LATEX)) for cell in cells) + r" \\"

    table = _table(runs)
    yield rf"\begin{{tabular}}{{{'l' * table.stubs}{'r' * (len(table.head) - table.stubs)}}}"
    yield from (r"\hline", row(table.head), r"\hline", *map(row, table.rows), r"\hline", r"\end{tabular}")
    for note in table.notes:
        yield f"\n{note.translate(str.maketrans(_LATEX))}"


_FORMS: dict[str, Callable[[list[ComparedRun]], Iterator[str]]] = {
    "text": _text,
    "csv": _csv,
    "markdown": _markdown,
    "latex": _latex,
}
