"""The rules as a scikit-learn estimator, over NumPy arrays, data frames and Dask arrays."""

import warnings
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
from pydantic import ValidationError
from sklearn.base import BaseEstimator, ClassifierMixin, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_array, check_is_fitted, column_or_1d, validate_data

from .config.document import from_python
from .config.messages import explain
from .config.schema import Rule, Validate
from .engine.arrays import Arrays, is_dask
from .engine.score import Context
from .errors import InputError
from .stats.scoring import Scheme
from .stats.settings import Settings

_FLOATS = [np.float64, np.float32]


class _Fit(NamedTuple):
    data: Arrays
    context: Context
    classes: np.ndarray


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
        x, y = self._checked(X, reset=True), _checked_labels(y)
        if settings.holds_rows:
            x, y = np.array(x), np.array(y)  # the rule keeps the rows, so they must not change under it
        _, context, self.classes_ = self._fit(x, y, sample_weight, settings)
        self._context = context
        rule = context.fitted.model.rules[()]
        self.priors_, self.means_ = rule.priors, rule.sample.moments.mean
        self._n_features_out = min(rule.sample.p, rule.sample.g - 1)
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

        dtype = self._choices().dtype
        return da.blockwise(
            self._labels, "i", scores["into"], "i", scores["posterior"], "it", concatenate=True, meta=np.empty(0, dtype)
        )

    def transform(self, X: Any) -> Any:
        """The canonical scores. A singular pooled matrix is replaced by its quasi inverse."""
        check_is_fitted(self)
        with np.errstate(all="ignore"):
            canonical = self._context.fitted.model.rules[()].canonical
        x = self._checked(X, reset=False)
        return canonical.scores(x if is_dask(x) else check_array(x, ensure_all_finite="allow-nan", dtype=None))

    def cross_val_posterior(
        self, X: Any, y: Any, folds: Any = "loo", *, seed: int = 0, sample_weight: Any = None
    ) -> Any:
        """Each row's posteriors by the rule fitted without it, in sorted order of the labels. Leaves `self` as it is.

        `folds` is "loo", a number of stratified folds, or an array that gives each row's fold.
        """
        x = X if is_dask(X) else check_array(X, dtype=_FLOATS, ensure_all_finite=False)
        given = folds if np.ndim(folds) == 1 else None
        try:
            plan = Validate.model_validate(
                from_python({"folds": "loo" if given is not None else folds, "seed": seed}, "folds")
            )
        except ValidationError as error:
            raise InputError(explain(error, Validate)) from None
        if not isinstance(plan.folds, int | str):
            raise InputError('folds must be "loo", a number, or an array that gives each row\'s fold.')
        settings, y = self._settings(), _checked_labels(y)
        if settings.holds_rows:
            x, y = np.asarray(x), np.asarray(y)
        dealt = plan.folds if isinstance(plan.folds, int) else None
        data, context, _ = self._fit(x, y, sample_weight, settings, given, dealt, plan.seed)
        scheme: Scheme = "folds" if dealt or given is not None else "loo"
        return data.score(context, ["posterior"], scheme)["posterior"]

    def _settings(self) -> Settings:
        keys = self.get_params()
        del keys["other"]
        if np.ndim(keys["priors"]) == 1 and not hasattr(keys["priors"], "items"):
            del keys["priors"]  # a list gets its labels in `_fit`
        elif hasattr(keys["priors"], "items"):
            keys["priors"] = dict(keys["priors"].items())
        try:
            return Settings(**Rule.of_own_keys(from_python(keys, type(self).__name__)).own_keys())
        except ValidationError as error:
            raise InputError(explain(error, Rule)) from None

    def _fit(
        self,
        x: Any,
        y: Any,
        weights: Any,
        settings: Settings,
        fold: Any = None,
        dealt: int | None = None,
        seed: int = 0,
    ) -> _Fit:
        if weights is not None:
            weights = _checked_weights(weights, len(x))
        data = Arrays(x, getattr(self, "feature_names_in_", None), y, weights, fold)
        check_classification_targets(
            data.classes[:20] if data.classes.dtype.kind != "f" else _fractions_first(data.classes)
        )
        if not isinstance(self.priors, str | None):
            settings = replace(settings, priors=_labelled_priors(self.priors, data))
        context = data.fit(settings, dealt, seed)
        analysis = context.fitted.analyses[0]
        for message in [*analysis.rules[0].warnings, *analysis.warnings]:
            warnings.warn(message, stacklevel=3)
        return _Fit(data, context, data.classes[np.isin(data.labels, context.fitted.model.groups)])

    def _checked(self, x: Any, reset: bool) -> Any:
        if is_dask(x) and x.ndim != 2:
            raise InputError(f"X must be rows by variables, but it has {x.ndim} dimensions.")
        if is_dask(x):
            return validate_data(self, x, reset=reset, skip_check_array=True)
        # The passes look for infinity as they read.
        return validate_data(self, x, reset=reset, dtype=_FLOATS, ensure_all_finite=False)

    def _score(self, x: Any, *names: str) -> dict[str, Any]:
        check_is_fitted(self)
        return Arrays(self._checked(x, reset=False), getattr(self, "feature_names_in_", None)).score(
            self._context, names
        )

    def _choices(self) -> np.ndarray:
        """The classes, then `other` for the codes -2 and -1. Labels keep their type, whatever the type of `other`."""
        if self.other is None:
            return self.classes_
        kinds = {self.classes_.dtype.kind, np.asarray(self.other).dtype.kind}
        alike = len(kinds) == 1 or kinds == {"i", "u"} or (self.classes_.dtype.kind == "f" and kinds == {"f", "i"})
        return np.concatenate(
            [self.classes_, np.array([self.other] * 2, dtype=None if alike else object)],
            dtype=None if alike else object,
        )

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


def _checked_labels(y: Any) -> Any:
    if y is None:
        raise InputError("DiscriminantClassifier requires y to be passed, but the target y is None.")
    return y if is_dask(y) and y.ndim == 1 else column_or_1d(y, warn=True)


def _fractions_first(classes: np.ndarray) -> np.ndarray:
    """A few of the classes, enough for scikit-learn to tell labels from measurements."""
    return classes[np.argsort(np.isfinite(classes) & (classes == np.trunc(classes)), kind="stable")[:20]]


def _checked_weights(weights: Any, n: int) -> np.ndarray:
    weights = np.array(np.full(n, weights) if np.isscalar(weights) else weights, dtype=float)
    if weights.shape != (n,):
        raise InputError(f"sample_weight has shape {weights.shape}, but X has {n} rows.")
    if not (np.isfinite(weights) & (weights >= 0)).all():
        raise InputError("sample_weight counts rows, so it cannot be negative, missing or infinite.")
    if not weights.any():
        raise InputError("sample_weight is zero throughout. At least one weight must be non-zero.")
    return weights


def _labelled_priors(priors: Any, data: Arrays) -> dict[str, float]:
    """From a mapping whose keys are labels or their text, or from a list in the order of the classes."""
    if hasattr(priors, "items"):
        return {data.label_of(key): float(value) for key, value in priors.items()}
    values = np.asarray(priors, dtype=float)
    if values.shape != data.classes.shape or not (np.isfinite(values) & (values > 0)).all():
        raise InputError(f"priors needs a positive number for each of the {len(data.classes)} classes.")
    return dict(zip(data.labels, values.tolist(), strict=True))
