"""Typicality: the chance that a new member of a group lies at least as far from its mean as a row does."""

from dataclasses import dataclass, replace

import numpy as np

from discrim_core.arrays import Floats, Integers, Mask

from .rows import Rows, split
from .tails import chi_square_above, f_above

ATYPICAL = 0.001  # a row whose typicality is below this counts as atypical


@dataclass(frozen=True)
class Typicality:
    """How a new member's squared distance is distributed, for each group."""

    p: int
    counts: Floats  # (g,)
    weight_sums: Floats  # (g,)
    df: Floats  # (g,): of the matrix that the group's distances use
    exact: Mask  # (g,): false for a singular, blended or shrunk matrix, where χ² stands in for F
    pooled: bool

    @property
    def is_approximate(self) -> bool:
        return not self.exact.all()

    def by_group(self, squared: Floats) -> Floats:
        """(n, g) squared distances, as the rows' typicalities for each group."""
        return _upper_tail(squared, self.p, self.counts, self.df, self.exact)

    def of(self, squared: Floats) -> Floats:
        """A row's typicality is its largest for any group: (n, g) squared distances to (n,)."""
        return self._largest(squared, self.counts, self.df)

    def of_observed(self, squared: Floats, n_observed: Integers) -> Floats:
        """The same where each row's distances are in its own (n,) number of variables."""
        typicality = np.empty(len(squared))
        for p, index in split(n_observed):
            typicality[index] = replace(self, p=p).of(squared[index])
        return typicality

    def left_out(self, squared: Floats, rows: Rows, between: Floats) -> Floats:
        """The same for training rows, each by the rule that is fitted without it.

        `between` has the (g, g) squared distances of the means. A matrix that is not exact is held as it is, and only
        the mean moves.
        """
        group = rows.group
        own = (np.arange(len(rows)), group)
        to_own = squared[own]

        # The mean recedes, so that the row lies `stretch` times as far from it. A group of one row goes altogether.
        weight = rows.copy_left_out * rows.weight
        weight_left = self.weight_sums[group] - weight
        stays = weight_left > 0
        stretch = np.where(stays, self.weight_sums[group] / weight_left, 0)
        copies = np.where(stays, rows.copy_left_out, 0)
        counts = np.tile(self.counts, (len(rows), 1))
        counts[own] -= copies
        df = np.tile(self.df, (len(rows), 1))
        if self.pooled:
            df -= copies[:, None]
        else:
            df[own] -= copies

        # The cross-products lose a matrix of rank one, so Sherman and Morrison's formula gives the new distances.
        leverage = np.where(self.exact[group], weight * stretch / self.df[group], 0)
        remaining = np.maximum(1 - leverage * to_own, 0)
        moved = squared.copy()
        if self.pooled:
            products = (to_own[:, None] + squared - between[group]) / 2
            moved += (leverage / remaining)[:, None] * products**2
        moved[own] = np.where(stays, stretch**2 * to_own / remaining, np.inf)
        moved *= np.where(self.exact, df / self.df, 1)
        return self._largest(moved, counts, df)

    def _largest(self, squared: Floats, counts: Floats, df: Floats) -> Floats:
        if not self.pooled:
            return _upper_tail(squared, self.p, counts, df, self.exact).max(axis=1)
        # One distribution serves all groups, so only the nearest needs its tail.
        scaled = squared * (counts / (counts + 1)) if self.exact.all() else squared
        nearest = np.fmin.reduce(scaled, axis=1)
        return _upper_tail(nearest, self.p, np.float64(np.inf), df[..., 0], self.exact[0])


def _upper_tail(squared: Floats, p: int, counts: Floats | np.float64, df: Floats, exact: Mask) -> Floats:
    """The last three arguments broadcast to the distances' shape. A distance that is undefined is taken as infinite."""
    denominator_df = np.broadcast_to(df - p + 1, squared.shape)
    by_f = exact & (denominator_df > 0)
    statistic = squared / (1 + 1 / counts) * denominator_df / (df * p)
    tail = np.empty(squared.shape)
    tail[by_f] = f_above(p, denominator_df[by_f], statistic[by_f])
    tail[~by_f] = chi_square_above(p, squared[~by_f])
    return np.nan_to_num(tail, nan=0.0)
