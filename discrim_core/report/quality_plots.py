"""The plots of how good a rule is: which columns matter, how it ranks, and whether its posteriors can be trusted."""

from math import sqrt

from discrim_core.palette import GREY, colour
from discrim_core.results.records.classification import Classification, RarerCalibration
from discrim_core.stats.intervals import wilson

from .cells import counted, names, short
from .quality_tables import meaning_of
from .svg import Dots, Layer, Line, Plot, PlotAxis, bars, draw
from .table import View, cut
from .words import PASSES

MOST_BARS = 12
MOST_COLOURED = 8  # ROC curves
MOST_CURVE_POINTS = 2000  # in one plot
_DIAGONAL = Layer([(0, 0), (1, 1)], Line(GREY, 1, "5 4"))
_ROOT_TICKS = (0, 0.001, 0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.75, 1)

Bin = tuple[float, float, int]  # what the rule claimed, what came true, and the rows


def importance_plot(view: View) -> Plot | None:
    found = view.analysis.importance
    if found is None or len(found.columns) < 2:
        return None
    title = "Which columns matter?"
    labels = names(found.columns[:MOST_BARS])
    values = [value or 0.0 for value in found.value[:MOST_BARS]]
    measure = "Partial R²." if found.kind == "partial" else "R²."
    caption = [measure, meaning_of(found), *cut(len(labels), len(found.columns), "columns", "the first")]
    return Plot(title, bars(title, labels, values), " ".join(caption), [])


def roc_plot(view: View) -> Plot | None:
    name = view.analysis.best_labelled_pass
    found = view.analysis.passes[name] if name else None
    if not (name and found and found.roc):
        return None
    roc = found.roc
    auc = {t: area for t, area in enumerate(roc.auc) if area is not None}
    if auc and found.cutoffs:  # the other group's curve is its mirror image
        rarer = view.analysis.groups.index(found.cutoffs.group)
        auc = {rarer: auc[rarer]}
    if not auc:
        return None
    coloured = sorted(sorted(auc, key=auc.__getitem__)[:MOST_COLOURED])
    layers = [_DIAGONAL]
    for t in sorted(auc, key=coloured.__contains__):
        points = list(zip(roc.curves[t].false_positive, roc.curves[t].true_positive, strict=True))
        step = -(-len(points) * len(auc) // MOST_CURVE_POINTS)
        line = Line(colour(t), 2) if t in coloured else Line("#c9cfd6", 1)
        layers.append(Layer([*points[:-1:step], points[-1]], line))

    title = "How well does it rank?"
    caption = (
        f"{PASSES[name]}: ROC curves, of a group against the rest. The AUC is the chance that one of the group’s rows "
        "ranks above another row; the dashed line is guessing."
    )
    if len(coloured) < len(auc):
        caption += f" In colour: the worst {len(coloured)} of {len(auc)} groups."
    x = PlotAxis("Other rows that are flagged", 0, 1, "{:.0%}".format)
    y = PlotAxis("The group’s rows that are found", 0, 1, "{:.0%}".format)
    legend = [(f"{view.groups.labels[t]}, AUC {auc[t]:.3f}", colour(t)) for t in coloured]
    return Plot(title, draw(title, layers, x, y), caption, legend)


def calibration_plot(view: View) -> Plot | None:
    """What comes true, against what the rule claims."""
    name = view.analysis.best_labelled_pass
    if name is None:
        return None
    found = view.analysis.passes[name]
    title = "Can the posteriors be trusted?"
    plot = _of_rarer_group(title, found.rarer_calibration) if found.rarer_calibration else _of_verdicts(title, found)
    if plot is None:
        return None
    caption = f"{PASSES[name]}, {plot.caption}"
    if found.confusion is not None:
        sizes = [sum(row) for row in found.confusion]
        if sum(abs(size / sum(sizes) - prior) for size, prior in zip(sizes, view.analysis.priors, strict=True)) > 0.25:
            caption += " Here the groups’ sizes are far from their priors, which alone moves the dots off the line."
    return Plot(title, plot.svg, caption, [])


def _of_verdicts(title: str, found: Classification) -> Plot | None:
    calibration = found.calibration
    every = zip(calibration.posterior, calibration.right, calibration.count, strict=True)
    bins = [(min(sure or 0, 1), min(right or 0, 1), count) for sure, right, count in every if count]
    if not bins:
        return None
    x = PlotAxis("Posterior of the assigned group", 0, 1, "{:.0%}".format)
    y = PlotAxis("Classified correctly", 0, 1, "{:.0%}".format)
    caption = (
        f"{counted(sum(calibration.count), 'row')} in bins of the posterior, with 95% intervals. "
        "On the dashed line the rule is right as often as it claims. Below it, the rule is too sure."
    )
    return Plot(title, draw(title, [_DIAGONAL, *_dots(bins, root=False)], x, y), caption, [])


def _of_rarer_group(title: str, calibration: RarerCalibration) -> Plot:
    every = zip(calibration.posterior, calibration.share, calibration.count, strict=True)
    bins = [(min(claimed or 0, 1), min(share or 0, 1), count) for claimed, share, count in every]
    group = short(calibration.group, 24)
    caption = (
        f"{counted(sum(calibration.count), 'row')} in bins of equal count, with 95% intervals. On the dashed line as "
        f"many rows are of {group} as the rule claims."
    )
    top = min(1.1 * max(max(claimed, wilson(share, count)[1]) for claimed, share, count in bins), 1)
    is_crowded = sorted(claimed for claimed, _, _ in bins)[len(bins) // 2] < top / 5
    if is_crowded:
        caption += " Both scales are square roots, which spreads the small ones."
        ticks = [sqrt(tick) for tick in _ROOT_TICKS if not tick or top / 110 <= tick <= top]
        axis = PlotAxis("", 0, sqrt(top), lambda root: f"{100 * root**2:.3g}%", ticks)
    else:
        axis = PlotAxis("", 0, top, lambda share: f"{100 * share:.3g}%")
    diagonal = Layer([(0, 0), (axis.high, axis.high)], _DIAGONAL.shape)
    x = axis._replace(name=f"Posterior of {group}")
    y = axis._replace(name=f"Rows that are of {group}")
    return Plot(title, draw(title, [diagonal, *_dots(bins, root=is_crowded)], x, y), caption, [])


def _dots(bins: list[Bin], root: bool) -> list[Layer]:
    """Each has its interval, which keeps a bin of three rows from looking like a finding."""
    power = 0.5 if root else 1
    fullest = max(count for _, _, count in bins)
    layers = []
    for claimed, share, count in bins:
        layers.append(Layer([(claimed**power, end**power) for end in wilson(share, count)], Line(colour(0), 1)))
    points = [(claimed**power, share**power, count) for claimed, share, count in bins]
    return [*layers, Layer(points, Dots(colour(0), lambda point: 2.5 + 4 * (point.row[2] / fullest) ** 0.5))]
