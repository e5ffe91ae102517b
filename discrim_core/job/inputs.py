"""An input's columns, matched to the roles that the config or a trained rule gives them."""

import tempfile
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace

from discrim_core import limits
from discrim_core.config.data import Reading, Test, Train
from discrim_core.config.validation import Validate
from discrim_core.errors import InputError, quoted, suggestion
from discrim_core.io.readers.derived import derive_to_save, why_absent, with_expressions
from discrim_core.io.readers.failures import no_rows
from discrim_core.io.readers.files import split_glob
from discrim_core.io.readers.sources import open_source
from discrim_core.io.readers.table import ColumnSelection, Dialect, Source, Table
from discrim_core.model.roles import Roles

SMALL_CELLS = 5_000_000  # a file no larger may be read before the cluster starts
_MOST_SOUGHT = 20


@dataclass(frozen=True)
class Input:
    """A source whose columns have their roles."""

    source: Source
    roles: Roles
    guessed: bool = False  # the variables come from the header, not from train.var
    grouped: bool = False  # the fold column holds subjects, which may be millions, and not the folds themselves

    @property
    def small(self) -> bool:
        return self.source.n_rows * len(self.source.columns) <= SMALL_CELLS

    def table(self, scratch: str, in_memory: bool = False) -> Table:
        """With `in_memory`, it may hold rows that no other process can reach."""
        roles = self.roles
        selection = ColumnSelection(
            variables=roles.variables,
            numbers=_distinct([roles.freq, roles.weight]),
            labels=_distinct([roles.class_, *roles.by, roles.fold]),
            ids=roles.ids,
            guessed=self.guessed,
            many_valued=_distinct([roles.fold]) if self.grouped else (),
            in_memory=in_memory,
        )
        return self.source.table(selection, scratch)

    def roles_in(self, table: Table) -> Roles:
        """Without the guessed variables that proved to hold text, or nothing."""
        left_out = set(table.left_out)
        variables = tuple(name for name in self.roles.variables if name not in left_out)
        if not variables:
            raise InputError(f"{table.name} has no numeric variable: {quoted(table.left_out)} hold text, or nothing.")
        return replace(self.roles, predictors=variables)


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
        needed += section.var or ()
    elif trained:
        needed += trained.variables
    return tuple(name for name in needed[:_MOST_SOUGHT] if name not in derived)


def match_training(train: Train, validation: Validate, earlier: Roles | None = None) -> Input:
    """Open the training data, and find the columns that the config names. `earlier` are a model's that it updates."""
    source = open_section(train, earlier)
    roles = Roles(
        class_=_class_column(source, train),
        by=_several(source, train.by, "train.by"),
        ids=_several(source, train.id, "train.id"),
        freq=_one(source, train.freq, "train.freq"),
        weight=_one(source, train.weight, "train.weight"),
        fold=_one(source, validation.fold_column, "validate.folds.column"),
        predictors=_several(source, train.var, "train.var"),
        missing=tuple(train.missing),
        marks=source.marks or (earlier.marks if earlier else None),
        derive=derive_to_save(source),
    )
    if roles.class_ in (*roles.variables, *roles.by, roles.fold):
        raise InputError(f"{source.name}: {roles.class_!r} is the class, so it cannot be a var, by or fold column too.")
    variables = roles.variables or _free_numbers(source, roles)
    if not variables:
        raise InputError(
            f"{source.name} has no numeric column to use as a variable; it has {quoted(source.columns)}. "
            f"Name the variables with train.var, or set train.delimiter or train.decimal.{source.advice}"
        )
    if len(variables) > limits.VARIABLES:
        raise InputError(
            f"{source.name} has {len(variables):,} variables; the limit is {limits.VARIABLES:,}. Choose with train.var."
        )
    grouped = bool(roles.fold and validation.n_dealt)
    return Input(source, replace(roles, predictors=variables), guessed=not train.var, grouped=grouped)


def match_early(source: Source, test: Test, train: Input) -> None:
    """Refuse test data that lack a variable. A guessed one may prove to be empty, which only reading it can tell."""
    if not train.guessed or all(map(source.find, train.roles.variables)):
        match_test(source, test, train.roles)
    elif train.small:
        with tempfile.TemporaryDirectory() as scratch:
            match_test(source, test, train.roles_in(train.table(scratch, in_memory=True)))


def match_test(source: Source, test: Test, trained: Roles) -> Input:
    """The test data's columns for the roles that the rule was trained with."""
    if test.id is None:
        ids = _distinct(source.find(column) for column in trained.ids)
    else:
        ids = _distinct(source.require(column, "test.id") for column in test.id)
    roles = Roles(
        predictors=(),
        class_=_own_or_inherited(source, test.class_, trained.class_, "test.class"),
        freq=_own_or_inherited(source, test.freq, trained.freq, "test.freq"),
        by=tuple(source.require(column, "the rule has it as a by column") for column in trained.by),
        ids=ids,
    )
    if source.named:
        return Input(source, replace(roles, predictors=_by_name(source, trained.variables)))
    variables = _free_numbers(source, roles)
    if len(variables) != len(trained.variables):
        raise InputError(
            f"{source.name} has {len(variables)} columns without names, but the rule has "
            f"{len(trained.variables)} variables. Give it exactly those, in order, or name its columns."
        )
    return Input(source, replace(roles, predictors=variables))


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


def _free_numbers(source: Source, roles: Roles) -> tuple[str, ...]:
    """The numeric columns that have no other role."""
    taken = {roles.class_, roles.freq, roles.weight, roles.fold, *roles.by, *roles.ids}
    return tuple(name for name, kind in source.columns.items() if kind == "number" and name not in taken)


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


def _several(source: Source, columns: list[str] | None, key: str) -> tuple[str, ...]:
    found = tuple(source.require(column, key) for column in columns or ())
    for column, times in Counter(found).items():
        if times > 1:
            raise InputError(f"{key} names the column {column!r} of {source.name} twice. Remove one.")
    return found


def _own_or_inherited(source: Source, own: str | bool | None, trained: str | None, key: str) -> str | None:
    """The column that the config names; none if it says `false`; else the training data's, if it is there."""
    if isinstance(own, str):
        return source.require(own, key)
    return source.find(trained) if trained and own is None else None


def _distinct(columns: Iterable[str | None]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(filter(None, columns)))
