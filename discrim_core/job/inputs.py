"""An input's columns, matched to the roles that the config or a trained rule gives them."""

import tempfile
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace

from discrim_core.config.data import Reading, Test, Train
from discrim_core.config.validation import Validate
from discrim_core.errors import InputError, quoted, suggestion
from discrim_core.io.readers.derived import derive_to_save, why_absent, with_expressions
from discrim_core.io.readers.failures import no_rows
from discrim_core.io.readers.files import split_glob
from discrim_core.io.readers.sources import open_source
from discrim_core.io.readers.table import ColumnSelection, Dialect, Source, Table
from discrim_core.model.levels import check_variables
from discrim_core.model.roles import Roles

from .naming import is_pattern, named_columns
from .predictors import choose_predictors

SMALL_CELLS = 5_000_000  # a file no larger may be read before the cluster starts
_MOST_SOUGHT = 20


@dataclass(frozen=True)
class Input:
    """A source whose columns have their roles."""

    source: Source
    roles: Roles
    guessed: bool = False  # the variables come from the header, not from train.var
    grouped: bool = False  # the fold column holds subjects, which may be millions, and not the folds themselves
    on_trial: tuple[str, ...] = ()  # text columns that stay categorical predictors only if their levels are few
    dropped: tuple[str, ...] = ()  # by train.drop
    kept: tuple[str, ...] = ()  # output.keep: copied beside the scores, whatever their roles
    is_test: bool = False
    auto: bool = False  # train.categorical is auto

    @property
    def small(self) -> bool:
        return self.source.n_rows * len(self.source.columns) <= SMALL_CELLS

    def table(self, scratch: str, in_memory: bool = False) -> Table:
        """With `in_memory`, it may hold rows that no other process can reach."""
        roles = self.roles
        selection = ColumnSelection(
            variables=roles.categories.numeric,
            numbers=_distinct([roles.freq, roles.weight]),
            labels=_distinct([roles.class_, *roles.by, roles.fold, *roles.levels]),
            ids=_distinct([*roles.ids, *self.kept]),
            guessed=self.guessed,
            may_be_empty=self.is_test,
            in_memory=in_memory,
            many_valued=_distinct([roles.fold if self.grouped else None, *roles.levels]),
        )
        return self.source.table(selection, scratch)

    def roles_in(self, table: Table) -> Roles:
        """Without the guessed variables that proved to hold text, or nothing."""
        roles = self.roles.with_predictors(set(self.roles.predictors).difference(table.left_out))
        if not roles.predictors:
            raise InputError(
                f"{table.name} has no numeric variable: {quoted(table.left_out)} hold text, or nothing. To use the "
                "levels of text, set train.categorical."
            )
        return roles

    def with_on_trial(self, columns: Collection[str]) -> "Input":
        """With these predictors too on trial as categorical."""
        levels = {name: () for name in self.roles.predictors if name in columns or name in self.roles.levels}
        return replace(self, roles=replace(self.roles, levels=dict(levels)), on_trial=(*self.on_trial, *columns))


def open_section(section: Train | Test, trained: Roles | None = None) -> Source:
    """Read the header, and add the computed columns and the filter. `trained` has what the data inherit."""
    dialect = Dialect(**section.model_dump(include=set(Reading.model_fields)))
    dialect = replace(dialect, missing=tuple(section.missing))
    derive = section.derive if isinstance(section, Train) else {}
    if trained:
        dialect = replace(dialect, inherited=trained.marks)
        derive = derive or dict(trained.derive)
        if "missing" not in section.model_fields_set:
            dialect = replace(dialect, missing=trained.missing)
    if isinstance(section, Test) and section.feed:
        dialect = replace(dialect, root=split_glob(section.feed)[0])
    dialect = replace(dialect, sought=_sought(section, trained, derive))
    source = open_source(section.path, dialect)
    if source.counted and not source.n_rows:
        raise no_rows(source.name)
    name = "train" if isinstance(section, Train) else "test"
    return with_expressions(source, derive, section.where, name, dialect.missing, from_model=trained is not None)


def _sought(section: Train | Test, trained: Roles | None, derived: Collection[str]) -> tuple[str, ...]:
    """A few of the columns that the file itself must have."""
    needed = [section.class_] if isinstance(section.class_, str) else []
    if isinstance(section, Train):
        needed += [name for name in section.var or () if not is_pattern(name)]
    elif trained:
        needed += trained.predictors
    return tuple(name for name in needed[:_MOST_SOUGHT] if name not in derived)


