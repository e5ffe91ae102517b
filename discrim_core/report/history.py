"""All the batches of `test.each` at a glance: a line for each in a terminal, and one page that links to them."""

from collections.abc import Callable
from dataclasses import dataclass
from heapq import nlargest

from discrim_core.errors import printable
from discrim_core.results.batch import BatchSummary, History

from .cells import MISSING, names, short

MOST_COLUMNS = 12  # of groups, and of variables
DEEPEST_SHIFT = 3  # in training deviations: that of the darkest cell


@dataclass(frozen=True)
class _Shift:
    text: str
    depth: float  # of its shade, from -1 to 1


@dataclass(frozen=True)
class _PageRow:
    batch: BatchSummary
    kind: str  # failed, warned or clean
    verdict: str
    figures: list[str]
    shares: list[str]
    shifts: list[_Shift]


def _percent(share: float | None) -> str:
    if share is None:
        return MISSING
    return "<0.1%" if 0 < share < 0.0005 else f"{share:.1%}"


def _deviations(shift: float | None) -> str:
    if shift is None:
        return MISSING
    return f"{shift:+z.2f}" if abs(shift) < 1000 else f"{shift:+.1e}"


def _when(moment: str) -> str:
    """An ISO time in UTC, to the minute."""
    return moment[:16].replace("T", " ") or MISSING


def _verdict(batch: BatchSummary) -> str:
    if batch.failures:
        return f"FAILED {', '.join(batch.failures)}"
    return "passed" if batch.checked else MISSING


_FIGURES: dict[str, Callable[[BatchSummary], str]] = {
    "Rows": lambda batch: f"{batch.figures.n_rows:,}",
    "Unscored": lambda batch: _percent(batch.figures.unscored),
    "Other": lambda batch: _percent(batch.figures.other),
    "Atypical": lambda batch: _percent(batch.figures.atypical),
    "Error": lambda batch: _percent(batch.figures.error),
}


def history_listing(history: History) -> str:
    """The oldest comes first, so that a terminal leaves the newest in view."""
    head = ["Batch", "Arrived (UTC)", *_FIGURES, "Shift", "Of", "Warnings", "Model", "Checks"]
    to_the_left = {"Batch", "Arrived (UTC)", "Of", "Model", "Checks"}
    table = [head, *map(_listed_cells, history.batches)]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines = []
    for cells in table:
        columns = zip(head, cells, widths, strict=True)
        padded = [cell.ljust(width) if title in to_the_left else cell.rjust(width) for title, cell, width in columns]
        lines.append("  ".join(padded).rstrip())
    for batch in history.unscored:
        lines.append(f"{batch.name.ljust(widths[0])}  {_when(batch.arrived)}  NOT SCORED: {printable(batch.cause)}")
    lines += [f"WARNING: {printable(warning)}" for warning in history.feed_warnings]
    return "\n".join(lines) + "\n"


def _listed_cells(batch: BatchSummary) -> list[str]:
    variable, shift = next(iter(batch.figures.shifts.items()), (MISSING, None))
    figures = [form(batch) for form in _FIGURES.values()]
    last = [_deviations(shift), short(variable), str(batch.n_warnings), batch.model, _verdict(batch)]
    return [batch.name, _when(batch.arrived), *figures, *last]


def history_page(history: History) -> str:
    """One file that needs no network and no script. The newest batch comes first."""
    from .history_plots import history_plots
    from .page import templates

    batches = history.batches
    groups, n_groups = _leading([batch.figures.shares for batch in batches])
    variables, n_variables = _leading([batch.figures.shifts for batch in batches])
    template = templates().get_template("history.html")
    return template.render(
        when=_when,
        printable=printable,
        history=history,
        n_failed=sum(bool(batch.failures) for batch in batches),
        n_warned=sum(bool(batch.n_warnings) for batch in batches),
        plots=history_plots(batches, groups, variables),
        figure_names=list(_FIGURES),
        groups=names(groups),
        variables=names(variables),
        is_cut=max(n_groups, n_variables) > MOST_COLUMNS,
        rows=[_page_row(batch, groups, variables) for batch in reversed(batches)],
    )


def _leading(by_batch: list[dict[str, float]]) -> tuple[list[str], int]:
    """The names whose figure has been largest in any batch, in alphabetical order; and how many names there are."""
    peaks: dict[str, float] = {}
    for figures in by_batch:
        for name, figure in figures.items():
            peaks[name] = max(peaks.get(name, 0), abs(figure))
    return sorted(nlargest(MOST_COLUMNS, peaks, key=peaks.__getitem__)), len(peaks)


def _page_row(batch: BatchSummary, groups: list[str], variables: list[str]) -> _PageRow:
    shifts = []
    for variable in variables:
        shift = batch.figures.shifts.get(variable)
        depth = max(-1, min(1, (shift or 0) / DEEPEST_SHIFT))
        shifts.append(_Shift(_deviations(shift), round(depth, 2)))
    kind = "warned" if batch.n_warnings else "clean"
    return _PageRow(
        batch=batch,
        kind="failed" if batch.failures else kind,
        verdict=_verdict(batch),
        figures=[form(batch) for form in _FIGURES.values()],
        shares=[_percent(batch.figures.shares.get(group)) for group in groups],
        shifts=shifts,
    )
