"""The tables of the fit, under SAS's titles and with its decimals."""

from collections.abc import Iterator
from dataclasses import replace

from .table import (
    MOST_COLUMNS,
    Axis,
    Results,
    Section,
    Table,
    apart,
    by_columns,
    fixed,
    matrix,
    measured,
    p_value,
    rate,
    whole,
)

MOST_WITHIN_CELLS = 2_000  # in the groups' own covariance matrices together

MULTIVARIATE = {
    "wilks": "Wilks' Lambda",
    "pillai": "Pillai's Trace",
    "hotelling_lawley": "Hotelling-Lawley Trace",
    "roy": "Roy's Greatest Root",
}
CANONICAL = {
    "total_structure": ("Total Canonical Structure", fixed(6)),
    "between_structure": ("Between Canonical Structure", fixed(6)),
    "pooled_structure": ("Pooled Within Canonical Structure", fixed(6)),
    "total_standardized": ("Total-Sample Standardized Canonical Coefficients", fixed(9)),
    "pooled_standardized": ("Pooled Within-Class Standardized Canonical Coefficients", fixed(9)),
    "raw": ("Raw Canonical Coefficients", measured(9)),
}


def fit_sections(analysis: Results) -> list[Section]:
    parts = {
        "Classes": _classes,
        "Simple Statistics": _simple,
        "Covariances": _covariances,
        "Distances and Discriminant Function": _distances,
        "Tests of Equal Means": _tests,
        "Canonical Discriminant Analysis": _canonical,
    }
    groups, variables = Axis.groups(analysis), Axis.variables(analysis)
    return [Section(title, list(tables(analysis, groups, variables))) for title, tables in parts.items()]


def _undefined(title: str, analysis: Results, key: str) -> Table:
    return Table(title, notes=[f"Not computed. {analysis['undefined'][key]}"])


def _classes(analysis: Results, groups: Axis, variables: Axis) -> Iterator[Table]:
    counts, g = analysis["counts"], len(groups)
    n = sum(counts)
    sizes = {
        "Total Sample Size": n,
        "Variables": len(variables),
        "Classes": g,
        "DF Total": n - 1,
        "DF Within Classes": n - g,
        "DF Between Classes": g - 1,
    }
    if rows := analysis["rows"]:
        sizes |= {"Number of Observations Read": rows["read"], "Number of Observations Used": rows["used"]}
    yield Table("Sample Sizes", rows=[[name, whole(size)] for name, size in sizes.items()])
    columns = {
        "Frequency": (counts, whole),
        "Weight": (analysis["weights"], measured(4)),
        "Proportion": ([count / n for count in counts], fixed(6)),
        "Prior\nProbability": (analysis["priors"], fixed(6)),
    }
    yield by_columns("Class Level Information", groups, columns)


def _simple(analysis: Results, groups: Axis, variables: Axis) -> Iterator[Table]:
    simple = analysis["simple"]
    columns = {
        "Mean": (simple["total_mean"], measured(5)),
        "Standard\nDeviation": (analysis["anova"]["total_sd"], measured(4)),
    }
    yield by_columns("Total-Sample Statistics", variables, columns)
    for title, values, decimals in (
        ("Class Means", analysis["means"], 5),
        ("Within-Class Standard Deviations", simple["within_sd"], 4),
    ):
        yield matrix(title, variables, groups, list(zip(*values[:MOST_COLUMNS], strict=True)), measured(decimals))


def _covariances(analysis: Results, groups: Axis, variables: Axis) -> Iterator[Table]:
    pooled, within = analysis["covariance"]["pooled"], analysis["covariance"]["within"]
    separate = not analysis["rule"]["pool"]
    yield matrix("Pooled Within-Class Covariance Matrix", variables, variables, pooled["matrix"], measured(6))
    if separate and len(groups) * len(variables) ** 2 <= MOST_WITHIN_CELLS and within[0]["matrix"]:
        for label, own in zip(groups.labels, within, strict=True):
            title = f"Within-Class Covariance Matrix, {groups.title} = {label}"
            yield matrix(title, variables, variables, own["matrix"], measured(6))
    elif separate:
        holder = "results.json" if within[0]["matrix"] else "The model"
        yield Table("Within-Class Covariance Matrices", notes=[f"Too large to list. {holder} has them."])

    each = separate or analysis["homogeneity"]
    matrices = within if each else []
    information = by_columns(
        f"{'Within' if each else 'Pooled'} Covariance Matrix Information",
        groups if each else replace(groups, labels=[]),
        {
            "Covariance\nMatrix Rank": ([own["rank"] for own in matrices], whole),
            "Natural Log of the Determinant\nof the Covariance Matrix": (
                [own["log_determinant"] for own in matrices],
                fixed(5),
            ),
        },
    )
    information.rows.append(
        [apart("Pooled", groups.labels), whole(pooled["rank"]), fixed(5)(pooled["log_determinant"])]
    )
    yield information

    if test := analysis["homogeneity"]:
        level = analysis["rule"]["slpool"]
        verdict = (
            f"The chi-square value is significant at the {level:g} level, so the rule uses each group's own matrix."
            if separate
            else f"The chi-square value is not significant at the {level:g} level, so the rule uses the pooled matrix."
        )
        row = [fixed(6)(test["chi_square"]), whole(test["df"]), p_value(test["p_value"])]
        title = "Test of Homogeneity of Within Covariance Matrices"
        yield Table(title, ["Chi-Square", "DF", "Pr > ChiSq"], [row], [verdict], stubs=0)


