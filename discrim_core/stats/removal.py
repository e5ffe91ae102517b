"""What leaving each row out does to its group."""

import numpy as np

from discrim_core.arrays import Floats, Mask
from discrim_core.errors import InputError

from .covariance import GroupStatistics
from .means import TrainingRow
from .rows import Index, Rows

LEAST_REST = 1e-9  # the share of a group's weight that must remain, or the rest's moments are lost in rounding
FRAGILE = 1e-4  # a row that leaves less than this share of the determinant gets a true refit
DOMINANT = 1e-6  # a row that leaves less than this share of a sum of squares leaves too few digits of it
MODEST = 1e3


class Removal:
    """For each of n training rows, with d its deviation from its group's mean.

    Without the row, that deviation grows to `stretch` × d, and the group's cross-products lose `loss` × d d'.
    """

    def __init__(self, statistics: GroupStatistics, rows: Rows) -> None:
        self.statistics = statistics
        self.rows = rows
        self.copies = rows.copy_left_out
        lost = self.copies * rows.weight
        before = statistics.moments.weight_sum[rows.group]
        row_goes = (rows.freq <= 1) & (rows.weight > 0)
        self.group_goes = row_goes & (statistics.moments.n_rows[rows.group] == 1)
        self.stretch = np.where(self.group_goes, 0, before / (before - lost))
        self.loss = lost * self.stretch
        self._check_weights()

    def _check_weights(self) -> None:
        overwhelming = ~((self.stretch >= 0) & (self.stretch < 1 / LEAST_REST))
        if overwhelming.any():
            i = overwhelming.argmax()
            raise InputError(
                f"training row {self.rows.position[i] + 1:,} has weight {self.rows.weight[i]:g}, which is all but a "
                "billionth of its group's. The other rows are lost in its rounding, so it cannot be left out. Check "
                "that weight, or cross-validate by folds."
            )

    def deviations(self) -> Floats:
        """d, (n, p)."""
        moments = self.statistics.moments
        deviations = self.rows.x - moments.origin[self.rows.group]
        deviations -= moments.offset[self.rows.group]
        return deviations

    def is_fragile(self, remaining: Floats, tolerance: Floats | float, least: float = FRAGILE) -> Mask:
        """Whether the rank may fall, given the share of the determinant that remains."""
        return ~((remaining > least) & (remaining * tolerance > self.statistics.singular))

    def dominates(self, index: Index, pooled: bool) -> Mask:
        """Whether each of these rows is nearly all of some variable's sum of squares: its group's, or the pooled one.

        A modest value among rows that are all one whole number, as in an indicator or a sparse count, does not count.
        The nothing that it leaves is exact.
        """
        statistics, x, group = self.statistics, self.rows.x[index], self.rows.group[index]
        deviations = (x - statistics.moments.origin[group]) - statistics.moments.offset[group]
        squares = statistics.within_squares if pooled else statistics.group_squares[group]
        i, j = np.nonzero(self.loss[index, None] * deviations**2 > (1 - DOMINANT) * squares)
        step = self.stretch[index][i] * deviations[i, j]
        mean_of_rest = x[i, j] - step
        is_exact = (np.abs(step) < MODEST) & (np.abs(mean_of_rest - np.rint(mean_of_rest)) <= 1e-13 * np.abs(step))
        return np.isin(np.arange(len(x)), i[~is_exact])

    def row(self, i: int) -> TrainingRow:
        rows = self.rows
        return TrainingRow(rows.x[i], int(rows.group[i]), float(rows.freq[i]), float(rows.weight[i]))
