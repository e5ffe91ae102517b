"""The tables of the sample and the rule, under SAS's titles and with its decimals."""

from collections.abc import Iterator
from dataclasses import replace

from discrim_core.results.records.codec import Matrix
from discrim_core.results.records.job import AnalysisResults

from .cells import Format, apart, fixed, measured, p_value, short, whole
from .sas_names import group_names
from .table import MOST_COLUMNS, Axis, Columns, ReportTable, View, by_columns, matrix
from .words import is_blended, is_pooled, is_shrunk

MOST_WITHIN_CELLS = 2_000  # in the groups' own covariance matrices together


def sample_sizes(view: View) -> Iterator[ReportTable]:
    n = sum(view.analysis.counts)
    g = len(view.groups)
    sizes = {
        "Total Sample Size": n,
        "Variables": len(view.variables),
        "Classes": g,
        "DF Total": n - 1,
        "DF Within Classes": n - g,
        "DF Between Classes": g - 1,
    }
    if view.analysis.selection:
        sizes["Variables before Selection"] = len(view.analysis.selection.candidates)
    row_counts = view.analysis.rows
    if row_counts:
        sizes["Number of Observations Read"] = row_counts.read
        if row_counts.excluded:
            sizes["Number of Observations Excluded by where"] = row_counts.excluded
        sizes["Number of Observations Used"] = row_counts.used
        if row_counts.earlier:
            sizes["Number of Observations in the Earlier Model"] = row_counts.earlier
    yield ReportTable("Sample Sizes", rows=[[name, whole(size)] for name, size in sizes.items()])


def class_levels(view: View, priors: bool = True) -> Iterator[ReportTable]:
    analysis = view.analysis
    n = sum(analysis.counts)
    columns: Columns = {
        "Frequency": (analysis.counts, whole),
        "Weight": (analysis.weights, measured(4)),
        "Proportion": ([count / n for count in analysis.counts], fixed(6)),
    }
    if priors:
        columns["Prior\nProbability"] = (analysis.priors, fixed(6))
    if is_shrunk(analysis.rule):
        columns["Shrinkage"] = (analysis.rule["shrinkage"], fixed(6))
    yield by_columns("Class Level Information", view.groups, columns)


def named_class_levels(view: View, priors: bool = True) -> Iterator[ReportTable]:
    """With the name that each group's column has in SAS's OUT= data set."""
    for table in class_levels(view, priors):
        table.head.insert(1, "Variable\nName")
        for row, name in zip(table.rows, group_names(view.analysis.groups), strict=False):
            row.insert(1, short(name))
        yield replace(table, stubs=2)


def means_and_deviations(view: View) -> Iterator[ReportTable]:
    analysis = view.analysis
    columns: Columns = {
        "Mean": (analysis.simple.total_mean, measured(5)),
        "Standard\nDeviation": (analysis.anova.total_sd, measured(4)),
    }
    yield view.columns_by_variable("Total-Sample Statistics", columns)
    yield _variable_by_group("Class Means", view, analysis.means, measured(5))
    yield _variable_by_group("Within-Class Standard Deviations", view, analysis.simple.within_sd, measured(4))


def _variable_by_group(title: str, view: View, by_group: Matrix, form: Format) -> ReportTable:
    """`by_group` is (g, p), and is shown transposed."""
    shown = list(by_group[:MOST_COLUMNS])
    return view.matrix_by_variable(title, view.groups, lambda j: [row[j] for row in shown], form)


def covariances_in_use(view: View) -> Iterator[ReportTable]:
    """The pooled matrix; and the groups' own, where the rule uses them and they are small."""
    variables = view.variables
    covariance = view.analysis.covariance
    title = "Pooled Within-Class Covariance Matrix"
    if covariance.pooled.matrix is None:
        yield view.undefined(title, "covariance.pooled.matrix")
        return
    yield matrix(title, variables, variables, covariance.pooled.matrix, measured(6))
    if is_pooled(view.analysis.rule):
        return
    matrices = [entry.matrix for entry in covariance.within if entry.matrix is not None]
    if not matrices or len(matrices) * len(variables) ** 2 > MOST_WITHIN_CELLS:
        holder = "results.json" if matrices else "The model"
        yield ReportTable("Within-Class Covariance Matrices", notes=[f"Too large to list. {holder} has them."])
        return
    for label, own in zip(view.groups.labels, matrices, strict=True):
        title = f"Within-Class Covariance Matrix, {view.groups.title} = {label}"
        yield matrix(title, variables, variables, own, measured(6))