def _distances(analysis: Results, groups: Axis, variables: Axis) -> Iterator[Table]:
    distances, origin = analysis["distances"], replace(groups, title=f"From {groups.title}")
    if distances["squared"] != distances["generalized"]:
        yield matrix(f"Squared Distance to {groups.title}", origin, groups, distances["squared"], fixed(5))
    yield matrix(f"Generalized Squared Distance to {groups.title}", origin, groups, distances["generalized"], fixed(5))
    if linear := analysis["linear_function"]:
        title = f"Linear Discriminant Function for {groups.title}"
        function = matrix(title, variables, groups, linear["coefficients"], measured(5))
        function.rows.insert(
            0, [apart("Constant", variables.labels), *map(fixed(5), linear["constant"][:MOST_COLUMNS])]
        )
        yield function


def _tests(analysis: Results, groups: Axis, variables: Axis) -> Iterator[Table]:
    anova = analysis["anova"]
    odds = [None if r is None or r >= 1 else r / (1 - r) for r in anova["r_square"]]
    columns = {
        "Total\nStandard\nDeviation": (anova["total_sd"], measured(4)),
        "Pooled\nStandard\nDeviation": (anova["pooled_sd"], measured(4)),
        "Between\nStandard\nDeviation": (anova["between_sd"], measured(4)),
        "R-Square": (anova["r_square"], rate),
        "R-Square\n/ (1-RSq)": (odds, rate),
        "F Value": (anova["f"], fixed(2)),
        "Pr > F": (anova["p_value"], p_value),
    }
    univariate = by_columns("Univariate Test Statistics", variables, columns)
    univariate.notes.insert(0, f"F Statistics, Num DF={whole(anova['num_df'])}, Den DF={whole(anova['den_df'])}")
    yield univariate

    title = "Multivariate Statistics and F Approximations"
    if not analysis["manova"]:
        yield _undefined(title, analysis, "manova")
        return
    forms = {"value": fixed(8), "f": fixed(2), "num_df": whole, "den_df": whole, "p_value": p_value}
    rows = [
        [name, *(form(analysis["manova"][test][key]) for key, form in forms.items())]
        for test, name in MULTIVARIATE.items()
    ]
    exact = min(len(variables), len(groups) - 1) == 1
    note = "The F statistics are exact." if exact else "The F statistic for Roy's Greatest Root is an upper bound."
    yield Table(title, ["Statistic", "Value", "F Value", "Num DF", "Den DF", "Pr > F"], rows, [note])


def _canonical(analysis: Results, groups: Axis, variables: Axis) -> Iterator[Table]:
    if not (canonical := analysis["canonical"]):
        yield _undefined("Canonical Correlations", analysis, "canonical")
        return
    correlations, shares = canonical["correlation"], canonical["proportion"]
    components = Axis("", [f"Can{i + 1}" for i in range(len(shares))], "canonical variables")
    cumulative = [None if None in shares else sum(shares[: i + 1]) for i in range(len(shares))]
    columns = {
        "Canonical\nCorrelation": (correlations, fixed(6)),
        "Squared\nCanonical\nCorrelation": ([r and r**2 for r in correlations], fixed(6)),
        "Eigenvalue": (canonical["eigenvalue"], rate),
        "Proportion": (shares, rate),
        "Cumulative": (cumulative, rate),
    }
    yield by_columns("Canonical Correlations", components, columns)
    for key, (title, form) in CANONICAL.items():
        yield matrix(title, variables, components, canonical[key], form)
    yield matrix("Class Means on Canonical Variables", groups, components, canonical["group_means"], fixed(9))
