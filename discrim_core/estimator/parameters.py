"""The estimator's parameters as a method's settings."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np
from pydantic import ValidationError

from discrim_core.config.document import from_python
from discrim_core.config.messages import explain
from discrim_core.errors import InputError, quoted
from discrim_core.io.readers.arrays import label_texts
from discrim_core.io.readers.table import Values
from discrim_core.labels import label_text
from discrim_core.model.rule import Rule
from discrim_core.stats.methods.settings import Settings, own_settings, settings_class


def checked_settings(parameters: Mapping[str, Any]) -> Settings:
    """Priors, costs and included variables are only checked here. `with_names` gives them their real names."""
    keys = {key: parameters.get(key) for key in settings_class(parameters).model_fields}
    if not isinstance(keys["priors"], str | None):
        priors = keys["priors"]
        numbers = [value for _, value in priors.items()] if hasattr(priors, "items") else np.ravel(priors)
        keys["priors"] = dict(enumerate(numbers))
    if not isinstance(keys["costs"], Mapping | None):
        keys["costs"] = {t: dict(enumerate(row)) for t, row in enumerate(np.atleast_2d(keys["costs"]))}
    try:
        return own_settings(from_python(keys, "DiscriminantClassifier"))
    except ValidationError as error:
        raise InputError(explain(error, settings_class(keys))) from None


def with_names(
    settings: Settings, parameters: Mapping[str, Any], classes: Values, variables: tuple[str, ...]
) -> Settings:
    """Users key priors and costs by class, by its text, or by position; and name variables or give their positions."""
    changes: dict[str, Any] = {}
    if isinstance(settings.priors, dict):
        priors = _by_label(parameters["priors"], classes, "priors needs a positive number")
        changes["priors"] = {label: float(prior) for label, prior in priors.items()}
    if settings.costs:
        changes["costs"] = {}
        for true, row in _by_label(parameters["costs"], classes, "costs needs a row").items():
            by_assigned = _by_label(row, classes, "each row of costs needs a number")
            changes["costs"][true] = {label: float(cost) for label, cost in by_assigned.items()}
    if settings.include:
        included = np.atleast_1d(np.array(parameters["include"], dtype=object))
        changes["include"] = [_variable(each, variables) for each in included]
    return settings.changed(**changes) if changes else settings


def checked_components(n_components: object, rule: Rule) -> int:
    most = min(rule.statistics.p, rule.statistics.g - 1)
    if n_components is None:
        return most
    if isinstance(n_components, bool) or not isinstance(n_components, Integral) or not 1 <= int(n_components) <= most:
        raise InputError(
            f"n_components is {n_components!r}, but must be a whole number from 1 to {most}: it cannot be larger than "
            "min(n_features, n_classes - 1)."
        )
    return int(n_components)


def _by_label(values: Any, classes: Values, need: str) -> dict[str, Any]:
    labels = label_texts(classes)
    if isinstance(values, Mapping) or (hasattr(values, "items") and np.ndim(values) == 1):
        label_of = dict(zip(classes.tolist(), labels, strict=True))
        by_label = {label_of.get(key) or str(label_text(key)): value for key, value in values.items()}
        unknown = [label for label in by_label if label not in labels]
        if unknown and _may_be_recoded(classes):
            raise InputError(
                f"priors or costs name {quoted(unknown)}, which is no group: the classes are {quoted(labels)}. "
                "scikit-learn's ensembles recode the labels from 0. There, give priors as a list and costs as a "
                "matrix, in the order of the sorted labels."
            )
        return by_label
    if np.shape(values)[:1] != classes.shape:
        raise InputError(f"{need} for each of the {len(classes)} classes.")
    return dict(zip(labels, np.asarray(values), strict=True))


def _may_be_recoded(classes: Values) -> bool:
    """A sample that an ensemble draws may lack some of its codes."""
    return classes.dtype.kind in "iu" and bool(len(classes)) and classes.min() >= 0 and classes.max() < 2 * len(classes)


def _variable(name: Any, variables: tuple[str, ...]) -> str:
    if not isinstance(name, Integral):
        return str(name)
    if not 0 <= int(name) < len(variables):
        raise InputError(f"include has the position {name}, but the columns of X are 0 to {len(variables) - 1}.")
    return variables[int(name)]
