"""The variables that ranked selection will keep somewhere. A second pass gathers the cross-products of those alone."""

from collections.abc import Sequence

import numpy as np

from discrim_core.stats.covariance import GroupStatistics
from discrim_core.stats.methods.settings import Settings
from discrim_core.stats.selection import ranked
from discrim_core.stats.shortlist import Shortlist

from .extent import Extent, choose_form
from .fitting import every_sample
from .steps.selection import included_columns
from .summary import Summary


def shortlist(
    summary: Summary, candidates: Sequence[Settings], forward: bool, nested: bool, matrices: bool
) -> Shortlist:
    """From a summary of the means and variances. `matrices` is as for `choose_form`."""
    roles = summary.roles
    sizes = {(each.max_variables or 1, tuple(included_columns(each, roles.variables))) for each in candidates}
    kept = {0}  # so that there is one, even where no rule can be fitted
    for moments in every_sample(summary, forward, nested):
        statistics = GroupStatistics(moments, candidates[0].singular)
        for most, included in sizes:
            kept.update(ranked(statistics.within_squares, statistics.total_squares, most, included))
    # A model keeps all the variables of a categorical column, or none.
    variables = np.flatnonzero(np.isin(roles.predictor_of, roles.predictor_of[list(kept)]))
    extent = Extent(summary.used.total(), len(variables), len(summary.cells), len(summary.parts))
    unranked = [settings.changed(select=None) for settings in candidates]
    return Shortlist(variables, choose_form(extent, unranked, matrices, summary.source))
