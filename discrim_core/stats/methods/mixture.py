"""The density of groups that are mixtures of normals."""

from collections.abc import Callable

import numpy as np

from discrim_core.arrays import Floats
from discrim_core.native.compiled import frozen, is_large
from discrim_core.native.mixture_loops import mixed_densities
from discrim_core.stats.covariance import GroupStatistics
from discrim_core.stats.rows import Rows, finite_rows
from discrim_core.stats.rule_covariance import RuleCovariance
from discrim_core.stats.subclasses.parameters import Subclasses

from .density import Density, Evaluation, LogDensities
from .normal import Normal

SLAB_NUMBERS = 2**16  # in the subclasses' densities that are mixed at a time, which then stay in the cache
LEAST_SLAB_ROWS = 1024


class Unfitted(Density):
    """Stands for a mixture whose passes over the rows are still to be made."""

    def __init__(self, statistics: GroupStatistics) -> None:
        self.statistics = statistics
        self.width = statistics.g

    def at(self, rows: Rows, leave_out: bool) -> Evaluation:
        raise AssertionError("the subclasses have not been fitted")


class NormalMixture(Normal):
    """`covariance` is that of the groups as wholes. `components` has the K subclasses in the place of groups."""

    def __init__(self, covariance: RuleCovariance, subclasses: Subclasses, components: Normal) -> None:
        super().__init__(covariance)
        self.subclasses = subclasses
        self.components = components
        self.log_shares = np.log(subclasses.shares)  # (K,)
        self.starts = subclasses.starts

    def log_densities(self, x: Floats, levels: bool) -> LogDensities:
        relative = np.empty((len(x), self.statistics.g))
        level = np.zeros(len(x))
        for slab in self._slabs(len(x)):
            own = self.components.log_densities(x[slab], levels)
            self._mix(own.relative, relative[slab])
            level[slab] = own.level
        return LogDensities(relative, level if levels else 0.0)

    def squared_distances(self, x: Floats) -> Floats:
        """To each group's nearest subclass."""
        squared = np.empty((len(x), self.statistics.g))
        for slab in self._slabs(len(x)):
            squared[slab] = self._by_group(np.minimum.reduceat, self.components.squared_distances(x[slab]), np.inf)
        return squared

    def fill_posteriors(self, x: Floats, priors: Floats, out: Floats) -> bool:
        """Mixing would hide a missing value, so any row that has one is left to the usual path."""
        return bool(finite_rows(x).all()) and super().fill_posteriors(x, priors, out)

    def _slabs(self, n: int) -> list[slice]:
        height = max(SLAB_NUMBERS // len(self.log_shares), LEAST_SLAB_ROWS)
        return [slice(start, start + height) for start in range(0, n, height)]

    def _mix(self, log_densities: Floats, out: Floats) -> None:
        """The (n, K) log densities of the subclasses, as the (n, g) ones of the groups."""
        if not is_large(*log_densities.shape):
            out[:] = self._by_group(np.logaddexp.reduceat, log_densities + self.log_shares, -np.inf)
            return
        odds = np.empty(out.shape)
        mixed_densities(frozen(log_densities), self.log_shares, self.starts, out, odds)
        with np.errstate(divide="ignore"):  # an absent group has no terms
            out += np.log(odds, out=odds)

    def _by_group(self, reduce: Callable[..., Floats], values: Floats, absent: float) -> Floats:
        """(n, K) to (n, g)."""
        present = self.subclasses.sizes > 0
        reduced = np.full((len(values), len(present)), absent)
        reduced[:, present] = reduce(values, self.starts[:-1][present], axis=1)
        return reduced
