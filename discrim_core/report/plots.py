"""The page's plots, as inline SVG. They are drawn by leather, whose import costs a twentieth of Matplotlib's."""

import decimal
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any
from xml.etree import ElementTree

import leather
import numpy as np
from markupsafe import Markup

from .table import Axis, Results, at, short
from .words import PASSES, counted

WIDTH, HEIGHT = 520, 420
MOST_POINTS = 2_500
MOST_NAMED = 30  # groups in a legend

_PALETTE = "#2a6fb0 #e07b22 #2f9468 #c8443f #8561b5 #8c6248 #d667ae #a39f1f #1fa8bd #39465c".split()  # noqa: SIM905
_GREY = "#9aa3ad"
_SPARE_DIGITS = re.compile(r"(?<=\.\d)\d+(?![\dE])")


@dataclass(frozen=True)
class Plot:
    title: str
    svg: Markup
    caption: str
    legend: list[tuple[str, str]]  # labels and their colours


class _Scale(leather.Linear):
    """Ends where the data end. Leather's own runs on to the next tick, which can leave half of a plot empty."""

    def __init__(self, low: float, high: float) -> None:
        super().__init__(low, high)
        self.low, self.high = low, high

    def project(self, value: float, range_min: float, range_max: float) -> float:
        return range_min + (range_max - range_min) * (float(value) - self.low) / (self.high - self.low)

    def ticks(self) -> list[decimal.Decimal]:
        return [tick for tick in super().ticks() if self.contains(tick)]


class _NoLegend:
    """The page sets the legend as HTML, which wraps and knows how wide its text is."""

    def legend_to_svg(self, series: Any, palette: Any) -> list[Any]:
        return []


class _Dots(_NoLegend, leather.Dots):
    pass


class _Line(_NoLegend, leather.Line):
    pass


class _Area(_Line):
    def to_svg(self, *arguments: Any) -> Any:
        group = super().to_svg(*arguments)
        for path in group:
            path.attrib |= {"fill": path.get("stroke"), "fill-opacity": "0.1"}
        return group


class _Names(_NoLegend, leather.Shape):
    """Rows of (x, y, text). A name that would cover another is left to the legend."""

    def validate_series(self, series: Any) -> None:
        pass

    def to_svg(self, width: int, height: int, x_scale: Any, y_scale: Any, series: Any, palette: Any) -> Any:
        group = ElementTree.Element("g", {"class": "names"})
        placed: list[tuple[float, float, float]] = []
        for point in series.data():
            text = short(point.row[2], 16)
            half = sum(4.5 if character.isascii() else 7 for character in text)
            x = min(max(x_scale.project(point.x, 0, width), half), width - half)
            y = y_scale.project(point.y, height, 0)
            if all(abs(x - x0) > half + half0 or abs(y - y0) > 13 for x0, y0, half0 in placed):
                placed.append((x, y, half))
                ElementTree.SubElement(group, "text", x=str(x), y=str(y), dy="0.35em").text = text
        return group


def _colour(group: int) -> str:
    if group < len(_PALETTE):
        return _GREY if group < 0 else _PALETTE[group]
    return f"hsl({group * 137.5 % 360:.0f},{(70, 45)[group % 2]}%,{(38, 52, 64)[group % 3]}%)"


def _svg(
    title: str,
    layers: Sequence[tuple[Any, Any]],
    x: tuple[str, float, float],
    y: tuple[str, float, float],
    tick: Callable[[float], str] = "{:g}".format,
) -> Markup:
    """Layers of (rows, shape), on axes of (name, low, high)."""
    with decimal.localcontext(decimal.Context(prec=28)):  # leather computes in decimals: not at a caller's precision
        chart = leather.Chart()
        chart.set_x_scale(_Scale(*x[1:]))
        chart.set_y_scale(_Scale(*y[1:]))
        chart.add_x_axis(name=x[0], tick_formatter=lambda value, *_: tick(float(value)))
        chart.add_y_axis(name=y[0], tick_formatter=lambda value, *_: tick(float(value)))
        for rows, shape in layers:
            if rows:
                chart.add_series(leather.Series(rows), shape)
        drawing = chart.to_svg_group(WIDTH, HEIGHT)
    drawing.remove(drawing[0])  # the background
    for element in drawing.iter():
        element.attrib = {
            key: value if key == "dy" else _SPARE_DIGITS.sub("", value)
            for key, value in element.attrib.items()
            if value and not key.startswith("font")
        }
    box = f"14 34 {WIDTH - 18} {HEIGHT - 48}"  # less leather's margins
    root = ElementTree.Element("svg", {"viewBox": box, "role": "img", "aria-label": title})
    root.append(drawing)
    return Markup(ElementTree.tostring(root, encoding="unicode"))  # which has escaped all text


def _window(scores: np.ndarray, means: np.ndarray) -> tuple[float, float]:
    """A range that holds the means and the bulk of the rows, so that one wild row cannot squash the rest."""
    bulk = np.append(means, [np.quantile(scores, 0.01, method="higher"), np.quantile(scores, 0.99, method="lower")])
    reach = max(np.ptp(bulk) / 2, 3)
    near = np.append(bulk, scores[(scores > bulk.min() - reach) & (scores < bulk.max() + reach)])
    margin = max(np.ptp(near) / 25, np.abs(near).max() / 1e6, 0.01)
    return float(near.min() - margin), float(near.max() + margin)


