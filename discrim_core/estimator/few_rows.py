"""A short way to score a few rows by normal theory, where planning chunks and threads would take most of the time.

It answers only for ordinary rows. A missing value, a tie or anything else gives None, and takes the usual way.
"""

from collections.abc import Callable
from math import exp, isfinite

import numpy as np

from discrim_core.arrays import Floats, Integers
from discrim_core.io.readers.table import Values
from discrim_core.model.fitted import Fitted
from discrim_core.native.compiled import is_large
from discrim_core.stats.decision import TIE, UNDERFLOW
from discrim_core.stats.methods.density import Density
from discrim_core.stats.methods.normal import Linear, Quadratic
from discrim_core.stats.methods.settings import Settings
from discrim_core.stats.rows import Rows

MOST_IN_PYTHON = 32  # groups
MOST_STACKED = 1 << 17  # numbers in all the groups' matrices together, for one product to serve them all


class FewRows:
    """Scores by the rule of one by value, or by the only one."""

    def __init__(self, fitted: Fitted, stratum: int = 0) -> None:
        analysis = fitted.analyses[stratum]
        rule = analysis.rules[0]
        settings = rule.settings
        self._applies = not settings.holds_rows and rule.groups == fitted.model.groups
        self._is_by_posterior = not (settings.costs or settings.atypical)
        self._threshold = settings.threshold
        self._log_priors = np.log(rule.priors)
        self._log_densities = _log_densities(analysis.families[0].whole, settings)

    @np.errstate(all="ignore")
    def posteriors(self, x: Values) -> Floats | None:
        """(n, g), of (n, p) rows."""
        if not (self._applies and len(x)) or is_large(len(x), max(x.shape[1], len(self._log_priors))):
            return None
        x = np.asarray(x, float)
        if not isfinite(np.vdot(x, x)):
            return None
        # Each call of NumPy costs more than its arithmetic, so they are few, and a method's Python is passed by.
        log_odds = self._log_densities(x) + self._log_priors
        if len(x) == 1 and len(self._log_priors) <= MOST_IN_PYTHON:
            return _posteriors_of_one(log_odds.tolist()[0])
        log_odds -= np.maximum.reduce(log_odds, 1, keepdims=True)
        odds = np.exp(log_odds)
        least = np.minimum.reduce(log_odds, None)
        if not isfinite(least):
            return None
        if least <= -UNDERFLOW:
            odds[log_odds <= -UNDERFLOW] = 0
        odds /= np.add.reduce(odds, 1, keepdims=True)
        return np.ascontiguousarray(odds)

    def into(self, x: Values) -> Integers | None:
        """Each row's group, (n,), if none belongs in Other."""
        posteriors = self.posteriors(x) if self._is_by_posterior else None
        if posteriors is None:
            return None
        top = np.maximum.reduce(posteriors, 1, keepdims=True)
        is_tied = np.count_nonzero(posteriors >= top * (1 - 2 * TIE)) > len(x)
        return None if is_tied or (self._threshold and top.min() < self._threshold) else posteriors.argmax(1)


def _posteriors_of_one(logs: list[float]) -> Floats | None:
    if not isfinite(sum(logs)):
        return None
    top = max(logs)
    odds = [exp(log - top) if log - top > -UNDERFLOW else 0.0 for log in logs]
    total = sum(odds)
    return np.array([[each / total for each in odds]])


def _log_densities(density: Density, settings: Settings) -> Callable[[Floats], Floats]:
    """From (n, p) rows to their (n, g) log densities, less a level for each row."""
    if type(density) is Linear:
        return _OfLinear(density)
    if type(density) is Quadratic and len(density.peaks) * density.statistics.p**2 <= MOST_STACKED:
        return _OfQuadratic(density)
    return _OfAny(density, settings)


class _OfLinear:
    def __init__(self, density: Linear) -> None:
        self._density = density

    def __call__(self, x: Floats) -> Floats:
        return self._density.log_densities(x, False).relative


class _OfQuadratic:
    def __init__(self, density: Quadratic) -> None:
        forms = density.forms
        self._origins = forms.origins[:, None]  # (g, 1, p)
        self._offsets = forms.offsets[:, None]
        self._whitenings = np.stack([whitener.whitening for whitener in forms.whiteners]) / np.sqrt(2)  # (g, p, p)
        self._peaks = density.peaks

    def __call__(self, x: Floats) -> Floats:
        whitened = (x - self._origins - self._offsets) @ self._whitenings
        return self._peaks - np.vecdot(whitened, whitened).T


class _OfAny:
    def __init__(self, density: Density, settings: Settings) -> None:
        self._density = density
        self._settings = settings

    def __call__(self, x: Floats) -> Floats:
        none = np.full(len(x), -1, np.int32)
        ones = np.ones(len(x))
        rows = Rows(x, np.arange(len(x)), none + 1, group=none, fold=none, freq=ones, weight=ones)
        return self._density.at(rows, False).result(self._settings, False).relative
