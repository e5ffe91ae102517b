"""Refusals of a sample from which no rule can be fitted."""

from collections.abc import Sequence

import numpy as np

from discrim_core.arrays import Floats
from discrim_core.errors import InputError, quoted
from discrim_core.stats.covariance import GroupStatistics
from discrim_core.stats.methods.settings import NeighbourSettings, Settings

_NO_DF = 1e-9  # fractions of rows may leave rounding in place of 0


def check_sample(statistics: GroupStatistics, groups: list[str], variables: Sequence[str], settings: Settings) -> None:
    if len(groups) < 2:
        raise InputError(f"the usable rows hold only one class, {quoted(groups)}. A rule needs two groups or more.")
    if not statistics.present.all():
        weightless = quoted(np.compress(~statistics.present, groups))
        raise InputError(f"every row of group {weightless} has weight 0. Give it a positive weight, or remove it.")
    if not np.isfinite(statistics.total_squares).all():
        huge = quoted(np.compress(~np.isfinite(statistics.total_squares), variables))
        raise InputError(f"the squares of {huge} overflow. Rescale the values, or mark the huge ones as missing.")
    if settings.pool != "yes" and not statistics.has_group_matrices:
        raise InputError("only the pooled covariance matrix was kept, so the rule must be linear. Set pool to yes.")
    if settings.needs_spread:
        check_df(statistics.moments.count, statistics.moments.n_rows, groups, pooled=settings.pool == "yes")
        if statistics.df <= _NO_DF:
            raise InputError(
                f"{statistics.count:g} rows in {len(groups)} groups leave no degrees of freedom. Add rows."
            )
    if isinstance(settings, NeighbourSettings):
        enough = settings.neighbours(statistics.count) <= statistics.count * (1 + 1e-12)
        if not enough:
            raise InputError(
                f"rule.k is {settings.k}, but there are only {statistics.count:.15g} usable rows. Lower it."
            )


def check_df(count: Floats, n_rows: Floats, groups: list[str], pooled: bool) -> None:
    """Fractions of rows can use up the degrees of freedom of the sample, or of a training part. Arrays are (g,)."""
    light = (count <= 1 + _NO_DF) & (n_rows > 1)
    if not light.any():
        return
    pooled_df = (count - 1)[n_rows > 0].sum()
    if not pooled or pooled_df <= _NO_DF:
        raise InputError(
            f"the weights of group {quoted(np.compress(light, groups))} leave no degrees of freedom. The weights are "
            "too small: they count rows, so scale them up."
        )