def canonical_plot(analysis: Results) -> Plot | None:
    """The sampled rows on the first two canonical variables, or their densities where there is one."""
    if not (analysis.get("sample") and analysis["canonical"]):
        return None
    scores, group = np.array(analysis["sample"]["scores"], float), np.array(analysis["sample"]["group"])
    means = np.array([row[:2] for row in analysis["canonical"]["group_means"]], float)
    step = -(-len(group) // MOST_POINTS)
    scores, group = scores[::step], group[::step]
    inside = (np.abs(scores) < 1e15).all(axis=1)
    if not (inside.any() and (np.abs(means) < 1e15).all()):
        return None
    axes = [
        (f"Can{j + 1}{f' ({share:.1%} of the separation)' if share else ''}", *_window(scores[inside, j], means[:, j]))
        for j, share in enumerate(analysis["canonical"]["proportion"][:2])
    ]
    for column, (_, low, high) in zip(scores.T, axes, strict=True):
        inside &= (low <= column) & (column <= high)

    labels = Axis.groups(analysis).with_other()
    source = "training" if analysis.get("resubstitution") or analysis.get("crossvalidation") else "test"
    caption = f"Drawn from {counted(int(inside.sum()), f'{source} row')}"
    caption += f"; {np.count_nonzero(~inside):,} more fell far outside the plot." if not inside.all() else "."
    scores, group = scores[inside], group[inside]
    named = sorted(np.unique(group).tolist(), key=lambda t: t % len(labels))
    if source == "test":
        caption += " A row with no known label has the colour of the group that it went into."
    if len(axes) == 1:
        title = "The groups on the canonical variable"
        if len(named) > MOST_NAMED:
            caption += f" Shown: the first {MOST_NAMED} of {len(named):,} groups."
            named = named[:MOST_NAMED]
        svg = _densities(title, {t: scores[group == t, 0] for t in named}, axes[0])
        caption = f"Where the curves overlap, the groups are hard to tell apart. {caption}"
    else:
        title, radius = "The groups on the first two canonical variables", 3.5 if len(group) < 500 else 2.4
        dots = _Dots(lambda point: _colour(point.row[2]), radius)
        rows = [(*point, t) for point, t in zip(scores.tolist(), group.tolist(), strict=True)]
        if len(means) > MOST_NAMED:
            caption += f" The {len(means):,} groups are too many to name."
            means, named = means[:0], []
        else:
            caption = f"Names stand at the {'groups’' if source == 'training' else 'training'} means. {caption}"
        centres = [(*mean, label) for mean, label in zip(means.tolist(), labels, strict=False)]
        svg = _svg(title, [(rows, dots), (centres, _Names())], axes[0], axes[1])
    return Plot(title, svg, caption, [(labels[t], _colour(t)) for t in named])


def _densities(title: str, scores: dict[int, np.ndarray], axis: tuple[str, float, float]) -> Markup:
    span = axis[2] - axis[1]
    grid = np.linspace(axis[1] - span / 8, axis[2] + span / 8, 160)
    layers, top = [], 0.0
    for group, own in scores.items():
        bandwidth = max(1.06 * own.std() * len(own) ** -0.2, span / 100)  # Silverman's, if the grid can show it
        density = np.exp(-(((grid[:, None] - own) / bandwidth) ** 2) / 2).mean(axis=1) / bandwidth / np.sqrt(2 * np.pi)
        outline = [(grid[0], 0.0), *zip(grid.tolist(), density.tolist(), strict=True), (grid[-1], 0.0)]
        layers.append((outline, _Area(_colour(group))))
        top = max(top, density.max())
    return _svg(title, layers, ("Can1", grid[0], grid[-1]), ("Density", 0, 1.05 * top))


def _wilson(share: float, n: float, z: float = 1.96) -> tuple[float, float]:
    """Wilson's interval for a proportion, which keeps a bin of three rows from looking like a finding."""
    centre, half = share + z**2 / (2 * n), z * (share * (1 - share) / n + z**2 / (4 * n**2)) ** 0.5
    return max((centre - half) / (1 + z**2 / n), 0), min((centre + half) / (1 + z**2 / n), 1)


def calibration_plot(analysis: Results, key: str) -> Plot | None:
    """How often the rule is right, against how sure it is."""
    bins = at(analysis, key, "calibration")
    points = [point for point in zip(bins["posterior"], bins["right"], bins["count"], strict=True) if point[2]]
    if not points:
        return None
    points = [(min(sure, 1), min(right, 1), count) for sure, right, count in points]
    title, counts = "Can the posteriors be trusted?", [count for *_, count in points]
    layers = [
        ([(0, 0), (1, 1)], _Line(_GREY, 1, "5 4")),
        *(([(sure, end) for end in _wilson(right, n)], _Line(_PALETTE[0], 1)) for sure, right, n in points),
        (points, _Dots(_PALETTE[0], lambda point: 2.5 + 6 * (point.row[2] / max(counts)) ** 0.5)),
    ]
    axes = ("Posterior of the assigned group", 0, 1), ("Classified correctly", 0, 1)
    caption = (
        f"{PASSES[key]}, {counted(sum(counts), 'row')} in bins of the posterior, with 95% intervals. "
        "On the dashed line the rule is right as often as it claims. Below it, the rule is too sure."
    )
    sizes = np.array([sum(row) for row in analysis[key]["confusion"]])
    if np.abs(sizes / sizes.sum() - analysis["priors"]).sum() > 0.25:
        caption += " Here the groups’ sizes are far from their priors, which alone moves the dots off the line."
    return Plot(title, _svg(title, layers, *axes, tick="{:.0%}".format), caption, [])
