"""The record of which input columns matter most."""

import numpy as np

from discrim_core.model.reasons import own_columns
from discrim_core.model.roles import Roles
from discrim_core.model.rule import Rule
from discrim_core.stats.importance import partial_importance, single_importance

from .figures import vector
from .records.fit import Importance


def importance(rule: Rule, roles: Roles) -> Importance:
    predictors, column_of = own_columns(rule, roles)
    is_partial = not (rule.covariance.recipe.is_shrunk or rule.statistics.whitener().is_singular)
    if is_partial:
        values = partial_importance(rule.canonical, column_of)
    else:
        values = single_importance(rule.statistics, column_of)
    order = np.argsort(-values.round(12), kind="stable")  # so that rounding does not order equal ones
    return Importance(
        columns=[roles.predictors[j] for j in predictors[order].tolist()],
        value=vector(values[order]),
        kind="partial" if is_partial else "single",
    )
