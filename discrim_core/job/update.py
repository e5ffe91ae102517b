"""`train.update`: what a job takes over from the saved model, and what that model's stored form cannot give."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from discrim_core.config.data import Train
from discrim_core.config.messages import BadKeys
from discrim_core.config.rule import single_rule
from discrim_core.errors import InputError, quoted
from discrim_core.expressions.dating import is_saved_as
from discrim_core.io.paths import join
from discrim_core.io.readers.table import Source
from discrim_core.io.stores.models import is_store
from discrim_core.io.stores.open_model import open_model
from discrim_core.io.stores.training_rows import SavedRows
from discrim_core.model.model import Model
from discrim_core.model.roles import Roles
from discrim_core.stats.methods.settings import Settings

from .predictors import choose_predictors

_REFIT = "Fit the rule again on all the rows, without train.update."


@dataclass(frozen=True)
class Update:
    path: str
    model: Model
    saved_rows: SavedRows | None

    @classmethod
    def open(cls, path: str) -> "Update":
        model, saved_rows = open_model(path)
        if not (is_store(path) or is_store(join(path, "model.zarr"))):
            raise InputError(f"train.update needs a model.zarr: the figures in {path} are rounded. {_REFIT}")
        if any(rule.settings.select for rule in model.rules.values()):
            raise InputError(f"{path} keeps only the variables that it selected, so it cannot select again. {_REFIT}")
        if any(rule.steps for rule in model.rules.values()):
            raise InputError(f"{path} has powers or filled means, which new rows would change. {_REFIT}")
        return cls(path, model, saved_rows)

    def completed(self, train: Train) -> Train:
        """The section, with the model's columns where it names none. It may not name others."""
        roles = self.model.roles
        self._insist_same("by", train.by, list(roles.by))
        if train.derive and not is_saved_as(train.derive, dict(roles.derive)):
            raise InputError(f"train.derive differs from that of {self.path}. Remove it, to use the model's.")
        inherited = {
            "var": list(roles.predictors),
            "categorical": list(roles.levels),
            "by": list(roles.by),
            "derive": dict(roles.derive),
            "freq": train.freq or roles.freq,
            "weight": train.weight or roles.weight,
            "missing": train.missing if "missing" in train.model_fields_set else list(roles.missing),
        }
        return train.model_copy(update=inherited)

    def check_predictors(self, train: Train, source: Source, roles: Roles) -> None:
        """Those that the config itself names must be the model's, which the `roles` have."""
        chosen = choose_predictors(source, train, roles)
        if train.var:
            numeric = [column for column in chosen.columns if column not in (*chosen.on_trial, *roles.levels)]
            self._insist_same("var", numeric, list(roles.categories.numeric))
        if train.categorical and train.categorical != "auto":
            self._insist_same("categorical", list(chosen.categorical), list(roles.levels))
        if needed := [column for column in chosen.dropped if column in roles.predictors and not train.var]:
            raise InputError(f"train.drop names {quoted(needed)}, which {self.path} has as a variable. {_REFIT}")

    def _insist_same(self, key: str, given: list[str] | None, saved: list[str]) -> None:
        if given is not None and sorted(map(str.casefold, given)) != sorted(map(str.casefold, saved)):
            raise InputError(
                f"train.{key} differs from that of {self.path}, which has {quoted(saved) or 'none'}. Remove it, to "
                "use the model's."
            )

    def settings(self, keys: Mapping[str, Any]) -> Settings:
        """The config's `rule`, laid over the model's unless it names a method."""
        saved = [rule.settings for rule in self.model.rules.values()]
        if "method" not in keys:
            if any(settings != saved[0] for settings in saved):
                raise InputError(f"The by values of {self.path} have different rules. Give one, with rule.method.")
            keys = saved[0].model_dump(exclude_defaults=True) | dict(keys)
        try:
            settings = single_rule(keys)
        except BadKeys as error:
            raise InputError(f"With the rule of {self.path}: {error}") from None

        if obstacle := settings.obstacle("update"):
            raise InputError(f"A rule with {obstacle} needs all its rows, so train.update cannot add to it. {_REFIT}")
        has_matrices = all(rule.statistics.has_group_matrices for rule in self.model.rules.values())
        if settings.pool != "yes" and not has_matrices:
            raise InputError(f"{self.path} keeps only the pooled matrix, so its rule must stay linear. {_REFIT}")
        if settings.holds_rows and self.saved_rows is None:
            raise InputError(f"{self.path} holds no training rows, which method {settings.method} needs. {_REFIT}")
        return settings