def ranks_and_determinants(view: View) -> Iterator[ReportTable]:
    analysis = view.analysis
    pooled = analysis.covariance.pooled
    each_group = not is_pooled(analysis.rule) or analysis.homogeneity is not None
    entries = analysis.covariance.within if each_group else []
    determinants = [entry.log_determinant for entry in entries]
    columns: Columns = {
        "Covariance\nMatrix Rank": ([entry.rank for entry in entries], whole),
        "Natural Log of the Determinant\nof the Covariance Matrix": (determinants, fixed(5)),
    }
    title = "Within Covariance Matrix Information" if each_group else "Pooled Covariance Matrix Information"
    table = by_columns(title, view.groups.only(range(len(entries))), columns)
    table.rows.append([apart("Pooled", view.groups.labels), whole(pooled.rank), fixed(5)(pooled.log_determinant)])
    if is_shrunk(analysis.rule) or is_blended(analysis.rule):
        table.notes.append("These are the sample's own matrices, before any blending or shrinkage.")
    yield table


def homogeneity(view: View) -> Iterator[ReportTable]:
    test = view.analysis.homogeneity
    if test:
        row = [fixed(6)(test.chi_square), whole(test.df), p_value(test.p_value)]
        title = "Test of Homogeneity of Within Covariance Matrices"
        yield ReportTable(title, ["Chi-Square", "DF", "Pr > ChiSq"], [row], [_verdict(view.analysis)], stubs=0)


def _verdict(analysis: AnalysisResults) -> str:
    level = analysis.rule["slpool"]
    if is_pooled(analysis.rule):
        return f"The chi-square value is not significant at the {level:g} level, so the rule uses the pooled matrix."
    return f"The chi-square value is significant at the {level:g} level, so the rule uses each group's own matrix."


def squared_distances(view: View) -> Iterator[ReportTable]:
    title = f"Squared Distance to {view.groups.title}"
    squared = view.analysis.distances.squared
    if squared is None:
        yield view.undefined(title, "distances")
    else:
        yield matrix(title, _origins(view), view.groups, squared, fixed(5))


def squared_distances_if_other(view: View) -> Iterator[ReportTable]:
    """Nothing where they are the generalized distances over again."""
    distances = view.analysis.distances
    if distances.squared is None or distances.generalized is None:
        return
    if distances.squared[0] != distances.generalized[0]:  # each column's term shows in every row
        yield from squared_distances(view)


def distance_tests(view: View) -> Iterator[ReportTable]:
    """Nothing for a rule that does not pool, as in SAS."""
    if not is_pooled(view.analysis.rule):
        return
    distances = view.analysis.distances
    subject = f"Squared Distance to {view.groups.title}"
    if distances.f is None or distances.p_value is None:
        yield view.undefined(f"F Statistics for {subject}", "distances.f")
        return
    title = f"F Statistics, NDF={whole(distances.num_df)}, DDF={whole(distances.den_df)} for {subject}"
    yield matrix(title, _origins(view), view.groups, distances.f, fixed(5))
    yield matrix(f"Prob > Mahalanobis Distance for {subject}", _origins(view), view.groups, distances.p_value, p_value)


def generalized_distances(view: View) -> Iterator[ReportTable]:
    title = f"Generalized Squared Distance to {view.groups.title}"
    generalized = view.analysis.distances.generalized
    if generalized is None:
        yield view.undefined(title, "distances")
    else:
        yield matrix(title, _origins(view), view.groups, generalized, fixed(5))


def _origins(view: View) -> Axis:
    return replace(view.groups, title=f"From {view.groups.title}")


def linear_function(view: View) -> Iterator[ReportTable]:
    function = view.analysis.linear_function
    if function:
        title = f"Linear Discriminant Function for {view.groups.title}"
        table = view.matrix_by_variable(title, view.groups, function.coefficients.__getitem__, measured(5))
        constants = map(fixed(5), function.constant[:MOST_COLUMNS])
        table.rows.insert(0, [apart("Constant", view.variables.labels), *constants])
        yield table
