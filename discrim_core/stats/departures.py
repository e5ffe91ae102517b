"""How new rows depart from the training rows, judged from a sample of them.

A clean batch may be small, may hold one group alone, and may have heavy tails. So nothing here compares it with the
training data as a whole, or trusts normal theory: a departure counts only if no mixture of the groups could give it.
"""

import re
from dataclasses import dataclass

import numpy as np

from discrim_core.arrays import Floats, Integers, Mask

from .covariance import GroupStatistics
from .means import Means
from .tails import beta_quantile, binomial_at_least
from .whitener import squared_lengths

ALPHA = 0.001
FAR = 6  # deviations. By Chebyshev's inequality, at most 1 in 36 of any group's values lie further from its mean
SHIFTED = 1.25  # deviations. No group's median lies more than 1 from its mean
COLLAPSED = 50  # times narrower than the narrowest group
ASSUMED_ATYPICAL = 0.05  # the training share, for a model that does not record it
MOST_GROUPS_TRIED = 64
FEWEST_CONSTANT = 10  # rows. Fewer may be alike for any reason
CODE_DIFFERS = 0.1  # the least share of a variable's values that differ from a whole number amid them,
MEASUREMENT_DIFFERS = 0.3  # and from any fraction

_MISSING_CODE = re.compile(r"-9|-?(9{2,}|8{3,}|7{3,})(\.9+)?|-?9{2,}[678]|-32768|-?32767|65535|-?214748364[78]")


def is_too_many(count: Integers | int, n_rows: Integers | int, share: float, alpha: float = ALPHA) -> Mask:
    """Whether so many rows of `n_rows` are more than chance would give, if each had that probability."""
    return (count > share * n_rows) & (binomial_at_least(count, n_rows, min(share, 1)) < alpha)


def plausible_share(share: float, n_rows: float) -> float:
    """The upper end of an 80% interval for a share that was seen among so many rows."""
    return float(beta_quantile(share * n_rows + 0.5, (1 - share) * n_rows + 0.5, 0.9))


@dataclass(frozen=True)
class Ranges:
    """Where each variable lay in each group of the training data."""

    means: Floats  # (g, p)
    own_deviations: Floats  # (g, p)
    deviations: Floats  # (g, p): no less than the pooled one, since a small group's own may be far too small
    n_rows: Floats  # (g,)
    mean: Floats  # (p,) over all groups
    deviation: Floats  # (p,)

    @classmethod
    def of(cls, statistics: GroupStatistics) -> "Ranges":
        moments = statistics.moments
        # Not the rule's own variances, which grow with the scale of the weights.
        variances = statistics.group_squares / moments.weight_sum[:, None]
        variance = statistics.total_squares / moments.weight_sum.sum()
        return cls.of_groups(moments, moments.mean, variances, statistics.centre, variance)

    @classmethod
    def of_groups(cls, sizes: Means, means: Floats, variances: Floats, mean: Floats, variance: Floats) -> "Ranges":
        """From the mean squared deviations: by group, (g, p), and over all groups, (p,)."""
        n_rows = np.maximum(sizes.n_rows, 1)
        unbiased = n_rows / np.maximum(n_rows - 1, 1)
        own = np.sqrt(variances * unbiased[:, None])
        pooled = np.sqrt(sizes.weight_sum @ variances / sizes.weight_sum.sum())
        rounding = 1e-6 * np.abs(means) + 1e-150  # a constant may come back in single precision
        return cls(means, own, np.fmax(np.fmax(own, pooled), rounding), n_rows, mean, np.sqrt(variance))

    def beyond(self, values: Floats, reach: Floats | float) -> Mask:
        """Whether (..., p) values lie outside all the groups, each taken as its mean ± `reach` deviations."""
        low = (self.means - reach * self.deviations).min(axis=0)
        high = (self.means + reach * self.deviations).max(axis=0)
        return (values < low) | (values > high)

    def nearest(self, x: Floats) -> Integers:
        """(m,) each row's nearest group, in that group's deviations and regardless of correlations."""
        weights = np.where(self.deviation > 0, self.deviations, np.inf) ** -2.0
        centred = x - self.mean
        means = self.means - self.mean
        squared = centred**2 @ weights.T - 2 * centred @ (means * weights).T + (means**2 * weights).sum(axis=1)
        return squared.argmin(axis=1)

    @property
    def far_share(self) -> float:
        """The most of a clean variable's values that may be `FAR`, with room for what the training rows missed."""
        return 1 / FAR**2 + 2 / self.n_rows.sum()


