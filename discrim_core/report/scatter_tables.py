"""SAS's optional tables of the sample: cross-products, covariances, correlations and simple statistics."""

from collections.abc import Iterator
from functools import partial
from typing import Literal

from discrim_core.results import scatter
from discrim_core.results.records.codec import Figure, Vector
from discrim_core.results.scatter import Scatter

from .cells import fixed, measured, p_value, whole
from .table import MOST_COLUMNS, Columns, ReportTable, View, cut, matrix

Source = Literal["Within-Class", "Pooled Within-Class", "Between-Class", "Total-Sample"]

MOST_GROUP_CELLS = 10_000  # in the groups' own tables of one kind, together


def cross_products(source: Source, view: View) -> Iterator[ReportTable]:
    title = f"{source} SSCP Matrices" if source == "Within-Class" else f"{source} SSCP Matrix"
    for name, found in _scatters(source, view, title):
        if isinstance(found, ReportTable):
            yield found
        else:
            yield matrix(name, view.variables, view.variables, found.cross_products(), measured(6))


def covariances(source: Source, view: View) -> Iterator[ReportTable]:
    title = f"{source} Covariance Matrices" if source == "Within-Class" else f"{source} Covariance Matrix"
    for name, found in _scatters(source, view, title):
        if isinstance(found, ReportTable):
            yield found
        else:
            yield matrix(f"{name}, DF = {found.df}", view.variables, view.variables, found.covariances(), measured(6))


def correlations(source: Source, view: View) -> Iterator[ReportTable]:
    for name, found in _scatters(source, view, f"{source} Correlation Coefficients / Pr > |r|"):
        yield found if isinstance(found, ReportTable) else _correlation_table(name, found, view)


def _correlation_table(title: str, found: Scatter, view: View) -> ReportTable:
    """Each correlation stands over its p-value."""
    values = found.correlations()
    table = matrix(title, view.variables, view.variables, values, fixed(5))
    for i, row in enumerate(table.rows):
        for j, correlation in enumerate(values[i]):
            if i != j:
                row[j + 1] += f"\n{p_value(found.p_value(correlation))}"
    return table


def _scatters(source: Source, view: View, title: str) -> Iterator[tuple[str, Scatter | ReportTable]]:
    """The matrices of one source with their titles; or, where some are not shown, a table that says why."""
    analysis = view.analysis
    m = min(len(view.variables), MOST_COLUMNS)
    if source == "Between-Class":
        yield title, scatter.between(analysis, m)
    elif source != "Within-Class":
        found = scatter.total(analysis, m) if source == "Total-Sample" else scatter.pooled(analysis, m)
        yield title, found or view.undefined(title, "covariance.pooled.matrix")
    else:
        shown = view.groups.labels[: _groups_shown(m * m)]
        for t, label in enumerate(shown):
            own = scatter.within(analysis, t, m)
            if own is None:
                yield title, view.undefined(title, "covariance.within.matrix")
                return
            yield f"{title}, {view.groups.title} = {label}", own
        if len(shown) < len(view.groups):
            yield title, ReportTable(title, notes=cut(len(shown), len(view.groups), "groups"))


def _groups_shown(cells_in_each: int) -> int:
    return min(MOST_GROUP_CELLS // cells_in_each, MOST_COLUMNS)


def simple_statistics(view: View) -> Iterator[ReportTable]:
    analysis = view.analysis
    weights = [weight or 0.0 for weight in analysis.weights]
    total_mean = analysis.simple.total_mean
    yield _simple("Total-Sample", view, sum(analysis.counts), sum(weights), total_mean, analysis.anova.total_sd)
    shown = view.groups.labels[: _groups_shown(5 * len(view.shown_variables))]
    for t, label in enumerate(shown):
        name = f"{view.groups.title} = {label}"
        yield _simple(name, view, analysis.counts[t], weights[t], analysis.means[t], analysis.simple.within_sd[t])
    if len(shown) < len(view.groups):
        yield ReportTable("Simple Statistics", notes=cut(len(shown), len(view.groups), "groups"))


def _simple(name: str, view: View, count: int, weight: float, means: Vector, deviations: Vector) -> ReportTable:
    sums: list[Figure] = [None if mean is None else weight * mean for mean in means]
    variances: list[Figure] = [None if sd is None else sd * sd for sd in deviations]
    columns: Columns = {
        "N": ([count] * len(sums), whole),
        "Sum": (sums, measured(5)),
        "Mean": (means, measured(5)),
        "Variance": (variances, measured(5)),
        "Standard\nDeviation": (deviations, measured(4)),
    }
    return view.columns_by_variable(f"Simple Statistics, {name}", columns)


def standardized_means(view: View) -> Iterator[ReportTable]:
    anova = view.analysis.anova
    for source, scale in (("Total-Sample", anova.total_sd), ("Pooled Within-Class", anova.pooled_sd)):
        line = partial(scatter.standardized_means, view.analysis, scale)
        yield view.matrix_by_variable(f"{source} Standardized Class Means", view.groups, line, fixed(9))
