"""Normal-theory densities at the training rows, each by the rule that is fitted without it.

A row's leaving changes a matrix by rank one, so Sherman and Morrison's formula gives the distances, and the
determinant lemma the determinant. Where that might not hold, the rule is truly fitted again: from the
moments less the row, or, where the row dwarfs the others, from the other rows themselves.
"""

from collections.abc import Callable, Iterable

import numpy as np

from discrim_core.arrays import Floats, Integers, Mask
from discrim_core.stats.accumulator import Form, moments_of_rows
from discrim_core.stats.covariance import GroupStatistics
from discrim_core.stats.means import TrainingRow
from discrim_core.stats.moments import Moments
from discrim_core.stats.removal import FRAGILE, Removal
from discrim_core.stats.row_moments import RowMoments
from discrim_core.stats.rows import Rows, split
from discrim_core.stats.rule_covariance import Mixture, RuleCovariance
from discrim_core.stats.whitener import squared_lengths

from .density import LogDensities

MOST_REFITTED = 300  # rows. With so few, holding a regularized rule's target and shrinkage would leak the row's group
MOST_RESCALED = 32  # a true refit rescales the other groups' singular matrices, where they are no more than this
FRAGILE_WITH_RIDGE = 1e-6  # a ridge keeps the rank, so only rounding calls for a refit. Wide data's rows all come near


def linear_left_out(covariance: RuleCovariance, rows: Rows, whole: Floats) -> LogDensities:
    """`whole` holds the whole-sample rule's (n, g) log densities, less any term that the groups share."""
    statistics = covariance.statistics
    whitener = covariance.whitener(0)
    removal = Removal(statistics, rows)
    own = (np.arange(len(rows)), rows.group)

    # Each distance is the one to the row's own mean plus a gap, which the linear function gives.
    gap = 2 * (whole[own][:, None] - whole)
    to_own = whitener.squared_distances(removal.deviations())
    product = to_own[:, None] + (gap - covariance.between_means[rows.group]) / 2  # (x − m_t)' S⁻¹ (x − m_u)

    df = statistics.df - np.where(removal.group_goes, statistics.moments.count[rows.group] - 1, removal.copies)
    df_share = df / statistics.df
    leverage = removal.loss / statistics.df
    remaining = 1 - leverage * to_own
    squared = to_own[:, None] + gap + (leverage / remaining)[:, None] * product * product
    squared[own] = np.where(removal.group_goes, np.inf, removal.stretch**2 * to_own / remaining)
    relative = squared * (-df_share / 2)[:, None]
    level = whitener.log_peak - (np.log(remaining) - whitener.rank * np.log(df_share)) / 2

    fragile = removal.is_fragile(remaining, whitener.tolerance) | (df <= 0)
    level[fragile] = 0
    return _refit(covariance, removal, fragile, relative)._replace(level=level)


def quadratic_left_out(covariance: RuleCovariance, rows: Rows, whole: Floats) -> LogDensities:
    """`whole` holds the whole-sample rule's (n, g) log densities. Only each row's own group changes, in place."""
    statistics = covariance.statistics
    whiteners = [covariance.whitener(t) for t in range(statistics.g)]
    peak = np.array([whitener.log_peak for whitener in whiteners])[rows.group]
    rank = np.array([whitener.rank for whitener in whiteners])[rows.group]
    tolerance = np.array([whitener.tolerance for whitener in whiteners])[rows.group]
    removal = Removal(statistics, rows)
    own = (np.arange(len(rows)), rows.group)

    to_own = 2 * (peak - whole[own])
    df = statistics.moments.count[rows.group] - 1
    df_share = 1 - removal.copies / df
    remaining = 1 - removal.loss * to_own / df
    squared = df_share * removal.stretch**2 * to_own / remaining
    log_density = peak - (squared + np.log(remaining) - rank * np.log(df_share)) / 2
    whole[own] = np.where(removal.group_goes, -np.inf, log_density)

    fragile = removal.is_fragile(remaining, tolerance) | ~(df_share > 0)
    singular = {t for t, whitener in enumerate(whiteners) if whitener.is_singular}
    rescaled = singular if len(singular) <= MOST_RESCALED else set()
    return _refit(covariance, removal, fragile, whole, lambda own_group: rescaled | {own_group})


def regularized_left_out(covariance: RuleCovariance, rows: Rows) -> LogDensities:
    """True refits on few rows. On more, the target, its level and the shrinkage keep their whole-sample values."""
    statistics = covariance.statistics
    removal = Removal(statistics, rows)
    log_densities = np.empty((len(rows), statistics.g))
    if max(statistics.moments.n_rows.sum(), statistics.count) <= MOST_REFITTED:  # `freq` counts, as repeated rows do
        fragile = np.ones(len(rows), dtype=bool)
    else:
        fragile = _HeldShrinkage(covariance, removal).fill(log_densities)
    return _refit(covariance, removal, fragile, log_densities)


