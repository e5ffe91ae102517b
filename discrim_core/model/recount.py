"""Leave-one-out for a row that dwarfs the others, such as one with a cell of 999999999.

Such a row cannot be taken out of the moments, since the other rows are lost in its rounding. They are summed again.
"""

from functools import partial

import numpy as np

from discrim_core.arrays import Integers
from discrim_core.stats.accumulator import Form, moments_of_rows
from discrim_core.stats.methods.density import LogDensities
from discrim_core.stats.methods.leave_one_out import with_lost_rows
from discrim_core.stats.moments import Moments
from discrim_core.stats.rows import Rows

from .fitted import Fitted
from .rule import Rule


def recounted(fitted: Fitted, stratum: int, rule: Rule, rows: Rows, densities: LogDensities) -> LogDensities:
    """The densities at these rows, with those of any lost ones. Candidates share the pass that it takes."""
    if not densities.lost:
        return densities
    positions = rows.position[list(densities.lost)]
    key = ("without", rule.pooled, *positions.tolist())
    others = rule.statistics.shared(key, partial(_moments_without, fitted, stratum, rule, positions))
    return with_lost_rows(rule.covariance, rule.own_rows(rows), densities, others)


def _moments_without(fitted: Fitted, stratum: int, rule: Rule, positions: Integers) -> Moments:
    assert fitted.training_rows is not None
    form = Form.POOLED if rule.pooled else Form.MATRICES
    total = fitted.analyses[stratum].earlier
    for block in fitted.training_rows():
        rows = rule.own_rows(block)
        in_fit = (rows.stratum == stratum) & fitted.is_in_fit(block)
        group = np.where(in_fit & ~np.isin(rows.position, positions), rows.group, np.int32(-1))
        moments = moments_of_rows(rows.x, group, len(rule.groups), rows.freq, rows.weight, form)
        total = moments if total is None else total + moments
    assert total is not None
    return total
