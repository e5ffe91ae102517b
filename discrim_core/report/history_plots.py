"""The history page's plots: each figure over the batches, in their order of arrival."""

import re
from collections.abc import Callable
from itertools import takewhile

from discrim_core.results.batch import BatchSummary

from .cells import names, short
from .svg import Plot, PlotAxis, line_plot

MOST_BATCHES = 400  # the latest; more would be less than a pixel apart
TICK_CHARACTERS = 16
AXIS_CHARACTERS = 44
LARGEST_SHIFT = 5  # one wild batch must not flatten the rest

Series = dict[str, list[float | None]]  # by name, a value for each batch


def history_plots(batches: list[BatchSummary], groups: list[str], variables: list[str]) -> list[Plot]:
    shown = batches[-MOST_BATCHES:]
    if len(shown) < 2:
        return []
    figures = [batch.figures for batch in shown]
    sizes: Series = {"Rows": [each.n_rows for each in figures]}
    faults: Series = {
        "Atypical": [each.atypical for each in figures],
        "Error": [each.error for each in figures],
        "Unscored": [each.unscored for each in figures],
        "Other": [each.other for each in figures],
    }
    shares: Series = {}
    for label, group in zip(names(groups), groups, strict=True):
        shares[label] = [each.shares.get(group) for each in figures]
    shifts: Series = {}
    for label, variable in zip(names(variables), variables, strict=True):
        shifts[label] = [_clipped(each.shifts.get(variable)) for each in figures]

    ticks = _telling_parts([batch.name for batch in shown])

    def batch_name(place: float) -> str:
        return ticks[int(place)] if place.is_integer() else ""

    title = "Batch, in order of arrival" if len(shown) == len(batches) else f"The latest {len(shown)} batches"
    step = -(-(len(shown) - 1) // (AXIS_CHARACTERS // (max(map(len, ticks)) + 3)))
    across = PlotAxis(title, 0, len(shown) - 1, batch_name, range(0, len(shown), step))
    plots = [
        _plot("Atypical share and error", faults, across, "Share of the rows", _percent, least_top=0.1),
        _plot("Shift by variable", shifts, across, f"Training deviations, to ±{LARGEST_SHIFT}", "{:g}".format, 1),
        _plot("Class shares", shares, across, "Share of the scored rows", _percent, least_top=0.1),
        _plot("Rows", sizes, across, "Rows", _abbreviated, least_top=10),
    ]
    return [plot for plot in plots if plot]


def _telling_parts(batch_names: list[str]) -> list[str]:
    """Names to fit under an axis: without their digests and, if need be, the words that they all start and end with."""
    parts = [name.partition("~")[0] for name in batch_names]
    if max(map(len, parts)) > TICK_CHARACTERS and len(set(parts)) > 1:
        words = [re.findall(r"[^\W_]+|[\W_]", part) for part in parts]
        n_first = _n_shared(words)
        n_last = _n_shared([own[n_first:][::-1] for own in words])
        parts = ["".join(own[n_first : len(own) - n_last]) for own in words]
    return [short(part, TICK_CHARACTERS) for part in parts]


def _n_shared(words: list[list[str]]) -> int:
    """At the start of every list."""
    return len(list(takewhile(lambda at_place: len(set(at_place)) == 1, zip(*words, strict=False))))


def _clipped(shift: float | None) -> float | None:
    return None if shift is None else max(-LARGEST_SHIFT, min(LARGEST_SHIFT, shift))


def _percent(share: float) -> str:
    return f"{100 * share:.3g}%"


def _abbreviated(count: float) -> str:
    for size, letter in (1e9, "G"), (1e6, "M"), (1e3, "k"):
        if count >= size:
            return f"{count / size:g}{letter}"
    return f"{count:g}"


def _plot(
    title: str, series: Series, across: PlotAxis, unit: str, tick: Callable[[float], str], least_top: float
) -> Plot | None:
    lines: dict[str, list[tuple[float, float]]] = {}
    heights: list[float] = [0, least_top]
    for label, values in series.items():
        points = [(float(place), value) for place, value in enumerate(values) if value is not None]
        if points:
            lines[label] = points
            heights += [value for _, value in points]
    if not lines:
        return None
    return line_plot(title, lines, across, PlotAxis(unit, min(heights), max(heights), tick), caption="")
