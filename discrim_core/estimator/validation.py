"""The estimator's own cross validation, which shares its passes among the folds."""

import warnings
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from sklearn.utils.validation import check_array

from discrim_core.arrays import Floats
from discrim_core.engine.arrays.validation import ArrayValidation
from discrim_core.engine.executors.threads import is_dask
from discrim_core.errors import InputError
from discrim_core.model import diagnostics
from discrim_core.model.fitted import Fitted
from discrim_core.model.rule import check_leave_one_out

from . import inputs
from .masks import masked_as_missing
from .parameters import checked_settings, with_names
from .predictor import warn_of_empty_balls
from .reading import holds_text, numbers_by_position

if TYPE_CHECKING:
    from .coding import Coding


def coding_of(x: Any, categorical: Any, sample_weight: Any) -> "Coding | None":
    """None where no column is categorical. Only then is Arrow not loaded."""
    if categorical is None or (not isinstance(categorical, str) and not np.size(categorical)):
        return None
    if (
        isinstance(categorical, str)
        and categorical == "auto"
        and getattr(getattr(x, "dtype", None), "kind", "O") in "iuf"
    ):
        return None
    from .coding import Coding

    return Coding.learn(x, categorical, sample_weight)


def held_out_posteriors(
    parameters: Mapping[str, Any], x: Any, y: Any, folds: Any, seed: int, sample_weight: Any
) -> Floats:
    """(n, g), for an estimator that has these parameters. The rest are the arguments of `cross_val_posterior`."""
    names = getattr(x, "columns", None)
    settings = checked_settings(parameters)
    if coding := coding_of(x, parameters["categorical"], sample_weight):
        x = coding.apply(x, settings.incomplete)
        names = coding.roles.variables
    x = numbers_by_position(x, "X") if holds_text(x) else masked_as_missing(x)
    if not is_dask(x):
        x = check_array(x, dtype=inputs.FLOATS, ensure_all_finite=False)
    column = inputs.checked_fold_column(folds) if np.ndim(folds) == 1 else None
    validation = inputs.checked_folds(folds if column is None else 2, seed)
    if validation.folds == "loo" and (obstacle := settings.obstacle("leave-one-out")):
        raise InputError(f"A rule with {obstacle} has no leave-one-out. Give folds=10.")
    data = inputs.labelled_arrays(x, y, sample_weight, names, settings)
    settings = with_names(settings, parameters, data.classes, data.variables)

    passes = ArrayValidation.of(data, column)
    state = passes.fit(settings, validation.n_dealt if column is None else None, validation.seed)
    is_loo = validation.folds == "loo"
    if is_loo and data.freq is not None:
        check_leave_one_out(state.fitted.model.rules[()], float(data.freq.max()))
    posteriors, counts = passes.posteriors(state, "loo" if is_loo else "folds")

    for message in _doubts(state.fitted, is_loo, counts["lowered rank"], counts["tied"]):
        warnings.warn(message, stacklevel=3)
    if not is_dask(x):
        warn_of_empty_balls(settings, x, posteriors)
    return posteriors


def _doubts(fitted: Fitted, is_loo: bool, n_lowered_rank: int, n_tied: int) -> Iterator[str]:
    rule = fitted.model.rules[()]
    yield from rule.warnings
    yield from fitted.analyses[0].fold_warnings(fitted)
    if is_loo:
        yield from diagnostics.about_leave_one_out(rule, n_lowered_rank)
    if n_tied:
        yield f"{diagnostics.TIED_VOTES} That decides {n_tied:,} of the rows, so the error is optimistic."
