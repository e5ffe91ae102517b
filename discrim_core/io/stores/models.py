"""model.zarr: names and settings as attributes, the moments as arrays, and any training rows.

Moments are stored, not inverses, so the format does not depend on how a density is computed.
"""

import json
from dataclasses import replace

from discrim_core.errors import InputError
from discrim_core.io.paths import join, read_bytes
from discrim_core.labels import keyed_as
from discrim_core.model.model import Model
from discrim_core.model.observed import Observed
from discrim_core.model.rule import fit_rule
from discrim_core.model.steps.kinds import KINDS
from discrim_core.model.steps.step import Steps
from discrim_core.stats.methods.settings import own_settings
from discrim_core.version import VERSION

from .model_attributes import Json, attributes_of, model_without_rules
from .model_moments import MomentsReader, write_moments
from .model_subclasses import SubclassReader, write_subclasses
from .training_rows import SavedRows
from .zarr_files import write_group

FORMAT = 3  # the newest. A model is saved in the oldest format that can hold it
KIND = "discrim model"


def save_model(path: str, model: Model, saved_rows: SavedRows | None) -> None:
    """Write all but the training rows of kernels and neighbours, which tasks have written already."""
    attributes = {"kind": KIND, "discrim": VERSION, **attributes_of(model), "training_rows": None}
    if saved_rows is not None:
        store = saved_rows.store
        attributes["training_rows"] = {"rows": store.n_rows, "chunk_rows": store.chunk_rows, "token": saved_rows.token}
    write_group(path, attributes)
    write_moments(path, [rule.model_moments for rule in model.rules.values()])
    write_subclasses(path, [rule.subclasses for rule in model.rules.values() if rule.subclasses])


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


def _model(path: str, stored: Json) -> tuple[Model, SavedRows | None]:
    model = model_without_rules(stored)
    variables = model.roles.variables
    reader = MomentsReader(path, len(variables))
    subclasses = SubclassReader(path)
    rules = {}
    for entry in stored["rules"]:
        moments = reader.next_rule(entry.get("form", "matrices"), len(entry["groups"]))
        steps = Steps(tuple(kind.restored(entry[kind.key], variables) for kind in KINDS if kind.key in entry))
        settings = own_settings(entry["settings"])
        # The first release spelt dates in labels otherwise than a config's keys now are.
        by_label = {key: keyed_as(getattr(settings, key), model.groups) for key in ("priors", "costs")}
        rule = fit_rule(moments, entry["groups"], variables, settings.changed(**by_label), steps=steps)
        if "observed" in entry:
            rule = replace(rule, observed=Observed.restored(entry["observed"], len(rule.groups), len(variables)))
        if rule.settings.n_passes:
            rule = replace(rule, subclasses=subclasses.next_rule(entry["subclasses"], rule.statistics))
        # The outcome of `pool: test` stays as it was, however this machine rounds.
        rules[tuple(entry["by"])] = rule if rule.pooled == entry["pooled"] else replace(rule, pooled=entry["pooled"])
    reader.check_all_taken()
    subclasses.check_all_taken()
    model = replace(model, rules=rules)
    saved_rows = SavedRows.at(path, p=len(variables), **stored["training_rows"]) if model.holds_rows else None
    return model, saved_rows
