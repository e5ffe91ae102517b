"""The first stage: open the inputs' headers, and refuse what cannot work, before any server or cluster starts."""

import hashlib
import json
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

from .. import limits
from ..config.load import Loaded
from ..config.schema import Config, FoldColumn, Reading, Rule, Test, Train
from ..errors import InputError, quoted, suggestion
from ..io.publish import check_destination
from ..io.sources import identify, open_source
from ..io.table import Dialect, Source, Wanted
from ..model import open_model
from ..stats.classifier import Model, Roles
from ..stats.settings import Settings
from ..version import VERSION


@dataclass(frozen=True)
class Input:
    source: Source
    roles: Roles
    guessed: bool = False  # the variables come from the header, not from train.var

    @property
    def wanted(self) -> Wanted:
        roles = self.roles
        numbers, labels = (roles.freq, roles.weight), (roles.class_, *roles.by, roles.fold)
        numbers, labels = (tuple(dict.fromkeys(filter(None, columns))) for columns in (numbers, labels))  # type: ignore[assignment]
        return Wanted(roles.variables, numbers, labels, roles.ids, self.guessed)  # type: ignore[arg-type]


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
        """Equal for two jobs that must give the same output."""
        ignored: Any = {"cluster": True, "schedule": True, "output": {"path", "overwrite"}, "test": {"settle"}}
        job = [VERSION, self.config.model_dump(mode="json", exclude=ignored), self.inputs]
        return hashlib.sha256(json.dumps(job, default=str).encode()).hexdigest()[:32]


def input_paths(config: Config) -> dict[str, str]:
    paths = {
        "train": config.train and config.train.path,
        "model": config.model,
        "test": config.test and not config.test.each and config.test.path,
    }
    return {name: path for name, path in paths.items() if isinstance(path, str)}


def make_plan(loaded: Loaded) -> Plan:
    config = loaded.config
    train = _training(config.train, config) if config.train else None
    model, saved = open_model(config.model, _model_changes(config)) if config.model else (None, None)
    test = None
    if config.test and not config.test.each:
        test = _open(config.test)
        if model or (train and not train.guessed):
            match_test(test, config.test, model.roles if model else train.roles)  # type: ignore[union-attr]
        elif train:
            _match_guessed(test, config.test, train)
    if not (config.test and config.test.each):
        check_destination(config.output.path, list(input_paths(config).values()), config.output.overwrite)
    candidates = [Settings(**rule.own_keys()) for rule in config.candidates()] if train else []
    if train:
        _check_sizes(train, config, candidates)
    inputs = {name: identify(path) for name, path in input_paths(config).items()}
    return Plan(loaded, train, model, saved.store.rows if saved else 0, test, candidates, inputs)


def _model_changes(config: Config) -> dict[str, Any]:
    return Rule.model_validate(config.rule).model_dump(include=set(config.rule)) if config.model else {}


def _open(section: Train | Test) -> Source:
    keys = {field.name: getattr(section, field.name) for field in fields(Dialect) if field.name in Reading.model_fields}
    source = open_source(section.path, Dialect(**keys | {"missing": tuple(section.missing)}))
    if source.counted and not source.rows:
        raise InputError(f"{source.name} has no rows. Check that it was written whole.")
    return source


def _training(train: Train, config: Config) -> Input:
    source, folds = _open(train), config.validation.folds

    def one(column: str | None, key: str) -> str | None:
        return source.require(column, key) if column else None

    def several(columns: list[str] | None, key: str) -> tuple[str, ...]:
        found = tuple(source.require(column, key) for column in columns or ())
        if len(set(found)) < len(found):
            twice = next(column for column in found if found.count(column) > 1)
            raise InputError(f"{key} names the column {twice!r} of {source.name} twice. Remove one.")
        return found

    class_, by, ids = one(train.class_, "train.class"), several(train.by, "train.by"), several(train.id, "train.id")
    freq, weight = one(train.freq, "train.freq"), one(train.weight, "train.weight")
    fold = one(folds.column if isinstance(folds, FoldColumn) else None, "validate.folds.column")
    variables, taken = several(train.var, "train.var"), {class_, freq, weight, fold, *by, *ids}
    if class_ in (*variables, *by, fold):
        raise InputError(f"{source.name}: {class_!r} is the class, so it cannot be a var, by or fold column too.")
    if not variables:
        variables = tuple(name for name, kind in source.columns.items() if kind == "number" and name not in taken)
    if not variables:
        raise InputError(
            f"{source.name} has no numeric column to use as a variable; it has {quoted(source.columns)}. "
            "Name the variables with train.var, or set train.delimiter or train.decimal."
        )
    if len(variables) > limits.VARIABLES:
        raise InputError(
            f"{source.name} has {len(variables):,} variables; the limit is {limits.VARIABLES:,}. Choose with train.var."
        )
    return Input(source, Roles(variables, class_, freq, weight, by, ids, fold), guessed=not train.var)


def _check_sizes(train: Input, config: Config, candidates: list[Settings]) -> None:
    """What the header's count of rows already rules out."""
    source, folds = train.source, config.validation.folds
    if source.counted and isinstance(folds, int) and folds > source.rows:
        raise InputError(f"validate.folds is {folds}, but {source.name} has {source.rows} rows. Lower it, or use loo.")
    if source.counted and not train.roles.freq and (k := max(rule.k or 0 for rule in candidates)) > source.rows:
        raise InputError(f"rule.k is {k}, but {source.name} has only {source.rows} rows. Lower it.")


def _match_guessed(source: Source, test: Test, train: Input) -> None:
    """A guessed variable of a text file may yet prove to be empty, and so not be needed: that match must wait."""
    if train.source.counted:
        match_test(source, test, train.roles)


def match_test(source: Source, test: Test, trained: Roles) -> Input:
    """The test data's columns for the roles that the rule was trained with."""

    def inherited(own: str | bool | None, column: str | None, key: str) -> str | None:
        if isinstance(own, str):
            return source.require(own, key)
        return source.find(column) if column and own is None else None

    class_, freq = inherited(test.class_, trained.class_, "test.class"), inherited(test.freq, trained.freq, "test.freq")
    by = tuple(source.require(column, "the rule has it as a by column") for column in trained.by)
    ids = (
        [source.require(name, "test.id") for name in test.id] if test.id is not None else map(source.find, trained.ids)
    )
    ids = tuple(dict.fromkeys(filter(None, ids)))  # type: ignore[assignment]
    if source.named:
        found = [source.find(variable) for variable in trained.variables]
        if lacking := [variable for variable, column in zip(trained.variables, found, strict=True) if not column]:
            spare = [column for column in source.columns if column not in found]
            hint = suggestion(lacking[0], spare) if spare else "Add it, or fit the rule without it (train.var)."
            raise InputError(f"{source.name} has no column {quoted(lacking)}, which the rule needs. {hint}")
        variables = tuple(filter(None, found))
        if len(set(variables)) < len(variables):
            raise InputError(f"{source.name}: two of the rule's variables match one column. Give each its exact name.")
    else:
        taken = {class_, freq, *by, *ids}
        variables = tuple(name for name, kind in source.columns.items() if kind == "number" and name not in taken)
        if len(variables) != len(trained.variables):
            raise InputError(
                f"{source.name} has {len(variables)} columns without names, but the rule has "
                f"{len(trained.variables)} variables. Give it exactly those, in order, or name its columns."
            )
    return Input(source, Roles(variables, class_, freq, None, by, tuple(ids)))  # type: ignore[arg-type]
