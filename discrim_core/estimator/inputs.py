"""Variables, labels, weights and folds as scikit-learn's users pass them, checked and put in our terms."""

import warnings
from typing import Any

import numpy as np
from pydantic import ValidationError
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_consistent_length, column_or_1d

from discrim_core.arrays import Floats
from discrim_core.config.document import from_python
from discrim_core.config.messages import explain
from discrim_core.config.validation import Validate
from discrim_core.engine.arrays.labelled import LabelledArrays
from discrim_core.engine.executors.threads import is_dask
from discrim_core.errors import InputError
from discrim_core.io.readers.arrays import codes_among
from discrim_core.io.readers.table import Values
from discrim_core.stats.methods.settings import Settings

from .masks import has_mask

FLOATS = [np.float64, np.float32]
LEAST_GROUP_COUNT = 2  # of rows, for a covariance matrix of the group's own


def is_plain_matrix(x: Any) -> bool:
    """Whether it needs no conversion: a NumPy array of float64, with some rows and some columns."""
    return type(x) is np.ndarray and x.dtype == np.float64 and x.ndim == 2 and x.size > 0


def labelled_arrays(x: Any, y: Any, sample_weight: Any, names: Any, settings: Settings) -> LabelledArrays:
    """`names` are the variables', or None."""
    n, p = x.shape
    given = checked_weights(sample_weight, n)
    is_shares = given is not None and np.count_nonzero(given) > 1 and abs(given.sum() - 1) < 1e-6
    y, freq = labels_and_weights(y, given, n)
    data = LabelledArrays.of(x, y, freq, variable_names(names, p), fills=settings.incomplete == "mean")
    _check_classes(data.classes)
    if is_shares and freq is not None:
        freq *= _scale_to_rows(freq, data, pooled=settings.pool == "yes")
    return data


def variable_names(names: Any, p: int) -> tuple[str, ...]:
    if names is not None and len(names) == p:
        return tuple(map(str, names))
    return tuple(f"x{j + 1}" for j in range(p))


def labels_and_weights(y: Any, sample_weight: Any, n_rows: float) -> tuple[Any, Floats | None]:
    """Each of shape (n,). A row whose label is masked gets some other row's, and a weight of 0."""
    weights = checked_weights(sample_weight, n_rows)
    if not has_mask(y):
        return checked_labels(y), weights
    y = np.ma.asarray(y.compute() if is_dask(y) else y)
    if not y.count():
        raise InputError("Every label in y is masked. A rule needs labelled rows.")
    labels = checked_labels(y.filled(y.compressed()[0]))
    check_consistent_length(labels, weights)
    return labels, np.where(np.ma.getmaskarray(y).ravel(), 0.0, 1.0 if weights is None else weights)


def _scale_to_rows(shares: Floats, data: LabelledArrays, pooled: bool) -> float:
    """Weights that sum to 1, as boosting gives, would leave no degrees of freedom."""
    scale = np.count_nonzero(shares) / shares.sum()
    if not pooled:  # boosting takes nearly all the weight from a group that is easy to classify
        by_group = np.bincount(codes_among(np.asarray(data.y), data.classes), shares)
        scale = max(scale, LEAST_GROUP_COUNT / by_group[by_group > 0].min())
    message = "sample_weight sums to 1, but weights count rows here. They are rescaled to sum to the number of rows."
    warnings.warn(message, stacklevel=5)
    return float(scale)


def checked_folds(folds: Any, seed: Any) -> Validate:
    try:
        validation = Validate.model_validate(from_python({"folds": folds, "seed": seed}, "cross_val_posterior"))
    except ValidationError as error:
        raise InputError(explain(error, Validate)) from None
    if not isinstance(validation.folds, int | str):
        raise InputError('folds must be "loo", a number, or an array that gives each row\'s fold.')
    return validation


def checked_fold_column(folds: Any) -> Any:
    if has_mask(folds) and np.ma.is_masked(folds):
        raise InputError("folds has masked values. Give every row a fold.")
    return folds


def checked_labels(y: Any) -> Any:
    if y is None:
        raise InputError("DiscriminantClassifier requires y to be passed, but the target y is None.")
    if (is_dask(y) or type(y) is np.ndarray) and y.ndim == 1 and y.dtype.kind != "c":
        return y
    nullable = getattr(getattr(y, "dtype", None), "numpy_dtype", None)
    if nullable is not None and not y.isna().any():
        y = y.to_numpy(nullable)  # scikit-learn would turn pandas's nullable integers into floats
    return column_or_1d(y, warn=True)


def _check_classes(classes: Values) -> None:
    """A few classes, any fractions first, are enough for scikit-learn to tell labels from measurements."""
    if classes.dtype.kind in "biuU":
        return
    if classes.dtype.kind == "f":
        is_whole = np.isfinite(classes) & (classes == np.trunc(classes))
        classes = classes[np.argsort(is_whole, kind="stable")]
    check_classification_targets(classes[:20])


def checked_weights(weights: Any, n_rows: float) -> Floats | None:
    """A copy, of shape (n,). A masked weight is 0."""
    if weights is None:
        return None
    if np.isscalar(weights):
        weights = np.full(int(n_rows), weights)
    weights = np.array(np.ma.filled(weights, 0), dtype=float)
    if weights.ndim != 1:
        raise InputError(f"sample_weight has shape {weights.shape}, but needs one number for each row.")
    if not (np.isfinite(weights) & (weights >= 0)).all():
        raise InputError("sample_weight counts rows, so it cannot be negative, missing or infinite.")
    if not weights.any():
        raise InputError("sample_weight is zero throughout. At least one weight must be non-zero.")
    return weights


def with_other(classes: Values, other: Any) -> Values:
    """The classes, then `other` for the codes -2 and -1. Labels keep their type, whatever the type of `other`."""
    kinds = {classes.dtype.kind, np.asarray(other).dtype.kind}
    are_alike = len(kinds) == 1 or kinds <= set("iuf")
    joined = np.result_type(classes, np.asarray(other)) if are_alike else np.dtype(object)
    if (joined.kind == "f") != (classes.dtype.kind == "f"):
        joined = np.dtype(object)
    return np.concatenate([classes.astype(joined), np.array([other] * 2, dtype=joined)])