def missing_codes(ranges: Ranges, x: Floats, extremes: Floats) -> dict[int, float]:
    """By variable, a value such as −999 that stands apart from its others.

    `x` is the (m, p) sample, and `extremes` has each variable's least and greatest value over all rows, (2, p).
    """
    is_far = ranges.beyond(extremes, FAR)
    suspects = np.isfinite(extremes) & (is_far | (extremes <= -99))
    codes = {}
    for end, j in zip(*np.nonzero(suspects), strict=True):
        code = float(extremes[end, j])
        if not _MISSING_CODE.fullmatch(f"{code:.7g}" if abs(code) < 1e6 else f"{code:.0f}"):
            continue
        others = x[x[:, j] != code, j]
        gap = np.abs(others - code).min(initial=np.inf)
        spread = np.ptp(others) if len(others) else 0
        stands_apart = is_far[end, j] and gap > max(spread / 2, 3 * ranges.deviation[j])
        alone_below_zero = code <= -99 and (ranges.means[:, j] > 0).all() and others.min(initial=0) >= 0
        if stands_apart or alone_below_zero:
            codes[int(j)] = code
    return codes


def _median_reach(ranges: Ranges, x: Floats) -> Floats:
    """(g, 1) how many deviations the median of the (m, p) sample may be from a group's mean, if it is of that group."""
    m, p = x.shape
    standard_errors = np.sqrt(1 / m + 1 / ranges.n_rows)[:, None]
    multiple = max(3, 1.25 * np.sqrt(2 * np.log(p)))  # the largest of p medians' errors
    few_rows = 20 / m**2  # the median of a row or two has the variable's own tails
    return SHIFTED + multiple * standard_errors + few_rows


def shifted(ranges: Ranges, x: Floats) -> Mask:
    """(p,) whether the variable's median lies outside all the groups."""
    return ranges.beyond(np.median(x, axis=0), _median_reach(ranges, x))


def shifted_within(ranges: Ranges, x: Floats) -> int | None:
    """The variable in which most rows lie well to one side of their nearest group. Many groups span much ground."""
    nearest = ranges.nearest(x)
    steps = (x - ranges.means[nearest]) / (ranges.deviations * _median_reach(ranges, x))[nearest]
    sizes = np.abs(np.median(steps, axis=0))
    return int(sizes.argmax()) if sizes.max() > 1 else None


def stretched(ranges: Ranges, x: Floats) -> Mask:
    """(p,) whether most of the variable's values are far out. Zeros are the same in all units, and do not count."""
    n_far = (ranges.beyond(x, FAR) & (x != 0)).sum(axis=0)
    is_most = 2 * n_far > np.count_nonzero(x, axis=0)
    return is_most & is_too_many(n_far, len(x), ranges.far_share, ALPHA / x.shape[1])


def collapsed(ranges: Ranges, x: Floats) -> Mask:
    """(p,) whether the variable varies, but far less than it did in any group that it varied in."""
    n_distinct = 1 + np.count_nonzero(np.diff(np.sort(x, axis=0), axis=0), axis=0)
    narrowest = np.where(ranges.own_deviations > 0, ranges.own_deviations, np.inf).min(axis=0)
    is_narrow = np.isfinite(narrowest) & (x.std(axis=0) * COLLAPSED < narrowest)
    # A few rows of a skewed variable may well be narrow, but they do not shrink towards zero with it.
    is_small = np.abs(x).max(axis=0) * COLLAPSED < np.hypot(ranges.mean, ranges.deviation) * 2
    return (n_distinct >= 4) & is_narrow & is_small


def constant(ranges: Ranges, least: Floats, most: Floats, n_values: Floats, sizes: Floats) -> Mask:
    """(p,) whether the variable varied in training, but has one value in more new rows than chance would give.

    The first three arrays are of all the new rows, (p,). `sizes`, (g,), is their mixture of the groups.
    """
    # By Cantelli's inequality, at least this share of a group differs from the constant. For a flag, just so many.
    steps = ranges.means - least  # (g, p)
    by_group = steps**2 / (steps**2 + ranges.own_deviations**2)
    differing = sizes @ np.nan_to_num(by_group) / sizes.sum()
    # The bound says little of a value near the mean. But only a code, a count or a limit is the value of most rows.
    is_inside = (steps.min(axis=0) < 0) & (steps.max(axis=0) > 0)
    is_code = least == np.rint(least)
    differing = np.fmax(differing, np.where(is_code, np.where(is_inside, CODE_DIFFERS, 0), MEASUREMENT_DIFFERS))
    varied = ranges.own_deviations.any(axis=0) | (np.ptp(ranges.means, axis=0) > 0)
    is_unlikely = (1 - np.minimum(differing, 1 - 1 / FEWEST_CONSTANT)) ** n_values < ALPHA / len(least)
    return varied & (least == most) & (n_values >= FEWEST_CONSTANT) & is_unlikely


