"""Which of the training data's columns are predictors, and which of those are categorical."""

from typing import NamedTuple

from discrim_core.config.data import Train
from discrim_core.errors import InputError, quoted
from discrim_core.io.readers.table import Source
from discrim_core.model.roles import Roles

from .naming import is_spelt_out, named_columns


class Predictors(NamedTuple):
    columns: tuple[str, ...]  # in the order of the model's variables
    categorical: tuple[str, ...]
    on_trial: tuple[str, ...]  # those of them that `auto` has offered, which stay only if their levels are few
    dropped: tuple[str, ...]
    notes: tuple[str, ...]


def choose_predictors(source: Source, train: Train, roles: Roles) -> Predictors:
    """`roles` has the columns that play other parts."""
    dropped = named_columns(source, train.drop, "train.drop")
    taken = {*roles.other_columns, *dropped}
    free = [column for column in source.columns if column not in taken]
    text = [column for column in free if source.columns[column] == "text"]
    is_auto = train.categorical == "auto"
    categorical = set(text if is_auto else named_columns(source, list(train.categorical), "train.categorical", taken))

    spelt_out = {source.find(name) for name in train.var or () if is_spelt_out(source, name)}
    named = named_columns(source, train.var, "train.var", taken)
    if roles.class_ in (*named, *categorical, *roles.by, roles.fold):
        raise InputError(f"{source.name}: {roles.class_!r} is the class, so it cannot be a var, by or fold column too.")
    if is_auto:
        categorical |= {column for column in spelt_out if column and source.columns[column] == "text"}

    def can_serve(column: str) -> bool:
        return column in categorical or column in spelt_out or source.columns[column] == "number"

    offered = (
        named if train.var else [column for column in source.columns if column in categorical or column not in taken]
    )
    columns = dict.fromkeys([*filter(can_serve, offered), *filter(categorical.__contains__, source.columns)])
    notes = []
    if passed_over := [column for column in named if not can_serve(column)]:
        notes.append(
            f"Columns that train.var matches, but that hold no numbers and are left out: {quoted(passed_over, 50)}. "
            "To use their levels, name them in train.categorical."
        )
    on_trial = tuple(column for column in text if is_auto and column not in spelt_out)
    return Predictors(tuple(columns), tuple(filter(categorical.__contains__, columns)), on_trial, dropped, tuple(notes))
