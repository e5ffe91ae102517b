"""The tests of equal means and the canonical analysis, under SAS's titles and with its decimals."""

from collections.abc import Iterator
from itertools import accumulate, pairwise

from discrim_core.config.output import canonical_limit
from discrim_core.results.records.codec import Vector
from discrim_core.results.records.fit import CanonicalTable

from .cells import fixed, measured, p_value, rate, whole
from .table import Axis, Columns, ReportTable, View, by_columns, matrix
from .words import is_shrunk


def univariate_tests(view: View) -> Iterator[ReportTable]:
    anova = view.analysis.anova
    odds = [None if r is None or r >= 1 else r / (1 - r) for r in anova.r_square]
    columns: Columns = {
        "Total\nStandard\nDeviation": (anova.total_sd, measured(4)),
        "Pooled\nStandard\nDeviation": (anova.pooled_sd, measured(4)),
        "Between\nStandard\nDeviation": (anova.between_sd, measured(4)),
        "R-Square": (anova.r_square, rate),
        "R-Square\n/ (1-RSq)": (odds, rate),
        "F Value": (anova.f, fixed(2)),
        "Pr > F": (anova.p_value, p_value),
    }
    table = view.columns_by_variable("Univariate Test Statistics", columns)
    table.notes.insert(0, f"F Statistics, Num DF={whole(anova.num_df)}, Den DF={whole(anova.den_df)}")
    yield table


def average_r_square(view: View) -> Iterator[ReportTable]:
    average = view.analysis.anova.average_r_square
    if average:
        rows = [["Unweighted", fixed(7)(average.unweighted)], ["Weighted by Variance", fixed(7)(average.weighted)]]
        yield ReportTable("Average R-Square", rows=rows)


def multivariate_tests(view: View) -> Iterator[ReportTable]:
    title = "Multivariate Statistics and F Approximations"
    manova = view.analysis.manova
    if manova is None:
        yield view.undefined(title, "manova")
        return
    tests = {
        "Wilks' Lambda": manova.wilks,
        "Pillai's Trace": manova.pillai,
        "Hotelling-Lawley Trace": manova.hotelling_lawley,
        "Roy's Greatest Root": manova.roy,
    }
    rows = [
        [name, fixed(8)(test.value), fixed(2)(test.f), whole(test.num_df), whole(test.den_df), p_value(test.p_value)]
        for name, test in tests.items()
    ]
    q = len(view.groups) - 1
    p = round((manova.wilks.num_df or 0) / q) or len(view.variables)  # the variables that the tests count
    df = sum(view.analysis.counts) - len(view.groups)
    exact = min(p, q) == 1
    notes = [
        f"S={min(p, q)}    M={(abs(p - q) - 1) / 2:.15g}    N={(df - p - 1) / 2:.15g}",
        "The F statistics are exact." if exact else "The F statistic for Roy's Greatest Root is an upper bound.",
    ]
    yield ReportTable(title, ["Statistic", "Value", "F Value", "Num DF", "Den DF", "Pr > F"], rows, notes)


def _components(canonical: CanonicalTable) -> Axis:
    return Axis("", [f"Can{k + 1}" for k in range(len(canonical.correlation))], "canonical variables")


def _squares(values: Vector) -> Vector:
    return [None if value is None else value**2 for value in values]


def _cumulative(shares: Vector) -> Vector:
    """The shares are all defined, or none is."""
    defined = [share for share in shares if share is not None]
    return list(accumulate(defined)) if len(defined) == len(shares) else shares


def correlations_in_brief(view: View) -> Iterator[ReportTable]:
    canonical = view.analysis.canonical
    if canonical is None:
        yield view.undefined("Canonical Correlations", "canonical")
        return
    columns: Columns = {
        "Canonical\nCorrelation": (canonical.correlation, fixed(6)),
        "Squared\nCanonical\nCorrelation": (_squares(canonical.correlation), fixed(6)),
        "Eigenvalue": (canonical.eigenvalue, rate),
        "Proportion": (canonical.proportion, rate),
        "Cumulative": (_cumulative(canonical.proportion), rate),
    }
    table = by_columns("Canonical Correlations", _components(canonical), columns)
    if is_shrunk(view.analysis.rule):
        table.notes.append("The canonical analysis uses the shrunk pooled matrix, so it has no tests.")
    yield table


def correlations_in_full(view: View) -> Iterator[ReportTable]:
    canonical = view.analysis.canonical
    if not (canonical and canonical.adjusted_correlation and canonical.standard_error and canonical.tests):
        yield from correlations_in_brief(view)
        return
    components = _components(canonical)
    correlations: Columns = {
        "Canonical\nCorrelation": (canonical.correlation, fixed(6)),
        "Adjusted\nCanonical\nCorrelation": (canonical.adjusted_correlation, fixed(6)),
        "Approximate\nStandard\nError": (canonical.standard_error, fixed(6)),
        "Squared\nCanonical\nCorrelation": (_squares(canonical.correlation), fixed(6)),
    }
    yield by_columns("Canonical Correlations", components, correlations)

    differences = [None if a is None or b is None else a - b for a, b in pairwise([*canonical.eigenvalue, None])]
    eigenvalues: Columns = {
        "Eigenvalue": (canonical.eigenvalue, rate),
        "Difference": (differences, rate),
        "Proportion": (canonical.proportion, rate),
        "Cumulative": (_cumulative(canonical.proportion), rate),
    }
    yield by_columns("Eigenvalues of Inv(E)*H = CanRsq/(1-CanRsq)", components, eigenvalues)

    tests: Columns = {
        "Likelihood\nRatio": (canonical.tests.likelihood_ratio, fixed(8)),
        "Approximate\nF Value": (canonical.tests.f, fixed(2)),
        "Num DF": (canonical.tests.num_df, whole),
        "Den DF": (canonical.tests.den_df, whole),
        "Pr > F": (canonical.tests.p_value, p_value),
    }
    title = "Test of H0: The canonical correlations in the current row and all that follow are zero"
    yield by_columns(title, components, tests)


def canonical_coefficients(view: View) -> Iterator[ReportTable]:
    canonical = view.analysis.canonical
    most = canonical_limit(view.results.listing)
    if canonical is None or most == 0:
        return
    components = _components(canonical).only(range(len(canonical.correlation))[:most])
    for title, values, form in (
        ("Total Canonical Structure", canonical.total_structure, fixed(6)),
        ("Between Canonical Structure", canonical.between_structure, fixed(6)),
        ("Pooled Within Canonical Structure", canonical.pooled_structure, fixed(6)),
        ("Total-Sample Standardized Canonical Coefficients", canonical.total_standardized, fixed(9)),
        ("Pooled Within-Class Standardized Canonical Coefficients", canonical.pooled_standardized, fixed(9)),
        ("Raw Canonical Coefficients", canonical.raw, measured(9)),
    ):
        yield view.matrix_by_variable(title, components, values.__getitem__, form)
    yield matrix("Class Means on Canonical Variables", view.groups, components, canonical.group_means, fixed(9))
