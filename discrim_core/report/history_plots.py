"""The history page's plots: each figure over the batches, in their order of arrival."""

import decimal
import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from xml.etree import ElementTree

import leather
from markupsafe import Markup

from discrim_core.results.batch import BatchSummary

WIDTH = 520
HEIGHT = 260
MOST_BATCHES = 400  # the latest; more would be less than a pixel apart
MOST_DOTTED = 60
N_TICKS = 4
LARGEST_SHIFT = 5  # one wild batch must not flatten the rest

_COLOURS = "#2a6fb0 #e07b22 #2f9468 #c8443f #8561b5 #8c6248 #d667ae #a39f1f #1fa8bd #39465c #9aa3ad #000".split()  # noqa: SIM905
_SPARE_DIGITS = re.compile(r"(?<=\.\d)\d+(?![\dE])")

Series = dict[str, list[float | None]]  # by name, a value for each batch


@dataclass(frozen=True)
class TrendPlot:
    title: str
    svg: Markup
    legend: list[tuple[str, str]]  # names and their colours


class _Line(leather.Line):
    def legend_to_svg(self, series: object, palette: object) -> list[object]:
        return []  # the page sets the legend as HTML, which wraps


class _Dots(leather.Dots):
    def legend_to_svg(self, series: object, palette: object) -> list[object]:
        return []


def history_plots(batches: list[BatchSummary], groups: list[str], variables: list[str]) -> list[TrendPlot]:
    batches = batches[-MOST_BATCHES:]
    if len(batches) < 2:
        return []
    figures = [batch.figures for batch in batches]
    sizes: Series = {"Rows": [each.n_rows for each in figures]}
    faults: Series = {
        "Atypical": [each.atypical for each in figures],
        "Error": [each.error for each in figures],
        "Unscored": [each.unscored for each in figures],
        "Other": [each.other for each in figures],
    }
    shares: Series = {}
    for group in groups:
        shares[group] = [each.shares.get(group) for each in figures]
    shifts: Series = {}
    for variable in variables:
        shifts[variable] = [_clipped(each.shifts.get(variable)) for each in figures]

    names = [batch.name for batch in batches]
    plots = [
        _plot("Atypical share and error", faults, names, "{:.0%}".format, least_span=0.1),
        _plot(f"Shift by variable, in training deviations, to ±{LARGEST_SHIFT}", shifts, names, "{:g}".format, 1),
        _plot("Class shares", shares, names, "{:.0%}".format, least_span=0.1),
        _plot("Rows", sizes, names, _abbreviated, least_span=10),
    ]
    return [plot for plot in plots if plot]


def _clipped(shift: float | None) -> float | None:
    return None if shift is None else max(-LARGEST_SHIFT, min(LARGEST_SHIFT, shift))


def _abbreviated(count: float) -> str:
    for size, letter in (1e9, "G"), (1e6, "M"), (1e3, "k"):
        if count >= size:
            return f"{count / size:g}{letter}"
    return f"{count:g}"


def _plot(
    title: str, series: Series, names: list[str], tick: Callable[[float], str], least_span: float
) -> TrendPlot | None:
    lines = {}
    for name, values in series.items():
        points = [(place, value) for place, value in enumerate(values) if value is not None]
        if points:
            lines[name] = points
    if not lines:
        return None
    low = 0.0
    high = least_span
    for points in lines.values():
        low = min(low, *(value for _, value in points))
        high = max(high, *(value for _, value in points))

    def batch_name(place: int, *_: object) -> str:
        name = names[place]
        return name if len(name) <= 14 else f"…{name[-13:]}"

    legend = list(zip(lines, _COLOURS, strict=False))
    with decimal.localcontext(decimal.Context(prec=28)):  # leather computes in decimals: not at a caller's precision
        chart = leather.Chart()
        chart.add_x_scale(0, len(names) - 1)
        chart.add_y_scale(low, high)
        chart.add_x_axis(ticks=list(range(0, len(names), math.ceil(len(names) / N_TICKS))), tick_formatter=batch_name)
        chart.add_y_axis(tick_formatter=lambda value, *_: tick(float(value)))
        for name, colour in legend:
            chart.add_series(leather.Series(lines[name]), _Line(stroke_color=colour, width=1.5))
            if len(lines[name]) <= MOST_DOTTED:
                chart.add_series(leather.Series(lines[name]), _Dots(fill_color=colour, radius=2.5))
        drawing = chart.to_svg_group(WIDTH, HEIGHT)
    return TrendPlot(title, _markup(drawing, title), legend)


def _markup(drawing: ElementTree.Element, title: str) -> Markup:
    drawing.remove(drawing[0])  # the background
    for element in drawing.iter():
        kept = {key: value for key, value in element.attrib.items() if value and not key.startswith("font")}
        element.attrib = {key: value if key == "dy" else _SPARE_DIGITS.sub("", value) for key, value in kept.items()}
    root = ElementTree.Element("svg", {"viewBox": f"0 10 {WIDTH} {HEIGHT - 20}", "role": "img", "aria-label": title})
    root.append(drawing)
    return Markup(ElementTree.tostring(root, encoding="unicode"))  # which has escaped all text
