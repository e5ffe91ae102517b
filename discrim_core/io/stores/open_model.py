"""Open whatever a config's `model` names."""

from collections.abc import Mapping
from typing import Any

from discrim_core.errors import InputError
from discrim_core.io.paths import filesystem, join
from discrim_core.labels import keyed_as
from discrim_core.model.model import Model

from .models import is_store, read_model
from .training_rows import SavedRows


def open_model(path: str, changes: Mapping[str, Any] | None = None) -> tuple[Model, SavedRows | None]:
    """A model of ours or a table that SAS saved, with any changes to the settings that act after its densities."""
    system, inner = filesystem(path)
    if not system.exists(inner):
        raise InputError(f"{path} does not exist. Name the model.zarr in a run's output.")
    if system.isdir(inner):
        inside = join(path, "model.zarr")  # the path may name a run's whole output
        model, saved_rows = read_model(inside if is_store(inside) else path)
    else:
        from discrim_core.io.stores.outstat.rule import read_outstat

        model = read_outstat(path)
        saved_rows = None
    if changes:
        model = model.with_settings(**{key: keyed_as(value, model.groups) for key, value in changes.items()})
    return model, saved_rows
