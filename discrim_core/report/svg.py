"""Drawing plots as inline SVG. They are drawn by leather, whose import costs a twentieth of Matplotlib's."""

import decimal
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple
from xml.etree import ElementTree

import leather
import numpy as np
from markupsafe import Markup

from discrim_core.palette import colour

from .cells import short

WIDTH = 520
HEIGHT = 420
MOST_MARKED = 60  # points on a line that each get a dot
BAR_HEIGHT = 24
NAME_HEIGHT = 16
MOST_HIDDEN = 0.3  # of any group's dots, by all the names together
# In order of preference: a name's steps across and down from its group's mean.
_NAME_PLACES = [(0, 0), (0, -1), (0, 1), (1, 0), (-1, 0), (0, -2), (0, 2), (1, -1), (-1, -1), (1, 1), (-1, 1)]

_SPARE_DIGITS = re.compile(r"(?<=\.\d)\d+(?![\dE])")


@dataclass(frozen=True)
class Plot:
    title: str
    svg: Markup
    caption: str
    legend: list[tuple[str, str]]  # labels and their colours


class PlotAxis(NamedTuple):
    name: str
    low: float
    high: float
    tick: Callable[[float], str] = "{:g}".format
    ticks: Sequence[float] | None = None  # None leaves them to leather


class Layer(NamedTuple):
    points: Sequence[tuple[Any, ...]]  # each is x, y, and whatever its shape reads
    shape: leather.Shape


class _Scale(leather.Linear):
    """Ends where the data end. Leather's own runs on to the next tick, which can leave half of a plot empty."""

    def __init__(self, low: float, high: float) -> None:
        super().__init__(low, high)
        self.low = low
        self.high = high

    def project(self, value: float, range_min: float, range_max: float) -> float:
        return range_min + (range_max - range_min) * (float(value) - self.low) / (self.high - self.low)

    def ticks(self) -> list[decimal.Decimal]:
        return [tick for tick in super().ticks() if self.contains(tick)]


class _NoLegend:
    """The page sets the legend as HTML, which wraps and knows how wide its text is."""

    def legend_to_svg(self, series: Any, palette: Any) -> list[Any]:
        return []


class Dots(_NoLegend, leather.Dots):
    pass


class Line(_NoLegend, leather.Line):
    pass


class Area(Line):
    def to_svg(self, *arguments: Any) -> Any:
        group = super().to_svg(*arguments)
        for path in group:
            path.attrib |= {"fill": path.get("stroke"), "fill-opacity": "0.1"}
        return group


class Cloud(_NoLegend, leather.Shape):
    """Many dots, of (x, y, group). It holds them itself, since leather takes several times as long over each."""

    def __init__(self, dots: Sequence[tuple[float, float, int]], radius: float) -> None:
        self.dots = dots
        self.radius = str(radius)

    def validate_series(self, series: Any) -> None:
        pass

    def to_svg(self, width: int, height: int, x_scale: Any, y_scale: Any, series: Any, palette: Any) -> Any:
        drawing = ElementTree.Element("g", {"class": "cloud"})
        for x, y, group in self.dots:
            across = f"{x_scale.project(x, 0, width):.1f}"
            down = f"{y_scale.project(y, height, 0):.1f}"
            ElementTree.SubElement(drawing, "circle", cx=across, cy=down, r=self.radius, fill=colour(group))
        return drawing


class Names(_NoLegend, leather.Shape):
    """Rows of (x, y, text), one for each group. A name that would cover another is left to the legend."""

    def __init__(self, dots: Sequence[tuple[float, float, int]]) -> None:
        self.dots = np.array(dots, float)  # (m, 3): x, y and group. A name steps aside sooner than hide a group's

    def validate_series(self, series: Any) -> None:
        pass

    def to_svg(self, width: int, height: int, x_scale: Any, y_scale: Any, series: Any, palette: Any) -> Any:
        across = width * (self.dots[:, 0] - x_scale.low) / (x_scale.high - x_scale.low)
        down = height * (y_scale.high - self.dots[:, 1]) / (y_scale.high - y_scale.low)
        groups = self.dots[:, 2].astype(int) + 1
        allowed = np.bincount(groups) * MOST_HIDDEN
        hidden = np.zeros(len(groups), dtype=bool)

        drawing = ElementTree.Element("g", {"class": "names"})
        placed: list[tuple[float, float, float]] = []
        for point in series.data():
            text = short(point.row[2], 16)
            half = 0.6 * text_width(text)  # it is bold, and has a halo
            for steps_across, steps_down in _NAME_PLACES:
                x = min(max(x_scale.project(point.x, 0, width) + steps_across * (half + 10), half), width - half)
                y = min(y_scale.project(point.y, height, 0) + steps_down * NAME_HEIGHT, height - NAME_HEIGHT / 2)
                under = hidden | ((abs(across - x) < half) & (abs(down - y) < NAME_HEIGHT / 2))
                is_apart = all(abs(x - x0) > half + half0 or abs(y - y0) > 13 for x0, y0, half0 in placed)
                if is_apart and (np.bincount(groups, under) <= allowed).all():
                    hidden = under
                    placed.append((x, y, half))
                    ElementTree.SubElement(drawing, "text", x=str(x), y=str(y), dy="0.35em").text = text
                    break
        return drawing


