"""An input's columns, matched to the roles that the config or a trained rule gives them."""

import tempfile
from collections.abc import Iterable
from dataclasses import dataclass, replace

from discrim_core import limits
from discrim_core.config.data import Reading, Test, Train
from discrim_core.config.schema import Config
from discrim_core.config.validation import FoldColumn
from discrim_core.errors import InputError, quoted, suggestion
from discrim_core.io.readers.sources import open_source
from discrim_core.io.readers.table import ColumnSelection, Dialect, Source, Table
from discrim_core.model.roles import Roles

SMALL_CELLS = 5_000_000  # a file no larger may be read before the cluster starts


def _named(columns: Iterable[str | None]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(filter(None, columns)))


@dataclass(frozen=True)
class Input:
    source: Source
    roles: Roles
    guessed: bool = False  # the variables come from the header, not from train.var

    @property
    def small(self) -> bool:
        return self.source.rows * len(self.source.columns) <= SMALL_CELLS

    def table(self, scratch: str) -> Table:
        roles = self.roles
        numbers, labels = _named([roles.freq, roles.weight]), _named([roles.class_, *roles.by, roles.fold])
        return self.source.table(ColumnSelection(roles.variables, numbers, labels, roles.ids, self.guessed), scratch)

    def roles_in(self, table: Table) -> Roles:
        """Without the guessed variables that proved to hold text, or nothing."""
        variables = tuple(name for name in self.roles.variables if name not in table.left_out)
        if not variables:
            raise InputError(f"{table.name} has no numeric variable: {quoted(table.left_out)} hold text, or nothing.")
        return replace(self.roles, variables=variables)


def open_section(section: Train | Test, trained: Roles | None = None) -> Source:
    keys = section.model_dump(include=set(Reading.model_fields))
    missing = trained.missing if trained and "missing" not in section.model_fields_set else tuple(section.missing)
    source = open_source(section.path, replace(Dialect(**keys), missing=missing))
    if source.counted and not source.rows:
        raise InputError(f"{source.name} has no rows. Check that it was written whole.")
    return source


def match_training(train: Train, config: Config) -> Input:
    source, folds = open_section(train), config.validation.folds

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
    return Input(
        source, Roles(variables, class_, freq, weight, by, ids, fold, tuple(train.missing)), guessed=not train.var
    )


def match_early(source: Source, test: Test, train: Input) -> None:
    """Refuse test data that lack a variable. A guessed one may prove to be empty, which only reading it can tell."""
    if not train.guessed or all(map(source.find, train.roles.variables)):
        match_test(source, test, train.roles)
    elif train.small:
        with tempfile.TemporaryDirectory() as scratch:
            match_test(source, test, train.roles_in(train.table(scratch)))


def match_test(source: Source, test: Test, trained: Roles) -> Input:
    """The test data's columns for the roles that the rule was trained with."""

    def inherited(own: str | bool | None, column: str | None, key: str) -> str | None:
        if isinstance(own, str):
            return source.require(own, key)
        return source.find(column) if column and own is None else None

    class_, freq = inherited(test.class_, trained.class_, "test.class"), inherited(test.freq, trained.freq, "test.freq")
    by = tuple(source.require(column, "the rule has it as a by column") for column in trained.by)
    ids = _named(map(source.find, trained.ids) if test.id is None else (source.require(c, "test.id") for c in test.id))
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
    return Input(source, Roles(variables, class_, freq, None, by, ids))
