"""The one table that the listing, the page and Prefect's artifacts all render. Its cells are already text."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from heapq import nlargest

from discrim_core.results.records.codec import Figure, Matrix, Vector
from discrim_core.results.records.job import AnalysisResults, Results

from .cells import Format, apart, names, short

MOST_ROWS = 100
MOST_COLUMNS = 40
WIDE = 300  # variables. Past this the first hundred tell nothing, so tables show those that separate the groups best
MOST_OF_WIDE = 20

Columns = dict[str, tuple[Sequence[Figure], Format]]  # by heading: the figures, and how to write them


@dataclass
class ReportTable:
    """A cell or a heading may hold several lines. A table with no rows is its notes alone."""

    title: str
    head: list[str] = field(default_factory=list)
    rows: list[list[str]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    stubs: int = 1  # the leading columns that name a row


@dataclass
class Chapter:
    title: str
    tables: list[ReportTable]


@dataclass(frozen=True)
class Axis:
    """What runs down or across a table."""

    title: str
    labels: list[str]
    plural: str

    def with_other(self) -> list[str]:
        return [*self.labels, apart("Other", self.labels)]

    def only(self, places: Sequence[int]) -> "Axis":
        return replace(self, labels=[self.labels[place] for place in places])

    def __len__(self) -> int:
        return len(self.labels)


@dataclass(frozen=True)
class View:
    """What a table is made from: one analysis, within its job's results."""

    results: Results
    analysis: AnalysisResults

    @cached_property
    def groups(self) -> Axis:
        return Axis(short(self.results.columns.class_ or "Class"), names(self.analysis.groups), "groups")

    @cached_property
    def variables(self) -> Axis:
        return Axis("Variable", names(self.analysis.variables), "variables")

    @cached_property
    def shown_variables(self) -> list[int]:
        """The places of those that a table with a line for each variable shows."""
        if len(self.variables) > WIDE:
            return largest(self.analysis.anova.r_square, MOST_OF_WIDE)
        return list(range(min(len(self.variables), MOST_ROWS)))

    def variables_note(self, n_shown: int) -> list[str]:
        which = "by R-Square, the best" if len(self.variables) > WIDE else "the first"
        return cut(n_shown, len(self.variables), "variables", which)

    def columns_by_variable(self, title: str, columns: Columns) -> ReportTable:
        """Each column's figures are (p,)."""
        table = by_columns(title, self.variables, columns, self.shown_variables)
        table.notes += self.variables_note(len(table.rows))
        return table

    def matrix_by_variable(self, title: str, across: Axis, line: Callable[[int], Vector], form: Format) -> ReportTable:
        """`line` gives one variable's figures, from its place."""
        places = self.shown_variables[: _height(len(across))]
        table = matrix(title, self.variables.only(places), across, [line(j) for j in places], form)
        table.notes[:0] = self.variables_note(len(places))
        return table

    def undefined(self, title: str, key: str) -> ReportTable:
        """In place of a table that the results lack: the reason that they give under this key."""
        reason = self.analysis.undefined.get(key, "The release that wrote these results lacked it.")
        return ReportTable(title, notes=[f"Not computed. {reason}"])


def cut(shown: int, total: int, what: str, which: str = "the first") -> list[str]:
    """The note under a table that is cut short, if it is."""
    return [f"Shown: {which} {shown:,} of {total:,} {what}. results.json has them all."] if shown < total else []


def largest(sizes: Sequence[Figure], most: int) -> list[int]:
    """The places of the largest few, in their own order."""
    return sorted(nlargest(most, range(len(sizes)), key=lambda place: sizes[place] or 0))


def by_columns(title: str, down: Axis, columns: Columns, places: Sequence[int] | None = None) -> ReportTable:
    """A row for each label, and a column for each list of figures. Given `places`, the caller says which are shown."""
    table = ReportTable(title, [down.title, *columns])
    if places is None:
        places = range(min(len(down), MOST_ROWS))
        table.notes += cut(len(places), len(down), down.plural)
    for place in places:
        cells = [form(figures[place]) for figures, form in columns.values()]
        table.rows.append([down.labels[place], *cells])
    return table


def _height(width: int) -> int:
    """The most lines that a matrix of this width gets."""
    return MOST_COLUMNS if width > 10 else MOST_ROWS


def matrix(title: str, down: Axis, across: Axis, values: Matrix, form: Format) -> ReportTable:
    """`values` need hold only the corner that is shown."""
    width = min(len(across), MOST_COLUMNS)
    height = min(len(down), _height(width))
    rows = [[down.labels[i], *map(form, values[i][:width])] for i in range(height)]
    notes = [*cut(height, len(down), down.plural), *cut(width, len(across), across.plural)]
    return ReportTable(title, [down.title, *across.labels[:width]], rows, list(dict.fromkeys(notes)))