def text_width(text: str) -> float:
    """Roughly, at the plots' size of type."""
    return sum(7.4 if character.isascii() else 12 for character in text)


def draw(title: str, layers: Sequence[Layer], x: PlotAxis, y: PlotAxis) -> Markup:
    with decimal.localcontext(decimal.Context(prec=28)):  # leather computes in decimals: not at a caller's precision
        chart = leather.Chart()
        chart.set_x_scale(_Scale(x.low, x.high))
        chart.set_y_scale(_Scale(y.low, y.high))
        chart.add_x_axis(x.ticks, name=x.name, tick_formatter=lambda value, *_: x.tick(float(value)))
        chart.add_y_axis(y.ticks, name=y.name, tick_formatter=lambda value, *_: y.tick(float(value)))
        for layer in layers:
            if layer.points:
                chart.add_series(leather.Series(layer.points), layer.shape)
        drawing = chart.to_svg_group(WIDTH, HEIGHT)
    drawing.remove(drawing[0])  # the background
    tidy = set(drawing.iterfind(".//g[@class='cloud']/circle"))
    for element in drawing.iter():
        if element in tidy:
            continue
        element.attrib = {
            key: value if key == "dy" else _SPARE_DIGITS.sub("", value)
            for key, value in element.attrib.items()
            if value and not key.startswith("font")
        }
    box = f"14 34 {WIDTH - 18} {HEIGHT - 48}"  # less leather's margins
    root = ElementTree.Element("svg", {"viewBox": box, "role": "img", "aria-label": title})
    root.append(drawing)
    return Markup(ElementTree.tostring(root, encoding="unicode"))  # which has escaped all text


def line_plot(title: str, lines: dict[str, list[tuple[float, float]]], x: PlotAxis, y: PlotAxis, caption: str) -> Plot:
    """A line through each list of points, with a legend where there are several."""
    layers = []
    for number, points in enumerate(lines.values()):
        layers.append(Layer(points, Line(colour(number), 1.5)))
        if len(points) <= MOST_MARKED:
            layers.append(Layer(points, Dots(colour(number), 3)))
    legend = [(label, colour(number)) for number, label in enumerate(lines)]
    return Plot(title, draw(title, layers, x, y), caption, legend if len(legend) > 1 else [])


def bars(title: str, labels: Sequence[str], values: Sequence[float]) -> Markup:
    """One bar a line, after its label and before its value. The values are not negative."""
    labels = [short(label, 26) for label in labels]
    start = min(max(map(text_width, labels)), WIDTH / 2) + 8
    scale = (WIDTH - 80 - start) / (max(values) or 1)
    box = f"0 0 {WIDTH - 18} {len(labels) * BAR_HEIGHT}"
    root = ElementTree.Element("svg", {"viewBox": box, "role": "img", "aria-label": title})
    drawing = ElementTree.SubElement(root, "g", {"class": "ranked"})
    for line, (label, value) in enumerate(zip(labels, values, strict=True)):
        top = line * BAR_HEIGHT
        length = max(value * scale, 1)
        name = ElementTree.SubElement(drawing, "text", {"text-anchor": "end"}, x=f"{start - 8:.1f}", y=f"{top + 17}")
        name.text = label
        size = {"width": f"{length:.1f}", "height": "16"}
        ElementTree.SubElement(drawing, "rect", size, x=f"{start:.1f}", y=f"{top + 4}", rx="2", fill=colour(0))
        figure = f"{value:.3f}" if max(values) >= 0.01 else f"{value:.2g}"
        ElementTree.SubElement(drawing, "text", x=f"{start + length + 6:.1f}", y=f"{top + 17}").text = figure
    return Markup(ElementTree.tostring(root, encoding="unicode"))
