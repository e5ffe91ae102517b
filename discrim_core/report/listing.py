"""The listing: a run's tables as plain text, laid out as SAS lays them out."""

from collections.abc import Iterator, Mapping
from itertools import zip_longest
from textwrap import wrap
from typing import Any

from discrim_core.results.records.job import Results

from .cells import counted, rate, short
from .contents import classifies
from .drift_tables import checks
from .estimates import Estimate, baseline, estimates, tie_neutral
from .outline import ReportedAnalysis, all_warnings, analyses_cut, by_summary, messages, parts, scored_by, sizes
from .table import ReportTable, View
from .words import PASSES, described

WIDTH = 120
GAP = 3

Line = tuple[str, ...]  # a line of text for each column


def listing(results: Results | Mapping[str, Any]) -> str:
    """The tables that output.listing asks for. The summary comes last, where a terminal leaves it in view."""
    results = Results.of(results)
    asked = "standard" if results.listing is None else results.listing
    if asked == "none":
        return ""
    # Whoever names the tables is holding them against an old listing, and wants every by value.
    shown = parts(results, asked, times_the_room=1 if asked == "standard" else 10)
    lines = ["Discriminant Analysis", ""]
    for part in shown:
        lines += _tables(part)
        if classifies(asked):
            lines += _heading("Summary", part.name)
            lines += _summary(part.view)
        if results.by:
            lines += _messages("WARNING: ", messages(part.view.analysis.warnings, "warnings"))
    if results.by and classifies(asked):
        lines += _heading("Summary")
        lines += table_lines(by_summary(results.by, len(shown)))
    elif results.by:
        lines += analyses_cut(results.by, len(shown))
    lines += _ending(results)
    return "\n".join(lines).rstrip("\n") + "\n"


def _tables(part: ReportedAnalysis) -> Iterator[str]:
    for chapter in part.chapters:
        yield from _heading(chapter.title, part.name)
        for table in chapter.tables:
            yield from table_lines(table)


def _summary(view: View) -> Iterator[str]:
    yield from _paragraph(described(view.analysis.rule))
    yield ""
    for estimate in estimates(view.analysis):
        yield from _estimate(estimate)
    guess = baseline(view.analysis)
    if guess:
        cost = "" if guess.cost is None else f" Expected cost {rate(guess.cost)}."
        meaning = f"Of always choosing {short(guess.group)}.{cost}"
        yield from _paragraph(f"{'Baseline':<22}{rate(guess.error):>8}{' ' * GAP}{meaning}")
    yield ""
    yield from _commonest_mistake(view)


def _estimate(estimate: Estimate) -> list[str]:
    figures = f"{estimate.name:<22}{rate(estimate.error):>8}{' ' * GAP}"
    if estimate.standard_error is not None:
        figures += f"SE {rate(estimate.standard_error)}{' ' * GAP}"
    cost = "" if estimate.cost is None else f"Expected cost {rate(estimate.cost)}. "
    lines = _paragraph(figures + cost + estimate.meaning, indent=len(figures))
    more = []
    if estimate.interval:
        more.append(f"95% interval {rate(estimate.interval[0])} to {rate(estimate.interval[1])}.")
    if estimate.auc is not None:
        more.append(f"AUC {rate(estimate.auc)}.")
    if estimate.misclassified is not None:
        more.append(f"The error is by the priors; the share of rows misclassified is {rate(estimate.misclassified)}.")
    return lines + _paragraph(" " * GAP + " ".join(more), indent=GAP)


def _commonest_mistake(view: View) -> Iterator[str]:
    """By the most trustworthy pass that has labels."""
    name = view.analysis.best_labelled_pass
    if name is None:
        return
    neutral = tie_neutral(view.analysis) if name == "crossvalidation" else None
    labels = view.groups.with_other()
    for mistake in (neutral or view.analysis.passes[name]).commonest_mistakes()[:1]:
        rows = f"{counted(mistake.count, 'row')} of {view.groups.title} {labels[mistake.actual]}"
        moved = f"{rows} went into {labels[mistake.into]}"
        yield from _paragraph(f"Commonest mistake ({PASSES[name].lower()}): {moved}.")


def _ending(results: Results) -> Iterator[str]:
    yield from _paragraph(f"Data: {', '.join(sizes(results))}.")
    model = scored_by(results)
    if model:
        yield from _paragraph(f"Scored by model {model}.")
    yield "In the output folder, report.html has the plots, and results.json every figure."
    yield ""
    table = checks(results)
    if table:
        yield from table_lines(table)
    yield from _messages("NOTE: ", messages(results.notes, "notes"))
    yield from _messages("WARNING: ", all_warnings(results))


def _messages(word: str, texts: list[str]) -> Iterator[str]:
    for text in texts:
        yield from _paragraph(word + text, indent=len(word))


def _width(text: str) -> int:
    """In a terminal's columns, of which a Chinese character takes two and an accent none."""
    if text.isascii():
        return len(text)
    from rich.cells import cell_len

    return cell_len(text)


def _paragraph(text: str, indent: int = 0) -> list[str]:
    return wrap(text, WIDTH, subsequent_indent=" " * indent, break_on_hyphens=False)


def _heading(title: str, by_value: str = "") -> list[str]:
    title = f"{by_value}: {title}" if by_value else title
    return ["", *_paragraph(title), "=" * min(_width(title), WIDTH), ""]


def table_lines(table: ReportTable, width: int = WIDTH) -> Iterator[str]:
    """One table as text, with its title and notes."""
    yield from _paragraph(table.title)
    yield ""
    if table.rows:
        yield from _lines(table.rows, table.stubs, table.head, width)
        yield ""
    for note in table.notes:
        yield from _paragraph(note)
    if table.notes:
        yield ""


def _lines(rows: list[list[str]], stubs: int, head: list[str], width: int) -> Iterator[str]:
    """As many panels as the columns need, each of which repeats the rows' names."""
    top = _standing(head)
    body: list[Line] = []
    for row in rows:
        body += _hanging(row)
    widths = [max(map(_width, column)) for column in zip(*top, *body, strict=True)]

    def laid(line: Line, columns: list[int]) -> str:
        cells = []
        for j in columns:
            padding = " " * (widths[j] - _width(line[j]))
            cells.append(line[j] + padding if j < stubs else padding + line[j])
        return (" " * GAP).join(cells).rstrip()

    for number, columns in enumerate(_panels(widths, stubs, width)):
        if number:
            yield ""
        if top:
            yield from (laid(line, columns) for line in top)
            yield "-" * (sum(widths[j] + GAP for j in columns) - GAP)
        yield from filter(None, (laid(line, columns) for line in body))


def _hanging(cells: list[str]) -> list[Line]:
    """The lines of a row, whose cells all start on the first."""
    return list(zip_longest(*(cell.split("\n") for cell in cells), fillvalue=""))


def _standing(headings: list[str]) -> list[Line]:
    """The lines of the headings, which all end on the last."""
    upside_down = [reversed(heading.split("\n")) for heading in headings]
    return list(zip_longest(*upside_down, fillvalue=""))[::-1]


def _panels(widths: list[int], stubs: int, width: int) -> list[list[int]]:
    panels = [list(range(stubs))]
    for column in range(stubs, len(widths)):
        if len(panels[-1]) > stubs and sum(widths[j] + GAP for j in panels[-1]) + widths[column] > width:
            panels.append(list(range(stubs)))
        panels[-1].append(column)
    return panels
