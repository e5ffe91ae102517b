"""Labels, weights, priors and folds as scikit-learn's users pass them, checked and put in our terms."""

from typing import Any

import numpy as np
from pydantic import ValidationError
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import column_or_1d

from discrim_core.config.document import from_python
from discrim_core.config.messages import explain
from discrim_core.config.validation import Validate
from discrim_core.engine.arrays import Arrays, is_dask
from discrim_core.errors import InputError
from discrim_core.stats.methods.settings import Settings, own_settings, settings_class


def settings_from(keys: dict[str, Any]) -> Settings:
    """Priors that are numbers are only checked here. They get their labels from `priors_by_label`."""
    priors = keys["priors"]
    if not isinstance(priors, str | None):
        numbers = [value for _, value in priors.items()] if hasattr(priors, "items") else np.ravel(priors)
        keys = keys | {"priors": dict(enumerate(numbers))}
    try:
        return own_settings(from_python(keys, "DiscriminantClassifier"))
    except ValidationError as error:
        raise InputError(explain(error, settings_class(keys))) from None


def priors_by_label(priors: Any, data: Arrays) -> dict[str, float]:
    """From a mapping whose keys are labels or their text, or from a list in the order of the classes."""
    if hasattr(priors, "items"):
        return {data.label_of(key): float(value) for key, value in priors.items()}
    if np.shape(priors) != data.classes.shape:
        raise InputError(f"priors needs a positive number for each of the {len(data.classes)} classes.")
    return dict(zip(data.labels, map(float, priors), strict=True))


def checked_folds(folds: Any, seed: Any) -> tuple[int | str, int]:
    try:
        plan = Validate.model_validate(from_python({"folds": folds, "seed": seed}, "cross_val_posterior"))
    except ValidationError as error:
        raise InputError(explain(error, Validate)) from None
    if not isinstance(plan.folds, int | str):
        raise InputError('folds must be "loo", a number, or an array that gives each row\'s fold.')
    return plan.folds, plan.seed


def checked_labels(y: Any) -> Any:
    if y is None:
        raise InputError("DiscriminantClassifier requires y to be passed, but the target y is None.")
    if (dtype := getattr(getattr(y, "dtype", None), "numpy_dtype", None)) is not None and not y.isna().any():
        y = y.to_numpy(dtype)  # scikit-learn would turn pandas's nullable integers into floats
    return y if is_dask(y) and y.ndim == 1 else column_or_1d(y, warn=True)


def check_classes(classes: np.ndarray) -> None:
    """A few classes, any fractions first, are enough for scikit-learn to tell labels from measurements."""
    if classes.dtype.kind == "f":
        classes = classes[np.argsort(np.isfinite(classes) & (classes == np.trunc(classes)), kind="stable")]
    check_classification_targets(classes[:20])


def checked_weights(weights: Any, rows: float) -> np.ndarray | None:
    if weights is None:
        return None
    weights = np.array(np.full(int(rows), weights) if np.isscalar(weights) else weights, dtype=float)
    if weights.ndim != 1:
        raise InputError(f"sample_weight has shape {weights.shape}, but needs one number for each row.")
    if not (np.isfinite(weights) & (weights >= 0)).all():
        raise InputError("sample_weight counts rows, so it cannot be negative, missing or infinite.")
    if not weights.any():
        raise InputError("sample_weight is zero throughout. At least one weight must be non-zero.")
    return weights


def with_other(classes: np.ndarray, other: Any) -> np.ndarray:
    """The classes, then `other` for the codes -2 and -1. Labels keep their type, whatever the type of `other`."""
    kinds = {classes.dtype.kind, np.asarray(other).dtype.kind}
    joined = np.result_type(classes, np.asarray(other)) if len(kinds) == 1 or kinds <= set("iuf") else np.dtype(object)
    if (joined.kind == "f") != (classes.dtype.kind == "f"):
        joined = np.dtype(object)
    return np.concatenate([classes.astype(joined), np.array([other] * 2, dtype=joined)])
