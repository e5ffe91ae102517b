"""model.zarr: names and settings as attributes, each group's moments as arrays, and any training rows.

Moments are stored, not inverses, so the format does not depend on how a density is computed.
"""

import json
from dataclasses import asdict, replace
from typing import Any, get_type_hints

import numpy as np
from pydantic import TypeAdapter

from discrim_core.errors import InputError
from discrim_core.io.paths import join, read_bytes
from discrim_core.model.model import Model
from discrim_core.model.roles import Roles
from discrim_core.model.rule import fit_rule
from discrim_core.stats.methods.settings import Settings, own_settings
from discrim_core.stats.moments import Moments
from discrim_core.version import VERSION

from .row_store import zarr_store
from .training_rows import SavedRows

FORMAT = 2  # the newest. A model is saved in the oldest format that can hold it
KIND = "discrim model"
# The stored array of each field of `Moments`.
_ARRAYS = {
    "count": "count",
    "weight_sum": "mass",
    "n_rows": "rows",
    "origin": "origin",
    "offset": "offset",
    "sscp": "cross",
}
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
# The later fields of `Model`, each with the format that it calls for: 1 if an older release may safely ignore it.
_ADDITIONS = {"notation": 1, "n_candidates": 1, "inputs": 1, "derive": 2}
_DIMENSIONS = ("cell", "variable", "variable_2")


def save_model(path: str, model: Model, rows: SavedRows | None) -> None:
    """Write all but the training rows, which tasks have written already."""
    import zarr
    from zarr.codecs import Crc32cCodec

    attributes = {
        "kind": KIND,
        "format": 1,
        "discrim": VERSION,
        "columns": asdict(model.roles),
        "groups": model.groups,
        "rules": [
            {
                "by": value,
                "groups": rule.groups,
                "settings": _stored(rule.settings),
                "pooled": bool(rule.pooled),
                "training": model.training.get(value),
            }
            for value, rule in model.rules.items()
        ],
        "skipped": [{"by": value, "reason": reason} for value, reason in model.skipped.items()],
        "notes": model.notes,
        "least_freq": model.least_freq,
        "training_rows": rows and {"rows": rows.store.rows, "chunk_rows": rows.store.chunk_rows, "token": rows.token},
    }
    additions = _additions(model)
    attributes |= additions
    if any(_ADDITIONS[name] > 1 for name in additions):
        attributes["format"] = 2
    if any(set(entry) - set(_FORMAT_1_SETTINGS) for entry in map(_stored, (r.settings for r in model.rules.values()))):
        attributes["format"] = 2
    group = zarr.open_group(zarr_store(path), mode="a", zarr_format=3).update_attributes(attributes)
    for field, name in _ARRAYS.items():
        values = np.concatenate([getattr(rule.statistics.moments, field) for rule in model.rules.values()])
        group.create_array(
            name,
            data=values,
            fill_value=np.nan,  # so that a lost chunk shows
            compressors=[Crc32cCodec()],
            dimension_names=_DIMENSIONS[: values.ndim],
            overwrite=True,
        )


def _adapter(name: str) -> TypeAdapter[Any]:
    """What turns a field of `Model` into JSON, and checks it on the way back."""
    return TypeAdapter(get_type_hints(Model)[name])


def _additions(model: Model) -> dict[str, Any]:
    """The later fields that are not at their defaults."""
    bare = Model(model.roles, model.groups, model.rules)
    names = [name for name in _ADDITIONS if getattr(model, name) != getattr(bare, name)]
    return {name: _adapter(name).dump_python(getattr(model, name), mode="json") for name in names}


def _stored(settings: Settings) -> dict[str, Any]:
    """All the keys of format 1, whatever the method, and any later key that is not at its default."""
    later = settings.model_dump(exclude_defaults=True)
    return _FORMAT_1_SETTINGS | later


def is_store(path: str) -> bool:
    return read_bytes(join(path, "zarr.json")) is not None


def read_model(path: str) -> tuple[Model, SavedRows | None]:
    try:
        stored = json.loads(read_bytes(join(path, "zarr.json")) or b"{}").get("attributes", {})
        if stored.get("kind") != KIND:
            raise InputError(f"{path} is not a saved model. Name the model.zarr in a run's output.")
        if stored["format"] > FORMAT:
            raise InputError(
                f"{path} is in model format {stored['format']}, from a newer discrim ({stored.get('discrim')}). "
                f"This version, {VERSION}, reads up to format {FORMAT}: upgrade it."
            )
        return _model(path, stored)
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, RuntimeError, FileNotFoundError) as error:
        raise InputError(f"{path} is damaged ({error}). Copy the model again, or fit it again.") from None


def _model(path: str, stored: dict[str, Any]) -> tuple[Model, SavedRows | None]:
    import zarr

    columns: dict[str, Any] = {key: tuple(v) if isinstance(v, list) else v for key, v in stored["columns"].items()}
    roles = Roles(**columns)
    cells, p, arrays = sum(len(rule["groups"]) for rule in stored["rules"]), len(roles.variables), []
    for name in _ARRAYS.values():
        try:
            array = zarr.open_array(zarr_store(path, read_only=True), path=name, mode="r", zarr_format=3)
            if array.shape != (cells, p, p)[: array.ndim] or np.isnan(values := np.asarray(array[...])).any():
                raise ValueError("a chunk is missing, or the shape is wrong")
        except ValueError as error:
            raise ValueError(f"array {name}: {error}") from None
        arrays.append(values)
    moments, rules, first = Moments(*arrays), {}, 0
    for entry in stored["rules"]:
        groups = entry["groups"]
        rule = fit_rule(moments[first : first + len(groups)], groups, roles.variables, own_settings(entry["settings"]))
        rules[tuple(entry["by"])], first = replace(rule, pooled=entry["pooled"]), first + len(groups)
    model = Model(
        roles,
        stored["groups"],
        rules,
        skipped={tuple(entry["by"]): entry["reason"] for entry in stored["skipped"]},
        notes=tuple(stored["notes"]),
        training={tuple(entry["by"]): entry["training"] for entry in stored["rules"] if entry["training"]},
        least_freq=stored["least_freq"],
        **{name: _adapter(name).validate_python(stored[name]) for name in _ADDITIONS if name in stored},
    )
    return model, SavedRows.at(path, p=p, **stored["training_rows"]) if model.holds_rows else None