def match_training(train: Train, validation: Validate, earlier: Roles | None = None) -> Input:
    """Open the training data, and find the columns that the config names. `earlier` are a model's that it updates."""
    source = open_section(train, earlier)
    roles = Roles(
        predictors=(),
        class_=_class_column(source, train),
        by=named_columns(source, train.by, "train.by"),
        freq=_one(source, train.freq, "train.freq"),
        weight=_one(source, train.weight, "train.weight"),
        fold=_one(source, validation.fold_column, "validate.folds.column"),
        missing=tuple(train.missing),
        marks=source.marks or (earlier.marks if earlier else None),
        derive=derive_to_save(source),
    )
    roles = replace(
        roles, ids=named_columns(source, train.id, "train.id", taken=_dropped_or_used(source, train, roles))
    )
    chosen = choose_predictors(source, train, roles)
    if not chosen.columns:
        raise InputError(
            f"{source.name} has no numeric column to use as a variable; it has {quoted(source.columns)}. Name the "
            f"variables with train.var or train.categorical, or set train.delimiter or train.decimal.{source.advice}"
        )
    saved_levels = list(earlier.levels.values()) if earlier else [()] * len(chosen.categorical)
    roles = replace(roles, predictors=chosen.columns, levels=dict(zip(chosen.categorical, saved_levels, strict=True)))
    if not roles.levels:
        check_variables(roles, source.name)
    source.notes += chosen.notes
    if source.grid and validation.scheme and not roles.fold:
        source.notes += (
            "The folds are dealt by pixel. A pixel's neighbours are much like it, and they stay in the fit, "
            "so the error is flattered. To hold out whole fields, set validate.folds: {column: FIELD, count: 10}.",
        )
    if not source.ordered and validation.n_dealt and not roles.fold:
        source.notes += (
            f"{source.name}: folds are dealt in the rows' order, which a database may change. For the same folds in "
            "every run, give a query with ORDER BY.",
        )
    return Input(
        source,
        roles,
        guessed=not train.var,
        grouped=bool(roles.fold and validation.n_dealt),
        on_trial=chosen.on_trial,
        dropped=chosen.dropped,
        auto=train.categorical == "auto",
    )


def _dropped_or_used(source: Source, train: Train, roles: Roles) -> set[str]:
    return {*named_columns(source, train.drop, "train.drop"), *roles.other_columns}


def match_early(source: Source, test: Test, train: Input) -> None:
    """Refuse test data that lack a variable. A guessed one may prove to be empty, which only reading it can tell."""
    sure = train.roles.with_predictors(set(train.roles.predictors).difference(train.on_trial))
    if train.on_trial and not source.named:
        return
    if not train.guessed or all(map(source.find, sure.predictors)):
        match_test(source, test, sure)
    elif train.small and not train.auto:
        with tempfile.TemporaryDirectory() as scratch:
            match_test(source, test, train.roles_in(train.table(scratch, in_memory=True)))


def match_test(source: Source, test: Test, trained: Roles) -> Input:
    """The test data's columns for the roles that the rule was trained with."""
    if test.id is None:
        ids = _distinct(source.find(column) for column in trained.ids)
    else:
        ids = named_columns(source, list(dict.fromkeys(test.id)), "test.id")
    roles = Roles(
        predictors=(),
        class_=_own_or_inherited(source, test.class_, trained.class_, "test.class"),
        freq=_own_or_inherited(source, test.freq, trained.freq, "test.freq"),
        by=tuple(source.require(column, "the rule has it as a by column") for column in trained.by),
        ids=ids,
        missing=tuple(test.missing) if "missing" in test.model_fields_set else trained.missing,
    )
    predictors = _by_name(source, trained.predictors) if source.named else _by_position(source, roles, trained)
    own_names = dict(zip(trained.predictors, predictors, strict=True))
    levels = {own_names[column]: levels for column, levels in trained.levels.items()}
    return Input(source, replace(roles, predictors=predictors, levels=levels))


def _by_position(source: Source, roles: Roles, trained: Roles) -> tuple[str, ...]:
    """The columns that have no other role: the numeric ones, unless the rule has categories."""
    kinds = ("number", "text") if trained.levels else ("number",)
    free = tuple(name for name, kind in source.columns.items() if kind in kinds and name not in roles.other_columns)
    if len(free) != len(trained.predictors):
        raise InputError(
            f"{source.name} has {len(free)} columns without names, but the rule has "
            f"{len(trained.predictors)} variables. Give it exactly those, in order, or name its columns."
        )
    return free


def _by_name(source: Source, variables: tuple[str, ...]) -> tuple[str, ...]:
    """The source's spelling of each of a rule's variables."""
    found = {variable: source.find(variable) for variable in variables}
    columns = _distinct(found.values())
    lacking = [variable for variable, column in found.items() if column is None]
    if lacking:
        refusal = why_absent(source, lacking[0])
        if refusal:
            raise refusal
        taken = set(columns)
        spare = [column for column in source.columns if column not in taken]
        hint = suggestion(lacking[0], spare) if spare else "Add it, or fit the rule without it (train.var)."
        raise InputError(f"{source.name} has no column {quoted(lacking)}, which the rule needs. {hint}{source.advice}")
    if len(columns) < len(variables):
        raise InputError(f"{source.name}: two of the rule's variables match one column. Give each its exact name.")
    return columns


def _class_column(source: Source, train: Train) -> str:
    try:
        return source.require(train.class_, "train.class")
    except InputError as error:
        if train.join or train.transpose or "transpose" in str(error):
            raise
        raise InputError(
            f"{error} If the labels are in another file, set train.join. If a text file or a sheet has a column for "
            "each sample, set train.transpose."
        ) from None


def _one(source: Source, column: str | None, key: str) -> str | None:
    return source.require(column, key) if column else None


def _own_or_inherited(source: Source, own: str | bool | None, trained: str | None, key: str) -> str | None:
    """The column that the config names; none if it says `false`; else the training data's, if it is there."""
    if isinstance(own, str):
        return source.require(own, key)
    return source.find(trained) if trained and own is None else None


def _distinct(columns: Iterable[str | None]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(filter(None, columns)))
