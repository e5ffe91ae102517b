"""The attributes of model.zarr: the names, the settings, and the format that they call for.

The first release builds its records from `columns` and `settings`, and fails on a key that it does not know. So those
two hold the keys of format 1. A model that needs any other has a later format, which that release refuses by name.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeVar, get_type_hints

from pydantic import TypeAdapter

from discrim_core.model.model import Model
from discrim_core.model.roles import ByValue, Roles
from discrim_core.model.rule import Rule

from .model_moments import stored_form

Json = dict[str, Any]
Record = TypeVar("Record", Model, Roles)

# The fields that came later, each with the format that it calls for: 1 if an older release may safely ignore it.
_LATER_OF_MODEL = {"inputs": 1}
_LATER_OF_ROLES = {"marks": 1, "derive": 2, "levels": 3}

_FORMAT_1_ROLES = ("class_", "freq", "weight", "by", "ids", "fold", "missing")
_FORMAT_1_SETTINGS = {
    "method": "normal",
    "pool": "yes",
    "slpool": 0.1,
    "priors": "equal",
    "threshold": 0.0,
    "singular": 1e-8,
    "metric": "full",
    "kernel": "uniform",
    "r": "auto",
    "k": None,
    "kprop": None,
}


def attributes_of(model: Model) -> Json:
    """All of a model but its moments. `format` is the oldest that can hold these."""
    later = _changed(model, Model(model.roles, model.groups, model.rules), _LATER_OF_MODEL)
    later |= _changed(model.roles, Roles(model.roles.predictors), _LATER_OF_ROLES)
    formats = [(_LATER_OF_MODEL | _LATER_OF_ROLES)[name] for name in later]
    formats += [_format_of(rule) for rule in model.rules.values()]
    return {
        "format": max(formats),
        "columns": {"variables": model.roles.predictors}
        | {name: getattr(model.roles, name) for name in _FORMAT_1_ROLES},
        "groups": model.groups,
        "rules": [_entry(value, rule, model.training.get(value)) for value, rule in model.rules.items()],
        "skipped": [{"by": value, "reason": reason} for value, reason in model.skipped.items()],
        "notes": model.notes,
        "least_freq": model.least_freq,
        **later,
    }


def model_without_rules(attributes: Json) -> Model:
    columns: Json = {
        name: tuple(value) if isinstance(value, list) else value for name, value in attributes["columns"].items()
    }
    model = Model(
        _with_later(Roles(columns.pop("variables"), **columns), attributes, _LATER_OF_ROLES),
        attributes["groups"],
        rules={},
        skipped={tuple(entry["by"]): entry["reason"] for entry in attributes["skipped"]},
        notes=tuple(attributes["notes"]),
        training={tuple(entry["by"]): entry["training"] for entry in attributes["rules"] if entry["training"]},
        least_freq=attributes["least_freq"],
    )
    return _with_later(model, attributes, _LATER_OF_MODEL)


def _entry(value: ByValue, rule: Rule, training: Json | None) -> Json:
    entry: Json = {
        "by": value,
        "groups": rule.groups,
        "settings": _FORMAT_1_SETTINGS | rule.settings.model_dump(exclude_defaults=True),
        "pooled": bool(rule.pooled),
        "training": training,
    }
    entry |= {step.key: step.stored() for step in rule.steps}
    if rule.observed:
        entry["observed"] = rule.observed.stored()
    if rule.subclasses:
        entry["subclasses"] = {"sizes": rule.subclasses.sizes.tolist(), "form": stored_form(rule.subclasses.moments)}
    form = stored_form(rule.model_moments)
    return entry if form == "matrices" else entry | {"form": form}


def _format_of(rule: Rule) -> int:
    later_keys = rule.settings.model_dump(exclude_defaults=True).keys() - _FORMAT_1_SETTINGS.keys()
    if later_keys:
        return max(rule.settings.traits(key).model_format for key in later_keys)
    if rule.settings.blends or stored_form(rule.model_moments) != "matrices":
        return 2
    return 1


def _adapter(record: Model | Roles, name: str) -> TypeAdapter[Any]:
    """What turns a field into JSON, and checks it on the way back."""
    return TypeAdapter(get_type_hints(type(record))[name])


def _changed(record: Record, default: Record, names: Mapping[str, int]) -> Json:
    changed = [name for name in names if getattr(record, name) != getattr(default, name)]
    return {name: _adapter(record, name).dump_python(getattr(record, name), mode="json") for name in changed}


def _with_later(record: Record, attributes: Json, names: Mapping[str, int]) -> Record:
    values = {name: _adapter(record, name).validate_python(attributes[name]) for name in names if name in attributes}
    return replace(record, **values)
