"""A rule's subclasses: the table of their shares, and their marks on the canonical plot."""

from collections.abc import Iterator
from typing import Any

from .cells import rate
from .svg import Dots, Layer, PlotAxis, colour
from .table import MOST_ROWS, ReportTable, View, cut

MOST_LISTED = 12  # subclasses of a group
MOST_MARKED = 300
MARKS = "Ringed dots mark the subclasses’ means, and are larger for larger shares."


def shares(view: View) -> Iterator[ReportTable]:
    by_group = view.analysis.subclasses
    if not by_group:
        return
    most = max(map(len, by_group))
    width = min(most, MOST_LISTED)
    table = ReportTable("Shares of the Subclasses", [view.groups.title, "Subclasses", *map(str, range(1, width + 1))])
    for label, own in zip(view.groups.labels, by_group[:MOST_ROWS], strict=False):
        cells = [rate(subclass.share) for subclass in own[:width]]
        table.rows.append([label, str(len(own)), *cells, *[""] * (width - len(cells))])
    table.notes += cut(len(table.rows), len(by_group), "groups") + cut(width, most, "subclasses")
    table.notes.append("The rule scores by these. The other tables of the fit describe each group as a whole.")
    yield table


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
