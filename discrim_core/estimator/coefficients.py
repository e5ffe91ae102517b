"""The attributes that scikit-learn's discriminant analyses have, with their shapes and meanings."""

from typing import NamedTuple

import numpy as np

from discrim_core.arrays import Floats
from discrim_core.model.model import Model
from discrim_core.stats.whitener import squared_lengths


class DecisionFunction(NamedTuple):
    """(x − centre) @ coef.T + constant, with a row for each class; with two classes, one row for the log odds."""

    centre: Floats  # (p,)
    coef: Floats  # (g, p) or (1, p)
    constant: Floats  # (g,) or (1,)

    @classmethod
    def of(cls, model: Model) -> "DecisionFunction":
        """Centred on the priors' mean of the groups, so that a coefficient's size does not depend on the origin."""
        rule = model.rules[()]
        statistics = rule.statistics
        middle = rule.priors @ statistics.deviations
        whitener = rule.whitener(0)
        means = whitener.whiten(statistics.deviations - middle)
        coef = by_class(model, by_variable(model, whitener.coefficients(means.T)).T, 0.0)
        constant = by_class(model, np.log(rule.priors) - squared_lengths(means) / 2, -np.inf)
        if len(model.groups) == 2:
            coef = coef[1:] - coef[:1]
            constant = constant[1:] - constant[:1]
        return cls(by_variable(model, statistics.centre + middle), coef, constant)

    @property
    def intercept(self) -> Floats:
        return self.constant - self.coef @ self.centre


def by_variable(model: Model, values: Floats) -> Floats:
    """Values for the rule's own variables, on the first axis, with 0 for each variable that was not selected."""
    columns = model.rules[()].steps.places
    if columns is None:
        return values
    for_all = np.zeros((len(model.roles.variables), *values.shape[1:]))
    for_all[columns] = values
    return for_all


def by_class(model: Model, values: Floats, fill: float) -> Floats:
    """Values for the rule's groups, on the first axis, with `fill` for each class that has had no row yet."""
    if len(values) == len(model.groups):
        return values
    for_all = np.full((len(model.groups), *values.shape[1:]), fill)
    for_all[model.local_groups[0, :-1] >= 0] = values
    return for_all
