"""The records of a fitted rule."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from discrim_core.arrays import Floats
from discrim_core.io.stores.results import plain
from discrim_core.model.rule import Rule
from discrim_core.stats import inference
from discrim_core.stats.canonical import Canonical, Signs
from discrim_core.stats.methods.kernel import radii
from discrim_core.stats.methods.settings import KernelSettings, NeighbourSettings, NormalSettings
from discrim_core.stats.whitener import Whitener

from .figures import figure, matrix, vector
from .records.classification import RuleKeys
from .records.fit import (
    AnovaTable,
    AverageRSquare,
    CanonicalTable,
    CanonicalTests,
    CovarianceEntry,
    CovarianceTables,
    DiscriminantFunction,
    GroupDistances,
    HomogeneityTest,
    ManovaTable,
    MultivariateTest,
    SimpleStatistics,
)

MOST_NUMBERS = 2_000_000  # in the within-group matrices together; the model holds them whatever their size
MOST_TESTED_GROUPS = 200  # past this, the distances have no F tests, which would double the largest tables
LEFT_OUT = "It is left out, since output.matrices is false."
TOO_LARGE = "Tables of variables by variables are left out with shrinkage, and for very wide data."


def resolved(rule: Rule) -> RuleKeys:
    """The settings, with what the data decided in place of `test`, `auto` and `kprop`."""
    settings = rule.settings
    keys: dict[str, Any] = settings.model_dump()
    if isinstance(settings.pool, str):
        keys["pool"] = bool(rule.pooled)
    if isinstance(settings, NormalSettings):
        keys["shrinkage"] = rule.shrinkage
    if isinstance(settings, KernelSettings):
        keys["r"] = radii(rule.statistics, settings)
    if isinstance(settings, NeighbourSettings):
        keys["k"] = settings.neighbours(rule.statistics.count)
    return plain(keys)


@dataclass
class FitTables:
    """Makes one rule's records, and notes in `undefined` the reason for each that it cannot make."""

    rule: Rule
    variables: list[str]
    matrices: bool  # output.matrices
    within_matrices: bool  # whether the groups' own matrices, of all the by values, are few enough to list
    signs: Signs
    undefined: dict[str, str] = field(default_factory=dict)

    @cached_property
    def _is_shrunk(self) -> bool:
        return self.rule.covariance.recipe.is_shrunk

    def _prior_terms(self) -> Floats:
        """(g,): the priors' logarithms, which SAS leaves out where they are equal."""
        priors = self.rule.priors
        return np.zeros_like(priors) if self.rule.settings.priors == "equal" else np.log(priors)

    def simple(self) -> SimpleStatistics:
        statistics = self.rule.statistics
        variances = np.array([statistics.variances(t) for t in range(statistics.g)])  # (g, p)
        variances[statistics.moments.count <= 1] = np.nan
        return SimpleStatistics(total_mean=vector(statistics.centre), within_sd=matrix(np.sqrt(variances)))

    def covariance(self) -> CovarianceTables:
        statistics = self.rule.statistics
        lists_pooled = self.matrices and self.rule.lists_matrices
        lists_within = lists_pooled and self.within_matrices and statistics.has_group_matrices
        if not lists_pooled:
            reason = TOO_LARGE if self.matrices else LEFT_OUT
            self.undefined["covariance.pooled.matrix"] = reason
            self.undefined["covariance.within.matrix"] = reason
        elif not statistics.has_group_matrices:
            self.undefined["covariance.within.matrix"] = "This linear rule keeps only the pooled matrix."
        elif not lists_within:
            self.undefined["covariance.within.matrix"] = "They are too large to list. The model holds them."
        if statistics.has_group_matrices:
            within = [self._covariance_entry(t, lists_within) for t in range(statistics.g)]
        else:
            within = [CovarianceEntry(matrix=None, rank=None, log_determinant=None)] * statistics.g
        return CovarianceTables(pooled=self._covariance_entry(None, lists_pooled), within=within)

    def _covariance_entry(self, group: int | None, listed: bool) -> CovarianceEntry:
        whitener = self.rule.statistics.whitener(group)
        return CovarianceEntry(
            matrix=matrix(self.rule.statistics.matrix(group)) if listed else None,
            rank=whitener.rank,
            log_determinant=figure(whitener.log_determinant),
        )

    def homogeneity(self) -> HomogeneityTest | None:
        test = self.rule.homogeneity
        if test:
            return HomogeneityTest(chi_square=figure(test.chi_square), df=test.df, p_value=figure(test.p_value))
        if self.rule.settings.pool == "test":
            self.undefined["homogeneity"] = "Fewer than two groups have more than one row."
        else:
            self.undefined["homogeneity"] = "It runs with pool: test."
        return None

    def distances(self) -> GroupDistances:
        rule = self.rule
        if not self.matrices:
            self.undefined["distances"] = LEFT_OUT
            self.undefined["distances.f"] = LEFT_OUT
            return GroupDistances(squared=None, generalized=None, f=None, p_value=None, num_df=None, den_df=None)
        terms = -2 * self._prior_terms()
        if not rule.pooled:
            terms += [rule.whitener(t).log_determinant for t in range(rule.statistics.g)]
        tests = self._distance_tests()
        return GroupDistances(
            squared=matrix(rule.distances),
            generalized=matrix(rule.distances + terms),
            f=matrix(tests.f) if tests else None,
            p_value=matrix(tests.p_value) if tests else None,
            num_df=figure(tests.num_df) if tests else None,
            den_df=figure(tests.den_df) if tests else None,
        )

    def _distance_tests(self) -> inference.FTests | None:
        rule = self.rule
        if not rule.pooled or self._is_shrunk or rule.settings.covariance_metric != "full":
            reason = "The tests need the full pooled matrix, with no shrinkage."
        elif rule.statistics.whitener().is_singular:
            reason = self._singular(rule.statistics.whitener())
        elif rule.statistics.g > MOST_TESTED_GROUPS:
            reason = f"The tests are left out past {MOST_TESTED_GROUPS} groups."
        else:
            return inference.distance_tests(rule.statistics, rule.distances)
        self.undefined["distances.f"] = reason
        return None

    def _singular(self, whitener: Whitener) -> str:
        return f"The pooled covariance matrix is singular (rank {whitener.rank} of {self.rule.statistics.p})."

    def linear_function(self) -> DiscriminantFunction | None:
        function = self.rule.linear_function
        if function is None:
            self.undefined["linear_function"] = "Only a normal rule with a pooled matrix and no subclasses is linear."
            return None
        constant = function.constant + self._prior_terms()
        return DiscriminantFunction(constant=vector(constant), coefficients=matrix(function.coefficients))

    def anova(self) -> AnovaTable:
        statistics = self.rule.statistics
        anova = inference.anova(statistics)
        varying = anova.r_square[statistics.total_squares > 0]
        average = AverageRSquare(
            unweighted=figure(varying.mean()) if len(varying) else None,
            weighted=figure(statistics.between_squares.sum() / statistics.total_squares.sum()),
        )
        return AnovaTable(
            total_sd=vector(anova.total_sd),
            pooled_sd=vector(anova.pooled_sd),
            between_sd=vector(anova.between_sd),
            r_square=vector(anova.r_square),
            f=vector(anova.tests.f),
            num_df=figure(anova.tests.num_df),
            den_df=figure(anova.tests.den_df),
            p_value=vector(anova.tests.p_value),
            average_r_square=average,
        )

    def manova(self) -> ManovaTable | None:
        statistics = self.rule.statistics
        unshrunk = (Canonical.of(statistics) if self._is_shrunk else self.rule.canonical).signed("largest")
        if not unshrunk.is_defined:
            self.undefined["manova"] = self._singular(statistics.whitener())
            return None
        tests = inference.manova(unshrunk.eigenvalues, unshrunk.n_variables, statistics.g - 1, statistics.df)
        return ManovaTable(
            wilks=_multivariate(tests.wilks),
            pillai=_multivariate(tests.pillai),
            hotelling_lawley=_multivariate(tests.hotelling_lawley),
            roy=_multivariate(tests.roy),
            redundant=self._redundant(unshrunk),
        )

    def _redundant(self, canonical: Canonical) -> list[str] | None:
        return [self.variables[j] for j in canonical.redundant] or None

    def canonical(self) -> CanonicalTable | None:
        statistics = self.rule.statistics
        if not self.rule.canonical.is_defined:
            self.undefined["canonical"] = self._singular(self.rule.covariance.pooled_whitener())
            return None
        canonical = self.rule.canonical.signed(self.signs)
        correlations = canonical.correlations
        structures = canonical.structures()
        p = canonical.n_variables
        adjusted = inference.adjusted_correlations(correlations, p, statistics.g - 1, statistics.count)
        standard_errors = (1 - correlations**2) / np.sqrt(statistics.count - 1)
        if self._is_shrunk:
            self.undefined["canonical.tests"] = "The canonical analysis uses the shrunk pooled matrix."
        return CanonicalTable(
            correlation=vector(correlations),
            adjusted_correlation=None if self._is_shrunk else vector(adjusted),
            standard_error=None if self._is_shrunk else vector(standard_errors),
            tests=None if self._is_shrunk else _canonical_tests(canonical),
            eigenvalue=vector(canonical.eigenvalues),
            proportion=vector(canonical.eigenvalues / canonical.eigenvalues.sum()),
            total_structure=matrix(structures.total),
            between_structure=matrix(structures.between),
            pooled_structure=matrix(structures.pooled),
            total_standardized=matrix(canonical.raw * statistics.scale[:, None]),
            pooled_standardized=matrix(canonical.raw * np.sqrt(statistics.variances())[:, None]),
            raw=matrix(canonical.raw),
            group_means=matrix(statistics.deviations @ canonical.raw),
            redundant=self._redundant(canonical),
        )


def _multivariate(test: inference.FTest) -> MultivariateTest:
    return MultivariateTest(
        value=figure(test.value),
        f=figure(test.f),
        num_df=figure(test.num_df),
        den_df=figure(test.den_df),
        p_value=figure(test.p_value),
    )


def _canonical_tests(canonical: Canonical) -> CanonicalTests:
    statistics = canonical.statistics
    tests = inference.dimension_tests(canonical.eigenvalues, canonical.n_variables, statistics.g - 1, statistics.df)
    return CanonicalTests(
        likelihood_ratio=vector([test.value for test in tests]),
        f=vector([test.f for test in tests]),
        num_df=vector([test.num_df for test in tests]),
        den_df=vector([test.den_df for test in tests]),
        p_value=vector([test.p_value for test in tests]),
    )
