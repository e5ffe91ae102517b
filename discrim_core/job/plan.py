"""The first stage: open the inputs' headers, and refuse what cannot work, before any server or cluster starts."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from discrim_core.config.load import Loaded
from discrim_core.config.rule import Experiment
from discrim_core.config.schema import Config
from discrim_core.config.validation import Validate
from discrim_core.errors import InputError
from discrim_core.io.publish.workspace import check_destination
from discrim_core.io.readers.table import Source
from discrim_core.io.stores.open_model import open_model
from discrim_core.labels import keyed_as
from discrim_core.model.judging import check_costs
from discrim_core.model.model import Model
from discrim_core.model.steps.selection import included_columns
from discrim_core.stats.methods.settings import NeighbourSettings, Settings

from .database_output import check_database
from .fingerprint import fingerprint
from .identity import identify_inputs, input_paths
from .inputs import Input, match_early, match_test, match_training, open_section
from .repeats import TrainingFiles
from .update import Update

MOST_CELLS_WITHOUT_DASK = 2**30


@dataclass(frozen=True)
class Plan:
    loaded: Loaded
    train: Input | None
    model: Model | None
    model_rows: int  # the training rows that a saved model holds
    test: Source | None
    candidates: list[Settings]
    inputs: dict[str, dict[str, Any]]  # what identifies each
    update: Update | None = None
    file_marks: tuple[str, ...] = ()  # of the training data, which the model remembers

    @property
    def config(self) -> Config:
        return self.loaded.config

    @property
    def paths(self) -> dict[str, str]:
        return input_paths(self.config)

    @property
    def model_changes(self) -> dict[str, Any]:
        """The settings that the config lays over a saved model's, such as priors and costs."""
        return _model_changes(self.config)

    @property
    def holds_rows(self) -> bool:
        return self.model.holds_rows if self.model else any(settings.holds_rows for settings in self.candidates)

    @property
    def selects(self) -> bool:
        return any(settings.select for settings in self.candidates)

    @property
    def is_nested(self) -> bool:
        """Whether the search is made again without each fold. Forward folds need no such passes."""
        config = self.config
        return bool(config.experiment and config.experiment.nested and not config.validation.is_forward)

    @property
    def is_automatic(self) -> bool:
        """If so, the candidates wait for the training table's shape."""
        return bool(self.config.experiment and self.config.experiment.is_automatic)

    @property
    def needs_dask(self) -> bool:
        """Dask takes a second or two to start, which only a cluster, a profile or a large table repays."""
        if self.config.cluster.asks_for_workers or self.config.output.profile:
            return True
        sources = filter(None, (self.train.source if self.train else None, self.test))
        return sum(source.n_rows * len(source.columns) for source in sources) > MOST_CELLS_WITHOUT_DASK

    @cached_property
    def fingerprint(self) -> str:
        return fingerprint(self.config, self.inputs)


def make_plan(loaded: Loaded) -> Plan:
    config = loaded.config
    paths = input_paths(config)
    train = None
    model = None
    saved_rows = None
    candidates = []
    update = Update.open(paths["update"]) if "update" in paths else None
    marks: tuple[str, ...] = ()
    if config.train:
        section = update.completed(config.train) if update else config.train
        train = match_training(section, config.validation, update.model.roles if update else None)
        candidates = [update.settings(config.rule)] if update else config.candidates()
        files = TrainingFiles(section)
        marks = files.marks
        if update:
            update.check_predictors(config.train, train.source, train.roles)
            train.source.warnings += tuple(files.check_against(update.model, update.path))
        for settings in candidates if not train.roles.levels else ():  # levels are not yet known
            included_columns(settings, train.roles.variables)
    else:
        changes = _model_changes(config)
        model, saved_rows = open_model(paths["model"], changes)
        check_costs(keyed_as(changes.get("costs"), model.groups), model.groups)

    # The config has checked its own rules, but not those that a saved model brings.
    for settings in [rule.settings for rule in model.rules.values()] if model else candidates:
        if problem := config.conflict(settings):
            raise InputError(f"With the rule of {paths.get('model') or paths.get('update')}: {problem.text}")

    test = None
    if config.test and not config.test.each:
        if train:
            test = open_section(config.test, train.roles)
            if not any(settings.select for settings in candidates):
                match_early(test, config.test, train)
        elif model:
            test = open_section(config.test, model.roles)
            match_test(test, config.test, model.roles)
    if not (config.test and config.test.each):
        check_destination(config.output.path, list(paths.values()), config.output.overwrite)
    if train:
        _check_folds(train.source, config.validation, config.experiment)
    if train and update and train.source.grid and candidates[0].holds_rows:
        raise InputError(
            "train.update cannot add an image to kernels or neighbours. Fit the rule again, on all its rows."
        )
    if train and not update:
        _check_neighbours(train, candidates)
    trained = train or model
    assert trained
    check_database(config, test, trained.roles)
    inputs = identify_inputs(config)
    model_rows = saved_rows.n_rows if saved_rows else 0
    return Plan(loaded, train, model, model_rows, test, candidates, inputs, update, marks)


def _model_changes(config: Config) -> dict[str, Any]:
    return config.candidates()[0].model_dump(include=set(config.rule)) if config.model else {}


def _check_folds(source: Source, validation: Validate, experiment: Experiment | None) -> None:
    n_folds = validation.n_dealt
    if source.counted and n_folds and not validation.fold_column and n_folds > source.n_rows:
        raise InputError(
            f"validate.folds is {n_folds}, but {source.name} has {source.n_rows} rows. Lower it, or use loo."
        )
    if experiment and experiment.nested and (validation.scheme == "loo" or n_folds == 2):
        raise InputError("experiment.nested needs three folds or more, and cannot use loo. Set validate.folds to 10.")


def _check_neighbours(train: Input, candidates: list[Settings]) -> None:
    source = train.source
    k = max((settings.k or 0 for settings in candidates if isinstance(settings, NeighbourSettings)), default=0)
    if source.counted and not train.roles.freq and k > source.n_rows:
        raise InputError(f"rule.k is {k}, but {source.name} has only {source.n_rows} rows. Lower it.")