class _HeldShrinkage:
    def __init__(self, covariance: RuleCovariance, removal: Removal) -> None:
        self.covariance = covariance
        self.removal = removal
        self.deviations = removal.deviations()
        self.group = removal.rows.group
        self.fragile = removal.group_goes | (covariance.statistics.moments.count[self.group] <= 2)
        self.fragile |= removal.dominates(slice(None), covariance.pooled)  # it would hide behind the held target

    def fill(self, log_densities: Floats) -> Mask:
        """Fill the (n, g) array, and return the rows for which these formulas cannot be trusted."""
        covariance = self.covariance
        groups = np.arange(covariance.statistics.g)
        # Each number of degrees of freedom needs matrices of its own, so a fraction of a row takes a whole one or none.
        for lost, index in split(np.where(self.fragile, -1, np.rint(self.removal.copies).astype(int))):
            members = np.arange(len(self.group))[index]
            if covariance.pooled:
                log_densities[members] = self._by(covariance.mixture(None, 0, lost), members, groups)
                continue
            for u in groups.tolist():
                own = members[self.group[members] == u]
                others = members[self.group[members] != u]
                column = groups[u : u + 1]
                log_densities[own, u] = self._by(covariance.mixture(u, lost, lost), own, column)[:, 0]
                log_densities[others, u] = self._by(covariance.mixture(u, 0, lost), others, column)[:, 0]
        return self.fragile

    def _by(self, mixture: Mixture, members: Integers, groups: Integers) -> Floats:
        """The log densities of m rows for k groups that share a matrix, which each row's leaving lessens: (m, k)."""
        whitener = self.covariance.inverse(mixture)
        moments = self.covariance.statistics.moments
        own_group = self.group[members]
        whitened = whitener.whiten(self.deviations[members])
        to_own = squared_lengths(whitened)

        # The row's deviation from a group's mean is that from its own mean, plus the gap between the two.
        means = whitener.whiten(moments.means_from(moments.origin[groups[0]]) - moments.offset[groups[0]])
        along_gap = np.vecdot(whitened, means[own_group])[:, None] - whitened @ means[groups].T
        lengths = squared_lengths(means)
        squared_gap = lengths[:, None] + lengths[groups] - 2 * means @ means[groups].T
        product = to_own[:, None] + along_gap
        squared = product + along_gap + squared_gap[own_group]

        share = np.where(own_group == mixture.group, mixture.own + mixture.pooled, mixture.pooled)
        leverage = self.removal.loss[members] * share
        remaining = 1 - leverage * to_own
        squared += (leverage / remaining)[:, None] * product * product
        to_own_without = self.removal.stretch[members] ** 2 * to_own / remaining
        squared = np.where(own_group[:, None] == groups, to_own_without[:, None], squared)
        least = FRAGILE_WITH_RIDGE if mixture.ridge else FRAGILE
        self.fragile[members] |= self.removal.is_fragile(remaining, whitener.tolerance, least)
        return whitener.log_peak - (squared + np.log(remaining)[:, None]) / 2


def _refit(
    covariance: RuleCovariance,
    removal: Removal,
    fragile: Mask,
    log_densities: Floats,
    changed: Callable[[int], Iterable[int]] | None = None,
) -> LogDensities:
    """Write the fragile rows' log densities by true refits, in place.

    `changed` gives the groups whose densities change, from the row's own group. By default all do.
    """
    statistics = covariance.statistics
    index = np.flatnonzero(fragile)
    if not len(index):
        return LogDensities(log_densities)
    if covariance.pooled:
        statistics = statistics.pooled_only
    is_lost = np.zeros(len(index), dtype=bool)
    if not isinstance(statistics.moments, RowMoments):  # which take a row away by summing the others
        is_lost = removal.dominates(index, covariance.pooled)
    lowered_rank = 0
    for i, is_counted_later in zip(index.tolist(), is_lost.tolist(), strict=True):
        row = removal.row(i)
        groups = changed(row.group) if changed else None
        lowers_rank = _judge(covariance, statistics.without_row(row), row, log_densities[i], groups)
        lowered_rank += lowers_rank and not is_counted_later
    return LogDensities(log_densities, lowered_rank=lowered_rank, lost=tuple(index[is_lost].tolist()))


def with_lost_rows(covariance: RuleCovariance, rows: Rows, densities: LogDensities, others: Moments) -> LogDensities:
    """Correct the densities in place, given the moments of all the training rows but those that are `lost`."""
    removal = Removal(covariance.statistics, rows)
    lost = rows[np.array(densities.lost)]
    lowered_rank = densities.lowered_rank
    for place, i in enumerate(densities.lost):
        row = removal.row(i)
        freq = lost.freq.copy()
        freq[place] -= row.copies
        group = np.where(freq > 0, lost.group, np.int32(-1))
        rest = others + moments_of_rows(lost.x, group, len(others), freq, lost.weight, Form.of(others))
        fewer = GroupStatistics(rest, covariance.statistics.singular)
        lowered_rank += _judge(covariance, fewer, row, densities.relative[i])
    return densities._replace(lowered_rank=lowered_rank, lost=())


def _judge(
    covariance: RuleCovariance,
    fewer: GroupStatistics,
    row: TrainingRow,
    out: Floats,
    groups: Iterable[int] | None = None,
) -> bool:
    """Write a row's (g,) log densities by the statistics without it, and say whether its leaving lowers a rank."""
    refitted = RuleCovariance(fewer, covariance.recipe)
    deviations = fewer.moments.means_from(row.x)
    if covariance.pooled:
        whitener = refitted.whitener(0)
        out[:] = whitener.log_peak - whitener.squared_distances(deviations) / 2
    else:
        for u in groups or range(fewer.g):
            whitener = refitted.whitener(u)
            out[u] = whitener.log_peak - whitener.squared_distances(deviations[u : u + 1])[0] / 2
    out[~fewer.present] = -np.inf
    has_matrix = covariance.pooled or bool(fewer.present[row.group])
    return has_matrix and refitted.whitener(row.group).rank < covariance.whitener(row.group).rank
