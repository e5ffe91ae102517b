"""The plots of the fit: the groups on their canonical variables, and selection's steps."""

import numpy as np
from markupsafe import Markup

from discrim_core.arrays import Floats, Integers
from discrim_core.palette import colour
from discrim_core.results.records.codec import Figure

from . import subclass_marks
from .cells import counted
from .svg import Area, Cloud, Layer, Names, Plot, PlotAxis, draw, line_plot
from .table import View

MOST_POINTS = 2_500
MOST_NAMED = 30  # groups in a legend
FARTHEST = 1e15  # a score beyond this cannot be drawn


def canonical_plot(view: View) -> Plot | None:
    """The sampled rows on the first two canonical variables, or their densities where there is one."""
    analysis = view.analysis
    if analysis.sample is None or analysis.canonical is None:
        return None
    step = -(-len(analysis.sample.group) // MOST_POINTS)
    group = np.array(analysis.sample.group[::step])  # (m,)
    scores = np.array(list(analysis.sample.scores[::step]), float)  # (m, 1 or 2)
    means = np.array([row[:2] for row in analysis.canonical.group_means], float)  # (g, 1 or 2)
    inside = (np.abs(scores) < FARTHEST).all(axis=1)
    if not (inside.any() and (np.abs(means) < FARTHEST).all()):
        return None
    shares = analysis.canonical.proportion[:2]
    axes = [_axis(k, share, scores[inside, k], means[:, k]) for k, share in enumerate(shares)]
    for column, axis in zip(scores.T, axes, strict=True):
        inside &= (axis.low <= column) & (column <= axis.high)

    of_training = bool(analysis.resubstitution or analysis.crossvalidation)
    caption = f"Drawn from {counted(int(inside.sum()), 'training row' if of_training else 'test row')}"
    caption += "." if inside.all() else f"; {np.count_nonzero(~inside):,} more fell far outside the plot."
    if not of_training:
        caption += " A row with no known label has the colour of the group that it went into."
    elif len(analysis.variables) > sum(analysis.counts) - len(analysis.groups):
        caption += " With more variables than rows, the training rows lie further apart here than new rows will."
    labels = view.groups.with_other()
    marks = subclass_marks.marks(view, axes)
    if marks:
        caption += f" {subclass_marks.MARKS}"
    if len(axes) == 1:
        return _density_plot(scores[inside, 0], group[inside], labels, axes[0], caption, marks)
    if len(means) <= MOST_NAMED:
        caption = f"Names stand by the {'groups’' if of_training else 'training'} means. {caption}"
    return _scatter_plot(scores[inside], group[inside], means, labels, axes, caption, marks)


def _axis(component: int, share: Figure, scores: Floats, means: Floats) -> PlotAxis:
    """A range that holds the means (g,) and the bulk of the scores (m,), so that no wild row squashes the rest."""
    n_outer = -(-(len(scores) - 1) // 100)  # at each end
    bulk = np.append(means, np.sort(scores)[[n_outer, -1 - n_outer]])
    reach = max(np.ptp(bulk) / 2, 3)
    near = np.append(bulk, scores[(scores > bulk.min() - reach) & (scores < bulk.max() + reach)])
    margin = max(np.ptp(near) / 25, np.abs(near).max() / 1e6, 0.01)
    name = f"Can{component + 1}"
    if share:
        name += f" ({share:.1%} of the separation)"
    return PlotAxis(name, float(near.min() - margin), float(near.max() + margin))


def _present(group: Integers, labels: list[str]) -> list[int]:
    """The groups of the plotted rows, with Other last."""
    return sorted(set(group.tolist()), key=lambda t: t % len(labels))


def _legend(groups: list[int], labels: list[str]) -> list[tuple[str, str]]:
    return [(labels[t], colour(t)) for t in groups]


def _scatter_plot(
    scores: Floats,
    group: Integers,
    means: Floats,
    labels: list[str],
    axes: list[PlotAxis],
    caption: str,
    marks: list[Layer],
) -> Plot:
    """`scores` is (m, 2), `group` (m,) and `means` (g, 2)."""
    title = "The groups on the first two canonical variables"
    points = [(*point, t) for point, t in zip(scores.tolist(), group.tolist(), strict=True)]
    radius = 3.5 if len(points) < 500 else 2.4
    layers = [Layer(points[:1], Cloud(points, radius)), *marks]
    if len(means) > MOST_NAMED:
        return Plot(title, draw(title, layers, *axes), f"{caption} The {len(means):,} groups are too many to name.", [])
    centres = [(*mean, label) for mean, label in zip(means.tolist(), labels, strict=False)]
    layers.append(Layer(centres, Names(points)))
    return Plot(title, draw(title, layers, *axes), caption, _legend(_present(group, labels), labels))


def _density_plot(
    scores: Floats, group: Integers, labels: list[str], axis: PlotAxis, caption: str, marks: list[Layer]
) -> Plot:
    """`scores` and `group` are (m,)."""
    title = "The groups on the canonical variable"
    present = _present(group, labels)
    shown = present[:MOST_NAMED]
    caption = f"Where the curves overlap, the groups are hard to tell apart. {caption}"
    if len(shown) < len(present):
        caption += f" Shown: the first {MOST_NAMED} of {len(present):,} groups."
    svg = _densities(title, {t: scores[group == t] for t in shown}, axis, marks)
    return Plot(title, svg, caption, _legend(shown, labels))


def _densities(title: str, scores_by_group: dict[int, Floats], axis: PlotAxis, marks: list[Layer]) -> Markup:
    span = axis.high - axis.low
    grid = np.linspace(axis.low - span / 8, axis.high + span / 8, 160)
    layers = []
    highest = 0.0
    for group, scores in scores_by_group.items():
        bandwidth = max(1.06 * scores.std() * len(scores) ** -0.2, span / 100)  # Silverman's, if the grid can show it
        distances = (grid[:, None] - scores) / bandwidth
        density = np.exp(-(distances**2) / 2).mean(axis=1) / bandwidth / np.sqrt(2 * np.pi)
        outline = [(grid[0], 0.0), *zip(grid.tolist(), density.tolist(), strict=True), (grid[-1], 0.0)]
        layers.append(Layer(outline, Area(colour(group))))
        highest = max(highest, density.max())
    return draw(title, layers + marks, PlotAxis("Can1", grid[0], grid[-1]), PlotAxis("Density", 0, 1.05 * highest))


def wilks_plot(view: View) -> Plot | None:
    selection = view.analysis.selection
    if selection is None or len(selection.steps) < 2:
        return None
    points = [(float(number), step.wilks or 0.0) for number, step in enumerate(selection.steps, 1)]
    highest = max(wilks for _, wilks in points)
    return line_plot(
        "Wilks' lambda by step",
        {"Wilks' lambda": points},
        PlotAxis("Step", 0, len(points) + 1, tick=lambda step: f"{step:g}" if float(step).is_integer() else ""),
        PlotAxis("Wilks' lambda", 0, highest * 1.05 or 1),
        "The share of the variation that the groups leave unexplained. Where it levels off, variables add little.",
    )
