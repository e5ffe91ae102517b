"""The table of the shares of a rule's subclasses."""

from collections.abc import Iterator

from .cells import rate
from .table import MOST_ROWS, ReportTable, View, cut

MOST_LISTED = 12  # subclasses of a group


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
