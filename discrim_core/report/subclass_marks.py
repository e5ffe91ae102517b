"""A rule's subclasses, marked on the canonical plot."""

from typing import Any

from .svg import Dots, Layer, PlotAxis, colour
from .table import View

MOST_MARKED = 300
MARKS = "Ringed dots mark the subclasses’ means, and are larger for larger shares."


class _RingedDots(Dots):
    def to_svg(self, *arguments: Any) -> Any:
        group = super().to_svg(*arguments)
        for dot in group:
            dot.attrib |= {"stroke": "#222", "stroke-width": "1.5", "class": "subclass"}
        return group


def marks(view: View, axes: list[PlotAxis]) -> list[Layer]:
    """For the canonical plot. Where it has one axis, they stand on that."""
    points = []
    for t, own in enumerate(view.analysis.subclasses or []):
        for subclass in own:
            scores = [score for score in subclass.canonical or [] if score is not None]
            if scores and all(axis.low <= score <= axis.high for score, axis in zip(scores, axes, strict=False)):
                points.append((scores[0], scores[1] if len(scores) > 1 else 0.0, t, subclass.share))
    if not 0 < len(points) <= MOST_MARKED:
        return []
    return [Layer(points, _RingedDots(lambda point: colour(point.row[2]), lambda point: 3 + 5 * point.row[3] ** 0.5))]
