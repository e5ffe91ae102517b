"""A normal-theory rule in the form that SAS saves it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from discrim_core.arrays import Floats
from discrim_core.model.rule import Rule
from discrim_core.stats.whitener import Whitener


class GroupFunction(NamedTuple):
    """A group's function is x'Ax + b'x + c, where A = −V⁻¹/2 and is left out of a linear rule."""

    whitener: Whitener
    inverse: Floats  # V⁻¹, (p, p)
    linear: Floats  # b = V⁻¹m, (p,)
    constant: float  # c = −m'V⁻¹m/2, less ln|V|/2 in a quadratic rule. SAS adds ln q unless the priors are EQUAL


def discriminant_functions(rule: Rule) -> Iterator[GroupFunction]:
    for t, mean in enumerate(rule.statistics.moments.mean):
        whitener = rule.statistics.whitener(None if rule.pooled else t)
        if t == 0 or not rule.pooled:
            inverse = whitener.whitening @ whitener.whitening.T
        distance = float(np.sum((mean @ whitener.whitening) ** 2))
        constant = -(distance + (0 if rule.pooled else whitener.log_determinant)) / 2
        yield GroupFunction(whitener, inverse, inverse @ mean, constant)
