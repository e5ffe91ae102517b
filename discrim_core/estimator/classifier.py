"""The rules as a scikit-learn estimator, over NumPy arrays, data frames and Dask arrays."""

import warnings
from collections.abc import Iterable
from copy import copy
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.validation import check_array, check_consistent_length, check_is_fitted, validate_data

from discrim_core.engine.arrays import Arrays, is_dask
from discrim_core.engine.score import ScoringState
from discrim_core.errors import InputError
from discrim_core.model import diagnostics
from discrim_core.model.rule import check_leave_one_out
from discrim_core.stats.methods.settings import Settings

from . import inputs

_FLOATS = [np.float64, np.float32]


class DiscriminantClassifier(ClassNamePrefixFeaturesOutMixin, ClassifierMixin, TransformerMixin, BaseEstimator):
    """Discriminant analysis as SAS's PROC DISCRIM does it.

    The parameters are the keys of the config's `rule`; those of another method are ignored. One more, `other`, is the
    label that `predict` gives for Other (a tie, a posterior below `threshold`, or no density) and for a row with a
    missing value. Left at None, `predict` always gives one of `classes_`: the first of the most probable, or the one
    with the largest prior where there are no posteriors. It then warns, unless the cause is only a tie.

    After `fit`: `classes_`, `priors_`, `means_`, `n_features_in_` and, for a data frame, `feature_names_in_`.
    """

    def __init__(
        self,
        method: str = "normal",
        *,
        pool: bool | str = "yes",
        slpool: float = 0.1,
        priors: Any = "equal",
        threshold: float = 0,
        singular: float = 1e-8,
        metric: str = "full",
        kernel: str = "uniform",
        r: float | str = "auto",
        k: int | None = None,
        kprop: float | None = None,
        other: Any = None,
    ) -> None:
        self.method = method
        self.pool = pool
        self.slpool = slpool
        self.priors = priors
        self.threshold = threshold
        self.singular = singular
        self.metric = metric
        self.kernel = kernel
        self.r = r
        self.k = k
        self.kprop = kprop
        self.other = other

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Rows with NaN are left out. `sample_weight` counts a row that many times, fractions too."""
        settings = self._settings()
        data = self._training(self._checked(X, reset=True), y, sample_weight, None, settings)
        self._state = self._fit(data, settings)
        rule = self._state.fitted.model.rules[()]
        self.classes_ = data.classes[np.isin(data.labels, rule.groups)]
        _warn([*self._state.fitted.model.notes, *rule.warnings])
        self.priors_, self.means_ = rule.priors, rule.statistics.moments.mean
        self._n_features_out = min(rule.statistics.p, rule.statistics.g - 1)
        return self

    def predict_proba(self, X: Any) -> Any:
        """Posteriors in the order of `classes_`; NaN for a row with a missing value, or where every density is zero."""
        return self._score(X, "posterior")["posterior"]

    def predict_log_proba(self, X: Any) -> Any:
        with np.errstate(divide="ignore"):
            return np.log(self.predict_proba(X))

    def predict(self, X: Any) -> Any:
        scores = self._score(X, "into", "posterior")
        if not is_dask(X):
            return self._labels(scores["into"], scores["posterior"])
        import dask.array as da

        labels, meta = copy(self)._labels, self._choices()[:0]  # a later fit must not change a lazy result
        return da.blockwise(labels, "i", scores["into"], "i", scores["posterior"], "it", concatenate=True, meta=meta)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The share of rows that `predict` gets right. `other` is never right, whatever its type."""
        found, truth = np.asarray(self.predict(X)), np.asarray(inputs.checked_labels(y))
        check_consistent_length(found, truth, sample_weight)
        return float(np.average(found == truth, weights=None if sample_weight is None else np.asarray(sample_weight)))

    def transform(self, X: Any) -> Any:
        """The canonical scores. A singular pooled matrix is replaced by its quasi inverse."""
        check_is_fitted(self)
        with np.errstate(all="ignore"):
            canonical = self._state.fitted.model.rules[()].canonical
        x = self._checked(X, reset=False)
        return canonical.scores(x if is_dask(x) else check_array(x, ensure_all_finite="allow-nan", dtype=None))

    def cross_val_posterior(
        self, X: Any, y: Any, folds: Any = "loo", *, seed: int = 0, sample_weight: Any = None
    ) -> Any:
        """Each row's posteriors by the rule fitted without it, in sorted order of the labels. Leaves `self` as it is.

        `folds` is "loo", a number of stratified folds, or an array that gives each row's fold.
        """
        x = X if is_dask(X) else check_array(X, dtype=_FLOATS, ensure_all_finite=False)
        column, settings = folds if np.ndim(folds) == 1 else None, self._settings()
        folds, seed = inputs.checked_folds(folds if column is None else 2, seed)
        data = self._training(x, y, sample_weight, column, settings)
        state = self._fit(data, settings, None if folds == "loo" or column is not None else folds, seed)
        rule = state.fitted.model.rules[()]
        if folds == "loo" and sample_weight is not None:
            check_leave_one_out(rule, float(data.columns["sample_weight"].max()))
        scores, counts = data.score(state, ["posterior"], "loo" if folds == "loo" else "folds")
        _warn([*rule.warnings, *state.fitted.analyses[0].fold_warnings(state.fitted)])
        if folds == "loo":
            _warn(diagnostics.about_leave_one_out(rule, counts["lowered rank"]))
        if counts["tied"]:
            _warn(
                [f"{diagnostics.TIED_VOTES} That decides {counts['tied']:,} of the rows, so the error is optimistic."]
            )
        return scores["posterior"]

    def _settings(self) -> Settings:
        return inputs.settings_from({key: value for key, value in self.get_params().items() if key != "other"})

    def _training(self, x: Any, y: Any, weights: Any, fold: Any, settings: Settings) -> Arrays:
        y = inputs.checked_labels(y)
        if settings.holds_rows:
            x, y = np.array(x), np.array(y)  # the rule keeps the rows, so they must not change under it
        data = Arrays(x, getattr(self, "feature_names_in_", None), y, inputs.checked_weights(weights, x.shape[0]), fold)
        inputs.check_classes(data.classes)
        return data

    def _fit(self, data: Arrays, settings: Settings, folds: int | None = None, seed: int = 0) -> ScoringState:
        if isinstance(settings.priors, dict):
            settings = settings.changed(priors=inputs.priors_by_label(self.priors, data))
        return data.fit(settings, folds, seed)

    def _checked(self, x: Any, reset: bool) -> Any:
        if is_dask(x) and x.ndim != 2:
            raise InputError(f"X must be rows by variables, but it has {x.ndim} dimensions.")
        if is_dask(x):
            return validate_data(self, x, reset=reset, skip_check_array=True)
        # The passes look for infinity as they read.
        return validate_data(self, x, reset=reset, dtype=_FLOATS, ensure_all_finite=False)

    def _score(self, x: Any, *names: str) -> dict[str, Any]:
        check_is_fitted(self)
        data = Arrays(self._checked(x, reset=False), getattr(self, "feature_names_in_", None))
        return data.score(self._state, names)[0]

    def _choices(self) -> np.ndarray:
        return self.classes_ if self.other is None else inputs.with_other(self.classes_, self.other)

    def _labels(self, into: np.ndarray, posterior: np.ndarray) -> np.ndarray:
        if self.other is None and (undecided := into < 0).any():
            into, doubtful = into.copy(), posterior[undecided]
            into[undecided] = np.where(np.isnan(doubtful), self.priors_, doubtful).argmax(axis=1)
            if count := np.count_nonzero(~(doubtful.max(axis=1) >= self.threshold)):
                message = f"{count:,} rows belong in Other or have a missing value, but get the likeliest class."
                warnings.warn(f"{message} Set `other` to give them a label of their own.", stacklevel=3)
        return self._choices()[into]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


def _warn(messages: Iterable[str]) -> None:
    for message in messages:
        warnings.warn(message, stacklevel=3)
