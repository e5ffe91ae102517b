"""What follows from the groups' moments."""

from dataclasses import dataclass

from .codec import Figure, Matrix, Vector


@dataclass(frozen=True, kw_only=True)
class SimpleStatistics:
    total_mean: Vector  # (p,)
    within_sd: Matrix  # (g, p)


@dataclass(frozen=True, kw_only=True)
class CovarianceEntry:
    """One covariance matrix, before any blending or shrinkage."""

    matrix: Matrix | None  # (p, p); None where it is left out
    rank: int | None  # None, as is the next, where the matrix was not kept
    log_determinant: Figure


@dataclass(frozen=True, kw_only=True)
class CovarianceTables:
    pooled: CovarianceEntry
    within: list[CovarianceEntry]  # (g,)


@dataclass(frozen=True, kw_only=True)
class HomogeneityTest:
    """Bartlett's test that the groups share one covariance matrix."""

    chi_square: Figure
    df: int
    p_value: Figure


@dataclass(frozen=True, kw_only=True)
class GroupDistances:
    """From the row's group mean to the column's group. The F tests need a pooled matrix of full rank."""

    squared: Matrix | None  # (g, g); None, as is the next, where it is left out
    generalized: Matrix | None  # (g, g), with the terms for priors and determinants
    f: Matrix | None  # (g, g)
    p_value: Matrix | None  # (g, g)
    num_df: Figure
    den_df: Figure


@dataclass(frozen=True, kw_only=True)
class DiscriminantFunction:
    constant: Vector  # (g,)
    coefficients: Matrix  # (p, g)


@dataclass(frozen=True, kw_only=True)
class AverageRSquare:
    unweighted: Figure
    weighted: Figure  # by each variable's total variance


@dataclass(frozen=True, kw_only=True)
class AnovaTable:
    """Each variable's own test that the groups' means are equal."""

    total_sd: Vector  # (p,), as are all the lists
    pooled_sd: Vector
    between_sd: Vector
    r_square: Vector
    f: Vector
    num_df: Figure
    den_df: Figure
    p_value: Vector
    average_r_square: AverageRSquare | None


@dataclass(frozen=True, kw_only=True)
class MultivariateTest:
    value: Figure
    f: Figure
    num_df: Figure
    den_df: Figure
    p_value: Figure


@dataclass(frozen=True, kw_only=True)
class ManovaTable:
    wilks: MultivariateTest
    pillai: MultivariateTest
    hotelling_lawley: MultivariateTest
    roy: MultivariateTest
    redundant: list[str] | None = None  # the variables that are left out, since the others explain them


@dataclass(frozen=True, kw_only=True)
class CanonicalTests:
    """For each canonical correlation, the test that it and all after it are zero."""

    likelihood_ratio: Vector  # (c,), as are the others
    f: Vector
    num_df: Vector
    den_df: Vector
    p_value: Vector


@dataclass(frozen=True, kw_only=True)
class CanonicalTable:
    correlation: Vector  # (c,)
    adjusted_correlation: Vector | None  # (c,); None, as are the next two, under shrinkage
    standard_error: Vector | None  # (c,)
    tests: CanonicalTests | None
    eigenvalue: Vector  # (c,)
    proportion: Vector  # (c,), of the eigenvalues' sum
    total_structure: Matrix  # (p, c): the variables' correlations with the canonical variables
    between_structure: Matrix  # (p, c)
    pooled_structure: Matrix  # (p, c)
    total_standardized: Matrix  # (p, c): the coefficients, for variables of unit total variance
    pooled_standardized: Matrix  # (p, c)
    raw: Matrix  # (p, c)
    group_means: Matrix  # (g, c)
    redundant: list[str] | None = None  # the variables that are left out, with coefficient 0


@dataclass(frozen=True, kw_only=True)
class Importance:
    """The input columns, from the one that matters most."""

    columns: list[str]
    value: Vector
    kind: str  # partial: the R² that the column adds to all the others; or single: its R² on its own


@dataclass(frozen=True, kw_only=True)
class PlotSample:
    """The m rows that the report plots."""

    group: list[int]  # (m,): the row's own group, or else the one that it went into
    scores: Matrix  # (m, 1 or 2), on the first canonical variables
