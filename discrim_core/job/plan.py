"""The first stage: open the inputs' headers, and refuse what cannot work, before any server or cluster starts."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from discrim_core.config.load import Loaded
from discrim_core.config.schema import Config
from discrim_core.errors import InputError
from discrim_core.io.publish.workspace import check_destination
from discrim_core.io.readers.sources import identify
from discrim_core.io.readers.table import Source
from discrim_core.io.stores.open_model import open_model
from discrim_core.model.model import Model
from discrim_core.stats.methods.settings import NeighbourSettings, Settings

from .fingerprint import fingerprint
from .inputs import Input, match_early, match_test, match_training, open_section


@dataclass(frozen=True)
class Plan:
    loaded: Loaded
    train: Input | None
    model: Model | None
    model_rows: int  # the training rows that a saved model holds
    test: Source | None
    candidates: list[Settings]
    inputs: dict[str, dict[str, Any]]  # what identifies each

    @property
    def config(self) -> Config:
        return self.loaded.config

    @property
    def paths(self) -> dict[str, str]:
        return input_paths(self.config)

    @property
    def model_changes(self) -> dict[str, Any]:
        """The priors and threshold that the config lays over a saved model's."""
        return _model_changes(self.config)

    @property
    def holds_rows(self) -> bool:
        return self.model.holds_rows if self.model else any(settings.holds_rows for settings in self.candidates)

    @cached_property
    def fingerprint(self) -> str:
        return fingerprint(self.config, self.inputs)


def input_paths(config: Config) -> dict[str, str]:
    paths = {
        "train": config.train and config.train.path,
        "model": config.model,
        "test": config.test and not config.test.each and config.test.path,
    }
    return {name: path for name, path in paths.items() if isinstance(path, str)}


def make_plan(loaded: Loaded) -> Plan:
    config = loaded.config
    train = match_training(config.train, config.validation.fold_column) if config.train else None
    model, saved = open_model(config.model, _model_changes(config)) if config.model else (None, None)
    test = None
    if config.test and not config.test.each:
        test = open_section(config.test, train.roles if train else model.roles if model else None)
        if train:
            match_early(test, config.test, train)
        elif model:
            match_test(test, config.test, model.roles)
    if not (config.test and config.test.each):
        check_destination(config.output.path, list(input_paths(config).values()), config.output.overwrite)
    candidates = config.candidates() if train else []
    if train:
        _check_sizes(train, config, candidates)
    inputs = {name: identify(path) for name, path in input_paths(config).items()}
    return Plan(loaded, train, model, saved.store.rows if saved else 0, test, candidates, inputs)


def _model_changes(config: Config) -> dict[str, Any]:
    return config.candidates()[0].model_dump(include=set(config.rule)) if config.model else {}


def _check_sizes(train: Input, config: Config, candidates: list[Settings]) -> None:
    """What the header's count of rows already rules out."""
    source, folds = train.source, config.validation.folds
    if source.counted and isinstance(folds, int) and folds > source.n_rows:
        raise InputError(
            f"validate.folds is {folds}, but {source.name} has {source.n_rows} rows. Lower it, or use loo."
        )
    k = max((settings.k or 0 for settings in candidates if isinstance(settings, NeighbourSettings)), default=0)
    if source.counted and not train.roles.freq and k > source.n_rows:
        raise InputError(f"rule.k is {k}, but {source.name} has only {source.n_rows} rows. Lower it.")