def scale_factor(ranges: Ranges, values: Floats, j: int) -> float | None:
    """The factor by which variable j's (m,) values have been multiplied; None if they have only been moved."""
    mean = ranges.mean[j]
    deviation = ranges.deviation[j]
    if not deviation:
        return None
    factor = float(np.sqrt(np.mean(values**2)) / np.hypot(mean, deviation))
    if 0.5 < factor < 2 or not factor:
        return None
    if len(values) < 4:  # too few to have a spread
        return factor if factor > 8 or factor < 1 / 8 else None
    if not np.ptp(values):
        return None
    # A change of units takes the spread with it. One group alone has the spread of a group.
    usual = np.median(ranges.deviations[:, j])
    spread = values.std()
    as_moved = max(spread / deviation, usual / spread)
    if as_moved < 1.5:
        return None
    as_scaled = max(spread / factor / deviation, usual * factor / spread)
    return factor if as_scaled < as_moved else None


def far_rows(ranges: Ranges, x: Floats) -> Mask:
    """(m,) the rows that are far out in some variable of which too many values are."""
    is_far = ranges.beyond(x, FAR)
    too_many = is_too_many(is_far.sum(axis=0), len(x), ranges.far_share, ALPHA / x.shape[1])
    return is_far[:, too_many].sum(axis=1) > 0


def allowed_atypical(share: float, n_training: float, usual_shares: Floats, n_typical: Integers) -> float:
    """The largest share of atypical rows that a clean batch is likely to have.

    `share` is that of the training rows. The arrays are (g,): each group's share of the training rows, and its count
    of the batch's typical ones. All the training data's atypical rows may be of one group, so a batch that is rich in
    a group may be as rich in them.
    """
    n_rows = max(n_typical.sum(), 1)
    shares = n_typical / n_rows
    surely = shares - 2 * np.sqrt(shares * (1 - shares) / n_rows)
    richness = max(1, (surely / usual_shares).max())
    plausible = plausible_share(share, n_training)
    return 1.2 * (plausible + share * (richness - 1)) + 0.01


def allowed_error(errors: Floats, n_training: Floats, sizes: Floats) -> float:
    """The largest error that rightly labelled rows are likely to have: well on the way from the usual one to 1.

    All are by group, (g,): its error in training, its training rows, and its test rows.
    """
    shares = sizes / sizes.sum()
    standard_error = np.sqrt((shares**2 / 4 / np.maximum(n_training, 1)).sum())
    usual = min(1, errors @ shares + standard_error)
    return float(usual + 0.25 * (1 - usual))


@dataclass(frozen=True)
class Residuals:
    """The sample's rows against their nearest group, by the pooled covariance matrix."""

    whitened: Floats  # (m, p)
    squared: Floats  # (m,) the distance
    squared_without: Floats  # (m, p) the same, with each variable in turn left out
    errors: Floats  # (m, p) each value less what the others predict, in the deviations of that prediction

    @classmethod
    def of(cls, x: Floats, ranges: Ranges, statistics: GroupStatistics) -> "Residuals":
        mean_weight = statistics.moments.weight_sum.sum() / statistics.count
        whitening = statistics.whitener().whitening * np.sqrt(mean_weight)
        precision = squared_lengths(whitening)  # (p,) the diagonal of the inverse
        whitened = (x - ranges.mean) @ whitening
        means = (ranges.means - ranges.mean) @ whitening
        to_groups = squared_lengths(whitened)[:, None] - 2 * whitened @ means.T + squared_lengths(means)
        pulled_rows = whitened @ whitening.T
        pulled_means = means @ whitening.T

        squared_without = np.full(x.shape, np.inf)
        errors = np.zeros(x.shape)
        for group in np.argsort(to_groups, axis=1)[:, :MOST_GROUPS_TRIED].T:  # each row's nearest, its second, ...
            pulled = pulled_rows - pulled_means[group]
            without = to_groups[np.arange(len(x)), group][:, None] - pulled**2 / precision
            nearer = without < squared_without
            squared_without[nearer] = without[nearer]
            errors[nearer] = (pulled / np.sqrt(precision))[nearer]
        return cls(whitened, to_groups.min(axis=1), squared_without, errors)

    def culprit(self, rows: Mask) -> int | None:
        """The variable that alone accounts for most of these rows' distance, if any does."""
        p = self.whitened.shape[1]
        without = np.median(self.squared_without[rows], axis=0)
        j = int(without.argmin())
        excess = np.median(self.squared[rows]) - p
        return j if excess > 4 and without[j] - p < excess / 4 else None

    def shifted_variable(self) -> int | None:
        """The variable that is out of step with the others, in the same direction, in nearly every row."""
        j = self.culprit(np.ones(len(self.squared), dtype=bool))
        if j is None:
            return None
        lower, upper = np.quantile(self.errors[:, j], [0.2, 0.8])
        return j if lower > 1 or upper < -1 else None

    def is_cluster(self, rows: Mask) -> bool:
        """Whether these rows are nearer to each other than to any group, and not much more spread than a group is."""
        whitened = self.whitened[rows]
        spread = np.median(squared_lengths(whitened - np.median(whitened, axis=0)))
        to_groups = np.median(self.squared[rows])
        return bool(spread < 0.7 * to_groups and (spread < 4 * whitened.shape[1] or spread < to_groups / 5))
