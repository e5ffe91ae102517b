"""model.zarr: names and settings as attributes, each group's moments as arrays, and any training rows.

Moments are stored, not inverses, so the format does not depend on how a density is computed.
"""

import json
from dataclasses import replace
from typing import Any

import numpy as np

from discrim_core.errors import InputError
from discrim_core.io.paths import join, read_bytes
from discrim_core.model.model import Model
from discrim_core.model.rule import fit_rule
from discrim_core.stats.methods.settings import own_settings
from discrim_core.stats.moments import Moments
from discrim_core.version import VERSION

from .model_attributes import attributes_of, model_without_rules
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
_DIMENSIONS = ("cell", "variable", "variable_2")


def save_model(path: str, model: Model, rows: SavedRows | None) -> None:
    """Write all but the training rows, which tasks have written already."""
    import zarr
    from zarr.codecs import Crc32cCodec

    attributes = {
        "kind": KIND,
        "discrim": VERSION,
        **attributes_of(model),
        "training_rows": rows and {"rows": rows.store.rows, "chunk_rows": rows.store.chunk_rows, "token": rows.token},
    }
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

    model = model_without_rules(stored)
    roles = model.roles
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
    model = replace(model, rules=rules)
    return model, SavedRows.at(path, p=p, **stored["training_rows"]) if model.holds_rows else None
