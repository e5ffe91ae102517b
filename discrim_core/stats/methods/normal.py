"""Normal-theory densities: the linear rule, whose groups share a matrix, and the quadratic one."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from discrim_core.arrays import Floats
from discrim_core.native.compiled import frozen, is_large
from discrim_core.native.normal_loops import logistic, single_linear_function
from discrim_core.stats.decision import UNDERFLOW, likeliest
from discrim_core.stats.linear_forms import CentredFunction
from discrim_core.stats.quadratic_forms import QuadraticForms
from discrim_core.stats.rows import Rows, split, take
from discrim_core.stats.rule_covariance import RuleCovariance

from .density import Density, Evaluation, LogDensities
from .leave_one_out import linear_left_out, quadratic_left_out, regularized_left_out
from .settings import Settings

FAR = 1e4  # the squared distance from the centre at which a linear function's rounding nears the tolerance for ties


class Normal(Density):
    def __init__(self, covariance: RuleCovariance) -> None:
        self.covariance = covariance
        self.statistics = covariance.statistics
        self.width = self.statistics.g

    @staticmethod
    def of(covariance: RuleCovariance) -> "Normal":
        return Linear(covariance) if covariance.pooled else Quadratic(covariance)

    def at(self, rows: Rows, leave_out: bool) -> Evaluation:
        return _Deferred(self, rows, leave_out)

    @abstractmethod
    def log_densities(self, x: Floats, levels: bool) -> LogDensities:
        """At (n, p) rows. The level that all groups share may be left out unless `levels`."""

    @abstractmethod
    def squared_distances(self, x: Floats) -> Floats:
        """From each of (n, p) rows to each group's mean, (n, g); infinite for an absent group."""

    def fill_posteriors(self, x: Floats, priors: Floats, out: Floats) -> bool:
        """Write the (n, g) posteriors of (n, p) rows, which may be float32, and say whether that could be done.

        A missing or infinite value spoils its row's densities, so the rows need no pass of their own to find one.
        """
        relative = self.log_densities(x, levels=False).relative
        if not np.isfinite(relative[:, 0]).all():
            return False
        likeliest(relative, priors, out)
        return True

    def left_out(self, rows: Rows) -> LogDensities:
        """At training rows, each by the rule that is fitted without it."""
        if self.covariance.is_regularized:
            return regularized_left_out(self.covariance, rows)
        if self.covariance.pooled:
            return linear_left_out(self.covariance, rows, self.log_densities(rows.x, levels=False).relative)
        return quadratic_left_out(self.covariance, rows, self.log_densities(rows.x, levels=True).relative)


@dataclass
class _Deferred(Evaluation):
    density: Normal
    rows: Rows
    leave_out: bool
    found: LogDensities | None = None

    def result(self, settings: Settings, levels: bool) -> LogDensities:
        if self.found is None and self.leave_out:
            self.found = self.density.left_out(self.rows)
        elif self.found is None:
            self.found = self.density.log_densities(self.rows.x, levels)
        return self.found


class Linear(Normal):
    def __init__(self, covariance: RuleCovariance) -> None:
        super().__init__(covariance)
        self.whitener = covariance.whitener(0)
        self.function = self._function_about(self.statistics.centre)
        self.farthest = -2 * self.function.intercepts[self.statistics.present].min(initial=0)  # squared, of the means

    def _function_about(self, centre: Floats) -> CentredFunction:
        absent = ~self.statistics.present
        deviations = self.statistics.moments.means_from(centre)
        deviations[absent] = 0
        function = CentredFunction.of(centre, deviations, self.whitener)
        function.intercepts[absent] = -np.inf
        return function

    def _shared_term(self, deviations: Floats, peak: float) -> Floats:
        """peak − d² / 2 for each of (n, p) rows: what a function about 0 leaves out."""
        zeros = np.zeros((1, self.statistics.p))
        return QuadraticForms(zeros, zeros, [self.whitener]).at(deviations, np.array([peak]))[:, 0]

    @cached_property
    def _about_centre(self) -> QuadraticForms:
        centre = self.statistics.centre[None]
        return QuadraticForms(centre, np.zeros_like(centre), [self.whitener])

    def log_densities(self, x: Floats, levels: bool) -> LogDensities:
        relative = self.function.at(x)
        if self.farthest <= FAR:
            level = self._about_centre.at(x, np.array([self.whitener.log_peak]))[:, 0] if levels else 0.0
            return LogDensities(relative, level)

        # The function cancels badly far from its centre. Where that matters, centre it on the row's nearest mean.
        origins = self.statistics.moments.origin
        nearest = relative.argmax(axis=1)
        margin = 2 * UNDERFLOW + 1e-12 * self.farthest
        contested = np.count_nonzero(relative >= relative.max(axis=1, keepdims=True) - margin, axis=1) > 1
        for group, index in split(nearest if levels else np.where(contested, nearest, -1)):
            relative[index] = self._function_about(origins[group]).at(take(x, index))
        level = self._shared_term(x - origins[nearest], self.whitener.log_peak) if levels else 0.0
        return LogDensities(relative, level)

    def fill_posteriors(self, x: Floats, priors: Floats, out: Floats) -> bool:
        if self.statistics.g > 2 or self.farthest > FAR or not is_large(*x.shape):
            return super().fill_posteriors(x, priors, out)
        # Two groups need only one function, the second's log odds, and one exponential.
        function = self.function
        slopes = function.slopes[:, 1] - function.slopes[:, 0]
        intercept = float(function.intercepts[1] - function.intercepts[0] + np.log(priors[1] / priors[0]))
        log_odds = single_linear_function(frozen(x), frozen(function.centre), slopes, intercept)
        if not np.isfinite(log_odds).all():
            return False
        logistic(log_odds, UNDERFLOW, out)
        return True

    def squared_distances(self, x: Floats) -> Floats:
        relative = self.log_densities(x, levels=False).relative
        if self.farthest <= FAR:
            relative += self._about_centre.at(x, np.zeros(1))
        else:
            moments = self.statistics.moments
            nearest = relative.argmax(axis=1)
            relative -= relative.max(axis=1, keepdims=True)
            relative += self._shared_term((x - moments.origin[nearest]) - moments.offset[nearest], 0.0)[:, None]
        relative *= -2
        return np.maximum(relative, 0, out=relative)


class Quadratic(Normal):
    def __init__(self, covariance: RuleCovariance) -> None:
        super().__init__(covariance)
        moments = self.statistics.moments
        whiteners = [covariance.whitener(t) for t in range(self.statistics.g)]
        self.forms = QuadraticForms(moments.origin, moments.offset, whiteners)
        self.peaks = np.where(self.statistics.present, [whitener.log_peak for whitener in whiteners], -np.inf)

    def log_densities(self, x: Floats, levels: bool) -> LogDensities:
        return LogDensities(self.forms.at(x, self.peaks))

    def squared_distances(self, x: Floats) -> Floats:
        return -2 * self.forms.at(x, np.where(self.statistics.present, 0, -np.inf))
