"""What a fitted estimator says of new rows, which are in memory or in a Dask array."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from discrim_core.arrays import Floats, Integers
from discrim_core.engine.arrays.labelled import dask_blocks, sized
from discrim_core.engine.arrays.scoring import NewRows, lazily, score_array
from discrim_core.engine.arrays.usable import usable_rows
from discrim_core.engine.executors.threads import is_dask
from discrim_core.engine.scoring.state import ScoringState
from discrim_core.io.readers.table import Values
from discrim_core.model.model import Model
from discrim_core.model.rule import Rule
from discrim_core.stats.canonical import Canonical
from discrim_core.stats.decision import TIE
from discrim_core.stats.methods.settings import KernelSettings, Settings

from .coefficients import DecisionFunction, by_class
from .few_rows import FewRows
from .inputs import with_other

BlockFunction = Callable[[Values, int], Values]  # of (n, p) rows, and the number of rows that come before them


@dataclass(frozen=True)
class Predictor:
    """It never changes, so a later fit leaves a lazy result alone."""

    state: ScoringState
    classes: Values  # (g,)

    @property
    def model(self) -> Model:
        return self.state.fitted.model

    @property
    def rule(self) -> Rule:
        return self.model.rules[()]

    @property
    def canonical(self) -> Canonical:
        with np.errstate(all="ignore"):
            return self.rule.canonical

    @cached_property
    def linear_function(self) -> DecisionFunction | None:
        is_linear = self.rule.pooled and self.rule.settings.method == "normal"
        return DecisionFunction.of(self.model) if is_linear else None

    @cached_property
    def _few_rows(self) -> FewRows:
        return FewRows(self.state.fitted)

    def posteriors(self, x: Any) -> Floats:
        if type(x) is np.ndarray and (posteriors := self._few_rows.posteriors(x)) is not None:
            return posteriors
        return by_blocks(self._posteriors, x, np.empty((0, len(self.classes))))

    def log_posteriors(self, x: Any) -> Floats:
        return by_blocks(self._log_posteriors, x, np.empty((0, len(self.classes))))

    def labels(self, x: Any, other: object) -> Values:
        if other is None:
            if type(x) is np.ndarray and (into := self._few_rows.into(x)) is not None:
                return self.classes[into]
            return by_blocks(self._likeliest_labels, x, self.classes[:0])
        choices = with_other(self.classes, other)
        return by_blocks(partial(self._labels_among, choices), x, choices[:0])

    def decision_values(self, x: Any) -> Floats:
        g = len(self.classes)
        return by_blocks(self._decision_values, x, np.empty((0,) if g == 2 else (0, g)))

    def canonical_scores(self, x: Any, n_components: int) -> Floats:
        return by_blocks(partial(self._canonical_scores, n_components), x, np.empty((0, n_components)))

    def _posteriors(self, x: Values, first: int) -> Floats:
        posteriors = score_array(self.state, NewRows(x, first=first), ["posterior"])["posterior"]
        warn_of_empty_balls(self.rule.settings, x, posteriors)
        return posteriors

    def _log_posteriors(self, x: Values, first: int) -> Floats:
        logs = score_array(self.state, NewRows(x, first=first), ["log_posterior"])["log_posterior"]
        warn_of_empty_balls(self.rule.settings, x, logs)
        return logs

    def _labels_among(self, choices: Values, x: Values, first: int) -> Values:
        return choices[score_array(self.state, NewRows(x, first=first), ["into"])["into"]]

    def _likeliest_labels(self, x: Values, first: int) -> Values:
        scores = score_array(self.state, NewRows(x, first=first), ["into", "posterior"])
        into = scores["into"]
        undecided = np.flatnonzero(into < 0)
        if len(undecided):
            into[undecided] = self._fallback(scores["posterior"][undecided])
        return self.classes[into]

    def _fallback(self, posteriors: Floats) -> Integers:
        """A class for each of some rows that belong in Other, or are not scored."""
        top = posteriors.max(axis=1)
        n_leaders = np.count_nonzero(posteriors >= top[:, None] * (1 - 2 * TIE), axis=1)
        is_only_tied = (n_leaders > 1) & (top >= self.rule.settings.threshold)
        n_doubtful = np.count_nonzero(~is_only_tied)
        if n_doubtful:
            message = f"{n_doubtful:,} rows belong in Other or have a missing value, but get the likeliest class."
            warnings.warn(f"{message} Set `other` to give them a label of their own.", stacklevel=6)
        return np.where(np.isnan(posteriors), by_class(self.model, self.rule.priors, 0.0), posteriors).argmax(axis=1)

    def _decision_values(self, x: Values, first: int) -> Floats:
        function = self.linear_function
        if function is not None and self.model.incomplete != "marginal":
            places = self.rule.steps.places
            centre, coef = (each if places is None else each[..., places] for each in (function.centre, function.coef))
            values = (self._own_variables(x, first) - centre) @ coef.T + function.constant
            return values[:, 0] if len(self.classes) == 2 else values
        values = score_array(self.state, NewRows(x, first=first), ["log_density"])["log_density"]
        values += by_class(self.model, np.log(self.rule.priors), -np.inf)
        if len(self.classes) == 2:
            return values[:, 1] - values[:, 0]
        return values + self.rule.statistics.p / 2 * np.log(2 * np.pi)  # which scikit-learn leaves out of a density

    def _canonical_scores(self, n_components: int, x: Values, first: int) -> Floats:
        return self.canonical.scores(self._own_variables(x, first))[:, :n_components]

    def _own_variables(self, x: Values, first: int) -> Floats:
        """NaN throughout for a row that the rule cannot score."""
        x = np.ascontiguousarray(x, dtype=float)
        is_complete = usable_rows(x, self.model.roles.variables, first, "X")
        with np.errstate(all="ignore"):
            own = self.rule.steps.apply(x)
        return own if is_complete.all() else np.where(self.rule.can_score(x)[:, None], own, np.nan)


def by_blocks(function: BlockFunction, x: Any, like: Values) -> Any:
    """The function of an array, or lazily of each block of a Dask array. `like` is its result for no rows."""
    if not is_dask(x):
        return function(x, 0)
    blocks = dask_blocks(sized(x).rechunk({1: -1}))
    lengths = [block.stop - block.start for block in blocks]
    return lazily(function, [(block.x, block.start) for block in blocks], lengths, like)


def warn_of_empty_balls(settings: Settings, x: Values, posteriors: Floats) -> None:
    """NaN posteriors would ruin an ensemble's average in silence."""
    if not isinstance(settings, KernelSettings):
        return
    undefined = np.flatnonzero(np.isnan(posteriors[:, 0]))
    n_empty = np.count_nonzero(~np.isnan(x[undefined]).any(axis=1))
    if n_empty:
        warnings.warn(
            f"{n_empty:,} of {len(x):,} rows have no training row within the kernel's radius, so their posteriors are "
            'NaN. Raise r, or use kernel="normal", which has no edge.',
            stacklevel=6,
        )
